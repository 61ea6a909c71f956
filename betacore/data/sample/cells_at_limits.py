"""Categories whose responses are all at one limit. Their coefficients would be infinite."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from betacore.analysis import Analysis
from betacore.data.sample.terms import Formula, Values
from betacore.data.table.category import Category, as_levels
from betacore.model.arrays import Array
from betacore.text import Name, listing, quote


class Cell(NamedTuple):
    levels: dict[str, str]  # by variable
    rows: Array
    limit: float

    @property
    def where(self) -> str:
        """For a reader."""
        return listing(Name(name) + f" is {level}" for name, level in self.levels.items())

    @property
    def clause(self) -> str:
        """For a note."""
        where = listing(f"{quote(name)} is {quote(level)}" for name, level in self.levels.items())
        return f"where {where}, every response is {self.limit:g}"


def _has_levels(column: Array | Category) -> bool:
    return isinstance(column, Category) or len(np.unique(column)) <= 2


def cells_at_limits(analysis: Analysis, formula: Formula, values: Values, observed: Array) -> Iterator[Cell]:
    """Of each term of the mean that is made of categories alone. A cell that lies within an earlier one is left out."""
    if analysis.boundary == "squeeze" or not np.isin(observed, analysis.bounds).any():
        return
    found = np.zeros(len(observed), dtype=bool)
    for product in sorted(formula.mean, key=len):
        if any(each.latent or not _has_levels(values[each.column]) for each in product):
            continue
        factors = {each.name: as_levels(values[each.column]) for each in product}
        cells = np.unique([each.codes for each in factors.values()], axis=1, return_inverse=True)[1].ravel()
        for limit in analysis.bounds:
            for cell in np.flatnonzero(np.bincount(cells, observed != limit) == 0):
                if not found[rows := np.flatnonzero(cells == cell)].all():
                    found[rows] = True
                    yield Cell({name: own.levels[own.codes[rows[0]]] for name, own in factors.items()}, rows, limit)


def nudges_for(analysis: Analysis, formula: Formula, values: Values, observed: Array) -> Array | None:
    """See `Design.nudges`."""
    if not analysis.own_means:
        return None
    nudges = np.zeros(len(observed))
    for cell in cells_at_limits(analysis, formula, values, observed):
        nudges[cell.rows] += (1 if cell.limit == analysis.bounds[0] else -1) / len(cell.rows)
    return nudges if nudges.any() else None
