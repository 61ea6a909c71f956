from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

from betacore.inference.tails import log_tail
from betacore.model.factors import Factor, Predictor
from betacore.model.integration.peaks import Targets
from betacore.model.integration.rules import FINE, ROUGH, Accuracy
from betacore.model.posterior import Posterior
from betacore.model.response.beta import Beta
from betacore.model.response.links import LINKS
from betacore.model.response.response import Response


def random_rows(family, size, k, seed):
    """From smooth to a spike on a broad shoulder, with one response in ten drawn from another row."""
    rng = np.random.default_rng(seed)
    loadings = np.zeros((2, 1 + k, size))
    loadings[:, 0] = rng.uniform(-2, 1.2, size), rng.uniform(0.5, 8, size)
    loadings[:, 1:] = rng.choice([-1, 1], (2, k, size)) * 10 ** rng.uniform(-2, 0, (2, k, size)) / k**0.5
    eta, zeta = loadings[:, 0] + (
        loadings[:, 1:] * rng.normal(size=(k, size)) * rng.choice([1, 2.5], size, p=[0.9, 0.1])
    ).sum(1)
    return family.draw(None, (eta, zeta), rng), loadings


def standard_normals(loadings):
    _, size, rows = loadings[:, 1:].shape
    return replace(Posterior.at(np.zeros((size, rows))), root=np.eye(size)[..., None, None] * np.ones(rows))


def integral(family, y, loadings, accuracy=FINE):
    predictors = [Predictor.of_features(each) for each in loadings]
    response = Factor(lambda own, at: family.density(Response(*own), at), predictors, y.stacked)
    return standard_normals(loadings).integral(response, Targets.of(family, y), accuracy)


def on_grid(log_integrand, loadings, *axes):
    nodes = np.array(np.meshgrid(*axes)).reshape(len(axes), -1)
    log_weights = stats.norm.logpdf(nodes).sum(axis=0) + sum(np.log(axis[1] - axis[0]) for axis in axes)
    return np.array(
        [
            special.logsumexp(
                log_integrand([row], *(each[:, :1] + each[:, 1:] @ nodes)[:, :, None])[:, 0] + log_weights
            )
            for row, each in enumerate(loadings.transpose(2, 0, 1))
        ]
    )


@pytest.mark.parametrize("link", LINKS)
def test_one_dimension_is_accurate_in_every_row(link):
    family = Beta(link, "log")
    y, loadings = random_rows(family, 600, 1, seed=1)
    exact = on_grid(lambda row, *at: family.density(y.take(row), at).value, loadings, np.linspace(-14, 14, 14001))
    found = integral(family, y, loadings)
    assert np.abs(found.log_value - exact).max() < 2e-6
    assert not found.unresolved


def test_neither_a_far_spike_nor_a_far_shoulder_is_missed():
    family = Beta("logit", "log")
    y, loadings = random_rows(family, 300, 1, seed=4)
    loadings[1, 1] = np.random.default_rng(5).uniform(-1.8, 1.8, 300)
    grid = np.linspace(-12, 12, 120_001)
    exact = on_grid(lambda row, *at: family.density(y.take(row), at).value, loadings, grid)
    assert np.abs(integral(family, y, loadings).log_value - exact).max() < 2e-6


def test_two_dimensions_are_accurate_in_every_row():
    family = Beta("logit", "log")
    y, loadings = random_rows(family, 60, 2, seed=2)
    loadings[1, 0] = np.minimum(loadings[1, 0], 5)
    axis = np.linspace(-9, 9, 501)
    exact = on_grid(lambda row, *at: family.density(y.take(row), at).value, loadings, axis, axis)
    assert np.abs(integral(family, y, loadings).log_value - exact).max() < 2e-6


def test_a_spike_on_a_shoulder_matches_scipy_where_fifty_fixed_nodes_do_not():
    def integrand(u):
        mu, phi = special.expit(-0.7 - 0.7 * u), np.exp(7.5 + 0.6 * u)
        return stats.beta.pdf(0.25, mu * phi, (1 - mu) * phi) * stats.norm.pdf(u)

    exact = np.log(integrate.quad(integrand, -9, 9, points=[0.3, 0.57, 0.9], epsabs=1e-12, limit=300)[0])
    family, y = Beta("logit", "log"), Response.of(np.array([0.25]))
    loadings = np.array([[[-0.7], [-0.7]], [[7.5], [0.6]]])
    assert integral(family, y, loadings).log_value[0] == pytest.approx(exact, abs=1e-6)
    assert abs(integral(family, y, loadings, Accuracy.fixed(50)).log_value[0] - exact) > 0.1


def test_normal_scores_match_a_dense_grid():
    family = Beta("logit", "log")
    y, loadings = random_rows(family, 150, 1, seed=3)
    upper = family.link.predictor(y) > loadings[0, 0]
    on_a_grid = on_grid(
        lambda row, *at: family.log_tail(y.take(row), at, upper[row]), loadings, np.linspace(-12, 12, 6001)
    )
    scores = special.ndtri_exp([log_tail(family, y, loadings, standard_normals(loadings), upper), on_a_grid])
    np.testing.assert_allclose(*scores, atol=1e-5)


@pytest.mark.parametrize("link", LINKS)
def test_the_rough_rules_are_near_the_fine_ones(link):
    family = Beta(link, "log")
    y, loadings = random_rows(family, 2000, 1, seed=6)
    fine, rough = (integral(family, y, loadings, each).log_value for each in (FINE, ROUGH))
    assert 0 < np.quantile(np.abs(rough - fine), 0.99) < 1e-3
