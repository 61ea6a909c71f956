"""What the checks on the measurements look at: pairs, repeats and residuals, on the scale of the error."""

import numpy as np

from betacore.data.sample.refusals import explained
from betacore.data.sample.sample import Sample
from betacore.diagnostics.regression import FEWEST_SPARE_ROWS, Units, residuals_of
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.measurement.calibration import column_shifts
from betacore.model.readings import Readings


def within_levels(residuals: Array, readings: Readings) -> Array:
    """Residuals, each divided by the root mean square of its level if the latent is estimated `by` a category."""
    if readings.level is None or not readings.spec.by:
        return residuals
    sds = np.sqrt(np.bincount(readings.level, residuals**2) / np.maximum(np.bincount(readings.level), 1))
    return residuals / np.where(sds, sds, 1)[readings.level]


def line_columns(readings: Readings, truth: Array) -> Array:
    """The columns that the model lets a surrogate depend on, beside an intercept: (columns, rows)."""
    return by_level(np.vstack([truth, readings.bias_columns[:, 0]]), readings)


def by_level(columns: Array, readings: Readings) -> Array:
    """The columns, with a copy and an intercept for each level if the latent is estimated `by` a category."""
    if readings.level is None or not readings.spec.by:
        return columns
    levels = np.unique(readings.level)[:, None] == readings.level
    return np.vstack([levels, *(columns * each for each in levels)])


def unshifted(readings: Readings) -> Array:
    """The readings on the scale of the error, with any shifts between their columns taken out."""
    values = readings.on_error_scale(readings.filled)
    if not readings.spec.has_shifts:
        return values
    with explained():
        return values - np.append(0, column_shifts(readings))[:, None]


def far_from_limits(readings: Readings, level: Array, sd: float) -> Array:
    """Near a detection limit only the small errors can be seen, which would look like a change in their size."""
    if readings.censoring is None:
        return np.ones(len(level), dtype=bool)
    below, above = (readings.on_error_scale(readings.values[readings.censoring == side]) for side in (-1, 1))
    return (level > below.max(initial=-np.inf) + 1.5 * sd) & (level < above.min(initial=np.inf) - 1.5 * sd)


def given_residuals(values: Array, design: Design, readings: Readings, rows: Array) -> Array:
    """What the covariates that x may depend on leave of the values, in these rows."""
    own = readings.take(rows)
    return within_levels(residuals_of(values[rows], by_level(design.given.values[1:, rows], own))[0], own)


def surrogate_residuals(sample: Sample, readings: Readings, values: Array | None = None) -> Array:
    """The mean reading, or other `values`, standardised once the covariates that x may depend on are allowed for.

    There is one for each row that has a reading.
    """
    values = readings.row_means(unshifted(readings)) if values is None else values
    residuals = given_residuals(values, sample.design, readings, readings.taken > 0)
    return residuals / (residuals.std() or 1.0)


def pairs_to_check(design: Design, readings: Readings) -> tuple[Readings, Units]:
    """The pairs that no detection limit distorts."""
    own = readings.external or readings
    rows = own.paired & own.clear_of_limits
    if own.is_censored and rows.sum() > FEWEST_SPARE_ROWS:
        w, x = own.on_error_scale(own.take(rows).pairs)
        misses = residuals_of(w, x[None])[0]
        rows[rows] = far_from_limits(own, w - misses, float(misses.std()))
    return own.take(rows), Units.of(design, rows) if own is readings else Units()


def uncensored(values: Array, readings: Readings) -> Array:
    """NaN for a reading beyond a detection limit."""
    return values if readings.censoring is None else np.where(readings.censoring, np.nan, values)


def visible_errors(readings: Readings) -> Array:
    """What varies with a row's errors alone, or NaN (comparisons, rows): a pair's residual, or gaps between repeats."""
    result = np.full((1, readings.values.shape[1]), np.nan)
    if len(readings.values) > 1:
        return -np.diff(uncensored(unshifted(readings), readings), axis=0)
    if (rows := readings.paired & readings.clear_of_limits).sum() > FEWEST_SPARE_ROWS:
        own = readings.take(rows)
        w, x = own.on_error_scale(own.pairs)
        result[0, rows] = residuals_of(w, line_columns(own, x))[0]
    return result
