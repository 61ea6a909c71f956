"""A first estimate of each latent's error, from its design alone. It sets the units and the start of the search.

Under multiplicative error, logs take the place of x and of the readings throughout.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from betacore.latents import Stated
from betacore.model.arrays import Array
from betacore.model.failures import UnidentifiedError
from betacore.model.linalg import moments
from betacore.model.readings import Readings

FEWEST_PAIRS = 5
# One outlier among 21 real cholesterol pairs takes the slope's p-value to 0.08, so a weak calibration only
# gets a warning. The refusal is for a slope whose very sign is open, or a reliability below 4%.
UNRELATED_P = 0.2
UNRELATED_CORRELATION = 0.2
LEAST_SHARE = 0.05  # of a variance, for the start of a part of it


class Line(NamedTuple):
    """surrogate = intercept + slope·x + bias·its columns + an error of this variance, on average over the rows."""

    intercept: float
    slope: float
    variance: float
    bias: tuple[float, ...] = ()
    reference_variance: float | None = None


@dataclass(frozen=True)
class Calibration:
    """One latent's line, and what it makes of each row."""

    line: Line  # known, or a starting value
    values: Array  # the true value where it was seen, and otherwise the mean reading put on its scale: (rows,)
    noise: Array  # what the error adds to the variance of those values; an assigned value's takes it away
    centre: float  # the mean and the SD of the readings on that scale
    scale: float


def _least_squares(readings: Readings, own: Readings, truth: Array, weights: Array | None) -> Line:
    """The line of `own` surrogate on the `truth`, where both were seen. It fails where they say too little."""
    rows = ~np.isnan(own.values[0] + truth)
    bias = own.bias_columns[:, 0, rows]
    pairs = int(rows.sum())
    if pairs < FEWEST_PAIRS + len(bias):
        raise UnidentifiedError("few_pairs", readings, pairs=pairs, needed=FEWEST_PAIRS + len(bias))
    shares = np.ones(pairs) if weights is None else weights[rows]
    shares = shares / shares.sum()
    both = np.array([own.on_error_scale(own.filled[0, rows]), truth[rows]])
    means = both @ shares
    left = both - means[:, None]
    on_bias = np.zeros((0, 2))
    if len(bias):
        centred = bias - bias @ shares[:, None]
        sizes = np.where(np.ptp(bias, axis=1), np.abs(centred).max(axis=1), np.inf)[:, None]
        on_bias, _, rank, _ = np.linalg.lstsq((centred / sizes * shares**0.5).T, (left * shares**0.5).T, rcond=1e-9)
        if rank < len(bias) and own.level is None:
            raise UnidentifiedError("constant_bias", readings)
        on_bias = on_bias / sizes
        left -= on_bias.T @ centred
    (of_w, shared), (_, of_x) = (left * shares) @ left.T
    freedom = pairs - 2 - len(bias)
    correlation = float(shared / np.sqrt(of_w * of_x)) if np.ptp(both, axis=1).all() and of_w * of_x else 0.0
    p = special.betainc(freedom / 2, 0.5, max(1 - correlation**2, 0.0))
    if p > UNRELATED_P or abs(correlation) < UNRELATED_CORRELATION or (correlation < 0 and own.spec.is_binary):
        raise UnidentifiedError("unrelated", readings, pairs=pairs, correlation=correlation, p=p)
    slope = float(shared / of_x)
    variance = float(shares @ (left[0] - slope * left[1]) ** 2 * pairs / freedom)
    if variance < 1e-12 * of_w and not own.spec.is_binary:
        raise UnidentifiedError("exact_pairs", readings)
    shifts = on_bias @ [1, -slope]
    return Line(float(means @ [1, -slope] - shifts @ bias @ shares), slope, variance, tuple(shifts))


def _validation(readings: Readings, _: object, weights: Array | None) -> Line:
    own = readings.external or readings
    assert own.gold is not None
    return _least_squares(readings, own, own.on_error_scale(own.gold), weights if own is readings else None)


def settled(readings: Readings, weights: Array | None) -> Readings:
    """A `fixed` calibration, as the known design that it stands for."""
    if not readings.spec.fixes_line:
        return readings
    own = readings.external or readings
    if own.censoring is not None and own.censoring[0, own.paired].any():
        raise UnidentifiedError("censored_pairs", readings)
    line = _validation(readings, None, weights)
    if readings.spec.is_binary:
        sensitivity, specificity = np.clip([line.intercept + line.slope, 1 - line.intercept], 0, 1)
        return readings.stating(sensitivity=sensitivity, specificity=specificity)
    return readings.stating(intercept=line.intercept, slope=line.slope, error_variance=line.variance)


