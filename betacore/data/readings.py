"""Collects the measurements of each latent covariate from the table."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from betacore.analysis import LatentDesign
from betacore.data.censoring import read_surrogate
from betacore.data.columns import Columns
from betacore.errors import InputError, Note, listing, name_rows, quote
from betacore.estimators import Estimator
from betacore.model.arrays import Array
from betacore.model.readings import Readings


def collect(name: str, spec: LatentDesign, columns: Columns, external: Columns | None, need_gold: bool) -> Readings:
    """The measurements in every row of the table, missing or not."""
    values, sides = np.array([read_surrogate(columns, columns.find(each), spec) for each in spec.surrogates]).swapaxes(
        0, 1
    )
    unbiased = spec.error == "multiplicative" and spec.gold_column is None
    readings = Readings(name, spec, values, censoring=sides if sides.any() else None, unbiased=unbiased)
    if spec.gold_column is not None:
        if need_gold or not spec.is_external:
            return replace(readings, gold=columns.numbers(columns.find(spec.gold_column)))
        return replace(readings, external=_external_pairs(name, spec, external))
    if need_gold:
        raise InputError(
            f"The gold-standard fit needs a column of true values, and {quote(name)} has none. "
            "Give it a validation design, or choose another estimator."
        )
    return (
        readings
        if spec.sd_column is None
        else replace(readings, error_sd=columns.numbers(columns.find(spec.sd_column)))
    )


def is_measured(readings: Readings) -> Array:
    measured = np.asarray(~np.isnan(readings.values).all(axis=0))
    return measured if readings.error_sd is None else measured & ~np.isnan(readings.error_sd)


def check_readings(readings: Readings, rows: Array) -> None:
    spec = readings.spec
    for name, values in zip(spec.surrogates, readings.values, strict=True):
        _check_reading(name, values, rows, spec)
    if readings.gold is not None:
        _check_reading(spec.gold_column or readings.name, readings.gold, rows, spec)
    if spec.sd_column and readings.error_sd is not None:
        check_finite(spec.sd_column, readings.error_sd, rows)
        if (negative := readings.error_sd < 0).any():
            raise InputError(
                f"The error SD in {quote(spec.sd_column)} is negative in {name_rows(rows[negative])}. "
                "Correct it, or leave these rows out. An SD of 0 marks a row that was measured exactly."
            )


def _check_reading(name: str, values: Array, rows: Array, spec: LatentDesign) -> None:
    check_finite(name, values, rows)
    if spec.error == "multiplicative" and (wrong := values <= 0).any():
        raise InputError(
            f"{quote(name)} is zero or negative in {name_rows(rows[wrong])}, but an error that grows with the level "
            '(multiplicative) needs positive values. If these were too low to detect, write them as "<" and the limit, '
            'and read them as detection limits ("censored"). Otherwise keep the error additive.',
            "not_positive",
            name,
        )


def censoring_notes(readings: Readings, estimator: Estimator) -> Iterator[Note]:
    if readings.censoring is None or estimator.stand_in == "gold" or not readings.censoring.any():
        return
    below, above = (readings.censoring == side for side in (-1, 1))
    sides = listing(f"{own.sum():,} {side}" for own, side in ((below, "below"), (above, "above")) if own.any())
    message = f"Of the readings of {quote(readings.name)}, {sides} a detection limit"
    if estimator.corrects:
        yield Note("censored", f"{message} count as being somewhere beyond it.")
        return
    pairs = np.unique(np.stack([readings.censoring, readings.values, readings.filled])[:, below | above], axis=1).T
    values = listing(f"{value:.4g} for {'<' if side < 0 else '>'}{limit:g}" for side, limit, value in pairs)
    yield Note("censored_filled", f"{message} were replaced by a fixed value: {values}.")


def check_finite(name: str, values: Array, rows: Array) -> None:
    if (undefined := np.abs(values) > 1e100).any():
        raise InputError(
            f"{quote(name)} is infinite or undefined in {name_rows(rows[undefined])}, as after a division by "
            "zero or the log of a value that is not positive. Change the formula, or filter out these rows."
        )


def _external_pairs(name: str, spec: LatentDesign, external: Columns | None) -> Array:
    if external is None:
        raise InputError(
            f"{quote(name)} is calibrated on an external validation file, but none was given. Upload it, or pass "
            "it with --validation (command line) or validation= (Python).",
            "no_validation_file",
        )
    try:
        names = spec.surrogates[0], str(spec.gold_column)
        values, sides = read_surrogate(external, external.find(names[0]), spec)
        pairs = np.stack([values, external.numbers(external.find(names[1])), sides])
        for column, own in zip(names, pairs, strict=False):
            _check_reading(column, own, external.rows, spec)
    except InputError as error:
        raise InputError(f"In the validation file: {error}", error.code) from None
    return pairs[:, ~np.isnan(pairs).any(axis=0)]
