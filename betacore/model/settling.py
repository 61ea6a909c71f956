"""The maximum of a nested likelihood, by the coarsest rule that is fine enough.

The coarsest rule's nodes follow the point, which lets a climb come from far away. But a group's integrand can have
several peaks, as under a mixture. Such nodes then never settle, the value at one point differs from call to call, and
whether a climb ends is left to rounding. So every finer rule stands still, at each group's posterior mean and
covariance. Its value is then a smooth function of the point, whose derivatives are exactly those that the engine gives.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array
from betacore.model.integration.placement import COARSEST, RUNGS, Nesting, Placement
from betacore.model.nested import Nested
from betacore.model.solver import Maximum

# A rule's error changes little over a standard error, so one this large moves no estimate by 0.002 of one.
TOLERATED, FEWEST_COUNTED = 0.01, 100  # in the log-likelihood of so many groups. It grows with their root
UNRESOLVED = 0.05  # between the two finest rules


class Settled(NamedTuple):
    maximum: Maximum
    nesting: Nesting
    groups: Placement | None  # each one's posterior there, if there is a maximum


def settled_maximum(
    objective_at: Callable[[Nesting], Nested], climb: Callable[[Nested, Array], Maximum], start: Array
) -> Settled:
    """Each rule is checked by the next finer one, at its own maximum. The value is then the finer one's."""
    objective = objective_at(nesting := COARSEST)
    best = climb(objective, start)
    while np.isfinite(best.value) and nesting.rung + 1 < len(RUNGS):
        coarse = objective.integrate(best.point)
        fine = objective_at(Nesting(nesting.rung + 1, coarse.nodes)).integrate(best.point)
        error, groups = fine.value - coarse.value, len(fine.nodes.root)
        may_be_noise = nesting.nodes is None and not best.converged
        if abs(error) < TOLERATED * max(groups / FEWEST_COUNTED, 1) ** 0.5 and not may_be_noise:
            return Settled(best._replace(value=best.value + error), nesting._replace(shortfall=error), fine.posterior)
        objective = objective_at(nesting := Nesting(nesting.rung + 1, fine.nodes))
        best = climb(objective, best.point)
        if nesting.rung + 1 == len(RUNGS) and abs(error) > UNRESOLVED:
            best = best._replace(unresolved=objective.rows)
    return Settled(best, nesting, objective.integrate(best.point).posterior if best.converged else None)
