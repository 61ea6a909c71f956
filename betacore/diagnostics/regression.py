"""The small regressions behind the checks and the residual plots. statsmodels is slow to load, so it waits for them."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.model.arrays import Array, Rows
from betacore.model.design import Design

FEWEST_SPARE_ROWS = 4
SMOOTHED_SHARE, SMOOTHED_POINTS, SMOOTHED_ROWS = 0.6, 60, 20_000


class Test(NamedTuple):
    p: float  # NaN if there are too few rows to tell
    size: float = np.nan  # the partial correlation, which unlike p does not grow with the sample
    sign: float = 0.0  # of the first added column's coefficient


class Units(NamedTuple):
    """The weights and the clusters of the rows in a regression."""

    weights: Array | None = None
    cluster: Array | None = None

    @classmethod
    def of(cls, design: Design, rows: Rows = slice(None)) -> "Units":
        clustered = design.sampling is not None and design.sampling.clustered
        return cls(
            None if design.weights is None else design.weights[rows],
            design.sampling.cluster[rows] if design.sampling and clustered else None,
        )


def residuals_of(targets: Array, columns: Array, weights: Array | None = None) -> tuple[Array, int]:
    """Least-squares residuals of `targets` (..., rows) on an intercept and `columns` (columns, rows), and their
    degrees of freedom."""
    from statsmodels.regression.linear_model import WLS

    centred = columns - columns.mean(axis=1, keepdims=True)
    centred = centred[np.ptp(columns, axis=1) > 0]
    matrix = np.vstack([np.ones(columns.shape[1]), centred / np.abs(centred).max(axis=1, keepdims=True)]).T
    model = WLS((targets - targets.mean(axis=-1, keepdims=True)).T, matrix, 1.0 if weights is None else weights)
    with warnings.catch_warnings():  # a column that repeats another does no harm to the residuals
        warnings.filterwarnings("ignore", "The design matrix is rank-deficient")
        fitted = model.fit()
    return np.reshape(np.transpose(fitted.resid), targets.shape), int(fitted.df_resid)


def added_terms(target: Array, base: Array, extra: Array, units: Units, even_scatter: bool = True) -> Test:
    """Whether the columns `extra` add to a linear regression on `base`.

    It is the exact F test for independent rows with an even scatter. Otherwise it is the score test that is robust to
    both (Wooldridge, 1990), which errs on the quiet side when there are few clusters.
    """
    extra = np.atleast_2d(extra)
    if len(target) <= FEWEST_SPARE_ROWS + len(extra):
        return Test(np.nan)
    weights = np.ones(len(target)) if units.weights is None else units.weights
    left, freedom = residuals_of(np.vstack([target, extra]), base, units.weights)
    new = np.abs(left[1:]).max(axis=1) > 1e-7 * np.ptp(extra, axis=1) + 1e-300
    if freedom - new.sum() < FEWEST_SPARE_ROWS or not new.any() or not left[0].any():
        return Test(np.nan)
    root, count = np.sqrt(weights), int(new.sum())
    directions = np.linalg.qr((left[1:][new] * root).T)[0].T
    explained = min(float(((directions @ (left[0] * root)) ** 2).sum() / (weights @ left[0] ** 2)), 1.0)
    if even_scatter and units.weights is None and units.cluster is None:
        p = special.betainc((freedom - count) / 2, count / 2, 1 - explained)
    else:
        scores = directions * (left[0] * root)
        scores = scores if units.cluster is None else np.array([np.bincount(units.cluster, each) for each in scores])
        p = special.chdtrc(count, scores.sum(axis=1) @ np.linalg.pinv(scores @ scores.T) @ scores.sum(axis=1))
    return Test(float(p), explained**0.5, float(np.sign((weights * left[0]) @ left[1])))


def smooth(x: Array, y: Array) -> tuple[Array, Array] | None:
    """A lowess curve of the mean of y. There is none for a covariate with few values."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    rows = np.argsort(x)[np.linspace(0, len(x) - 1, min(len(x), SMOOTHED_ROWS)).astype(int)]
    if len(np.unique(x[rows])) < 10:
        return None
    grid = np.linspace(np.quantile(x[rows], 0.01), np.quantile(x[rows], 0.99), SMOOTHED_POINTS)
    with np.errstate(
        all="ignore"
    ):  # no robust passes: they would follow the median, and skewed residuals have none at 0
        curve = lowess(y[rows], x[rows], frac=SMOOTHED_SHARE, it=0, xvals=grid, is_sorted=True)
    return grid[np.isfinite(curve)], curve[np.isfinite(curve)]
