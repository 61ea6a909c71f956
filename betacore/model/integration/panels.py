"""One-dimensional integrals of any shape, by Gauss–Legendre rules on panels that are halved where they fall short.

A spline's knots and a detection limit are edges of panels, so each panel's integrand is smooth. A curve that turns
can give a line several peaks, and each gets its own small panels. Arrays over nodes have the shape (NODES, panels).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from betacore.model.arrays import Array
from betacore.model.integration.peaks import HiddenPeaks
from betacore.model.integration.rules import Trial
from betacore.model.response.links import LOG_ROOT_2PI

NODES = 12
_POINTS, _WEIGHTS = special.roots_legendre(NODES)
_POINTS, _LOG_WEIGHTS = (_POINTS[:, None] + 1) / 2, np.log(_WEIGHTS[:, None] / 2)
# The share along the highest polynomials that the rule resolves is about the square root of its error.
_PROBES = special.eval_legendre(np.arange(NODES - 3, NODES)[:, None], 2 * _POINTS.T - 1) * np.array([[0.3], [1], [1]])
EDGE_SHARE = 1e-9  # above this, the outermost node says that the range is too short
HIDDEN_SHARE = 1e-7
LOG_FARTHEST = 80.0  # no peak is sought where the density of x has fallen by more than this
STEEP = 2.0  # a fall in the log between a panel's two outer nodes
WIDEST_GAP = 1.5  # between two nodes, in standard deviations of a peak that may lie between them
MOST_ROUNDS = 24
MOST_PANELS = 80  # on one line


@dataclass(frozen=True)
class Panels:
    """Intervals of a standard normal u, in order of line and then of position."""

    lower: Array
    width: Array
    line: Array

    @classmethod
    def between(cls, edges: Array) -> "Panels":
        """The panels between each line's edges (edges, lines), which may be in any order."""
        edges = np.sort(edges, axis=0).T
        widths = np.diff(edges, axis=1)
        kept = widths > 0
        return cls(edges[:, :-1][kept], widths[kept], np.nonzero(kept)[0])

    @cached_property
    def nodes(self) -> Array:
        return self.lower + self.width * _POINTS

    @cached_property
    def log_weights(self) -> Array:
        return _LOG_WEIGHTS + np.log(self.width)

    @cached_property
    def firsts(self) -> Array:
        """Each line's first panel."""
        return np.flatnonzero(np.diff(self.line, prepend=-1))

    @cached_property
    def lasts(self) -> Array:
        return np.append(self.firsts[1:], len(self.line)) - 1

    def take(self, chosen: Array) -> "Panels":
        return Panels(self.lower[chosen], self.width[chosen], self.line[chosen])

    def halved(self, chosen: Array) -> tuple["Panels", Array]:
        """The panels with the `chosen` ones (a mask) cut in two, and the old panel that each came from."""
        source = np.repeat(np.arange(len(chosen)), 1 + chosen)
        width = (self.width / (1 + chosen))[source]
        is_second = np.diff(source, prepend=-1) == 0
        return Panels(self.lower[source] + is_second * width, width, self.line[source]), source


def _normalised(panels: Panels, values: Array) -> tuple[Array, Array]:
    """Each line's log integral, and each node's share of it."""
    logs = values + panels.log_weights
    largest = np.maximum.reduceat(logs.max(axis=0), panels.firsts)
    shares = np.exp(logs - largest[panels.line])
    sums = np.add.reduceat(shares.sum(axis=0), panels.firsts)
    shares /= sums[panels.line]
    return largest + np.log(sums), shares


