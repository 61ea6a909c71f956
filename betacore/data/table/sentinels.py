"""Spots numbers, such as 999 or −99, that probably stand for a missing value."""

import re
from collections.abc import Mapping

import numpy as np

from betacore.data.table.cells import as_number
from betacore.model.arrays import Array

_RUNS = [float(digit * length) for digit in "789" for length in range(2, 9)]
CODES = frozenset([*_RUNS, *(-run for run in _RUNS), 98, 997, 998, 9997, 9998, 99.9, 999.9, -1, -7, -8, -9, -98])
NO_ANSWER = re.compile(
    r"(?i)refus|missing|unknown|declin|do(?:n.?t| not) know|not (?:known|applic|asked|done|measured|recorded|stated)"
    r"|no (?:answer|response|data)|prefer not|^(?:n/?a|dk)$|keine angabe|fehlend|ne sait pas|manquant|no sabe"
)
RARE = 0.1  # −1 beside 0 and 1 is a level of its own if it is commoner than this


def likely_codes(values: Array, labelled: Mapping[str, str]) -> list[float]:
    """Codes whose label says so, and the customary or labelled ones that lie far outside the other values."""
    labels = {number: label for code, label in labelled.items() if (number := as_number(code)) is not None}
    declared = {code for code, label in labels.items() if NO_ANSWER.search(label) and (values == code).any()}
    suspects = CODES | set(labels)
    if not len(values) or suspects.isdisjoint((np.fmin.reduce(values), np.fmax.reduce(values))):
        return sorted(declared)
    suspect = np.isin(values, list(suspects))
    others = values[~suspect & np.isfinite(values)]
    if len(others) < 3:
        return sorted(declared)
    low, high = others.min(), others.max()
    margin = max((high - low) / 2, float(not (others % 1).any()))  # the next whole number continues a scale

    def apart(code: float) -> bool:
        if code == -1 and low in (0, 1) and high <= 2 and code not in labels:
            return bool(low < high and (values == code).mean() < RARE)
        return bool(code > high + margin or code < low - margin or (code < 0 <= low and code <= -7))

    return sorted(declared | {float(code) for code in np.unique(values[suspect]) if apart(code)})
