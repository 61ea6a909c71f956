"""Fieller's (1954) interval, for coefficients whose correction is itself uncertain. It needs no refit.

A corrected coefficient is close to a ratio b/k, where k is the slope of the true value on its reading. Let r be the
relative standard error of k, and c the part of the coefficient's standard error that goes with k. The estimate's
variance at a true value Δ away from it is then not its own, V, but

    V − c² + (c − Δ·r)²

and the interval holds each Δ that lies within t such standard errors. Without pairs, 1 − k is a ratio of variances,
which is nearer normal in its log. So c and r are stretched on the side where k is low, and shrunk on the other.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.analysis import IntervalMethod
from betacore.inference.uncertainty.covariance import AS_GOOD_AS_NORMAL, Covariance, quantiles, two_sided_p
from betacore.inference.uncertainty.intervals import Intervals, Wald
from betacore.latents import Stated
from betacore.model.arrays import Array
from betacore.model.measurement.latent import LatentModel
from betacore.model.readings import Readings

MOST_STRETCH = 1.5  # on the log scale
P_ROUNDS = 8


def correction_error(model: LatentModel, j: int, readings: Readings) -> float:
    """Roughly r, if the errors are normal. It does not depend on the effect.

    With k a reliability, r² is ((1 − k)/k)²·(2/rows + 2/repeats), or (1 − k)/(k·pairs) for a calibration line.
    """
    if not readings.is_gaussian:
        return 0.0
    taken = readings.taken[readings.taken > 0]
    signal = model.slope[j] ** 2 * model.residual_variance[j]
    odds = model.error_variance[j] * float(np.mean(1 / taken)) / signal
    if references := readings.of_references:
        noise = float(np.mean(model.error_variances(j, references, kind=1))) / model.residual_variance[j]
        return float(((odds + noise * (1 + odds)) / np.count_nonzero(references.taken)) ** 0.5)
    if pairs := readings.pairs.shape[1]:
        return float((odds / pairs) ** 0.5)
    if isinstance(spec := readings.spec, Stated) and spec.observed_figure:
        # Of the log odds of error to signal, which a reliability's logit is, and which moves 1/k by this share.
        sd = spec.observed_figure[1] * (2 if spec.figure_key in ("error_sd", "error_cv") else 1)
        return float(sd * odds / (1 + odds * bool(spec.stated_reliability)))
    if isinstance(spec, Stated) and spec.stated_reliability:
        return 0.0
    repeats = int(taken.sum()) - len(taken)
    return float(odds * (2 / len(taken) + (2 / repeats if repeats else 0)) ** 0.5)


def _reliability(model: LatentModel, j: int, readings: Readings) -> float:
    """Of the mean of a typical row's readings, given the other covariates."""
    signal = model.slope[j] ** 2 * model.residual_variance[j]
    return float(signal / (signal + model.error_variance[j] * np.mean(1 / readings.taken[readings.taken > 0])))


class _Denominator(NamedTuple):
    """What one latent's k does to each coefficient."""

    shared: Array  # c
    relative: float  # r
    rest: Array  # V − c²
    skew: float  # the standard error of log(1 − k), or 0 with pairs
    df: float


