"""The small regressions behind the checks and the residual plots."""

from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.model.arrays import Array, Rows
from betacore.model.design import Design
from betacore.model.linalg import moments

FEWEST_SPARE_ROWS, FEWEST_FOR_SHAPE = 4, 20
SLIGHT = 0.07  # a partial correlation: such a term explains half a percent of what is left
SMOOTHED_SHARE, SMOOTHED_POINTS, SMOOTHED_ROWS = 0.6, 60, 20_000


class Test(NamedTuple):
    p: float  # NaN if there are too few rows to tell
    size: float = np.nan  # the partial correlation, which unlike p does not grow with the sample
    sign: float = 0.0  # of the first added column's coefficient
    small: bool = False  # whether the departure is too slight to matter, however clear it is


def clearest(tests: dict[str, Test]) -> tuple[str, Test]:
    """The one with the smallest p-value, after Bonferroni's correction for their number."""
    name = min(tests, key=lambda name: np.nan_to_num(tests[name].p, nan=2))
    return name, tests[name]._replace(p=float(np.minimum(tests[name].p * len(tests), 1)))


class Units(NamedTuple):
    """The weights and the clusters of the rows in a regression."""

    weights: Array | None = None
    cluster: Array | None = None

    @classmethod
    def of(cls, design: Design, rows: Rows = slice(None)) -> "Units":
        cluster = design.random.units.codes if design.random else None
        cluster = design.sampling.cluster if design.sampling and design.sampling.clustered else cluster
        return cls(*(None if each is None else each[rows] for each in (design.weights, cluster)))


def residuals_of(targets: Array, columns: Array, weights: Array | None = None) -> tuple[Array, int]:
    """Least-squares residuals of `targets` (..., rows) on an intercept and `columns` (columns, rows), and their
    degrees of freedom."""
    centred = columns - columns.mean(axis=1, keepdims=True)
    centred = centred[np.ptp(columns, axis=1) > 0]
    matrix = np.vstack([np.ones(columns.shape[1]), centred / np.abs(centred).max(axis=1, keepdims=True)]).T
    root = np.ones((len(matrix), 1)) if weights is None else np.sqrt(weights)[:, None]
    left = np.atleast_2d(targets - targets.mean(axis=-1, keepdims=True)).T
    coefficients, _, rank, _ = np.linalg.lstsq(matrix * root, left * root)
    return (left - matrix @ coefficients).T.reshape(targets.shape), len(matrix) - int(rank)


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
    return Test(float(p), explained**0.5, float(np.sign((weights * left[0]) @ left[1])), explained**0.5 < SLIGHT)


def differs_between(values: Array, chosen: Array, units: Units) -> Test:
    """Whether the `chosen` rows have another mean than the rest, among the rows that have a value."""
    rows = np.isfinite(values)
    own = Units(*(None if each is None else each[rows] for each in units))
    return added_terms(values[rows], np.empty((0, rows.sum())), 1.0 * chosen[rows], own)


def skew_and_kurtosis(values: Array, weights: Array | None = None) -> tuple[float, float]:
    mean, variance = moments(values, weights)
    z = (values - mean) / (variance**0.5 or 1.0)
    return float(np.average(z**3, weights=weights)), float(np.average(z**4, weights=weights) - 3)


def _omnibus(n: float, skew: float, kurtosis: float) -> float:
    """K² (D'Agostino, Belanger and D'Agostino, 1990). Loading SciPy's own would add a third to every command's time."""
    peakedness = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    w2, y = np.sqrt(2 * (peakedness - 1)) - 1, skew * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    of_skew = np.arcsinh(y * np.sqrt((w2 - 1) / 2)) / np.sqrt(np.log(w2) / 2)
    x = (kurtosis + 6 / (n + 1)) / np.sqrt(24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5)))
    lean = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9)) * np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    a = 6 + 8 / lean * (2 / lean + np.sqrt(1 + 4 / lean**2))
    of_kurtosis = (1 - 2 / (9 * a) - np.cbrt((1 - 2 / a) / (1 + x * np.sqrt(2 / (a - 4))))) * np.sqrt(4.5 * a)
    return float(of_skew**2 + of_kurtosis**2)


def departure_from_normal(values: Array, units: Units) -> Test:
    """D'Agostino and Pearson's test of skewness and kurtosis, deflated by the design effect of clusters and weights."""
    if len(values) < FEWEST_FOR_SHAPE or not np.ptp(values):
        return Test(np.nan)
    if units.weights is None and units.cluster is None:
        return Test(float(special.chdtrc(2, _omnibus(len(values), *skew_and_kurtosis(values)))))
    weights, (mean, variance) = (
        np.ones(len(values)) if units.weights is None else units.weights,
        moments(values, units.weights),
    )
    z = (values - mean) / variance**0.5
    statistic = 0.0
    for polynomial, expected in ((z**3 - 3 * z, 6), (z**4 - 6 * z * z + 3, 24)):
        scores = weights * (polynomial - np.average(polynomial, weights=weights))
        sums = scores if units.cluster is None else np.bincount(units.cluster, scores)
        inflation = max(sums @ sums / (scores @ scores), 1)
        statistic += (weights @ polynomial) ** 2 / (expected * inflation * (weights @ weights))
    return Test(float(special.chdtrc(2, statistic)))


def smooth(x: Array, y: Array) -> tuple[Array, Array] | None:
    """A lowess curve of the mean of y. There is none for a covariate with few values."""
    from statsmodels.nonparametric.smoothers_lowess import lowess  # slow to load

    rows = np.argsort(x)[np.linspace(0, len(x) - 1, min(len(x), SMOOTHED_ROWS)).astype(int)]
    if len(np.unique(x[rows])) < 10:
        return None
    grid = np.linspace(np.quantile(x[rows], 0.01), np.quantile(x[rows], 0.99), SMOOTHED_POINTS)
    # No robust passes: they would follow the median, and skewed residuals have none at 0.
    with np.errstate(all="ignore"):  # tied values can leave a point no neighbourhood
        curve = lowess(y[rows], x[rows], SMOOTHED_SHARE, it=0, xvals=grid, is_sorted=True)
    return grid[np.isfinite(curve)], curve[np.isfinite(curve)]


def working_test(design: Design, pearson: Array, rate: Array, base: Array, extra: Array) -> Test:
    """On the scale of the predictor. On the residuals' own, the regression's intercept would itself be a curve."""
    units, rate = Units.of(design), np.maximum(rate, 1e-12)
    weights = rate**2 * (1.0 if units.weights is None else units.weights)
    return added_terms(pearson / rate, base, extra, units._replace(weights=weights), even_scatter=False)
