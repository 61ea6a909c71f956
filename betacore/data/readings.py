"""Collects the measurements of each latent covariate from the table."""

import numpy as np

from betacore.analysis import Known, LatentDesign, Validation
from betacore.data.columns import Columns
from betacore.errors import InputError, name_rows, quote
from betacore.model.design import Array, Readings


def collect(name: str, spec: LatentDesign, columns: Columns, external: Columns | None, need_gold: bool) -> Readings:
    """The measurements in every row of the table, missing or not."""
    values = np.array([columns.numbers(columns.find(each)) for each in spec.surrogates])
    if isinstance(spec, Validation):
        if need_gold or not spec.external:
            return Readings(name, spec, values, gold=columns.numbers(columns.find(spec.gold)))
        return Readings(name, spec, values, external=_external_pairs(name, spec, external))
    if need_gold:
        raise InputError(
            f"The gold-standard fit needs a column of true values, and {quote(name)} has none. "
            "Give it a validation design, or choose another estimator."
        )
    if isinstance(spec, Known) and spec.error_sd_column is not None:
        return Readings(name, spec, values, error_sd=columns.numbers(columns.find(spec.error_sd_column)))
    return Readings(name, spec, values)


def is_measured(readings: Readings) -> Array:
    measured = np.asarray(~np.isnan(readings.values).all(axis=0))
    return measured if readings.error_sd is None else measured & ~np.isnan(readings.error_sd)


def check_readings(readings: Readings, rows: Array) -> None:
    spec = readings.spec
    for name, values in zip(spec.surrogates, readings.values, strict=True):
        check_finite(name, values, rows)
    if isinstance(spec, Validation) and readings.gold is not None:
        check_finite(spec.gold, readings.gold, rows)
    if isinstance(spec, Known) and readings.error_sd is not None:
        check_finite(str(spec.error_sd_column), readings.error_sd, rows)
        if (negative := readings.error_sd < 0).any():
            raise InputError(
                f"The error SD in {quote(spec.error_sd_column)} is negative in {name_rows(rows[negative])}. "
                "Correct it, or leave these rows out. An SD of 0 marks a row that was measured exactly."
            )


def check_finite(name: str, values: Array, rows: Array) -> None:
    if (undefined := np.abs(values) > 1e100).any():
        raise InputError(
            f"{quote(name)} is infinite or undefined in {name_rows(rows[undefined])}, as after a division by "
            "zero or the log of a value that is not positive. Change the formula, or filter out these rows."
        )


def _external_pairs(name: str, spec: Validation, external: Columns | None) -> Array:
    if external is None:
        raise InputError(
            f"{quote(name)} is calibrated on an external validation file, but none was given. Upload it, or pass "
            "it with --validation (command line) or validation= (Python).",
            "no_validation_file",
        )
    try:
        pairs = np.array([external.numbers(external.find(each)) for each in (spec.surrogate, spec.gold)])
        for column, values in zip((spec.surrogate, spec.gold), pairs, strict=True):
            check_finite(column, values, external.rows)
    except InputError as error:
        raise InputError(f"In the validation file: {error}") from None
    return pairs[:, ~np.isnan(pairs).any(axis=0)]