def _denominator(covariance: Covariance, j: int, readings: Readings) -> _Denominator:
    """The rows' own scores judge r badly when the pairs or repeats are few, so it is at least that of normal errors."""

    def log_slope(_: Array, model: LatentModel | None) -> Array:
        assert model is not None
        return np.log([_reliability(model, j, readings) / abs(model.slope[j])])

    model, variances = covariance.solved.latent_model, covariance.coefficients.diagonal()
    assert model is not None
    gradient = covariance.gradient(log_slope, coefficients=False)[:, 0]
    seen = max(float(covariance.standard_errors(gradient)), 1e-12)
    shared = (covariance.whole @ gradient)[: len(variances)] / seen
    relative, k = max(seen, correction_error(model, j, readings)), _reliability(model, j, readings)
    pairs = np.count_nonzero(readings.of_references.taken) if readings.of_references else readings.pairs.shape[1]
    skew, df = (0.0, max(pairs - 2, 1)) if pairs else (relative * k / max(1 - k, 1e-9), AS_GOOD_AS_NORMAL)
    rest, shared, solution = np.maximum(variances - shared**2, 0), shared * relative / seen, covariance.solved.plain
    if not solution.is_joint:
        # Where k came out low, the response's scatter holds the estimate back, and it seems to depend less on k.
        own = np.flatnonzero(np.equal(solution.design.mean.latent, j + 1))
        of_ratio = -covariance.solved.estimates[own] * relative
        shared[own] = np.where(np.abs(of_ratio) > np.abs(shared[own]), of_ratio, shared[own])
    return _Denominator(shared, relative, rest, skew, float(df))


@dataclass(frozen=True)
class Fieller(Intervals):
    """Each array has one entry for each coefficient. Those outside the mean keep their Wald intervals."""

    estimates: Array
    shared: Array
    relative: Array
    rest: Array
    skew: Array
    df: Array
    method: IntervalMethod = "fieller"

    @classmethod
    def of(cls, covariance: Covariance) -> "Fieller":
        """Each coefficient takes the k of the latent whose error it depends on most."""
        solution, wald = covariance.solved.plain, Wald.of(covariance)
        size, of_mean = len(wald.z), solution.design.blocks.mean
        parts = np.zeros((len(_Denominator._fields), size))
        shared, relative, rest, skew, df = parts
        rest[:], df[:] = wald.standard_errors**2, AS_GOOD_AS_NORMAL
        for j, readings in enumerate(solution.measurement.readings if solution.measurement else ()):
            if readings.is_gaussian and readings.spec.has_error:
                own = np.array(np.broadcast_arrays(*_denominator(covariance, j, readings.people)))
                takes = np.flatnonzero((np.abs(own[0]) > np.abs(shared))[of_mean])
                parts[:, takes] = own[:, takes]
        share = shared**2 / (shared**2 + rest)
        df = 1 / (share**2 / df + 1 / (AS_GOOD_AS_NORMAL if wald.df is None else wald.df))  # after Satterthwaite
        return cls(covariance.solved.estimates, shared, relative, rest, skew, df)

    def __post_init__(self) -> None:
        z = self.estimates / np.sqrt(self.rest + self.shared**2)
        for _ in range(P_ROUNDS):  # the stretch depends on how far out the limit lies
            rest, shared, relative = self._parts(np.abs(z), -np.sign(self.estimates))
            z = self.estimates / np.sqrt(rest + (shared + self.estimates * relative) ** 2)
        vars(self).update(z=z)

    def _parts(self, reach: Array, side: Array | int) -> tuple[Array, Array, Array]:
        """V − c², c and r, for a limit so many standard errors to one side."""
        stretch = special.exprel(np.clip(-side * np.sign(self.shared) * reach * self.skew, -MOST_STRETCH, MOST_STRETCH))
        return self.rest, stretch * self.shared, stretch * self.relative

    @property
    def p(self) -> Array:
        return two_sided_p(self.z, self.df)

    def at(self, level: float) -> Array:
        """A limit is infinite on the side where k could be 0."""
        reach, limits = quantiles(level, self.df), []
        for side in (-1, 1):
            rest, shared, relative = self._parts(reach, side)
            # The root on this side of Δ² = t²·(rest + (c − Δ·r)²), in the form that stays finite as r·t nears 1.
            discriminant = shared**2 + rest * (1 - (reach * relative) ** 2)
            below = np.sqrt(np.maximum(discriminant, 0)) + side * reach * shared * relative
            with np.errstate(divide="ignore"):
                distance = reach * (rest + shared**2) / np.where((discriminant > 0) & (below > 0), below, 0)
            limits.append(self.estimates + side * distance)
        return np.array(limits)
