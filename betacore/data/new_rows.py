"""Rows that a model was not fitted to, read in the model's own terms."""

import contextlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from betacore.analysis import Known, Validation
from betacore.data.columns import Columns, Factor
from betacore.data.formulas import derive
from betacore.data.readings import check_finite, check_readings, is_measured
from betacore.data.sample import Sample
from betacore.data.terms import Values, build_terms, in_rows
from betacore.errors import InputError, name_rows, quote, quoted
from betacore.model.design import Array, Readings, Terms


@dataclass(frozen=True)
class NewRows:
    """The arrays hold only the `complete` rows."""

    rows: Array  # of every row, in its file
    complete: Array
    values: Values
    mean: Terms
    precision: Terms
    given: Array
    readings: tuple[Readings, ...]


def read_new_rows(sample: Sample, data: pd.DataFrame) -> NewRows:
    """A true value may stand under the latent's name or the gold standard's, and wins over a surrogate."""
    columns, analysis = Columns(data, sample.analysis.missing), sample.analysis
    for name, formula in analysis.derive.items():
        try:
            derive(columns, {name: formula})
        except InputError as error:  # its ingredients may be absent because it is given, or is not needed
            if error.code != "no_column":
                raise
    values = {name: _like(fitted, name, columns) for name, fitted in sample.values.items()}
    readings = [_readings(each, columns, sample) for each in sample.design.readings]
    present = [each.codes >= 0 if isinstance(each, Factor) else ~np.isnan(each) for each in values.values()]
    present += [is_measured(each) | ~np.isnan(each.gold) for each in readings if each.gold is not None]
    complete = np.logical_and.reduce([np.ones(len(columns), dtype=bool), *present])
    if not complete.any():
        raise InputError(
            "No row has every value that the prediction needs. Fill in the covariates and the measurements."
        )
    kept = in_rows(values, complete)
    for each in readings:
        check_readings(each, columns.rows)
    mean, precision, given = (build_terms(terms, kept, int(complete.sum())) for terms in vars(sample.formula).values())
    used = [given.names.index(name) for name in sample.design.given.names]
    return NewRows(
        columns.rows,
        complete,
        kept,
        mean,
        precision,
        given.values[used],
        tuple(each.take(complete) for each in readings),
    )


def _like(fitted: Array | Factor, name: str, columns: Columns) -> Array | Factor:
    if not isinstance(fitted, Factor):
        check_finite(name, values := columns.numbers(columns.find(name)), columns.rows)
        return values
    own = columns.factor(columns.find(name))
    codes = [fitted.find(level) for level in own.levels]
    for index, code in enumerate(codes):
        if code is None and (own.codes == index).any():
            raise InputError(
                f"{quote(name)} is {quote(own.levels[index])} in {name_rows(columns.rows[own.codes == index])}, but "
                f"the model knows only {quoted(fitted.levels, 12)}. Correct it, or leave these rows out."
            )
    return Factor(np.array([*(-1 if code is None else code for code in codes), -1])[own.codes], fitted.levels)


def _optional(columns: Columns, name: str | None) -> Array | None:
    with contextlib.suppress(InputError):
        name = name and columns.find(name)
    return columns.numbers(name) if name is not None and name in columns.names else None


def _readings(like: Readings, columns: Columns, sample: Sample) -> Readings:
    spec, nothing = like.spec, np.full(len(columns), np.nan)
    surrogates = [_optional(columns, name) for name in spec.surrogates]
    # The latent's name counts only if it is exact and is not the surrogate's too.
    named = like.name in columns.names and like.name not in spec.surrogates
    truths = [
        _optional(columns, name)
        for name in (like.name if named else None, spec.gold if isinstance(spec, Validation) else None)
    ]
    if all(each is None for each in surrogates + truths):
        raise InputError(
            f"The new rows need the column {quoted(spec.surrogates)}, or the true value under {quote(like.name)}."
        )
    first, second = (nothing if each is None else each for each in truths)
    error_sd = None
    if isinstance(spec, Known) and spec.error_sd_column:
        error_sd = _optional(columns, spec.error_sd_column)
        error_sd = nothing if error_sd is None else error_sd
    values = np.array([nothing if each is None else each for each in surrogates])
    truth = np.where(np.isnan(first), second, first)
    check_finite(like.name, truth, columns.rows)
    # An uncorrected fit has no model that ties the two together, so it takes only what it was fitted to.
    if sample.analysis.estimator == "naive":
        return Readings(like.name, spec, values, nothing)
    if sample.analysis.estimator == "gold":
        return Readings(like.name, spec, values * np.nan, truth)
    return Readings(like.name, spec, values, truth, error_sd)
