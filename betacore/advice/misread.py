"""Signs, needing no test, that a surrogate is not the plain number that it was taken for."""

import numpy as np

from betacore.model.readings import Readings

FEWEST_IN_A_PILE = 8
PILE_SHARE = 0.02
PILE_HEIGHT = 4  # times that of any of the next few values
NEXT_VALUES = 10


def has_two_values(readings: Readings) -> bool:
    values = readings.values[~np.isnan(readings.values)]
    return readings.is_gaussian and bool(np.isin(values, (values.min(), values.max())).all())


def filled_limit(readings: Readings) -> tuple[float, int, float] | None:
    """If a laboratory seems to have filled in one value below its limit: that value, how often, and the next one up."""
    if not readings.is_gaussian or readings.spec.censored:
        return None
    values, counts = np.unique(readings.values[~np.isnan(readings.values)], return_counts=True)
    if len(values) <= 2 * NEXT_VALUES or values[0] <= 0:  # a scale's floor and a true zero are piles too
        return None
    least = max(FEWEST_IN_A_PILE, PILE_SHARE * counts.sum(), PILE_HEIGHT * counts[1 : 1 + NEXT_VALUES].max())
    return (float(values[0]), int(counts[0]), float(values[1])) if counts[0] >= least else None
