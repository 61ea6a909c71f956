"""The maximum of a nested likelihood, by the coarsest rule that is fine enough.

The coarsest rule's nodes follow the point, which lets a climb come from far away. But a group's integrand can have
several peaks, as under a mixture. Such nodes then never settle, the value at one point differs from call to call, and
whether a climb ends is left to rounding. So every finer rule stands still, at each group's posterior mean and
covariance. Its value is then a smooth function of the point, whose derivatives are exactly those that the engine gives.
"""

from collections.abc import Callable

import numpy as np

from betacore.model.arrays import Array
from betacore.model.integration.placement import COARSEST, RUNGS, Nesting
from betacore.model.nested import Nested
from betacore.model.solver import Maximum

PER_GROUP = 3e-6  # the error that is allowed in the log-likelihood
FEWEST_COUNTED = 100
UNRESOLVED = 0.05  # between the two finest rules


def settled_maximum(
    objective_at: Callable[[Nesting], Nested], climb: Callable[[Nested, Array], Maximum], start: Array
) -> tuple[Maximum, Nesting]:
    """Each rule is checked by the next finer one, at its own maximum."""
    objective = objective_at(nesting := COARSEST)
    best = climb(objective, start)
    while np.isfinite(best.value) and nesting.rung + 1 < len(RUNGS):
        coarse = objective.integrate(best.point)
        fine = objective_at(Nesting(nesting.rung + 1, coarse.nodes)).integrate(best.point)
        error, groups = abs(fine.value - coarse.value), len(fine.nodes.root)
        may_be_noise = nesting.nodes is None and not best.converged
        if error < PER_GROUP * max(groups, FEWEST_COUNTED) and not may_be_noise:
            break
        objective = objective_at(nesting := Nesting(nesting.rung + 1, fine.nodes))
        best = climb(objective, best.point)
        if nesting.rung + 1 == len(RUNGS) and error > UNRESOLVED:
            best = best._replace(unresolved=objective.rows)
    return best, nesting
