"""Each measurement design, reduced to one form: a noisy reading of x in every row.

In standard units a row's mean reading r says that x ~ Normal(shift + stretch·r, noise·error). A design only decides
the starting line, and which of shift, stretch and error are unknown. Under multiplicative error, logs take the
place of x and of the readings throughout.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from betacore.analysis import Known, Replicates, Validation
from betacore.model.arrays import Array, Rows
from betacore.model.failures import UnidentifiedError
from betacore.model.linalg import moments
from betacore.model.readings import Readings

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
    """What each row says about one latent, in standard units. Fields have the shape (rows,)."""

    reading: Array  # the mean of its readings
    truth: Array  # 0 where `paired` is 0
    paired: Array  # 1 where the true value was seen
    count: Array  # of the readings in that mean
    within: Array  # their sum of squares about it
    relative: Array  # one reading's error variance, as a multiple of `error`
    noise: Array  # the same for what is known of x: the mean reading, or 0 where x is known exactly
    log_jacobian: Array  # takes the row's density back to the user's units
    sides: Array  # (surrogates, rows): 1 where a reading lies below its limit in standard units, −1 above, else 0
    limits: Array

    def take(self, rows: Rows) -> "Observations":
        return Observations(*(values[..., rows] for values in vars(self).values()))


@dataclass(frozen=True)
class Calibration:
    """How one latent's readings are put in standard units, where x = centre + scale·(standard x)."""

    line: Line  # known, or a starting value
    error_source: Literal["known", "reliability", "estimated"] = "known"
    reliability: float | None = None
    estimates_line: bool = False
    centre: float = 0.0
    scale: float = 1.0
    bias: float = 0.0  # shift / error, where log readings fall short by half of an unknown error variance

    @property
    def unit(self) -> float:
        """One standard unit of x, in the surrogate's units."""
        return self.line.slope * self.scale

    @property
    def error(self) -> float:
        return self.line.variance / self.unit**2

    def observe(self, readings: Readings, censored: bool = False) -> Observations:
        """Works for any rows, whether or not the model was fitted to them.

        Unless `censored`, a reading beyond a limit is taken at the value that stands in for it.
        """
        logs = readings.on_error_scale(readings.values if censored else readings.filled)
        relative = np.full(logs.shape[1], float(self.line.variance > 0))
        if readings.error_sd is not None:
            relative = np.nan_to_num(readings.error_sd) ** 2 / (self.line.variance or 1.0)
        intercept: Array | float = self.line.intercept
        if readings.unbiased and self.error_source == "known":
            intercept = intercept - 0.5 * relative * self.line.variance
        each = ((logs - intercept) / self.line.slope - self.centre) / self.scale
        absent = np.isnan(each)
        each[absent], sides, limits = 0.0, each[:0], each[:0]
        if censored and readings.censoring is not None:
            sides, limits, absent = (
                -readings.censoring * np.sign(self.line.slope),
                each,
                absent | (readings.censoring != 0),
            )
            each = ~absent * each
        count = float(len(each)) - absent.sum(axis=0)
        truth = paired = within = np.zeros(len(count))
        reading, noise, log_jacobian = each[0], relative, -math.log(abs(self.unit)) * count
        if len(each) > 1:
            taken = np.maximum(count, 1)
            reading, noise, log_jacobian = (
                each.sum(axis=0) / taken,
                relative / taken,
                log_jacobian - 0.5 * np.log(taken),
            )
            within = (~absent * (each - reading) ** 2).sum(axis=0)
        if readings.logged:
            log_jacobian -= np.where(absent, 0.0, logs).sum(axis=0)
        if readings.gold is not None:
            paired, gold = 1.0 - np.isnan(readings.gold), np.nan_to_num(readings.on_error_scale(readings.gold))
            truth, noise = paired * (gold - self.centre) / self.scale, noise * (1 - paired)
            log_jacobian -= paired * (math.log(self.scale) + readings.logged * gold)
        return Observations(reading, truth, paired, count, within, relative, noise, log_jacobian, sides, limits)

    def observe_external(self, readings: Readings, censored: bool = False) -> Observations | None:
        if (own := readings.external_rows) is None:
            return None
        pairs = self.observe(own, censored)
        of_x = math.log(self.scale) + readings.logged * own.on_error_scale(own.pairs[1])  # their x has no density
        return replace(pairs, log_jacobian=pairs.log_jacobian + of_x)


def calibration_line(readings: Readings, weights: Array | None = None) -> Line:
    """Least squares of the surrogate on the true value, with the divisor m − 2. It fails where it says too little."""
    w, x = readings.on_error_scale(readings.pairs)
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
    own = readings.external_rows or readings
    if own.censoring is not None and own.censoring[0, own.paired].any():
        raise UnidentifiedError("censored_pairs", readings)
    intercept, slope, variance = calibration_line(readings, weights)
    return readings.stating(intercept=intercept, slope=slope, error_variance=variance)


def _known(readings: Readings, spec: Known, weights: Array | None) -> Calibration:
    if spec.reliability is not None and spec.reliability < 1:
        variance = (1 - spec.reliability) * moments(readings.mean_reading, weights)[1]
        return Calibration(Line(spec.intercept, spec.slope, variance), "reliability", spec.reliability)
    if readings.error_sd is not None:
        return Calibration(Line(spec.intercept, spec.slope, moments(readings.error_sd**2, weights)[0]))
    return Calibration(Line(spec.intercept, spec.slope, spec.variance))


def _validation(readings: Readings, spec: Validation, weights: Array | None) -> Calibration:
    return Calibration(calibration_line(readings, weights), "estimated", estimates_line=True)


def _replicates(readings: Readings, spec: Replicates, weights: Array | None) -> Calibration:
    spare = (~np.isnan(readings.values)).sum() - readings.values.shape[1]
    if not spare:
        raise UnidentifiedError("no_repeats", readings)
    recorded = readings.mean_reading
    variance = float(np.nansum((readings.on_error_scale(readings.filled) - recorded) ** 2) / spare)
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
    centre, variance = moments((readings.mean_reading - found.line.intercept) / found.line.slope, weights)
    if not variance**0.5 > 1e-12 * abs(centre):
        raise UnidentifiedError("constant", readings)
    bias = 0.5 * found.line.slope * variance**0.5 * (readings.unbiased and found.error_source != "known")
    return replace(found, centre=centre, scale=variance**0.5, bias=bias)


def typical_values(readings: Readings, weights: Array | None, shares: Array) -> Array:
    """Rough quantiles of x: those of the calibrated readings, drawn in by as much as their error spreads them."""
    calibration = calibrate(settled(readings, weights), weights)
    seen = calibration.observe(readings)
    kept = max(1 - calibration.error * float(seen.noise.mean()), 0.1) ** 0.5
    values = np.where(seen.paired, seen.truth, calibration.bias * calibration.error + kept * seen.reading)
    return readings.from_error_scale(calibration.centre + calibration.scale * np.quantile(values, shares))
