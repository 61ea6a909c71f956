"""The maximum of a nested likelihood, by the coarsest rule that is fine enough.

The coarsest rule's nodes follow the point, which lets a climb come from far away. But a group's integrand can have
several peaks, as under a mixture. Its value then jumps a little as the nodes move, and whether a climb ends is left to
chance. So every finer rule stands still, at each group's posterior mean and covariance. Its value is then a smooth
function of the point, whose derivatives are exactly those that the engine gives.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array
from betacore.model.nested.likelihood import Nested
from betacore.model.nested.rungs import COARSEST, RUNGS, Nesting
from betacore.model.solver import Maximum

# A rule's error changes little over a standard error, so one this large moves no estimate by 0.002 of one.
TOLERATED, FEWEST_COUNTED = 0.01, 100  # in the log-likelihood of so many groups. It grows with their root
CLOSE_ENOUGH = 0.015  # between the two coarsest rules. On a smooth integrand each is about 30 times the better
UNRESOLVED = 0.05  # between the two finest rules
MOST_NODES = 6_000  # of a group, on a rule that checks another


class Settled(NamedTuple):
    maximum: Maximum
    objective: Nested  # which was last evaluated beside it


def settled_maximum(
    objective_at: Callable[[Nesting], Nested],
    climb: Callable[[Nested, Array], Maximum],
    start: Array,
    roughest: float = np.nan,
) -> Settled:
    """Each rule is checked at its own maximum, by what the next finer one adds there. The value is then that one's.

    That check is costly where rows have integrals. The `roughest` rule's value at the start can make it needless.
    """
    objective = objective_at(COARSEST)
    best, error = climb(objective, start), 0.0
    if best.converged and objective.unknowns.is_smooth and abs(best.value - roughest) < CLOSE_ENOUGH:
        return Settled(best, objective)
    for rung in range(COARSEST.rung + 1, len(RUNGS)):
        if not np.isfinite(best.value) or (finer := objective_at(Nesting(rung, best.point))).nodes > MOST_NODES:
            break
        error = objective_at(Nesting(rung)).value(best.point) - best.value
        may_be_noise = objective.nesting.anchor is None and not best.converged
        if abs(error) < TOLERATED * max(objective.groups / FEWEST_COUNTED, 1) ** 0.5 and not may_be_noise:
            objective.nesting = objective.nesting._replace(shortfall=error)
            return Settled(best._replace(value=best.value + error), objective)
        best = climb(objective := finer, best.point)
    return Settled(best._replace(unresolved=objective.rows) if abs(error) > UNRESOLVED else best, objective)
