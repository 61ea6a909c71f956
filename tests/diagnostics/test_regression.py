import numpy as np
import pytest
import statsmodels.api as sm

from betacore.diagnostics import regression


@pytest.mark.parametrize("decimals", [0, 8])
def test_the_smooth_follows_a_line_even_through_ties(decimals):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 20, 3000).round(decimals)
    grid, curve = regression.smooth(x, x / 10 + rng.normal(0, 0.1, 3000))
    np.testing.assert_allclose(curve, grid / 10, atol=0.02)


def test_weighted_residuals_match_statsmodels_though_a_column_repeats():
    rng = np.random.default_rng(0)
    y, a, b = rng.normal(size=(3, 50))
    weights = rng.uniform(0.2, 3, 50)
    left, freedom = regression.residuals_of(y, np.array([a, b, 2 * a, 0 * a]), weights)
    peer = sm.WLS(y, np.c_[np.ones(50), a, b], weights).fit()
    np.testing.assert_allclose(left, peer.resid, atol=1e-12)
    assert freedom == peer.df_resid


@pytest.mark.parametrize("n", [20, 75, 5000])
@pytest.mark.parametrize("shape", ["normal", "exponential", "uniform", "laplace"])
def test_the_normality_test_matches_statsmodels(n, shape):
    values = getattr(np.random.default_rng(n), shape)(size=n)
    found = regression.departure_from_normal(values, regression.Units(None, None))
    assert found.p == pytest.approx(sm.stats.omni_normtest(values)[1], rel=1e-8, abs=1e-300)
