"""Finds the maximum of a likelihood in θ, and says what is wrong when there is none."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from betacore.model.arrays import Array
from betacore.model.measurement.latent import Posterior
from betacore.model.measurement.posterior import NormalPosterior
from betacore.model.outcome import Outcome
from betacore.model.solver import FOR_HESSIAN, Maximum, Objective, maximise

Status = Literal["ok", "precision_unbounded", "not_converged"]

# Beyond this φ·μ(1 − μ), a row's scatter is below what the density can resolve in double precision.
LOG_SHARPEST = np.log(1e9)
LOG_RUNAWAY_GROWTH = np.log(100)
# Rival maxima arise where the precision is poorly determined; the sweep in benchmarks/ tests this limit.
DOUBTFUL_LOG_PRECISION_SE = 0.25
SMALL_ROWS_PER_PARAMETER, SCATTERED_STARTS = 12, 12
PATIENCE = 15  # steps that a rival gets to overtake the best, where each step needs the slower kernel
# With such an error the likelihood is within about 0.001 of its value at an infinite φ.
MEANINGLESS_LOG_PRECISION_SE = 25


def log_precision_se(outcome: Outcome, maximum: Maximum) -> float:
    """The root mean square over rows of the standard error of log φ."""
    if not outcome.family.has_distribution:
        return 0.0
    part, power = outcome.parts[1], outcome.family.precision_link.power
    spread = float(np.sqrt(abs(np.linalg.inv(-maximum.hessian)[part, part].trace())))
    return spread if power is None else power * spread / abs(maximum.point[part][0])


def too_sharp(outcome: Outcome, posterior: Posterior, point: Array) -> bool:
    if not outcome.family.has_distribution:
        return False
    mean, precision = outcome.family.at(*outcome.predictors(point[: len(outcome.start)], posterior.mean)[:2])
    return bool((precision.log_phi + mean.log_mu + mean.log_rest).max() > LOG_SHARPEST)


class Search:
    """Maximises an objective whose point starts with θ."""

    def __init__(
        self, objective: Objective, outcome: Outcome, posterior: Posterior, tolerance: float = FOR_HESSIAN
    ) -> None:
        self._objective, self._outcome, self._posterior = objective, outcome, posterior
        self._size, self._tolerance = len(outcome.start), tolerance
        self._costly = not isinstance(posterior, NormalPosterior)

    def climb(self, start: Array, known: Maximum | None = None, to_beat: float = -np.inf) -> Maximum:
        """The climb is abandoned once it comes within a standard error of a `known` maximum."""

        def pointless(point: Array, value: float, steps: int) -> bool:
            if self._costly and steps > PATIENCE and value < to_beat:
                return True
            if known and known.converged and (point - known.point) @ -known.hessian @ (point - known.point) < 1:
                return True
            return self._too_sharp(point)

        maximum = maximise(self._objective, start, self._tolerance, pointless)
        if maximum.converged and log_precision_se(self._outcome, maximum) > MEANINGLESS_LOG_PRECISION_SE:
            return maximum._replace(converged=False)
        return maximum

    def best_from(self, first: Maximum, start: Array) -> Maximum:
        """`first`, unless it is doubtful and a climb from elsewhere gets higher."""
        weights = self._outcome.weights  # unequal ones leave fewer rows' worth than the information suggests
        worth = 1.0 if weights is None else float(weights.mean() ** 2 / (weights**2).mean())
        sound = first.converged and log_precision_se(self._outcome, first) < DOUBTFUL_LOG_PRECISION_SE * worth**0.5
        if sound or not self._outcome.family.has_distribution:
            return first
        best = first
        small = worth * len(self._outcome.y.log_y) < SMALL_ROWS_PER_PARAMETER * self._size
        for point in self._other_starts(first.point if first.converged else start, small):
            rival = self.climb(point, best if self._well_rounded(best) else None, best.value + 1e-3)
            if rival.value > best.value + (-1e-6 if rival.converged and not best.converged else 1e-3):
                best = rival
        return best

    def status(self, maximum: Maximum) -> Status:
        if maximum.converged:
            return "ok"
        if not self._outcome.family.has_distribution:
            return "not_converged"
        growth = self._log_precision(maximum.point).max() - self._log_precision(self._outcome.start).max()
        return (
            "precision_unbounded" if growth > LOG_RUNAWAY_GROWTH or self._too_sharp(maximum.point) else "not_converged"
        )

    def _well_rounded(self, maximum: Maximum) -> bool:
        """Whether a standard error is short enough that no rival can lie within it."""
        return maximum.converged and log_precision_se(self._outcome, maximum) < 1

    def _other_starts(self, point: Array, scattered: bool) -> Iterator[Array]:
        """Higher precisions, each tilt of the precision, and on request a fixed scatter of other points."""
        (mean, part, *_), power = self._outcome.parts, self._outcome.family.precision_link.power

        def moved(log_factor: float, tilt: Array | None = None) -> Array:
            result = point.copy()
            precision = result[part]
            if tilt is not None:
                precision[1:] = tilt * (1 if power is None else 0.25 * precision[0])
            if power is None:
                precision[0] += log_factor
            else:
                precision *= np.exp(log_factor / power)
            return result

        slopes = part.stop - part.start - 1
        yield moved(4)
        for tilt in np.vstack([np.eye(slopes), -np.eye(slopes)]):
            yield moved(1, 2 * tilt)
        rng = np.random.default_rng(0)
        for attempt in range(SCATTERED_STARTS // (2 if self._costly else 1) if scattered else 0):
            start = moved((1, 3, 6)[attempt % 3], rng.normal(0, 1.5, slopes))
            start[mean] += rng.normal(0, (0.15, 0.6)[attempt % 2], mean.stop)
            yield start

    def _log_precision(self, point: Array) -> Array:
        zeta = self._outcome.predictors(point[: self._size], self._posterior.mean)[1]
        return self._outcome.family.precision_link.precision(zeta).log_phi

    def _too_sharp(self, point: Array) -> bool:
        return too_sharp(self._outcome, self._posterior, point)
