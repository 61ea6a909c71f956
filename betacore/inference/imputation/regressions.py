"""The regressions of the chain. Each gives one draw from the posterior of its parameters.

statsmodels is imported where it is used, since it takes a second to load.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.model.arrays import Array
from betacore.model.groups import Groups
from betacore.model.linalg import spanning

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
    from statsmodels.regression.linear_model import OLS

    basis = spanning(columns)
    both, ratio = np.vstack([target, basis.T @ columns]), 0.0
    if groups is not None:  # generalised least squares, by taking away a share of each group's mean
        ratio = _variance_ratio(target - both[1:] @ target / len(target) @ both[1:], groups)
        sizes = np.maximum(np.bincount(groups), 1)
        share = (1 - 1 / np.sqrt(1 + ratio * sizes)) / sizes
        both = both - np.array([share * np.bincount(groups, each) for each in both])[:, groups]
    fit = OLS(both[0], both[1:].T, hasconst=False).fit()
    variance = max(fit.ssr, 1e-12) / rng.chisquare(max(fit.df_resid, 1))
    noise = np.linalg.cholesky(fit.normalized_cov_params) @ rng.normal(size=len(fit.params))
    return Normal(basis @ (fit.params + variance**0.5 * noise), variance, ratio)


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
        from statsmodels.discrete.discrete_model import MNLogit

        indicators = 1.0 * (codes[:, None] == np.arange(codes.max() + 1))
        model = MNLogit(indicators, columns.T, hasconst=True, check_rank=False)
        size = len(columns) * codes.max()
        estimate = self._estimate if self._estimate is not None and len(self._estimate) == size else np.zeros(size)
        for _ in range(NEWTON_STEPS):
            information = np.eye(size) / PRIOR_SD**2 - model.hessian(estimate)
            score = model.score(estimate) - estimate / PRIOR_SD**2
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
