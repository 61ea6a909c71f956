"""Finds the maximum of a likelihood in θ, and says what is wrong when there is none."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from betacore.model.arrays import Array
from betacore.model.objectives import Likelihood
from betacore.model.outcome import Outcome
from betacore.model.posterior import Posterior
from betacore.model.response.response import Response
from betacore.model.solver import FOR_ROUGH, MAX_STEPS, Evaluation, Hopeless, Maximum, maximise, maximise_together
from betacore.model.stacking import second_stages

Status = Literal["ok", "precision_unbounded", "not_converged"]

LOG_RUNAWAY_GROWTH = np.log(100)
# Rival maxima arise where the precision is poorly determined; the sweep in benchmarks/ tests this limit.
DOUBTFUL_LOG_PRECISION_SE = 0.25
SMALL_ROWS_PER_PARAMETER, SCATTERED_STARTS = 12, 12
ROUGH_STEPS = 9  # on a flat ridge the rough rules' error would keep a climb wandering
MOST_ROUGH_ROWS = 2_500  # the rough rules' bias, in standard errors, grows with the root of the rows
OUT_OF_REACH = 0.1  # in log-likelihood: a costly rival that a rough climb leaves so far behind is not followed
PATIENCE = 15  # steps that a rival gets to overtake the best, where each step needs many nodes
# With such an error the likelihood is within about 0.001 of its value at an infinite φ.
MEANINGLESS_LOG_PRECISION_SE = 25


def log_precision_se(outcome: Outcome, maximum: Maximum) -> float:
    """The root mean square over rows of the standard error of log φ."""
    if not outcome.family.has_precision:
        return 0.0
    part, power = outcome.parts[1], outcome.family.precision_link.power
    spread = float(np.sqrt(abs(np.linalg.inv(-maximum.hessian)[part, part].trace())))
    return spread if power is None else power * spread / abs(maximum.point[part][0])


def too_sharp(outcome: Outcome, posterior: Posterior, point: Array) -> bool:
    family, theta = outcome.family, point[: len(outcome.start)]
    return family.has_precision and family.is_too_sharp(outcome.y, outcome.predictors(theta, posterior.mean))


def beats(rival: Maximum, best: Maximum) -> bool:
    return rival.value > best.value + (-1e-6 if rival.converged and not best.converged else 1e-3)


class Search:
    """Maximises an objective whose point starts with θ. `objective_of` builds it, for fine rules and for rough ones."""

    def __init__(
        self, objective_of: Callable[[Outcome], Likelihood], outcome: Outcome, posterior: Posterior, tolerance: float
    ) -> None:
        self._objective_of = objective_of
        self._outcome = outcome
        self._posterior = posterior
        self._tolerance = tolerance
        self._size = len(outcome.start)
        self._costly = posterior.layout.nodes > 1
        self._can_be_rough = outcome.accuracy.adapts and posterior.rows <= MOST_ROUGH_ROWS
        self._rough_outcome = outcome.roughly() if self._can_be_rough else outcome

    @cached_property
    def _fine(self) -> Likelihood:
        return self._objective_of(self._outcome)

    @cached_property
    def _rough(self) -> Likelihood:
        return self._objective_of(self._rough_outcome)

    def climb(self, start: Array, known: Maximum | None = None) -> Maximum:
        return self._judged(maximise(self._fine, start, self._tolerance, self._pointless(known, MAX_STEPS)))

    def climb_briefly(self, start: Array) -> Maximum:
        """For a fit that is only looked at. Where steps are costly, a climb that wanders is given up early."""
        most = PATIENCE if self._outcome.is_costly else MAX_STEPS
        return self._judged(maximise(self._fine, start, self._tolerance, self._pointless(None, most)))

    def climb_roughly(self, start: Array, known: Maximum | None = None) -> Maximum:
        return self._judged(maximise(self._rough, start, FOR_ROUGH, self._pointless(known, ROUGH_STEPS)))

    def climb_roughly_for(self, responses: Sequence[Response], start: Array) -> list[Maximum]:
        """The rough climb of the second stage, for each of several responses in place of the outcome's."""

        def objectives(points: dict[int, Array]) -> list[Evaluation | None]:
            own = [responses[place] for place in points]
            return second_stages(self._rough_outcome, self._posterior, own, list(points.values()))

        ends = maximise_together(objectives, [start] * len(responses), FOR_ROUGH, self._pointless(None, ROUGH_STEPS))
        return [self._judged(each) for each in ends]

    def _pointless(self, known: Maximum | None, most_steps: int) -> Hopeless:
        """A climb is abandoned once it comes close to a `known` maximum, or lags behind it for long."""
        is_close = self._closeness(known)

        def pointless(point: Array, value: float, steps: int) -> bool:
            if known and self._costly and steps > PATIENCE and value < known.value + 1e-3:
                return True
            return steps >= most_steps or is_close(point) or self._too_sharp(point)

        return pointless

    def _judged(self, maximum: Maximum) -> Maximum:
        if maximum.converged and log_precision_se(self._outcome, maximum) > MEANINGLESS_LOG_PRECISION_SE:
            return maximum._replace(converged=False)
        return maximum

    def best_from(self, first: Maximum, start: Array) -> Maximum:
        """`first`, unless it is doubtful and a climb from elsewhere gets higher."""
        weights = self._outcome.weights  # unequal ones leave fewer rows' worth than the information suggests
        worth = 1.0 if weights is None else float(weights.mean() ** 2 / (weights**2).mean())
        sound = first.converged and log_precision_se(self._outcome, first) < DOUBTFUL_LOG_PRECISION_SE * worth**0.5
        if sound or not self._outcome.family.has_precision or self._outcome.may_lose_its_precision:
            return first
        best = first
        small = worth * self._outcome.y.rows < SMALL_ROWS_PER_PARAMETER * self._size
        leads_back = self._closeness(first)
        for point in self._other_starts(first.point if first.converged else start, small):
            if first.converged and self._can_be_rough and not (small and self._costly):
                end = self.climb_roughly(point, first)
                if leads_back(end.point) or (self._costly and end.value < first.value - OUT_OF_REACH):
                    continue
                point = end.point if self._costly else point
            rival = self.climb(point, best)
            if beats(rival, best):
                best = rival
        return best

    def status(self, maximum: Maximum) -> Status:
        if maximum.converged and not (self._outcome.family.is_discrete and self._too_sharp(maximum.point)):
            return "ok"
        if not self._outcome.family.has_precision:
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
