"""Where a rising function of each row crosses zero, in as few evaluations as its smoothness allows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array

MOST_STEPS = 80
# A secant step leaves about the product of the last two gaps, so it is taken without being evaluated.
NEAR, LEFT_OVER = 2e-3, 2e-5


class Roots(NamedTuple):
    at: Array
    slope: Array
    found: Array  # if not, the function keeps its sign up to a limit, and `at` is that limit


def rising_roots(gap: Callable[[Array, Array], Array], start: Array, slope: Array, limit: float) -> Roots:
    """Secant steps within ±`limit`, and halving where they fail. `gap` is given the points, and their rows.

    SciPy's root finders need a bracket first, which doubles the cost when the start and its `slope` are close.
    """
    x, slope, found, rows = start.copy(), slope.copy(), np.ones(len(start), dtype=bool), np.arange(len(start))
    low, high = np.full((2, len(x)), [[-np.inf], [np.inf]])
    before, earlier = np.full((2, len(x)), np.nan)
    for _ in range(MOST_STEPS):
        at = x[rows]
        miss = gap(at, rows)
        low[rows], high[rows] = np.where(miss < 0, at, low[rows]), np.where(miss < 0, high[rows], at)
        with np.errstate(invalid="ignore", divide="ignore"):
            secant, middle = (miss - earlier[rows]) / (at - before[rows]), (low[rows] + high[rows]) / 2
        slope[rows] = np.select([np.isnan(secant), secant > slope[rows] / 20], [slope[rows], secant], slope[rows] / 20)
        step = np.clip(at - miss / slope[rows], -limit, limit)
        near = (np.abs(miss) < NEAR) & (np.abs(miss * earlier[rows]) < LEFT_OVER)
        failing = (step < low[rows]) | (step > high[rows]) | (~near & (np.abs(miss) > np.abs(earlier[rows]) / 2))
        x[rows], before[rows], earlier[rows] = np.where(failing & np.isfinite(middle), middle, step), at, miss
        found[rows] = (low[rows] < limit) & (high[rows] > -limit)
        if not len(rows := rows[found[rows] & ~(near & ~failing) & (high[rows] - low[rows] > 1e-9)]):
            break
    return Roots(x, slope, found)
