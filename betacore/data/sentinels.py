"""Spots numbers, such as 999 or −99, that probably stand for a missing value."""

from collections.abc import Mapping

import numpy as np

from betacore.data.cells import as_number
from betacore.model.arrays import Array

_RUNS = [float(digit * length) for digit in "789" for length in range(2, 9)]
CODES = frozenset([*_RUNS, *(-run for run in _RUNS), 98, 997, 998, 9997, 9998, 99.9, 999.9, -1, -7, -8, -9, -98])


def likely_codes(values: Array, labelled: Mapping[str, str]) -> list[float]:
    """The customary or labelled codes that lie far outside the column's other values."""
    suspects = CODES | {number for code in labelled if (number := as_number(code)) is not None}
    if not len(values) or suspects.isdisjoint((np.fmin.reduce(values), np.fmax.reduce(values))):
        return []
    suspect = np.isin(values, list(suspects))
    others = values[~suspect & np.isfinite(values)]
    if len(others) < 3:
        return []
    low, high = others.min(), others.max()
    margin = (high - low) / 2
    return [
        float(code)
        for code in np.unique(values[suspect])
        if code > high + margin or code < low - margin or (code < 0 <= low and code <= -7)
    ]
