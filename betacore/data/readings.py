"""Collects the measurements of each latent covariate from the table."""

import numpy as np

from betacore.analysis import LatentDesign
from betacore.data.columns import Columns
from betacore.errors import InputError, name_rows, quote
from betacore.model.design import Array, Readings


def collect(name: str, spec: LatentDesign, columns: Columns, external: Columns | None, need_gold: bool) -> Readings:
    """The measurements in every row of the table, missing or not."""
    values = np.array([columns.numbers(columns.find(each)) for each in spec.surrogates])
    if spec.gold_column is not None:
        if need_gold or not spec.is_external:
            return Readings(name, spec, values, gold=columns.numbers(columns.find(spec.gold_column)))
        return Readings(
            name, spec, values, external=_external_pairs(name, [*spec.surrogates, spec.gold_column], external)
        )
    if need_gold:
        raise InputError(
            f"The gold-standard fit needs a column of true values, and {quote(name)} has none. "
            "Give it a validation design, or choose another estimator."
        )
    error_sd = None if spec.sd_column is None else columns.numbers(columns.find(spec.sd_column))
    return Readings(name, spec, values, error_sd=error_sd)


def is_measured(readings: Readings) -> Array:
    measured = np.asarray(~np.isnan(readings.values).all(axis=0))
    return measured if readings.error_sd is None else measured & ~np.isnan(readings.error_sd)


def check_readings(readings: Readings, rows: Array) -> None:
    spec = readings.spec
    for name, values in zip(spec.surrogates, readings.values, strict=True):
        check_finite(name, values, rows)
    if spec.gold_column and readings.gold is not None:
        check_finite(spec.gold_column, readings.gold, rows)
    if spec.sd_column and readings.error_sd is not None:
        check_finite(spec.sd_column, readings.error_sd, rows)
        if (negative := readings.error_sd < 0).any():
            raise InputError(
                f"The error SD in {quote(spec.sd_column)} is negative in {name_rows(rows[negative])}. "
                "Correct it, or leave these rows out. An SD of 0 marks a row that was measured exactly."
            )


def check_finite(name: str, values: Array, rows: Array) -> None:
    if (undefined := np.abs(values) > 1e100).any():
        raise InputError(
            f"{quote(name)} is infinite or undefined in {name_rows(rows[undefined])}, as after a division by "
            "zero or the log of a value that is not positive. Change the formula, or filter out these rows."
        )


def _external_pairs(name: str, names: list[str], external: Columns | None) -> Array:
    if external is None:
        raise InputError(
            f"{quote(name)} is calibrated on an external validation file, but none was given. Upload it, or pass "
            "it with --validation (command line) or validation= (Python).",
            "no_validation_file",
        )
    try:
        pairs = np.array([external.numbers(external.find(each)) for each in names])
        for column, values in zip(names, pairs, strict=True):
            check_finite(column, values, external.rows)
    except InputError as error:
        raise InputError(f"In the validation file: {error}") from None
    return pairs[:, ~np.isnan(pairs).any(axis=0)]
