"""Finds the maximum of a likelihood with random effects. Most of the way is climbed by the roughest rules."""

from dataclasses import dataclass, replace

from betacore.inference.estimators.search import ROUGH_STEPS, Search, Status, beats
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.measurement.study import Measurement
from betacore.model.nested.likelihood import Nested
from betacore.model.nested.rungs import COARSEST, ROUGHEST, Nesting
from betacore.model.nested.settling import Settled, settled_maximum
from betacore.model.objectives import Likelihood
from betacore.model.outcome import Outcome
from betacore.model.posterior import Posterior
from betacore.model.solver import FOR_RESAMPLE, FOR_ROUGH, Maximum, maximise


@dataclass(frozen=True)
class NestedSearch:
    design: Design
    outcome: Outcome
    posterior: Posterior  # of x, given each row's own measurements
    measurement: Measurement | None
    delta: Array | None  # if it is held
    tolerance: float
    with_cross: bool  # whether the last evaluation is to serve the covariance of two stages too

    def _objective(self, nesting: Nesting) -> Nested:
        outcome = self.outcome.roughly() if nesting.rung == ROUGHEST.rung else self.outcome
        return Nested(self.design, outcome, self.measurement, self.delta, nesting)

    def _function(self, objective: Nested) -> Likelihood:
        return objective.with_cross if self.with_cross else objective

    def _search(self, objective: Nested) -> Search:
        return Search(lambda _: self._function(objective), self.outcome, self.posterior, self.tolerance)

    def _climb(self, objective: Nested, start: Array) -> Maximum:
        return self._search(objective).climb(start)

    def roughly(self, start: Array) -> Settled | None:
        """None if it fails, unless that is for counts on their way to the binomial, which no finer rule would stop."""
        objective, tolerance = self._objective(ROUGHEST), max(self.tolerance, FOR_RESAMPLE)
        end = maximise(self._function(objective), start, tolerance, lambda _point, _value, steps: steps >= ROUGH_STEPS)
        found = Settled(end, objective)
        is_binomial = self.outcome.may_lose_its_precision and self.status(found) == "precision_unbounded"
        return found if end.converged or is_binomial else None

    def unchecked(self, start: Array) -> Settled:
        end = self._climb(objective := self._objective(COARSEST), start)
        return Settled(end, objective) if end.converged else self.settled(start, rivals=True)

    def settled(self, origin: Array, rivals: bool) -> Settled:
        """Rivals are sought by the rule that gave the start, and one that leads there is climbed again."""
        scout = replace(self, tolerance=FOR_ROUGH, with_cross=False)
        rough = scout.roughly(origin) if self._objective(COARSEST).is_costly else None
        if rough and not rough.maximum.converged:
            return rough
        start = (rough.maximum.point, rough.maximum.value) if rough else (origin,)
        best = settled_maximum(self._objective, self._climb, *start)
        if rough and best.maximum.converged:
            first, search = rough.maximum, scout._search(rough.objective)
        else:
            first, search = best.maximum, replace(self, with_cross=False)._search(self._objective(COARSEST))
        if rivals and (rival := search.best_from(first, origin)) is not first:
            other = settled_maximum(self._objective, self._climb, rival.point)
            return other if beats(other.maximum, best.maximum) else best
        return best

    def status(self, found: Settled) -> Status:
        return self._search(found.objective).status(found.maximum)
