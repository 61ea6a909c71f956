"""A block of whole groups, and how its rows are stacked.

Nodes of the groups' unknowns have the shape (dimensions, nodes, groups). *Stacked* rows run through a block's rows at
the first node, then through the same rows at the second, and so on. Stacked groups do likewise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from betacore.model.arrays import Array
from betacore.model.groups import Groups


@dataclass(frozen=True)
class Members:
    numbers: Array  # of the groups, in the design
    rows: Array  # of the design, in order of unit and then of group
    groups: Groups  # of those rows, counted from 0
    units: Groups  # of those groups. Units are independent: they are the wider groups, or else the groups themselves

    @classmethod
    def in_blocks(cls, groups: Groups, units: Groups, rows_in_a_block: int) -> list["Members"]:
        """Whole units, with about so many rows in each block."""
        ordered = np.lexsort((groups.codes, units.codes))
        block_of_unit = (units.sizes.cumsum() - units.sizes) // max(rows_in_a_block, 1)
        starts = np.flatnonzero(np.diff(block_of_unit[units.codes[ordered]])) + 1
        return [cls._of(rows, groups.codes[rows], units.codes[rows]) for rows in np.split(ordered, starts)]

    @classmethod
    def _of(cls, rows: Array, group: Array, unit: Array) -> "Members":
        is_first = np.diff(group, prepend=-1) != 0
        return cls(group[is_first], rows, Groups(is_first.cumsum() - 1), Groups(unit[is_first] - unit[0]))

    @property
    def leads(self) -> Array:
        """Each group's first row in the design."""
        return self.rows[self.groups.leads]

    @cached_property
    def first_of_units(self) -> Array:
        """Where among its rows each unit has the one that comes first in the design."""
        return np.lexsort((self.rows, self.by_row(self.units.codes)))[self.groups.leads[self.units.leads]]

    def stacked_rows(self, nodes: int) -> Array:
        return np.tile(self.rows, nodes)

    def spread(self, values: Array) -> Array:
        """(..., nodes, groups) → (..., stacked rows): each row gets its group's value."""
        return self.by_row(values).reshape(*values.shape[:-2], values.shape[-2] * len(self.rows))

    def by_row(self, values: Array) -> Array:
        """(..., groups) → (..., rows)."""
        return np.repeat(values, self.groups.sizes, axis=-1)

    def by_group(self, values: Array) -> Array:
        """(..., rows) → (..., groups), by summing."""
        return np.add.reduceat(values, self.groups.leads, axis=-1)

    def by_unit(self, values: Array) -> Array:
        """(..., groups) → (..., units), by summing."""
        return np.add.reduceat(values, self.units.leads, axis=-1)

    def unstacked(self, stacked: Array) -> Array:
        """(..., stacked rows) → (..., nodes, rows)."""
        return stacked.reshape(*stacked.shape[:-1], stacked.shape[-1] // len(self.rows), len(self.rows))

    def sums(self, stacked: Array) -> Array:
        """(..., stacked rows) → (..., nodes, groups): the sum over each group's rows."""
        return self.by_group(self.unstacked(stacked))
