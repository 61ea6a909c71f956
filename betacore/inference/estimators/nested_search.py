"""Finds the maximum of a likelihood with random intercepts. Most of the way is climbed by the roughest rules."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from betacore.inference.estimators.search import ROUGH_STEPS, Search, Status, beats
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.integration.placement import COARSEST, ROUGHEST, Nesting, Placement
from betacore.model.measurement.study import Measurement
from betacore.model.nested import Nested
from betacore.model.outcome import Outcome
from betacore.model.posterior import Posterior
from betacore.model.settling import Settled, settled_maximum
from betacore.model.solver import FOR_RESAMPLE, FOR_ROUGH, Maximum, maximise


class _Near(NamedTuple):
    placement: Placement
    point: Array  # which it suits


@dataclass(frozen=True)
class NestedSearch:
    design: Design
    outcome: Outcome
    posterior: Posterior  # of x, given each row's own measurements
    measurement: Measurement | None
    delta: Array | None  # if it is held
    tolerance: float

    def _objective(self, nesting: Nesting, near: _Near | None = None) -> Nested:
        outcome = self.outcome.roughly() if nesting.rung == ROUGHEST.rung else self.outcome
        objective = Nested(self.design, outcome, self.measurement, self.delta, nesting)
        if near and not nesting.nodes:
            objective.start_at(*near)
        return objective

    def _search(self, objective: Nested) -> Search:
        return Search(lambda _: objective, self.outcome, self.posterior, self.tolerance)

    def _with_positive_sd(self, maximum: Maximum) -> Maximum:
        """The likelihood is the same at minus the SD."""
        signs, sd = np.ones(len(maximum.point)), self.design.blocks.random
        signs[sd] = np.copysign(1, maximum.point[sd])
        return maximum._replace(point=signs * maximum.point, hessian=np.outer(signs, signs) * maximum.hessian)

    def _climb(self, objective: Nested, start: Array) -> Maximum:
        return self._with_positive_sd(self._search(objective).climb(start))

    def _rough_climb(self, start: Array, tolerance: float = FOR_ROUGH) -> tuple[Maximum, Nested] | None:
        """None if it fails, or would save nothing."""
        if self.measurement is None or (objective := self._objective(ROUGHEST)).unknowns.have_several_peaks:
            return None
        end = maximise(objective, start, tolerance, lambda _point, _value, steps: steps >= ROUGH_STEPS)
        if not end.converged:
            return None
        positive = self._with_positive_sd(end)
        if end.point[self.design.blocks.random] < 0:
            objective.integrate(positive.point)  # which moves the nodes to the other side too
        return positive, objective

    def roughly(self, start: Array) -> Settled | None:
        if (rough := self._rough_climb(start, max(self.tolerance, FOR_RESAMPLE))) is None:
            return None
        return Settled(rough[0], ROUGHEST, rough[1].integrate(rough[0].point).posterior)

    def unchecked(self, start: Array) -> Settled:
        end = self._climb(objective := self._objective(COARSEST), start)
        if not end.converged:
            return self.settled(start, rivals=True)
        return Settled(end, COARSEST, objective.integrate(end.point).posterior)

    def settled(self, origin: Array, rivals: bool) -> Settled:
        """Rivals are sought by the rule that gave the start, and one that leads there is climbed again."""
        rough = self._rough_climb(origin)
        start, near = (rough[0].point, _Near(rough[1].placement, rough[0].point)) if rough else (origin, None)
        best = settled_maximum(partial(self._objective, near=near), self._climb, start)
        if rough and best.maximum.converged:
            first, search = rough[0], replace(self, tolerance=FOR_ROUGH)._search(rough[1])
        else:
            first, search = best.maximum, self._search(self._objective(COARSEST))
        if rivals and (rival := search.best_from(first, origin)) is not first:
            other = settled_maximum(self._objective, self._climb, rival.point)
            return other if beats(other.maximum, best.maximum) else best
        return best

    def status(self, maximum: Maximum) -> Status:
        return self._search(self._objective(COARSEST)).status(maximum)
