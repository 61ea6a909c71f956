"""A first estimate of each latent's error, from its design alone. It sets the units and the start of the search.

Under multiplicative error, logs take the place of x and of the readings throughout.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from betacore.analysis import Known, Replicates, Validation
from betacore.model.arrays import Array
from betacore.model.failures import UnidentifiedError
from betacore.model.linalg import moments
from betacore.model.readings import Readings

FEWEST_PAIRS = 5
# One outlier among 21 real cholesterol pairs takes the slope's p-value to 0.08, so a weak calibration only
# gets a warning. The refusal is for a slope whose very sign is open, or a reliability below 4%.
UNRELATED_P = 0.2
UNRELATED_CORRELATION = 0.2


class Line(NamedTuple):
    """surrogate = intercept + slope·x + an error of this variance, on average over the rows."""

    intercept: float
    slope: float
    variance: float


@dataclass(frozen=True)
class Calibration:
    """One latent's line, and what it makes of each row."""

    line: Line  # known, or a starting value
    values: Array  # the true value where it was seen, and otherwise the mean reading put on its scale: (rows,)
    noise: Array  # the variance of the error in those values
    centre: float  # the mean and the SD of the readings on that scale
    scale: float


def calibration_line(readings: Readings, weights: Array | None = None) -> Line:
    """Least squares of the surrogate on the true value, with the divisor m − 2. It fails where it says too little."""
    w, x = readings.on_error_scale(readings.pairs)
    if (pairs := len(w)) < FEWEST_PAIRS:
        raise UnidentifiedError("few_pairs", readings, pairs=pairs)
    shares = np.ones(pairs) if weights is None or readings.external is not None else weights[readings.paired]
    shares = shares / shares.sum()
    dw = w - shares @ w
    dx = x - shares @ x
    of_w = shares @ (dw * dw)
    of_x = shares @ (dx * dx)
    shared = shares @ (dw * dx)
    correlation = float(shared / np.sqrt(of_w * of_x)) if np.ptp(w) and np.ptp(x) else 0.0
    p = special.betainc((pairs - 2) / 2, 0.5, max(1 - correlation**2, 0.0))
    if p > UNRELATED_P or abs(correlation) < UNRELATED_CORRELATION:
        raise UnidentifiedError("unrelated", readings, pairs=pairs, correlation=correlation, p=p)
    slope = float(shared / of_x)
    variance = float(shares @ (dw - slope * dx) ** 2 * pairs / (pairs - 2))
    if variance < 1e-12 * of_w:
        raise UnidentifiedError("exact_pairs", readings)
    return Line(float(shares @ w - slope * (shares @ x)), slope, variance)


def settled(readings: Readings, weights: Array | None) -> Readings:
    """A `fixed` calibration, as the known design that it stands for."""
    if not readings.spec.fixes_line:
        return readings
    own = readings.external_rows or readings
    if own.censoring is not None and own.censoring[0, own.paired].any():
        raise UnidentifiedError("censored_pairs", readings)
    intercept, slope, variance = calibration_line(readings, weights)
    return readings.stating(intercept=intercept, slope=slope, error_variance=variance)


def _known(readings: Readings, spec: Known, weights: Array | None) -> Line:
    if spec.reliability is not None:
        return Line(spec.intercept, spec.slope, (1 - spec.reliability) * moments(readings.mean_reading, weights)[1])
    if readings.error_sd is not None:
        return Line(spec.intercept, spec.slope, moments(readings.error_sd**2, weights)[0])
    return Line(spec.intercept, spec.slope, spec.variance)


def _validation(readings: Readings, spec: Validation, weights: Array | None) -> Line:
    return calibration_line(readings, weights)


def _replicates(readings: Readings, spec: Replicates, weights: Array | None) -> Line:
    spare = (readings.taken - 1).sum()
    if not spare:
        raise UnidentifiedError("no_repeats", readings)
    recorded = readings.mean_reading
    variance = float(np.nansum((readings.on_error_scale(readings.filled) - recorded) ** 2) / spare)
    if variance < 1e-12 * recorded.var():
        raise UnidentifiedError("identical_repeats", readings)
    return Line(0.0, 1.0, variance)


_DESIGNS: dict[str, Callable[[Readings, Any, Array | None], Line]] = {
    "known": _known,
    "validation": _validation,
    "replicates": _replicates,
}


def calibrate(readings: Readings, weights: Array | None) -> Calibration:
    line = _DESIGNS[readings.spec.design](readings, readings.spec, weights)
    variances = line.variance if readings.error_sd is None else readings.error_sd**2
    values = (readings.mean_reading - line.intercept + 0.5 * readings.unbiased * variances) / line.slope
    centre, variance = moments(values, weights)
    if not variance**0.5 > 1e-12 * abs(centre):
        raise UnidentifiedError("constant", readings)
    noise = variances / (line.slope**2 * readings.taken)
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
    return readings.from_error_scale(np.quantile(values, shares))
