"""Each measurement design, reduced to one form: a noisy reading of x in every row.

In standard units a row's reading r says that x ~ Normal(shift + stretch·r, weight·error). A design only
decides the weights, which of shift, stretch and error are unknown, and what else bears on them.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from betacore.analysis import Known, Replicates, Validation
from betacore.errors import InputError, count, quote, quoted
from betacore.model.design import Array, Readings, Rows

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
class Evidence:
    """What rows say about the error itself: each is a pair with its true value, or has spare readings."""

    reading: Array
    truth: Array  # 0 where `paired` is 0
    paired: Array
    spare: Array  # readings beyond the first
    scatter: Array  # their sum of squares about the row's mean

    def take(self, rows: Rows) -> "Evidence":
        return Evidence(*(values[rows] for values in vars(self).values()))


@dataclass(frozen=True)
class Gauge:
    """One latent's measurements in standard units, where x = centre + scale·(standard x)."""

    evidence: Evidence
    weight: Array  # 0 where x is known exactly
    error: float  # known, or a starting value
    error_source: Literal["known", "reliability", "estimated"]
    reliability: float | None
    estimates_line: bool
    external: Evidence | None
    line: Line  # the line that turned the surrogate into readings, in the user's units
    centre: float
    scale: float
    log_jacobian: float  # takes ℓ1 back to the user's units


def calibration_line(readings: Readings) -> Line:
    """Least squares of the surrogate on the true value, refused where it says too little."""
    assert isinstance(readings.spec, Validation)
    surrogate, gold = quote(readings.spec.surrogate), quote(readings.spec.gold)
    w, x = readings.pairs
    if len(w) < FEWEST_PAIRS:
        raise InputError(
            f"Too few validation pairs: {surrogate} and {gold} were both measured in {count(len(w), 'row')}, "
            f"and the calibration needs at least {FEWEST_PAIRS}. Add pairs, or state the error as known."
        )
    dw, dx = w - w.mean(), x - x.mean()
    correlation = float(dw @ dx / np.sqrt((dw @ dw) * (dx @ dx))) if np.ptp(w) and np.ptp(x) else 0.0
    p = special.betainc((len(w) - 2) / 2, 0.5, max(1 - correlation**2, 0.0))
    if p > UNRELATED_P or abs(correlation) < UNRELATED_CORRELATION:
        raise InputError(
            f"The surrogate {surrogate} is unrelated to its gold standard {gold}, as far as {len(w)} pairs "
            f"can tell (correlation {correlation:.2f}, p = {p:.2f}), so there is no calibration slope to "
            "correct with. Check that these are the right columns, or add validation pairs."
        )
    slope = float(dw @ dx / (dx @ dx))
    variance = float(((dw - slope * dx) ** 2).sum() / (len(w) - 2))
    if variance < 1e-12 * w.var():
        raise InputError(
            f"{surrogate} is an exact linear function of {gold} in the validation pairs, so it has no "
            "measurement error. Check the columns, or use it as an ordinary covariate."
        )
    return Line(float(w.mean() - slope * x.mean()), slope, variance)


def settled(readings: Readings) -> Readings:
    """A `fixed` calibration, as the known design that it stands for."""
    if not isinstance(readings.spec, Validation) or readings.spec.calibration == "joint":
        return readings
    intercept, slope, variance = calibration_line(readings)
    spec = Known(surrogate=readings.spec.surrogate, intercept=intercept, slope=slope, error_variance=variance)
    return Readings(readings.name, spec, readings.values)


def gauge_of(readings: Readings) -> Gauge:
    match readings.spec:
        case Known():
            return _known(readings, readings.spec)
        case Validation():
            return _validation(readings)
        case Replicates():
            return _replicates(readings)


def _single_reading(readings: Readings, line: Line) -> Gauge:
    """The gauge of one reading per row, whose line is known."""
    x = (readings.recorded - line.intercept) / line.slope
    centre, scale = float(x.mean()), float(x.std())
    if not scale > 1e-12 * abs(centre):
        raise InputError(
            f"{quoted(readings.spec.surrogates)} has the same value in every analysed row, so it says "
            f"nothing about {quote(readings.name)}. Choose another surrogate."
        )
    none, unit = np.zeros(len(x)), abs(line.slope) * scale
    evidence = Evidence((x - centre) / scale, none, none, none, none)
    error, log_jacobian = line.variance / unit**2, -len(x) * np.log(unit)
    return Gauge(evidence, none + 1, error, "known", None, False, None, line, centre, scale, log_jacobian)


def _known(readings: Readings, spec: Known) -> Gauge:
    if spec.reliability is not None and spec.reliability < 1:
        variance = (1 - spec.reliability) * float(readings.recorded.var())
        gauge = _single_reading(readings, Line(spec.intercept, spec.slope, variance))
        return replace(gauge, error_source="reliability", reliability=spec.reliability)
    if readings.error_sd is not None:
        variances = readings.error_sd**2
        variance = float(variances.mean())
    else:
        variance = spec.error_variance or (spec.error_sd or 0.0) ** 2
        variances = np.full(len(readings.recorded), variance)
    gauge = _single_reading(readings, Line(spec.intercept, spec.slope, variance))
    return replace(gauge, weight=variances / (variance or 1.0))


def _validation(readings: Readings) -> Gauge:
    line = calibration_line(readings)
    gauge = replace(_single_reading(readings, line), error_source="estimated", estimates_line=True)
    if readings.external is not None:
        w, x = readings.external
        reading, truth = (np.stack([(w - line.intercept) / line.slope, x]) - gauge.centre) / gauge.scale
        none = np.zeros(len(w))
        log_jacobian = gauge.log_jacobian - len(w) * np.log(abs(line.slope) * gauge.scale)
        return replace(gauge, external=Evidence(reading, truth, none + 1, none, none), log_jacobian=log_jacobian)
    assert readings.gold is not None
    paired = 1.0 - np.isnan(readings.gold)
    truth = np.nan_to_num((readings.gold - gauge.centre) / gauge.scale)
    return replace(
        gauge,
        evidence=replace(gauge.evidence, truth=truth, paired=paired),
        weight=1 - paired,
        log_jacobian=gauge.log_jacobian - paired.sum() * np.log(gauge.scale),
    )


def _replicates(readings: Readings) -> Gauge:
    names = quoted(readings.spec.surrogates)
    taken = (~np.isnan(readings.values)).sum(axis=0)
    spare = taken - 1.0
    if not spare.any():
        raise InputError(
            f"No row has two readings among {names}, so the replicates say nothing about the error. "
            "Add repeat readings, or state the error as known."
        )
    scatter = np.nansum((readings.values - readings.recorded) ** 2, axis=0)
    gauge = _single_reading(readings, Line(0.0, 1.0, float(scatter.sum() / spare.sum())))
    if gauge.error < 1e-12:
        raise InputError(
            f"The replicates {names} are identical in every row, so they show no measurement error. "
            "Check the columns, or use one of them as an ordinary covariate."
        )
    return replace(
        gauge,
        evidence=replace(gauge.evidence, spare=spare, scatter=scatter / gauge.scale**2),
        weight=1 / taken,
        error_source="estimated",
        log_jacobian=gauge.log_jacobian - spare.sum() * np.log(gauge.scale) - 0.5 * np.log(taken).sum(),
    )
