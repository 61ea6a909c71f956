"""One-dimensional integrals of any shape, by Gauss–Legendre rules on panels that are halved where they fall short.

A spline's knots and a detection limit are edges of panels, so each panel's integrand is smooth. A curve that turns
can give a row several peaks, and each gets its own small panels. Arrays over nodes have the shape (NODES, panels).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import special

from betacore.model.arrays import Array

NODES = 12
_POINTS, _WEIGHTS = special.roots_legendre(NODES)
_POINTS, _LOG_WEIGHTS = (_POINTS[:, None] + 1) / 2, np.log(_WEIGHTS[:, None] / 2)
# The share along the highest polynomials that the rule resolves is about the square root of its error.
_PROBES = special.eval_legendre(np.arange(NODES - 3, NODES)[:, None], 2 * _POINTS.T - 1) * np.array([[0.3], [1], [1]])
TOLERANCE = 4e-5  # keeps a row's error below 1e-6; tests/model/test_panels.py measures it
EDGE_SHARE = 1e-9  # above this, the outermost node says that the range is too short
HIDDEN_SHARE = 1e-7
LOG_FARTHEST = 80.0  # no peak is sought where the density of x has fallen by more than this
STEEP = 2.0  # a fall in the log between a panel's two outer nodes
WIDEST_GAP = 1.5  # between two nodes, in standard deviations of a peak that may lie between them
MOST_ROUNDS, MOST_PANELS = 24, 80


@dataclass(frozen=True)
class Panels:
    """In order of row, then of position. A panel of no width is a point, for a row whose x is known."""

    lower: Array
    width: Array
    row: Array

    @classmethod
    def between(cls, edges: Array) -> "Panels":
        """From each row's edges (edges, rows), in any order."""
        edges = np.sort(edges, axis=0).T
        widths = np.diff(edges, axis=1)
        kept = widths > 0
        kept[:, 0] |= ~kept.any(axis=1)
        return cls(edges[:, :-1][kept], widths[kept], np.nonzero(kept)[0])

    @cached_property
    def nodes(self) -> Array:
        return self.lower + self.width * _POINTS

    @cached_property
    def log_weights(self) -> Array:
        return _LOG_WEIGHTS + np.log(np.where(self.width > 0, self.width, 1.0))

    @cached_property
    def firsts(self) -> Array:
        """Each row's first panel."""
        return np.flatnonzero(np.diff(self.row, prepend=-1))

    @cached_property
    def lasts(self) -> Array:
        return np.append(self.firsts[1:], len(self.row)) - 1

    def take(self, chosen: Array) -> "Panels":
        return Panels(self.lower[chosen], self.width[chosen], self.row[chosen])

    def divided(self, parts: Array) -> tuple["Panels", Array]:
        """Each panel in so many equal parts, and the panel that each new one came from."""
        source = np.repeat(np.arange(len(parts)), parts)
        place, width = np.arange(len(source)) - (parts.cumsum() - parts)[source], (self.width / parts)[source]
        return Panels(self.lower[source] + place * width, width, self.row[source]), source


class Spikes(NamedTuple):
    """Where an integrand may have a peak too narrow for the nodes to show: wherever `gap` comes near zero."""

    gap: Array
    sharpness: Array  # 1 / the peak's standard deviation, in the units of `gap`
    log_mass: Array  # of a peak at this node, if `gap` rose by 1 for each unit of the variable


class _Integrand(Protocol):
    @property
    def value(self) -> Array: ...

    @property
    def spikes(self) -> Spikes | None: ...


Integrand = TypeVar("Integrand", bound=_Integrand)


@dataclass(frozen=True)
class Integral(Generic[Integrand]):
    panels: Panels
    log_value: Array  # (rows,)
    shares: Array  # each node's part of its row's integral
    unresolved: int  # rows that missed the accuracy goal
    _evaluate: Callable[[], Integrand]

    @cached_property
    def integrand(self) -> Integrand:
        """At every node. After a refinement that costs one more evaluation."""
        return self._evaluate()


def _normalised(panels: Panels, values: Array) -> tuple[Array, Array]:
    logs = values + panels.log_weights
    largest = np.maximum.reduceat(logs.max(axis=0), panels.firsts)
    shares = np.exp(logs - largest[panels.row])
    sums = np.add.reduceat(shares.sum(axis=0), panels.firsts)
    shares /= sums[panels.row]
    return largest + np.log(sums), shares


