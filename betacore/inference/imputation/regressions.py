"""The regressions of the chain. Each gives one draw from the posterior of its parameters.

They are written out, since a chain fits thousands and statsmodels would spend most of that on setting them up.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.model.arrays import Array
from betacore.model.groups import Groups
from betacore.model.linalg import block_diagonal, spanning

PRIOR_SD = 2.5  # of a category's log odds, for each column: it keeps a perfect prediction finite
NEWTON_STEPS = 25
LONGEST_STEP = 2.0
CLOSE_ENOUGH = 4.0  # the squared length of a Newton step in standard errors, after which the next would be negligible
LARGEST_RATIO = 100.0  # of the variance between groups to that within


class Normal(NamedTuple):
    """A linear regression whose residuals share a normal part within each group."""

    coefficients: Array
    variance: float  # within a group
    ratio: float  # of the variance between groups to that

    def given_the_others(self, residuals: Array, groups: Array | None) -> tuple[Array, Array]:
        """The mean and the SD of each row's residual, given those of the rest of its group."""
        if groups is None:
            return np.zeros(len(residuals)), np.full(len(residuals), self.variance**0.5)
        others = np.bincount(groups)[groups] - 1
        gain = self.ratio / (1 + self.ratio * others)
        return gain * (np.bincount(groups, residuals)[groups] - residuals), np.sqrt(self.variance * (1 + gain))

    def group_loglik(self, sums: Array, squares: Array, sizes: Array) -> Array:
        """But for a constant, from the sums of each group's residuals and of their squares."""
        return -0.5 * (squares - sums**2 * self.ratio / (1 + self.ratio * sizes)) / self.variance


def _variance_ratio(residuals: Array, groups: Array) -> float:
    """Of the variance between groups to that within them."""
    between = Groups.of(groups).shared_variance(residuals)
    return float(between / max(residuals.var() - between, between / LARGEST_RATIO, 1e-300))


def draw_normal(target: Array, columns: Array, groups: Array | None, rng: np.random.Generator) -> Normal:
    """`columns` (columns, rows) start with a constant, and may be dependent."""
    basis = spanning(columns)
    both, ratio = np.vstack([target, basis.T @ columns]), 0.0
    if groups is not None:  # generalised least squares, by taking away a share of each group's mean
        ratio = _variance_ratio(target - both[1:] @ target / len(target) @ both[1:], groups)
        sizes = np.maximum(np.bincount(groups), 1)
        share = (1 - 1 / np.sqrt(1 + ratio * sizes)) / sizes
        both = both - np.array([share * np.bincount(groups, each) for each in both])[:, groups]
    inverse = np.linalg.inv(both[1:] @ both[1:].T)  # the columns are close to orthonormal
    estimate = inverse @ (both[1:] @ both[0])
    misses = both[0] - estimate @ both[1:]
    variance = max(misses @ misses, 1e-12) / rng.chisquare(max(len(target) - len(estimate), 1))
    noise = np.linalg.cholesky(inverse) @ rng.normal(size=len(estimate))
    return Normal(basis @ (estimate + variance**0.5 * noise), variance, ratio)


def draw_log_variances(residuals: Array, columns: Array, earlier: Array, rng: np.random.Generator) -> Array:
    """The coefficients of a normal's log variance, by one scoring step from the `earlier` ones."""
    working = earlier @ columns + np.minimum(residuals**2 * np.exp(-earlier @ columns) - 1, 20)
    return draw_normal(working, columns, None, rng).coefficients


class Multinomial:
    """A logistic regression of a category. Each fit starts from the one before."""

    def __init__(self) -> None:
        self._estimate: Array | None = None

    def draw(self, codes: Array, columns: Array, rng: np.random.Generator) -> Array:
        """Coefficients (levels, columns), of which the first level's are 0. Every level must occur."""
        indicators = codes == np.arange(1, codes.max() + 1)[:, None]
        size = len(columns) * codes.max()
        estimate = self._estimate if self._estimate is not None and len(self._estimate) == size else np.zeros(size)
        for _ in range(NEWTON_STEPS):
            coefficients = np.vstack([np.zeros(len(columns)), estimate.reshape(-1, len(columns))])
            chances = special.softmax(coefficients @ columns, axis=0)[1:]
            weighted = chances[:, None] * columns
            information = block_diagonal(list(weighted @ columns.T)) + np.eye(size) / PRIOR_SD**2
            information -= weighted.reshape(size, -1) @ weighted.reshape(size, -1).T
            score = ((indicators - chances) @ columns.T).ravel() - estimate / PRIOR_SD**2
            step = np.linalg.solve(information, score)
            estimate = estimate + step / max(np.abs(step).max() / LONGEST_STEP, 1)
            if step @ score < CLOSE_ENOUGH * size:
                break
        self._estimate = estimate
        drawn = estimate + np.linalg.solve(np.linalg.cholesky(information).T, rng.normal(size=size))
        return np.vstack([np.zeros(len(columns)), drawn.reshape(-1, len(columns))])

    @staticmethod
    def log_chances(coefficients: Array, columns: Array) -> Array:
        return np.asarray(special.log_softmax(coefficients @ columns, axis=0))
