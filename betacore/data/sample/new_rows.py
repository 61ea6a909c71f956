"""Rows that a model was not fitted to, read in the model's own terms."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from betacore.analysis import Analysis, changed
from betacore.data.sample.counts import check_whole
from betacore.data.sample.error_terms import by_column, level_codes
from betacore.data.sample.group_columns import group_codes, shared, with_group_means
from betacore.data.sample.random_columns import group_names
from betacore.data.sample.readings import check_finite, check_readings, is_measured, read_true_values, read_values
from betacore.data.sample.sample import Sample
from betacore.data.sample.shaping import check_positive
from betacore.data.sample.terms import Values, build_terms, in_rows, read_like
from betacore.data.table.category import is_present
from betacore.data.table.cells import level_key
from betacore.data.table.columns import Columns
from betacore.data.table.combining import CombinedColumns, recoded_columns
from betacore.data.table.formulas import derive, names_in
from betacore.data.table.new_columns import derive_where_possible
from betacore.errors import InputError
from betacore.estimators import ESTIMATORS, estimator_named
from betacore.model.arrays import Array
from betacore.model.design import Design, Terms
from betacore.model.groups import Groups
from betacore.model.random_effects import RandomEffects
from betacore.model.readings import Readings
from betacore.model.response.response import Response
from betacore.text import quote, quoted


@dataclass(frozen=True)
class NewRows:
    index: pd.Index  # of every row, in the table that was given
    rows: Array  # of every row, in its file
    complete: Array
    values: Values  # of the complete rows, as is the design
    design: Design  # its response is a placeholder, but for any totals. A missing one is 1 there
    groups: Array  # the place of each complete row's group among those with a fitted intercept, or −1
    totals: Array | None  # of the complete rows, if the response is a count. NaN where none was given


def _columns(data: pd.DataFrame, analysis: Analysis) -> tuple[Columns, pd.Index]:
    """New rows may keep one reading to a row, as the fitted ones did, or be combined already."""
    columns = recoded_columns(data, analysis)
    if analysis.combine and all(_find(columns, each) for each in (analysis.combine.by, *analysis.combine.readings)):
        if not all(_find(columns, name) for name in names_in(analysis.combine.filter or "1")):
            unfiltered = analysis.combine.model_copy(update={"filter": None})  # these readings were chosen already
            analysis = changed(analysis, combine=unfiltered)
        combined = CombinedColumns(columns, analysis)
        return combined, data.index[combined.first_positions]
    return columns, data.index


def _read(sample: Sample, data: pd.DataFrame, derived: bool) -> tuple[Columns, pd.Index]:
    columns, index = _columns(data, changed(sample.analysis, recode={}) if derived else sample.analysis)
    derive_where_possible(columns, sample.analysis, ready=columns.names if derived else ())
    for group in sample.dependents:  # the fitted file may have held a square or a product ready-made
        for name in (each for each in group.members if not _find(columns, each)):
            with contextlib.suppress(InputError):
                derive(columns, {name: group.formulas[name]})
    return columns, index


def read_new_rows(sample: Sample, data: pd.DataFrame, derived: bool = False) -> NewRows:
    """A true value may stand under the latent's name or the gold standard's, and wins over a surrogate."""
    (columns, index), analysis = _read(sample, data, derived), sample.analysis
    values = {name: read_like(fitted, name, columns) for name, fitted in sample.values.items()}
    readings = [_readings(each, columns, sample) for each in sample.design.readings]
    for each in readings:
        check_readings(each, columns.rows)
    codes, fitted_groups = _groups(columns, sample)
    everyone = np.arange(len(columns))
    readings = [
        shared(each, codes, everyone, everyone, analysis.correlated_errors) if each.spec.per else each
        for each in readings
    ]
    present = [is_present(each) for each in values.values()]
    present += [is_measured(each) | ~np.isnan(each.gold) for each in readings if each.gold is not None]
    if by := by_column(analysis, columns):
        levels = level_codes(readings[0].level_names, by, columns)
        readings = [replace(each, level=levels) for each in readings]
    columns.check_used()
    complete = np.logical_and.reduce([np.ones(len(columns), dtype=bool), *present])
    if not complete.any():
        raise InputError(
            "No row has every value that the prediction needs. Fill in the covariates and the measurements."
        )
    kept = in_rows(values, complete)
    check_positive(sample.formula, kept, [each.take(complete) for each in readings], columns.rows[complete])
    mean, precision, given = (build_terms(terms, kept, int(complete.sum())) for terms in vars(sample.formula).values())
    readings = [each.take(complete) for each in readings]
    for j, each in enumerate(readings):
        if each.bias_names:
            readings[j] = replace(each, bias=given.values[[given.names.index(name) for name in each.bias_names]])
    totals = None if sample.design.response.total is None else _totals(columns, analysis)[complete]
    design = replace(
        sample.design,
        response=Response.of(np.full(int(complete.sum()), 0.5), None if totals is None else np.fmax(totals, 1)),
        mean=_laid_out(mean, sample.design.mean),
        precision=precision if sample.design.family.has_precision else precision.emptied(),
        given=_laid_out(given, sample.design.given),
        readings=tuple(readings),
        weights=None,
        sampling=None,
        validation_chance=None,
        true_response=None,
        nudges=None,
        random=sample.design.random and _regrouped(sample.design.random, codes[complete]),
    )
    design = _with_known_levels(with_group_means(design), sample.design, fitted_groups[complete])
    return NewRows(index, columns.rows, complete, kept, design, fitted_groups[complete], totals)


def _totals(columns: Columns, analysis: Analysis) -> Array:
    if not isinstance(analysis.total, str):
        return np.full(len(columns), float(analysis.total or 1))
    if (totals := _optional(columns, analysis.total)) is None:
        return np.full(len(columns), np.nan)
    check_whole(f"The total {quote(analysis.total)}", totals, columns.rows)
    return np.where(totals == 0, np.nan, np.rint(totals))


def _regrouped(random: RandomEffects, codes: Array) -> RandomEffects:
    """New rows are predicted one group at a time, so each can stand for its own wider group."""
    groups = Groups.of(codes)
    return replace(random, codes=groups.codes, wider=random.wider and random.wider._replace(groups=groups))


def _laid_out(new: Terms, fitted: Terms) -> Terms:
    """With the fitted columns. The group means among them are still to come."""
    columns = dict(zip(new.names, new.values, strict=True))
    return replace(fitted, values=np.zeros((len(fitted.names), new.values.shape[1]))).with_columns(columns)


def _with_known_levels(new: Design, fitted: Design, groups: Array) -> Design:
    """A fitted group keeps its mean of a split covariate. A new one has that of its new rows."""
    if fitted.random is None:
        return new
    own, leads = new.group_means(), fitted.random.leads[groups]
    return new.with_levels(
        {name: np.where(groups < 0, own[name], old[leads]) for name, old in fitted.group_means().items()}
    )


def inputs_of(sample: Sample, data: pd.DataFrame, derived: bool = False) -> pd.DataFrame:
    """Whatever names each new row, and what its prediction rests on."""
    columns, analysis = _read(sample, data, derived)[0], sample.analysis
    names = [analysis.id, analysis.combine.by if analysis.combine else None, analysis.nested_in, analysis.group]
    names += [*sample.free_values, analysis.total if isinstance(analysis.total, str) else None]
    for each in sample.design.readings:
        spec = each.spec
        names += [*spec.surrogates, *spec.reference_columns, spec.sd_column, spec.by, each.name, spec.gold_column]
    found = dict.fromkeys(filter(None, (_find(columns, name) for name in names)))
    return columns.preview(np.arange(len(columns)))[list(found)].reset_index(drop=True)


def _groups(columns: Columns, sample: Sample) -> tuple[Array, Array]:
    """Each row's group, and its place among the fitted ones. A row that names none is a new group of its own."""
    own, unknown = np.arange(len(columns)), np.full(len(columns), -1)
    if not _find(columns, sample.analysis.group):
        return own, unknown
    if sample.analysis.nested_in and not _find(columns, sample.analysis.nested_in):
        return own, unknown
    codes = group_codes(sample.analysis, columns)
    assert codes is not None
    if sample.group_names is not None:
        fitted = {level_key(each): at for at, each in enumerate(sample.group_names)}
        named = np.flatnonzero(codes >= 0)
        names = group_names(sample.analysis, columns, named)
        if columns.series(columns.find(str(sample.analysis.group))).dtype.kind == "f":
            _refuse_lost_zeros(names, set(fitted))
        unknown[named] = [fitted.get(level_key(each), -1) for each in names]
    return np.where(codes < 0, codes.max() + 1 + own, codes), unknown


