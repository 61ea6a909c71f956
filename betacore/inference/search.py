"""Finds the maximum of a likelihood in θ, and says what is wrong when there is none."""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np

from betacore.model.arrays import Array
from betacore.model.likelihood.objectives import Likelihood
from betacore.model.likelihood.sketches import can_sketch, sketch
from betacore.model.measurement.latent import Posterior
from betacore.model.measurement.posterior import NormalPosterior
from betacore.model.outcome import Outcome
from betacore.model.solver import FOR_HESSIAN, FOR_SKETCH, MAX_STEPS, Climb, Maximum, climb, follow

Status = Literal["ok", "precision_unbounded", "not_converged"]

# Beyond this φ·μ(1 − μ), a row's scatter is below what the density can resolve in double precision.
LOG_SHARPEST = np.log(1e9)
LOG_RUNAWAY_GROWTH = np.log(100)
# Rival maxima arise where the precision is poorly determined; the sweep in benchmarks/ tests this limit.
DOUBTFUL_LOG_PRECISION_SE = 0.25
SMALL_ROWS_PER_PARAMETER, SCATTERED_STARTS = 12, 12
ROUGH_STEPS = 9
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
        self, objective: Likelihood, outcome: Outcome, posterior: Posterior, tolerance: float = FOR_HESSIAN
    ) -> None:
        self._objective, self._outcome, self._posterior = objective, outcome, posterior
        self._size, self._tolerance = len(outcome.start), tolerance
        self._costly = not isinstance(posterior, NormalPosterior)

    def climb(self, start: Array) -> Maximum:
        return follow(self.path(start, self._tolerance), self._objective)

    def rough_path(self, start: Array, known: Maximum | None = None) -> Climb:
        """For `sketch`. On a flat ridge the rough rules' error would keep it wandering, so it is cut short."""
        return self.path(start, FOR_SKETCH, known, ROUGH_STEPS if can_sketch(self._objective) else MAX_STEPS)

    def path(self, start: Array, tolerance: float, known: Maximum | None = None, most: int = MAX_STEPS) -> Climb:
        """It is abandoned once it comes close to a `known` maximum, or lags behind it for long."""
        is_close = self._closeness(known)

        def pointless(point: Array, value: float, steps: int) -> bool:
            if known and self._costly and steps > PATIENCE and value < known.value + 1e-3:
                return True
            return steps >= most or is_close(point) or self._too_sharp(point)

        maximum = yield from climb(start, tolerance, pointless)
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
        starts = list(self._other_starts(first.point if first.converged else start, small))
        for point in self._promising(starts, first) if can_sketch(self._objective) else starts:
            rival = follow(self.path(point, self._tolerance, best), self._objective)
            if rival.value > best.value + (-1e-6 if rival.converged and not best.converged else 1e-3):
                best = rival
        return best

    def _promising(self, starts: list[Array], first: Maximum) -> list[Array]:
        """The starts, less those from which a rough climb leads back to the first maximum."""
        if not first.converged:
            return starts
        ends = sketch([self._objective] * len(starts), [self.rough_path(each, first) for each in starts])
        is_close = self._closeness(first)
        return [start for start, end in zip(starts, ends, strict=True) if not is_close(end.point)]

    def status(self, maximum: Maximum) -> Status:
        if maximum.converged:
            return "ok"
        if not self._outcome.family.has_distribution:
            return "not_converged"
        growth = self._log_precision(maximum.point).max() - self._log_precision(self._outcome.start).max()
        return (
            "precision_unbounded" if growth > LOG_RUNAWAY_GROWTH or self._too_sharp(maximum.point) else "not_converged"
        )

    def _closeness(self, maximum: Maximum | None) -> Callable[[Array], bool]:
        """No rival lies within both a standard error and a factor of e in the precision."""
        if maximum is None or not maximum.converged:
            return lambda _: False
        metric = -maximum.hessian * max(log_precision_se(self._outcome, maximum), 1) ** 2
        return lambda point: bool((point - maximum.point) @ metric @ (point - maximum.point) < 1)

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