def _may_hide_a_peak(panels: Panels, spikes: Spikes, log_value: Array) -> Array:
    gap, sharpness, log_mass, nodes = (each.T.ravel() for each in (*spikes, panels.nodes))
    rise = np.abs(np.diff(gap))
    at = np.flatnonzero(rise * np.maximum(sharpness[1:], sharpness[:-1]) > WIDEST_GAP)
    at = at[np.minimum(np.abs(gap[at]), np.abs(gap[at + 1])) < rise[at]]
    at = at[panels.row[at // NODES] == panels.row[(at + 1) // NODES]]
    mass = np.maximum(log_mass[at], log_mass[at + 1]) + np.log((nodes[at + 1] - nodes[at]) / rise[at] + 1e-300)
    at = at[mass > log_value[panels.row[at // NODES]] + np.log(HIDDEN_SHARE)]
    flagged = np.zeros(len(panels.row), dtype=bool)
    flagged[at // NODES] = flagged[(at + 1) // NODES] = True
    return flagged


def _crowds_an_edge(panels: Panels, values: Array, log_value: Array) -> Array:
    """The tail of a neighbour's peak can lie between a panel's edge and its outer node, where no probe sees it."""
    outer = values[[0, -1]]
    fall = outer - values[[1, -2]]
    at_edge = outer + fall / 4 + panels.log_weights[0] - log_value[panels.row]
    return ((fall > STEEP) & (at_edge > np.log(HIDDEN_SHARE))).any(axis=0)


def _too_short(panels: Panels, shares: Array, spikes: Spikes | None, log_value: Array) -> Array:
    """For each end of each row's range (2, rows): whether mass reaches it, or a peak beyond it would matter."""
    ends = np.array([[0], [-1]]), np.stack([panels.firsts, panels.lasts])
    short = shares[ends] > EDGE_SHARE
    if spikes is not None:
        floor = np.maximum.reduceat(spikes.log_mass[NODES // 2], panels.firsts) - LOG_FARTHEST
        short |= spikes.log_mass[ends] > np.maximum(log_value + np.log(HIDDEN_SHARE), floor)
    return short


def _improved(panels: Panels, coarse: Array, short: Array) -> tuple[Panels, Array]:
    """With coarse panels halved and short ranges extended. Also each panel's index among the old, or −1 if new."""
    better, source = panels.divided(1 + coarse)
    parts, sources = [better], [np.where(coarse[source], -1, source)]
    lasts = panels.lasts
    reach = (panels.lower[lasts] + panels.width[lasts] - panels.lower[panels.firsts]) / 3
    for node, ends in ((0, panels.firsts), (-1, lasts)):
        if len(rows := np.flatnonzero(short[node] & (reach > 0))):
            edge = panels.lower[ends[rows]] + (panels.width[ends[rows]] if node else -reach[rows])
            parts.append(Panels(edge, reach[rows], panels.row[ends[rows]]))
            sources.append(np.full(len(rows), -1))
    if len(parts) == 1:
        return better, sources[0]
    joined = Panels(*(np.concatenate([getattr(each, name) for each in parts]) for name in ("lower", "width", "row")))
    order = np.lexsort((joined.lower, joined.row))
    return joined.take(order), np.concatenate(sources)[order]


def integrate(
    panels: Panels, integrand: Callable[[Panels], Integrand], tolerance: float = TOLERANCE
) -> Integral[Integrand]:
    """∫ exp(integrand.value) for each row. Only new panels are evaluated on the way."""
    first, laid = integrand(panels), panels
    arrays = [first.value, *(first.spikes or ())]
    for attempt in range(MOST_ROUNDS):
        log_value, shares = _normalised(panels, arrays[0])
        coarse = (np.abs(_PROBES @ shares).max(axis=0) > tolerance) | _crowds_an_edge(panels, arrays[0], log_value)
        if spikes := Spikes(*arrays[1:]) if len(arrays) > 1 else None:
            coarse |= _may_hide_a_peak(panels, spikes, log_value)
        room, short = panels.lasts - panels.firsts < MOST_PANELS, _too_short(panels, shares, spikes, log_value)
        better, source = _improved(panels, coarse & room[panels.row], short & room)
        if len(source) == len(coarse) or attempt == MOST_ROUNDS - 1:
            break
        new = integrand(better.take(source < 0))
        arrays, panels = [each.take(source, axis=1) for each in arrays], better
        for old, values in zip(arrays, (new.value, *(new.spikes or ())), strict=True):
            old[:, source < 0] = values
    unresolved = len(np.unique(panels.row[coarse])) if coarse.any() else 0
    return Integral(
        panels, log_value, shares, unresolved, (lambda: first) if panels is laid else partial(integrand, panels)
    )