def _may_hide_a_peak(panels: Panels, hidden: HiddenPeaks, log_value: Array) -> Array:
    """Which panels border a gap between two nodes that is wide enough to hold a peak that matters."""
    gap, sharpness, log_mass, nodes = (each.T.ravel() for each in (*hidden, panels.nodes))
    rise = np.abs(np.diff(gap))
    at = np.flatnonzero(rise * np.maximum(sharpness[1:], sharpness[:-1]) > WIDEST_GAP)
    at = at[np.minimum(np.abs(gap[at]), np.abs(gap[at + 1])) < rise[at]]
    at = at[panels.line[at // NODES] == panels.line[(at + 1) // NODES]]
    mass = np.maximum(log_mass[at], log_mass[at + 1]) + np.log((nodes[at + 1] - nodes[at]) / rise[at] + 1e-300)
    at = at[mass > log_value[panels.line[at // NODES]] + np.log(HIDDEN_SHARE)]
    flagged = np.zeros(len(panels.line), dtype=bool)
    flagged[at // NODES] = flagged[(at + 1) // NODES] = True
    return flagged


def _crowds_an_edge(panels: Panels, values: Array, log_value: Array) -> Array:
    """The tail of a neighbour's peak can lie between a panel's edge and its outer node, where no probe sees it."""
    outer = values[[0, -1]]
    fall = outer - values[[1, -2]]
    at_edge = outer + fall / 4 + panels.log_weights[0] - log_value[panels.line]
    return ((fall > STEEP) & (at_edge > np.log(HIDDEN_SHARE))).any(axis=0)


def _too_short(panels: Panels, shares: Array, hidden: HiddenPeaks | None, log_value: Array) -> Array:
    """For each end of each line's range (2, lines): whether mass reaches it, or a peak beyond it would matter."""
    ends = np.array([[0], [-1]]), np.stack([panels.firsts, panels.lasts])
    short = shares[ends] > EDGE_SHARE
    if hidden is not None:
        floor = np.maximum.reduceat(hidden.log_mass[NODES // 2], panels.firsts) - LOG_FARTHEST
        short |= hidden.log_mass[ends] > np.maximum(log_value + np.log(HIDDEN_SHARE), floor)
    return short


def _improved(panels: Panels, coarse: Array, short: Array) -> tuple[Panels, Array]:
    """The panels with coarse ones halved and short ranges extended, and each one's old index, or −1 if it is new."""
    better, source = panels.halved(coarse)
    source = np.where(coarse[source], -1, source)
    if not short.any():
        return better, source
    lowest = panels.lower[panels.firsts]
    highest = (panels.lower + panels.width)[panels.lasts]
    reach = (highest - lowest) / 3
    lines = np.nonzero(short)[1]
    lower = np.append(better.lower, np.stack([lowest - reach, highest])[short])
    joined = Panels(lower, np.append(better.width, reach[lines]), np.append(better.line, lines))
    order = np.lexsort((joined.lower, joined.line))
    return joined.take(order), np.append(source, np.full(len(lines), -1))[order]


def refine(
    panels: Panels,
    integrand: Callable[[Array, Array], Any],
    find_hidden: Callable[[Array, Any, Array], HiddenPeaks] | None,
    tolerance: float,
) -> tuple[Array, list[Trial]]:
    """log E exp(integrand) over a standard normal u for each line, and the nodes that were used.

    Only new panels are evaluated in each round. `find_hidden` is given their lines, the integrand and u's log density.
    """
    rounds: list[tuple[Array, Any]] = []

    def evaluate(new: Panels) -> list[Array]:
        evaluated = integrand(new.line, new.nodes)
        rounds.append((new.line, evaluated))
        log_prior = -0.5 * new.nodes**2 - LOG_ROOT_2PI
        return [evaluated.value + log_prior, *(find_hidden(new.line, evaluated, log_prior) if find_hidden else ())]

    arrays = evaluate(panels)
    made = len(panels.line)
    serial = np.arange(made)  # each panel's place among all that were ever evaluated
    while True:
        log_value, shares = _normalised(panels, arrays[0])
        hidden = HiddenPeaks(*arrays[1:]) if find_hidden else None
        coarse = (np.abs(_PROBES @ shares).max(axis=0) > tolerance) | _crowds_an_edge(panels, arrays[0], log_value)
        if hidden:
            coarse |= _may_hide_a_peak(panels, hidden, log_value)
        has_room = (panels.lasts - panels.firsts < MOST_PANELS) & (len(rounds) < MOST_ROUNDS)
        short = _too_short(panels, shares, hidden, log_value) & has_room
        if not (short.any() or (coarse & has_room[panels.line]).any()):
            break
        panels, source = _improved(panels, coarse & has_room[panels.line], short)
        is_new = source < 0
        arrays = [each.take(source, axis=1) for each in arrays]
        for old, new in zip(arrays, evaluate(panels.take(is_new)), strict=True):
            old[:, is_new] = new
        serial = np.where(is_new, made + is_new.cumsum() - 1, serial[source])
        made += int(is_new.sum())
    all_shares = np.zeros((NODES, made))
    all_shares[:, serial] = shares
    unresolved = np.bincount(serial[coarse], minlength=made) > 0
    trials, start = [], 0
    for lines, evaluated in rounds:
        own = slice(start, start + len(lines))
        trials.append(Trial(lines, all_shares[:, own], evaluated, bool(coarse.any()) and unresolved[own]))
        start = own.stop
    return log_value, trials
