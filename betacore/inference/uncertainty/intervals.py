"""The ways from an estimate to its p-value and interval."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from betacore.analysis import IntervalMethod
from betacore.inference.batches import Runner, in_turn
from betacore.inference.estimators.solution import Solution
from betacore.inference.uncertainty.covariance import Covariance, quantile, quantiles, two_sided_p
from betacore.inference.uncertainty.profile import profile_limits, signed_root
from betacore.model.arrays import Array


class Intervals:
    method: IntervalMethod
    z: Array

    @property
    def p(self) -> Array:
        raise NotImplementedError

    def p_of(self, position: int) -> float:
        """Which may be far quicker than all of them."""
        return float(self.p[position])

    def at(self, level: float) -> Array:
        """The limits: (2, coefficients)."""
        raise NotImplementedError

    @property
    def repeats_calibration(self) -> bool:
        """Whether even a `fixed` calibration line is fitted again in each resample."""
        return self.method in ("bootstrap", "jackknife")


@dataclass(frozen=True)
class Wald(Intervals):
    z: Array
    standard_errors: Array
    df: Array | int | None  # pooled coefficients each have their own
    method: IntervalMethod = "wald"

    @classmethod
    def of(cls, covariance: Covariance, method: IntervalMethod = "wald") -> "Wald":
        errors = np.sqrt(covariance.coefficients.diagonal())
        df = (
            covariance.freedom(covariance.coefficient_gradient)
            if covariance.imputed or covariance.of_wider
            else covariance.df
        )
        return cls(covariance.solved.estimates / errors, errors, df, method)

    @property
    def p(self) -> Array:
        return two_sided_p(self.z, self.df)

    def at(self, level: float) -> Array:
        return (self.z + np.array([[-1], [1]]) * quantiles(level, self.df)) * self.standard_errors


@dataclass(frozen=True)
class Percentile(Intervals):
    """With `df`, the percentiles are moved out as t lies beyond the normal (Hesterberg, 2015)."""

    z: Array
    draws: Array  # (resamples, coefficients)
    df: int | None
    method: IntervalMethod = "bootstrap"

    @property
    def p(self) -> Array:
        """The level at which the interval would just reach zero."""
        beyond = np.minimum((self.draws <= 0).sum(axis=0), (self.draws >= 0).sum(axis=0))
        return two_sided_p(special.ndtri(np.minimum((beyond + 1) / (len(self.draws) + 1), 0.5)), self.df)

    def at(self, level: float) -> Array:
        tail = special.ndtr(-quantile(level, self.df))
        return np.quantile(self.draws, [tail, 1 - tail], axis=0, method="weibull")


@dataclass(frozen=True)
class Profiled(Intervals):
    """The signed root of the likelihood ratio, referred to a t distribution (see `calibration_freedom`)."""

    solution: Solution
    z: Array
    freedom: Array
    level: float
    limits: Array
    method: IntervalMethod = "profile"

    @classmethod
    def of(cls, solution: Solution, level: float, runner: Runner) -> "Profiled":
        freedom, cutoffs = calibration_freedom(solution), profile_cutoffs(solution, level)
        tasks = [partial(_profile, solution, position, cutoff) for position, cutoff in enumerate(cutoffs)]
        found = np.array(list(runner(tasks))).T
        return cls(solution, found[0], freedom, level, found[1:])

    @property
    def p(self) -> Array:
        return two_sided_p(self.z, self.freedom)

    def at(self, level: float) -> Array:
        return self.limits if abs(level - self.level) < 1e-12 else Profiled.of(self.solution, level, in_turn).limits


def profile_cutoffs(solution: Solution, level: float) -> Array:
    return quantiles(level, calibration_freedom(solution))


def _profile(solution: Solution, position: int, cutoff: float) -> tuple[float, ...]:
    if (random := solution.design.random) and random.slope and position >= solution.design.blocks.random.start:
        return (np.nan,) * 3  # see `WithSpreads`
    return signed_root(solution, position), *profile_limits(solution, position, cutoff)


def fewest_pairs(solution: Solution) -> int | None:
    """The smallest validation sample from which a calibration line was estimated along with the model."""
    readings = solution.measurement.readings if solution.measurement else ()
    return min((pairs for each in readings if (pairs := each.pairs.shape[1])), default=None)


def calibration_freedom(solution: Solution) -> Array:
    """Satterthwaite's degrees of freedom for each coefficient, in effect infinite without validation pairs.

    The share of a variance that comes from the first stage rests on a line through m pairs, which has m − 2
    degrees of freedom. Ignoring that costs about two points of coverage at 21 pairs.
    """
    to_user, information, pairs = solution.to_user, -solution.maximum.hessian, fewest_pairs(solution)
    head = len(to_user)
    most = np.full(head, 1e12)
    if wider := solution.design.wider_columns:
        most[wider.positions] = wider.df
    if pairs is None:
        return most
    covariances = np.linalg.inv(information[:head, :head]), np.linalg.inv(information)[:head, :head]
    known, total = ((to_user @ each @ to_user.T).diagonal() for each in covariances)
    return np.minimum((pairs - 2) / np.maximum(1 - known / np.maximum(total, 1e-300), 1e-6) ** 2, most)
