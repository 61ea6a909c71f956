import numpy as np
import pytest
from scipy import special, stats

import betacore
from betacore.analysis import as_analysis
from betacore.data.sample import prepare
from betacore.inference.estimators import solve
from betacore.model import linalg
from betacore.model.measurement.latent import LatentModel
from betacore.model.objective import JointLikelihood, OutcomeLikelihood
from tests.simulated import DESIGNS, SECOND, external_pairs, model, study

THREE = {"x": DESIGNS["joint"], "x2": SECOND, "x3": {"design": "known", "surrogate": "z", "reliability": 0.9}}
MODELS = {name: model(name) for name in DESIGNS} | {
    "plain rule": model(quadrature=9),
    "other links": model(link="cloglog", precision_link="sqrt"),
    "precision only": model(mean=["z"]),
    "interaction": model("replicates", mean=["group", "x", ["group", "x"]], precision=[["z", "x"]]),
    "two in the mean": model(mean=["x", "x2"], precision=[], latent={"x": DESIGNS["row_errors"], "x2": SECOND}),
    "three": model(mean=["x", "x2", "x3"], precision=["x2", "x"], latent=THREE, latent_given=["group"]),
}


def solved(analysis, n=80):
    design = prepare(study(n, pairs=25), as_analysis(analysis), external_pairs()).design
    return design, solve(design, "rc")


def assert_derivatives(objective, point):
    at, steps = objective(point), 1e-4 * np.eye(len(point))
    pairs = [(objective(point + step), objective(point - step)) for step in steps]
    np.testing.assert_allclose(at.gradient, [(a.value - b.value) / 2e-4 for a, b in pairs], rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(at.hessian, [(a.gradient - b.gradient) / 2e-4 for a, b in pairs], rtol=1e-4, atol=5e-3)


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_match_finite_differences_away_from_the_maximum(name):
    _, solution = solved(MODELS[name])
    point = np.concatenate([solution.theta, solution.delta])
    point += 0.03 * np.random.default_rng(0).normal(size=len(point))
    outcome, measurement, head = solution.outcome, solution.measurement, len(solution.theta)
    assert_derivatives(JointLikelihood(outcome, measurement), point)
    assert_derivatives(measurement.loglik, point[head:])
    assert_derivatives(OutcomeLikelihood(outcome, measurement.posterior(point[head:])), point[:head])


@pytest.mark.parametrize("name", ["joint", "replicates", "row_errors", "three"])
def test_the_two_forms_of_the_posterior_agree(name):
    design, solution = solved(MODELS[name])
    measurement = solution.measurement
    mean, covariance = LatentModel.of(measurement, solution.delta).condition(design.readings, design.given.values)
    factor = measurement.scale[:, :, None] * measurement.posterior(solution.delta).factor
    np.testing.assert_allclose(solution.x, mean, atol=1e-10)
    np.testing.assert_allclose(np.einsum("ian,jan->nij", factor, factor), covariance, atol=1e-10)


def test_loglik_is_the_joint_density_integrated_by_brute_force():
    data = study(80, pairs=25)
    design, calibrated = solved(model("joint"))
    latent = LatentModel.of(calibrated.measurement, calibrated.delta)
    fit = betacore.fit(data, model("joint"))
    a0, a1, beta, g0, lam = fit.params

    def joint_density(x):
        mu, phi = special.expit(a0 + a1 * data.z.values + beta * x), np.exp(g0 + lam * x)
        return (
            stats.beta.pdf(data.y.values, mu * phi, (1 - mu) * phi)
            * stats.norm.pdf(data.w.values, latent.intercept + latent.slope * x, latent.error_variance**0.5)
            * stats.norm.pdf(x, latent.coefficients @ design.given.values, latent.covariance**0.5)
        )

    grid = np.linspace(-7, 9, 3201)[:, None]
    rows = np.where(data.gold.isna(), joint_density(grid).sum(axis=0) * 0.005, joint_density(data.truth.values))
    assert fit.llf == pytest.approx(np.log(rows).sum(), abs=1e-4)


def test_blocks_of_rows_change_nothing(monkeypatch):
    data, analysis = study(1300), model("replicates", estimator="ml")
    whole = betacore.fit(data, analysis)
    monkeypatch.setattr(linalg, "BLOCK_CELLS", 1)
    np.testing.assert_allclose(betacore.fit(data, analysis).cov_params(), whole.cov_params(), rtol=1e-8)
