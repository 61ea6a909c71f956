"""Integrals over one latent of any distribution and shape."""

import numpy as np
import pytest
from scipy import special, stats

import betacore
from betacore.analysis import as_analysis
from betacore.data.sample.preparing import prepare
from betacore.inference.estimators.solving import solve
from betacore.model.shapes import Shape
from tests.model.models import CENSORED, SPLINE, solved
from tests.simulated import assayed, biomarker


def test_the_spline_is_harrells():
    knots, x = np.array([1.0, 2.5, 3, 7]), np.linspace(-2, 12, 57)
    cubes = np.maximum(x - knots[:, None], 0) ** 3
    expected = [(cubes[j] - cubes[2] * (7 - knots[j]) / 4 + cubes[3] * (3 - knots[j]) / 4) / 36 for j in (0, 1)]
    np.testing.assert_allclose(Shape("spline", tuple(knots)).columns(x), [x, *expected], atol=1e-12)


def log_joint_density(data, latent, coefficients, row, t):
    """Of one row's log x, replicates and y, written out."""
    own, x, sd = data.iloc[row], np.exp(t), latent.error_variance[0] ** 0.5
    means, log_sds, log_shares = latent.components(0)
    density = np.exp(log_shares) @ stats.norm.pdf(
        t, latent.coefficients[0] @ [1, own.z] + means[:, None], np.exp(log_sds)[:, None]
    )
    for cell in own[["r1", "r2"]].dropna():
        reading = stats.lognorm(sd, scale=x * np.exp(-(sd**2) / 2))
        density = density * (reading.cdf(float(cell[1:])) if isinstance(cell, str) else reading.pdf(cell))
    features = Shape("spline", (0.9, 1.6, 2.4, 4)).columns(x)
    mu = np.clip(
        special.expit(coefficients[0] + coefficients[1] * own.z + coefficients[2:5] @ features), 1e-30, 1 - 1e-16
    )
    phi = np.exp(np.minimum(coefficients[5] + coefficients[6:] @ features, 25))
    return np.log(np.maximum(density, 1e-300)) + stats.beta.logpdf(own.y, mu * phi, (1 - mu) * phi)


def on_a_grid(data, latent, coefficients, t):
    rows = [log_joint_density(data, latent, coefficients, row, t) for row in range(len(data))]
    return special.logsumexp(rows, axis=1) + np.log(t[1] - t[0])


@pytest.mark.slow
@pytest.mark.parametrize("log_precision", [2, 5, 8, 11])
@pytest.mark.parametrize("components", [1, 3])
def test_a_curve_that_turns_is_accurate_in_every_row(components, log_precision):
    """At a high precision, most rows have two narrow peaks."""
    analysis = assayed("replicates", CENSORED | {"components": components}, **SPLINE)
    data = biomarker(40, limit=1.3, curve=lambda x: 0.5 * np.minimum((x - 2) ** 2, 3))
    solution = solve(prepare(data, as_analysis(analysis)).design, "rc")
    coefficients = np.r_[solution.estimates[:5], log_precision, 0.2, -0.1, 0]
    outcome, posterior = solution.outcome, solution.measurement.posterior(solution.delta)
    found = posterior.integral(outcome.factor(solution.design.slopes(coefficients)), outcome.targets, outcome.accuracy)
    exact = on_a_grid(data, solution.latent_model.levels[0], coefficients, np.linspace(-5, 4, 120_001))
    assert np.abs(found.log_value - exact).max() < 1e-6 and not found.unresolved


@pytest.mark.parametrize("name", ["replicates, censored", "joint, mixture", "everything", "two limits"])
def test_draws_follow_the_posterior(name):
    solution, rng = solved(name, n=200), np.random.default_rng(0)
    own = solution.measurement.posterior(solution.delta)
    draws, variance = (
        np.array([own.draw(rng)[0] for _ in range(2000)]),
        own.variance(np.eye(len(own.mean))[:, :1] + 0 * own.mean),
    )
    assert (abs(draws.mean(axis=0) - own.mean[0]) < 4.5 * np.sqrt(variance / 2000) + 1e-9).all()
    assert draws.var(axis=0).sum() == pytest.approx(variance.sum(), rel=0.02)


def test_the_reported_likelihood_is_that_of_the_values_as_recorded_without_the_penalty():
    data, analysis = (
        biomarker(150, limit=1.3),
        assayed("replicates", CENSORED | {"components": 2}, precision=[], **SPLINE),
    )
    fit = betacore.fit(data, analysis)
    exact = on_a_grid(data, fit._fitted.latent_model.levels[0], np.r_[fit.params, 0, 0, 0], np.linspace(-5, 4, 3001))
    assert fit.llf == pytest.approx(exact.sum(), abs=1e-4)


def test_the_expected_true_value_of_a_logged_latent_is_its_log_normal_mean():
    posterior = solved("replicates, log", key="pml").posterior
    logs = np.array([posterior.draw(np.random.default_rng(seed))[0] for seed in range(3000)])
    assert posterior.expected_x.mean() == pytest.approx(np.exp(logs).mean(), rel=3e-3)
