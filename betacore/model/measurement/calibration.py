"""Each measurement design, reduced to one form: a noisy reading of x in every row.

In standard units a row's mean reading r says that x ~ Normal(shift + stretch·r, noise·error). A design only decides
the starting line, and which of shift, stretch and error are unknown.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from betacore.analysis import Known, Replicates, Validation
from betacore.model.design import Array, Readings, Rows
from betacore.model.failures import UnidentifiedError
from betacore.model.linalg import moments

FEWEST_PAIRS = 5
# One outlier among 21 real cholesterol pairs takes the slope's p-value to 0.08, so a weak calibration only
# gets a warning. The refusal is for a slope whose very sign is open, or a reliability below 4%.
UNRELATED_P, UNRELATED_CORRELATION = 0.2, 0.2


class Line(NamedTuple):
    """surrogate = intercept + slope·x + an error of this variance."""

    intercept: float
    slope: float
    variance: float


@dataclass(frozen=True)
class Observations:
    """What each row says about one latent, in standard units. Every field has the shape (rows,)."""

    reading: Array  # the mean of its readings
    truth: Array  # 0 where `paired` is 0
    paired: Array  # 1 where the true value was seen
    spare: Array  # readings beyond the first
    within: Array  # their sum of squares about the row's mean
    noise: Array  # the mean reading's error variance, as a multiple of `error`; 0 where x is known exactly
    log_jacobian: Array  # takes the row's density back to the user's units

    def take(self, rows: Rows) -> "Observations":
        return Observations(*(values[rows] for values in vars(self).values()))


@dataclass(frozen=True)
class Calibration:
    """How one latent's readings are put in standard units, where x = centre + scale·(standard x)."""

    line: Line  # known, or a starting value
    error_source: Literal["known", "reliability", "estimated"] = "known"
    reliability: float | None = None
    estimates_line: bool = False
    centre: float = 0.0
    scale: float = 1.0

    @property
    def unit(self) -> float:
        """One standard unit of x, in the surrogate's units."""
        return self.line.slope * self.scale

    @property
    def error(self) -> float:
        return self.line.variance / self.unit**2

    def observe(self, readings: Readings) -> Observations:
        """Works for any rows, whether or not the model was fitted to them."""
        each = ((readings.values - self.line.intercept) / self.line.slope - self.centre) / self.scale
        missing = np.isnan(each)
        each[missing] = 0.0
        truth = paired = within = np.zeros(each.shape[1])
        reading, taken, log_jacobian = each[0], within + 1, within - math.log(abs(self.unit))
        if len(each) > 1:
            taken = np.maximum(len(each) - missing.sum(axis=0), 1.0)
            reading, log_jacobian = each.sum(axis=0) / taken, taken * log_jacobian - 0.5 * np.log(taken)
            within = (~missing * (each - reading) ** 2).sum(axis=0)
        noise = (self.line.variance > 0) / taken
        if readings.error_sd is not None:
            noise = np.nan_to_num(readings.error_sd) ** 2 / (self.line.variance or 1.0)
        if readings.gold is not None:
            paired = 1.0 - np.isnan(readings.gold)
            truth = np.where(paired, (readings.gold - self.centre) / self.scale, 0.0)
            noise, log_jacobian = noise * (1 - paired), log_jacobian - paired * math.log(self.scale)
        return Observations(reading, truth, paired, taken - 1, within, noise, log_jacobian)

    def observe_external(self, readings: Readings) -> Observations | None:
        if readings.external is None:
            return None
        pairs = self.observe(Readings(readings.name, readings.spec, readings.external[:1], readings.external[1]))
        return replace(pairs, log_jacobian=pairs.log_jacobian + np.log(self.scale))  # their x has no density


def calibration_line(readings: Readings, weights: Array | None = None) -> Line:
    """Least squares of the surrogate on the true value, with the divisor m − 2. It fails where it says too little."""
    w, x = readings.pairs
    if (pairs := len(w)) < FEWEST_PAIRS:
        raise UnidentifiedError("few_pairs", readings, pairs=pairs)
    shares = np.ones(pairs) if weights is None or readings.external is not None else weights[readings.paired]
    shares = shares / shares.sum()
    dw, dx = w - shares @ w, x - shares @ x
    of_w, of_x, shared = shares @ (dw * dw), shares @ (dx * dx), shares @ (dw * dx)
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
    intercept, slope, variance = calibration_line(readings, weights)
    spec = Known(surrogate=readings.spec.surrogates[0], intercept=intercept, slope=slope, error_variance=variance)
    return Readings(readings.name, spec, readings.values)


def _known(readings: Readings, spec: Known, weights: Array | None) -> Calibration:
    if spec.reliability is not None and spec.reliability < 1:
        variance = (1 - spec.reliability) * moments(readings.recorded, weights)[1]
        return Calibration(Line(spec.intercept, spec.slope, variance), "reliability", spec.reliability)
    if readings.error_sd is not None:
        return Calibration(Line(spec.intercept, spec.slope, moments(readings.error_sd**2, weights)[0]))
    return Calibration(Line(spec.intercept, spec.slope, spec.error_variance or (spec.error_sd or 0.0) ** 2))


def _validation(readings: Readings, spec: Validation, weights: Array | None) -> Calibration:
    return Calibration(calibration_line(readings, weights), "estimated", estimates_line=True)


def _replicates(readings: Readings, spec: Replicates, weights: Array | None) -> Calibration:
    spare = (~np.isnan(readings.values)).sum() - readings.values.shape[1]
    if not spare:
        raise UnidentifiedError("no_repeats", readings)
    recorded = readings.recorded
    variance = float(np.nansum((readings.values - recorded) ** 2) / spare)
    if variance < 1e-12 * recorded.var():
        raise UnidentifiedError("identical_repeats", readings)
    return Calibration(Line(0.0, 1.0, variance), "estimated")


_DESIGNS: dict[str, Callable[[Readings, Any, Array | None], Calibration]] = {
    "known": _known,
    "validation": _validation,
    "replicates": _replicates,
}


def calibrate(readings: Readings, weights: Array | None) -> Calibration:
    found = _DESIGNS[readings.spec.design](readings, readings.spec, weights)
    centre, variance = moments((readings.recorded - found.line.intercept) / found.line.slope, weights)
    if not variance**0.5 > 1e-12 * abs(centre):
        raise UnidentifiedError("constant", readings)
    return replace(found, centre=centre, scale=variance**0.5)
