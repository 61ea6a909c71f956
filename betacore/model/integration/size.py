"""How many nodes a row's integral takes, which decides the size of a block of rows and what is refused.

Each latent with a curve or a detection limit needs an axis of its own. The response sees all of the other, *straight*
latents through η and ζ, so together they need at most two. Every class of a mixture repeats the whole.
"""

import math
from collections.abc import Sequence

from betacore.model.design import Design
from betacore.model.failures import UnidentifiedError
from betacore.model.readings import Readings

STRAIGHT_NODES = 8  # along one axis, typically
CURVED_NODES = 15
PANEL_NODES = 50
MOST_NODES = 30_000


def _needs_panels(readings: Readings) -> bool:
    return readings.is_censored or bool(readings.shape.kinks)


def curved_axes(readings: Sequence[Readings]) -> tuple[tuple[int, ...], int]:
    """The latents that need an axis of their own, and how many of them are censored. Those come first."""
    tied = any(each.correlated and each.is_censored for each in readings)  # such a limit depends on the others' errors
    censored = [j for j, each in enumerate(readings) if each.is_censored or (tied and each.correlated)]
    curved = [j for j, each in enumerate(readings) if not each.shape.is_straight(each.logged) and j not in censored]
    return (*censored, *curved), len(censored)


def curved_nodes(readings: Sequence[Readings]) -> int:
    """The nodes of a row, over its classes and its curved axes."""
    axes = (PANEL_NODES if _needs_panels(readings[j]) else CURVED_NODES for j in curved_axes(readings)[0])
    return math.prod(axes) * math.prod(each.spec.classes for each in readings)


def nodes_per_row(design: Design) -> int:
    curved = {1 + j for j in curved_axes(design.readings)[0]}
    binary = {1 + j for j, each in enumerate(design.readings) if each.spec.is_binary}
    straight = [set(terms.latent) - curved - binary - {0} for terms in (design.mean, design.precision)]
    axes = min(len(straight[0] | straight[1]), sum(map(bool, straight)))
    if design.quadrature == "adaptive":
        return curved_nodes(design.readings) * STRAIGHT_NODES**axes
    return math.prod(each.spec.classes for each in design.readings) * design.quadrature ** (len(curved) + axes)


def check_size(design: Design) -> None:
    """Raises UnidentifiedError if the integral cannot be done."""
    if categories := [each for each in design.readings if each.shape.levels]:
        raise UnidentifiedError("many_categories", *categories)
    if design.quadrature != "adaptive" and (kinked := [each for each in design.readings if _needs_panels(each)]):
        raise UnidentifiedError("fixed_nodes", kinked[0])
    flexible = [each for each in design.readings if curved_nodes([each]) > 1]
    if flexible and (nodes := nodes_per_row(design)) > MOST_NODES:
        raise UnidentifiedError("too_many_nodes", *flexible, nodes=nodes)
