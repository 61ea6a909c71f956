"""A column of categories, as codes and their levels."""

from typing import NamedTuple

import numpy as np

from betacore.data.table.cells import as_text, identity
from betacore.model.arrays import Array, Rows


class Category(NamedTuple):
    codes: Array  # −1 where missing
    levels: tuple[str, ...]

    def find(self, text: str) -> int | None:
        if text in self.levels:
            return self.levels.index(text)
        return next((index for index, level in enumerate(self.levels) if identity(level) == identity(text)), None)

    def take(self, rows: Rows) -> "Category":
        """The given rows, with the levels that occur in them."""
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Category(codes - (used < 0).sum(), tuple(self.levels[code] for code in used[used >= 0]))


def as_levels(values: Array | Category) -> Category:
    """Each distinct number is a level."""
    if isinstance(values, Category):
        return values
    distinct = np.unique(values[~np.isnan(values)])
    codes = np.where(np.isnan(values), -1, np.searchsorted(distinct, values))
    return Category(codes, tuple(map(as_text, distinct.tolist())))


def is_present(column: Array | Category) -> Array:
    return column.codes >= 0 if isinstance(column, Category) else ~np.isnan(column)