def _stated(readings: Readings, spec: Stated, weights: Array | None) -> Line:
    intercept, slope = spec.line
    if spec.is_binary:
        mean, variance = moments(readings.mean_reading, weights)
        share = (mean - intercept) / slope
        if not 0 < share < 1 and variance:
            raise UnidentifiedError("impossible_accuracy", readings, recorded=mean)
        return Line(intercept, slope, max(variance - slope**2 * share * (1 - share), 0.0))
    if spec.stated_reliability:
        return Line(intercept, slope, (1 - spec.stated_reliability) * moments(readings.mean_reading, weights)[1])
    return Line(
        intercept, slope, spec.variance if readings.error_sd is None else moments(readings.error_sd**2, weights)[0]
    )


def column_shifts(readings: Readings) -> Array:
    """How much higher each later column runs than the first, by least squares within rows."""
    logs = readings.on_error_scale(readings.filled)
    taken = ~np.isnan(logs)
    normal = np.diag(taken.sum(axis=1)) - (taken / np.maximum(readings.taken, 1)) @ taken.T
    if np.linalg.matrix_rank(normal[1:, 1:], tol=1e-9) < len(logs) - 1:
        raise UnidentifiedError("unlinked_columns", readings)
    return np.linalg.solve(normal[1:, 1:], np.nansum(logs - readings.mean_reading, axis=1)[1:])


def _replicates(readings: Readings, *_: object) -> Line:
    spare = np.maximum(readings.taken - 1, 0).sum() - len(readings.bias_columns)
    if spare <= 0:
        raise UnidentifiedError("no_repeats", readings)
    shifts = column_shifts(readings) if readings.spec.has_shifts else np.zeros(len(readings.values) - 1)
    logs = readings.on_error_scale(readings.filled) - np.append(0, shifts)[:, None]
    variance = float(np.nansum((logs - readings.row_means(logs)) ** 2) / spare)
    if variance < 1e-12 * np.nanvar(logs):
        raise UnidentifiedError("identical_repeats", readings)
    return Line(0.0, 1.0, variance, tuple(shifts[: len(readings.bias_columns)]))


def _reference(readings: Readings, _: object, weights: Array | None) -> Line:
    """Least squares on the mean reference, with the slope freed of that mean's own error."""
    references = readings.of_references
    assert references is not None
    variance = _replicates(references).variance
    truth = references.mean_reading + references.shortfall * variance
    line = _least_squares(readings, readings, truth, weights)
    mean, spread = moments(truth, None)
    kept = max(1 - variance * float(np.mean(1 / references.taken[references.taken > 0])) / spread, LEAST_SHARE)
    slope = line.slope / kept
    own = max(line.variance - slope * line.slope * spread * (1 - kept), LEAST_SHARE * line.variance)
    return Line(line.intercept + (line.slope - slope) * mean, slope, own, line.bias, variance)


_DESIGNS: dict[str, Callable[[Readings, Any, Array | None], Line]] = {
    "known": _stated,
    "berkson": _stated,
    "validation": _validation,
    "replicates": _replicates,
    "reference": _reference,
}


def calibrate(readings: Readings, weights: Array | None) -> Calibration:
    line = _DESIGNS[readings.spec.design](readings, readings.spec, weights)
    variances = line.variance if readings.error_sd is None else readings.error_sd**2
    shifts = readings.row_means(np.tensordot(line.bias, readings.bias_columns, 1)) if line.bias else 0.0
    values = (readings.mean_reading - line.intercept - shifts + readings.shortfall * variances) / line.slope
    centre, variance = moments(values, weights)
    if not variance**0.5 > 1e-12 * abs(centre):
        raise UnidentifiedError("constant", readings)
    noise = variances / (line.slope**2 * np.maximum(readings.taken, 1))
    if readings.spec.design == "berkson":
        noise = -noise
    if not readings.taken.all():
        values = np.where(readings.taken, values, centre)
        noise = np.where(readings.taken, noise, 0.0)
    if readings.gold is not None:
        validated = ~np.isnan(readings.gold)
        values = np.where(validated, readings.on_error_scale(readings.gold), values)
        noise = noise * ~validated
    return Calibration(line, values, noise, centre, variance**0.5)


def typical_values(readings: Readings, weights: Array | None, shares: Array) -> Array:
    """Rough quantiles of x: those of the calibrated readings, drawn in by as much as their error spreads them."""
    readings = settled(readings, weights)
    found = calibrate(readings, weights)
    kept = max(1 - float(found.noise.mean()) / found.scale**2, 0.1) ** 0.5
    values = np.where(readings.paired, found.values, found.centre + kept * (found.values - found.centre))
    return readings.from_error_scale(np.quantile(values[readings.taken > 0], shares))
