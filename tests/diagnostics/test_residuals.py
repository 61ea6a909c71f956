import numpy as np
import pytest
from scipy import special, stats

import betacore
from tests.simulated import model, study


def test_weighted_residuals_follow_the_papers_formula():
    data = study()
    fit = betacore.fit(data, model())
    table = fit.residuals()
    matrix = np.c_[np.ones(200), data.z, table["predicted x"]]
    mu, phi = special.expit(matrix @ fit.params["mean"]), np.exp(matrix[:, ::2] @ fit.params["precision"])
    upsilon = special.polygamma(1, mu * phi) + special.polygamma(1, (1 - mu) * phi)
    weighted = matrix * np.sqrt(phi**2 * upsilon * (mu * (1 - mu)) ** 2)[:, None]
    hat = np.diag(weighted @ np.linalg.pinv(weighted))
    raw = special.logit(data.y) - special.psi(mu * phi) + special.psi((1 - mu) * phi)
    np.testing.assert_allclose(table.weighted, raw / np.sqrt(upsilon * (1 - hat)), atol=1e-8)
    np.testing.assert_allclose(table.fitted, mu)


def test_quantile_residuals_are_standard_normal_where_weighted_ones_are_too_wide():
    table = betacore.fit(study(5000), model(mean=["z", "group", "x"], precision=["z", "x"])).residuals()
    assert stats.kstest(table["quantile"], "norm").pvalue > 0.05
    assert table.weighted.std() > 1.05


@pytest.mark.parametrize("estimator", ["pml", "ml", "rc", "naive"])
def test_the_envelope_is_seeded_and_names_its_rows(estimator):
    fit = betacore.fit(study(), model(mean=["z", "group", "x"], estimator=estimator))
    band = fit.envelope(39, seed=1)
    np.testing.assert_array_equal(band.upper, fit.envelope(39, seed=1).upper)
    np.testing.assert_allclose(band.observed, fit.residuals().set_index("row").weighted[band.rows])
    assert band.failed == 0


def test_the_envelope_has_its_nominal_coverage_when_the_model_is_right():
    analysis = model(mean=["z", "group", "x"], precision=["z", "x"])
    bands = [betacore.fit(study(120, seed), analysis).envelope(39, seed) for seed in range(25)]
    assert np.mean([band.outside.mean() for band in bands]) == pytest.approx(0.05, abs=0.025)
    assert stats.kstest([band.p_value for band in bands], "uniform").pvalue > 0.05


@pytest.mark.parametrize("kind", ["weighted", "quantile"])
def test_the_envelope_rejects_outliers(kind):
    data = study()
    data.loc[:3, "y"] = 0.9995
    band = betacore.fit(data, model()).envelope(99, kind=kind)
    assert band.p_value <= 0.02 and set(band.rows[-4:]) == {1, 2, 3, 4}
