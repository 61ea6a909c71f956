"""An integral for each row, kept as its nodes so that it can be differentiated and averaged over.

A *unit* is a row in one class of a mixture: unit = class·rows + row. In each unit the variables are linear in some
*coordinates*. In order, these are the features of the curved latents, the constant 1, a standard normal for each axis
that has nodes, and a standard normal for each direction that needs none. All but the last are *seen* at the nodes.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array, Rows
from betacore.model.factors import Factor, Predictor
from betacore.model.response.family import LogDensity

UNRESOLVED_SHARE = 1e-3  # of a row's integral; less than this may miss the accuracy goal unremarked


class Frame(NamedTuple):
    loadings: Array  # of the variables on the coordinates: (variables, coordinates, units)
    constant: int  # the coordinate that is 1
    axes: int
    rows: int

    @property
    def seen(self) -> int:
        return self.constant + 1 + self.axes

    def slopes(self, predictor: Predictor) -> Array:
        """A predictor's slopes in the coordinates: (coordinates, units)."""
        return np.einsum("vu,vau->au", self.by_unit(predictor.slopes), self.loadings[predictor.variables])

    def by_unit(self, values: Array) -> Array:
        """Values (..., units) from those of the rows, or of the units already."""
        classes = self.loadings.shape[-1] // values.shape[-1]
        return values if classes == 1 else np.tile(values, classes)

    def by_row(self, values: Array) -> Array:
        """The sum over each row's classes, of values (count, units)."""
        return values if values.shape[1] == self.rows else values.reshape(len(values), -1, self.rows).sum(axis=1)

    def sum_by_unit(self, values: Array, units: Rows) -> Array:
        """The sums (..., units) of values (..., groups), where each group belongs to one of the `units`."""
        if isinstance(units, slice):
            return values
        size = self.loadings.shape[-1]
        count = values.size // len(units)
        cells = size * np.arange(count)[:, None] + units
        return np.bincount(cells.ravel(), values.ravel(), count * size).reshape(*values.shape[:-1], size)


class Patch(NamedTuple):
    """Nodes that were evaluated together, in groups of equal size. A unit may have groups in several patches."""

    units: Rows  # of each group
    shares: Array  # each node's part of its row's integral (nodes, groups); 0 where a finer rule took over
    coordinates: Array  # those that are seen: (coordinates, nodes, groups)
    densities: list[LogDensity]  # of the integral's factors
    unresolved: Array | bool = False  # for each group


class Integral(NamedTuple):
    log_value: Array  # (rows,)
    factors: Sequence[Factor]  # those that are not normal in x, and so were evaluated at the nodes
    frame: Frame
    patches: list[Patch]

    def variables(self, patch: Patch) -> Array:
        """The mean of the variables at a patch's nodes: (variables, nodes, groups)."""
        return np.einsum("vag,ang->vng", self.frame.loadings[:, : self.frame.seen, patch.units], patch.coordinates)

    def mean(self, values: Sequence[Array]) -> Array:
        """Each row's mean (count, rows) of values (count, nodes, groups) in each patch."""
        parts = (
            self.frame.sum_by_unit(np.einsum("cng,ng->cg", own, patch.shares), patch.units)
            for own, patch in zip(values, self.patches, strict=True)
        )
        return self.frame.by_row(reduce(np.add, parts))

    @property
    def unresolved(self) -> int:
        """How many rows missed the accuracy goal."""
        if all(each.unresolved is False for each in self.patches):
            return 0
        shares = self.mean([each.unresolved * np.ones((1, *each.shares.shape)) for each in self.patches])
        return int(np.count_nonzero(shares > UNRESOLVED_SHARE))
