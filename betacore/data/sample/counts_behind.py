"""Finds a count and a total in the file, of which the response is the share; or the total of a count."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from betacore.analysis import Analysis
from betacore.data.table.columns import Columns
from betacore.model.arrays import Array

PROBED_ROWS = 200
MOST_COLUMNS = 60
ROUNDING = 0.00501  # of a share that was kept to two decimals
FEWEST_VALUES = 4


class CountsBehind(NamedTuple):
    counted: str
    other: str
    is_total: bool  # or else the other column counts the rest
    small_total: float  # a tenth of the rows have no more


def counts_behind(analysis: Analysis, columns: Columns, kept: Array, observed: Array) -> CountsBehind | None:
    """From evenly spaced rows. Shares of small totals have ties, so a response without any is not looked into."""
    probed = np.unique(np.linspace(0, len(kept) - 1, PROBED_ROWS).astype(int))
    shares = (observed[probed] - analysis.bounds[0]) / np.ptp(analysis.bounds)
    if analysis.total is not None or not FEWEST_VALUES <= len(np.unique(shares)) < len(shares):
        return None
    whole = {name: own for name, own in _whole_columns(columns.preview(kept[probed])).items() if np.isfinite(own).all()}
    names, values = list(whole), np.array(list(whole.values())).reshape(len(whole), len(shares))
    for is_total in (True, False):
        for name, count in whole.items():
            totals = values if is_total else values + count
            misses = np.abs(count - shares * totals) > ROUNDING * totals
            for place in np.flatnonzero(~misses.any(axis=1) & (totals.min(axis=1) > 0) & (np.ptp(totals, axis=1) > 0)):
                return CountsBehind(name, names[place], is_total, float(np.quantile(totals[place], 0.1)))
    return None


def _whole_columns(table: pd.DataFrame) -> dict[str, Array]:
    found: dict[str, Array] = {}
    for name, column in table.items():
        values = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
        seen = values[np.isfinite(values)]
        if len(found) < MOST_COLUMNS and 2 * len(seen) > len(values) and seen.min() >= 0 and not (seen % 1).any():
            found[str(name)] = values
    return found


def likely_total(columns: Columns, name: str | None) -> str | None:
    """The column that these whole numbers never pass, and most often reach."""
    whole = _whole_columns(columns.preview(np.arange(min(len(columns), PROBED_ROWS))))
    if (counts := whole.pop(str(name), None)) is None:
        return None
    reached = {
        other: (own == counts).sum()
        for other, own in whole.items()
        if (own > counts).any() and not (own < counts).any()
    }
    return max((each for each in reached if reached[each]), key=reached.__getitem__, default=None)
