"""The quadrature of a block's units, given the log of each group's integrand at its nodes.

A unit's integral is ∫ p(v) · Π over its groups of [Σ over classes of ∫ p(t, rows | v) dt] dv, where v is a wider
group's intercept. Without one, the outer integral has a single node. A group's nodes run over the outer nodes, then
over its own, and then over its classes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array
from betacore.model.linalg import log_sum_exp
from betacore.model.nested.members import Members
from betacore.model.nested.placement import Placement, standard_normal


class Outer(NamedTuple):
    """The nodes of the wider groups' intercepts."""

    placement: Placement  # one cell for each unit
    size: int
    gain: Array  # how each group's own nodes follow it: (dimensions, classes, groups)


@dataclass(frozen=True)
class Grid:
    members: Members
    inner: Placement  # cells are (classes, groups). It is that at an outer intercept of 0
    sizes: tuple[int, ...]
    outer: Outer | None = None

    @cached_property
    def _outer(self) -> tuple[Array, Array]:
        """v and its log weights: (outer nodes, units)."""
        if self.outer is None:
            return (np.zeros((1, self.members.units.count)),) * 2
        (v,), log_weights = self.outer.placement.nodes((self.outer.size,))
        return v, log_weights + standard_normal(v)

    @cached_property
    def _inner(self) -> tuple[Array, Array]:
        return self.inner.nodes(self.sizes)

    @cached_property
    def nodes(self) -> Array:
        """t: (dimensions, nodes, groups). The outer intercept is its last dimension."""
        t = self._inner[0][:, None]
        if self.outer:
            v = self._outer[0][:, None, None, self.members.units.codes]
            t = t + self.outer.gain[:, None, None] * v
            t = np.concatenate([t, np.broadcast_to(v, (1, *t.shape[1:]))])
        return t.reshape(len(t), np.prod(t.shape[1:-1]), t.shape[-1])

    def summed(self, log_integrand: Array) -> "Summed":
        """`log_integrand` is (nodes, groups), and leaves out the outer intercept's own density."""
        log_weights = self._inner[1]
        logs = log_integrand.reshape(-1, *log_weights.shape) + log_weights
        of_groups, within = log_sum_exp(logs.reshape(len(logs), -1, logs.shape[-1]).swapaxes(0, 1))
        log_value, outer = log_sum_exp(self.members.by_unit(of_groups) + self._outer[1])
        return Summed(self, log_value, outer, within.swapaxes(0, 1))


@dataclass(frozen=True)
class Summed:
    grid: Grid
    log_value: Array  # (units,)
    outer: Array  # each outer node's share of its unit's integral: (outer nodes, units)
    within: Array  # and each other node's share of its group's, given that: (outer nodes, own nodes, groups)

    @cached_property
    def shares(self) -> Array:
        """(nodes, groups)."""
        return (self.within * self.outer[:, None, self.grid.members.units.codes]).reshape(-1, self.within.shape[-1])

    @property
    def by_cell(self) -> tuple[Array, Array]:
        """The chance of each cell (classes, groups), and each node's share of that (nodes, classes, groups)."""
        shares = self.shares.reshape(len(self.outer), -1, *self.grid.inner.centre.shape[1:]).sum(axis=0) + 1e-300
        return (chances := shares.sum(axis=0)), shares / chances

    def matched(self) -> tuple[Grid, Array]:
        """The grid that these shares call for, and how far each group's nodes are from it."""
        grid, (chances, shares) = self.grid, self.by_cell
        inner, distances = grid.inner.matched(grid.sizes, shares)
        distance, outer = (distances * chances).sum(axis=0), grid.outer
        if outer:
            placement, of_units = outer.placement.matched((outer.size,), self.outer)
            distance, outer = (
                np.maximum(distance, of_units[grid.members.units.codes]),
                outer._replace(placement=placement),
            )
        return replace(grid, inner=inner, outer=outer), distance

    def spread_of(self, sums: Array) -> tuple[Array, Array, Array]:
        """Splits S (parameters, nodes, groups), each group's sum of scores, into three uncorrelated parts.

        They are each unit's mean (parameters, units), what its outer node adds (parameters, outer nodes, units),
        and what each group's own node adds to that (parameters, nodes, groups).
        """
        by_outer = sums.reshape(len(sums), *self.within.shape)
        of_groups = np.einsum("pokg,okg->pog", by_outer, self.within)
        of_units = self.grid.members.by_unit(of_groups)
        mean = (of_units * self.outer).sum(axis=1)
        return mean, of_units - mean[:, None], (by_outer - of_groups[:, :, None]).reshape(sums.shape)

    def from_outer(self, values: Array) -> Array:
        """(..., outer nodes, units) → (..., nodes, groups)."""
        return np.repeat(values[..., self.grid.members.units.codes], self.within.shape[1], axis=-2)
