import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from betacore.diagnostics import regression


@pytest.mark.parametrize("rows", [20, 75, 3000])
@pytest.mark.parametrize("kind", ["normal", "gamma", "uniform", "two points"])
def test_the_test_of_shape_matches_scipy(rows, kind):
    rng = np.random.default_rng(rows)
    values = {
        "normal": rng.normal(size=rows),
        "gamma": rng.gamma(20, size=rows),
        "uniform": rng.random(rows),
        "two points": rng.integers(2, size=rows) + rng.normal(0, 0.01, rows),
    }[kind]
    found = regression.departure_from_normal(values, regression.Units())
    assert found.p == pytest.approx(stats.normaltest(values).pvalue, rel=1e-8, abs=1e-300)


@pytest.mark.parametrize("decimals", [1, 8])
def test_the_smooth_matches_statsmodels(decimals):
    rng = np.random.default_rng(0)
    x = rng.gamma(2, size=333).round(decimals)
    y = np.sin(x) + rng.normal(size=333)
    grid, curve = regression.smooth(x, y)
    np.testing.assert_allclose(curve, sm.nonparametric.lowess(y, x, 0.6, 0, xvals=grid), atol=1e-9)
    assert len(grid) == regression.SMOOTHED_POINTS


def test_weighted_residuals_match_statsmodels_though_a_column_repeats():
    rng = np.random.default_rng(0)
    y, a, b = rng.normal(size=(3, 50))
    weights = rng.uniform(0.2, 3, 50)
    left, freedom = regression.residuals_of(y, np.array([a, b, 2 * a, 0 * a]), weights)
    peer = sm.WLS(y, np.c_[np.ones(50), a, b], weights).fit()
    np.testing.assert_allclose(left, peer.resid, atol=1e-12)
    assert freedom == peer.df_resid
