"""How many nodes a nested likelihood takes, which decides what is refused."""

import math

from betacore.model.design import Design
from betacore.model.integration.size import nodes_per_row
from betacore.model.nested.rungs import COARSEST, RUNGS

MOST_NODES_OF_A_ROW = 20_000
MOST_NODES_OF_A_UNIT = 5_000_000  # which are all in memory at once


def nodes_of_a_row(design: Design) -> int:
    """On the coarsest rule that a fit may end with."""
    assert design.random is not None
    shared = [each for each in design.readings if (not each.spec.is_binary if design.per else each.is_gaussian)]
    sizes = COARSEST.sizes(design.random.own, len(shared), sum(each.may_be_skewed for each in shared), in_delta=False)
    classes = 2 ** sum(each.spec.is_binary for each in design.readings)
    outer = RUNGS[COARSEST.rung].wider if design.random.wider else 1
    return outer * math.prod(sizes) * (classes if design.per else nodes_per_row(design))