def _refuse_lost_zeros(names: Array, fitted: set[str]) -> None:
    """Names that were read as numbers: a few new rows need not show that 3.10 is not 3.1."""
    for name in dict.fromkeys(names):
        number, *wider = name.partition(" in ")
        if "." in number and level_key(tenth := "".join([f"{number}0", *wider])) in fitted:
            raise InputError(
                f"In the new rows, the group {quote(name)} was read as a number, so it could also be {quote(tenth)}. "
                "Put a letter before each group's name, in both files."
            )


def _find(columns: Columns, name: str | None) -> str | None:
    with contextlib.suppress(InputError):
        return name and columns.find(name)
    return None


def _optional(columns: Columns, name: str | None) -> Array | None:
    return columns.numbers(found) if (found := _find(columns, name)) else None


def _readings(like: Readings, columns: Columns, sample: Sample) -> Readings:
    spec, nothing = like.spec, np.full(len(columns), np.nan)

    def surrogate(name: str) -> tuple[Array, Array] | None:
        found = _find(columns, name)
        return read_values(columns, found, like) if found else None

    def true_values(name: str | None) -> Array | None:
        found = _find(columns, name)
        return read_true_values(columns, found, like) if found else None

    surrogates = [surrogate(each) for each in spec.surrogates]
    references = [true_values(each) for each in spec.reference_columns]
    named = like.name in columns.names and sample.name_means_true_value(like)
    truths = [true_values(name) for name in (like.name if named else None, spec.gold_column)]
    if all(each is None for each in (*surrogates, *truths)):
        raise InputError(
            f"The new rows need the column {quoted(spec.surrogates)}, or the true value under {quote(like.name)}."
        )
    first, second = (nothing if each is None else each for each in truths)
    error_sd = None
    if spec.sd_column:
        error_sd = _optional(columns, spec.sd_column)
        error_sd = nothing if error_sd is None else error_sd
    values, sides = np.array([each or (nothing, np.zeros(len(columns))) for each in surrogates]).swapaxes(0, 1)
    new = replace(
        like,
        values=values,
        censoring=sides if sides.any() else None,
        external=None,
        error_sd=None,
        bias=None,
        per=None,
        level=None,
    )
    new = replace(
        new, references=np.array([nothing if each is None else each for each in references]) if references else None
    )
    truth = np.where(np.isnan(first), second, first)
    check_finite(like.name, truth, columns.rows)
    # An uncorrected fit has no model that ties the two together, so it takes only what it was fitted to.
    stand_in = ESTIMATORS[sample.analysis.estimator].stand_in
    if stand_in == "recorded":
        return replace(new, gold=nothing)
    if stand_in == "gold":
        if np.isnan(truth).all():
            raise InputError(
                "This estimator has no model of the error, so it predicts only from the true value of "
                f"{quote(like.name)}. Give that, or use the estimator "
                + estimator_named("pml")
                + " to predict from a measurement."
            )
        return replace(new, values=values * np.nan, censoring=None, gold=truth)
    return replace(new, gold=truth, error_sd=error_sd)
