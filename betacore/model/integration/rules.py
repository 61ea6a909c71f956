"""Quadrature rules for a standard normal variable, each with a free check of its own accuracy.

A rule's `probes` are oscillating functions that it can only just resolve. The integrand's share along them
is about the square root of the rule's error, so the check needs no further evaluations.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from betacore.model.arrays import Array, Rows
from betacore.model.response.links import LOG_ROOT_2PI

REACH = 7.0  # standard deviations that a trapezoid rule spans


class Trial(NamedTuple):
    """One evaluation of an integrand, at a group of nodes on each of some lines."""

    lines: Rows  # of each group
    shares: Array  # each node's part of its line's integral (nodes, groups); 0 where finer nodes took over
    evaluated: Any  # what the integrand gave, whose `value` is its log
    unresolved: Array | bool = False  # for each group


@dataclass(frozen=True)
class Rule:
    nodes: Array  # (nodes, 1)
    log_weights: Array
    probes: Array  # (probes, nodes), scaled so that a share above 1 fails the check

    def place(self, centre: Array, spread: Array) -> tuple[Array, Array]:
        """Nodes and log weights (nodes, rows) for an integrand that peaks at `centre`."""
        nodes = centre + spread * self.nodes
        return nodes, self.log_weights + np.log(spread) - 0.5 * nodes * nodes

    def excess(self, shares: Array) -> Array:
        """Above 1 where a row needs a finer rule, given each node's share (nodes, rows) of the integral."""
        return np.abs(self.probes @ shares).max(axis=0, initial=0)


class SinhTrapezoid(Rule):
    """Equal steps in t, with u = centre + 2·spread·sinh(t): fine on a spike and coarse on its shoulder."""

    def place(self, centre: Array, spread: Array) -> tuple[Array, Array]:
        reach, width = np.sqrt(centre**2 + REACH**2), 2 * spread
        start = np.arcsinh((-reach - centre) / width)
        span = np.arcsinh((reach - centre) / width) - start
        rising = np.exp(start + span * self.nodes)
        falling = 1 / rising
        nodes = centre + spread * (rising - falling)
        return nodes, self.log_weights + np.log((rising + falling) * (span * spread)) - 0.5 * nodes * nodes


@cache
def normal_nodes(size: int) -> tuple[Array, Array]:
    """Gauss–Hermite nodes, with weights that sum to 1."""
    nodes, weights = special.roots_hermitenorm(size)
    return nodes, weights / weights.sum()


@cache
def gauss_hermite(size: int, tolerance: float = np.inf) -> Rule:
    nodes, weights = special.roots_hermitenorm(size)
    degrees = np.arange(max(size - 3, 1), min(size, 100))[:, None]
    # Coefficients fall off geometrically, so a lower degree is allowed a larger share.
    allowed = tolerance ** np.minimum(degrees / max(size - 2, 1), 1)
    probes = special.eval_hermitenorm(degrees, nodes) / np.sqrt(special.factorial(degrees)) / allowed
    log_weights = np.log(weights) + 0.5 * nodes**2 - LOG_ROOT_2PI
    return Rule(nodes[:, None], log_weights[:, None], probes)


def sinh_trapezoid(size: int, tolerance: float) -> Rule:
    steps = np.arange(size)
    # Just below the highest frequency, which has no sine and so could vanish by its phase alone.
    wave = 0.9 * np.pi * steps
    probes = np.stack([np.cos(wave), np.sin(wave), np.cos(np.pi * steps)]) / tolerance
    return SinhTrapezoid(steps[:, None] / (size - 1), np.array(-np.log(size - 1) - LOG_ROOT_2PI), probes)


class Accuracy(NamedTuple):
    """A ladder of rules, and the tolerance of the panels that take over where those fail or a line has kinks."""

    rules: tuple[Rule, ...]
    panel_tolerance: float
    # The ladder may serve where a line has knots but no sharp peak, or a detection limit whose slope is below this.
    passes_over: float = 0.0
    inside_curved: tuple[Rule, ...] = ()  # the first rules of a straight line that starts from a curved one's nodes

    @classmethod
    def fixed(cls, nodes: int) -> "Accuracy":
        """One Gauss–Hermite rule, neither centred nor checked."""
        return cls((gauss_hermite(nodes),), FINE.panel_tolerance)

    @property
    def inner_rules(self) -> tuple[Rule, ...]:
        return *self.inside_curved, *self.rules[len(self.inside_curved) :]

    @property
    def is_rough(self) -> bool:
        return self.panel_tolerance >= ROUGH.panel_tolerance

    @property
    def adapts(self) -> bool:
        return len(self.rules) > 1


FIRST_WIDE_RULE = 2  # from this place in a ladder, a rule spans the whole range of u
# These tolerances keep each row's error near or below 1e-6; tests/model/test_integration.py measures it.
FINE = Accuracy(
    (gauss_hermite(7, 5e-4), gauss_hermite(15, 1e-4), *(sinh_trapezoid(size, 1e-6) for size in (45, 81, 161, 321))),
    4e-5,
)
# Inside a group's integral, whose own rule is no finer. The error is about 1e-6 in a row on average, not in each.
IN_GROUPS = Accuracy(
    (gauss_hermite(7, 2e-3), gauss_hermite(15, 1e-3), *(sinh_trapezoid(size, 1e-4) for size in (31, 61, 121, 241))),
    3e-4,
    passes_over=2.0,
    inside_curved=(gauss_hermite(5, 3e-3), gauss_hermite(11, 1e-3)),
)
FOR_TAILS = IN_GROUPS._replace(panel_tolerance=5e-4)  # a normal score needs fewer digits than a likelihood
# For searches whose end is only looked at, or is then refined. The error is below 1e-3 in 99% of rows.
ROUGH = Accuracy(
    (gauss_hermite(5, 3e-2), gauss_hermite(11, 1e-2), *(sinh_trapezoid(size, 3e-3) for size in (21, 41, 81, 161))),
    3e-3,
    passes_over=3.0,
    inside_curved=(gauss_hermite(3, 0.15), gauss_hermite(7, 1e-2)),
)
SKETCH = Accuracy((gauss_hermite(4),), 0.03, passes_over=3.0)  # for placing other nodes
