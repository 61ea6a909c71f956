import threading

import numpy as np
import pytest
from scipy import special, stats

import betacore
from betacore.analysis import as_analysis
from betacore.data.sample import prepare
from betacore.inference.solution import solve
from betacore.model import linalg, threads
from betacore.model.likelihood import linear, objectives
from betacore.model.response.links import LINKS
from tests.simulated import DESIGNS, SECOND, external_pairs, model, study, with_limits

THREE = {"x": DESIGNS["joint"], "x2": SECOND, "x3": {"design": "known", "surrogate": "z", "reliability": 0.9}}
MODELS = {name: model(name) for name in DESIGNS} | {
    "weighted pairs": model("joint", weights="weight"),
    "weighted external pairs": model("external", weights="weight"),
    "weighted replicates": model("replicates", weights="weight"),
    "weighted reliability": model("reliability", weights="weight"),
    **{f"limits, {link}": model("joint", boundary="model", link=link) for link in LINKS},
    "one limit": model("replicates", boundary="model", filter="y > 0", weights="weight"),
    "limits, two latents": model(
        mean=["x", "x2"], precision=["x2"], latent={"x": DESIGNS["joint"], "x2": SECOND}, boundary="model"
    ),
    **{f"mean alone, {link}": model("joint", boundary="model", link=link, estimator="ql") for link in LINKS},
    "plain rule": model(quadrature=9),
    "other links": model(link="cloglog", precision_link="sqrt"),
    "precision only": model(mean=["z"]),
    "interaction": model("replicates", mean=["group", "x", ["group", "x"]], precision=[["z", "x"]]),
    "two in the mean": model(mean=["x", "x2"], precision=[], latent={"x": DESIGNS["row_errors"], "x2": SECOND}),
    "three": model(mean=["x", "x2", "x3"], precision=["x2", "x"], latent=THREE, latent_given=["group"]),
}


def solved(analysis, n=80):
    data = with_limits(study(n, pairs=25)) if "boundary" in analysis else study(n, pairs=25)
    design = prepare(data, as_analysis(analysis), external_pairs()).design
    return design, solve(design, "rc")


def assert_derivatives(objective, point, penalised=False, h=1e-4):
    at, steps = objective(point, scores=True), h * np.eye(len(point))
    assert penalised or np.allclose(at.scores.sum(axis=1), at.gradient, atol=1e-8)
    pairs = [(objective(point + step), objective(point - step)) for step in steps]
    np.testing.assert_allclose(at.gradient, [(a.value - b.value) / (2 * h) for a, b in pairs], rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(
        at.hessian, [(a.gradient - b.gradient) / (2 * h) for a, b in pairs], rtol=1e-4, atol=5e-3
    )


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_match_finite_differences_away_from_the_maximum(name):
    _, solution = solved(MODELS[name])
    point = np.concatenate([solution.theta, solution.delta])
    point += 0.03 * np.random.default_rng(0).normal(size=len(point))
    outcome, measurement, head = solution.outcome, solution.measurement, len(solution.theta)
    assert_derivatives(objectives.joint(outcome, measurement), point)
    assert_derivatives(measurement.loglik, point[head:])
    assert_derivatives(objectives.second_stage(outcome, measurement.posterior(point[head:])), point[:head])


@pytest.mark.parametrize("name", ["joint", "replicates", "row_errors", "three"])
def test_the_posterior_is_the_same_in_standard_and_in_the_users_units(name):
    design, solution = solved(MODELS[name])
    measurement = solution.measurement
    own, standard = (
        solution.latent_model.posterior(design.readings, design.given.values),
        measurement.posterior(solution.delta),
    )
    np.testing.assert_allclose(own.mean, measurement.centre + measurement.scale * standard.mean, atol=1e-10)
    np.testing.assert_allclose(own.factor, measurement.scale[:, :, None] * standard.factor, atol=1e-10)


def test_loglik_is_the_joint_density_integrated_by_brute_force():
    data = study(80, pairs=25)
    design, calibrated = solved(model("joint"))
    latent = calibrated.latent_model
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


@pytest.mark.parametrize("keys", [{"estimator": "ml"}, {"estimator": "pml", "weights": "weight", "cluster": "clinic"}])
def test_blocks_of_rows_on_several_threads_change_nothing(monkeypatch, keys):
    data, analysis, names = study(2300), model("replicates", **keys), set()
    whole, real = betacore.fit(data, analysis), linear.row_likelihood
    monkeypatch.setattr(linalg, "BLOCK_CELLS", 1)
    monkeypatch.setattr(threads, "THREADS", 2)
    monkeypatch.setattr(
        linear, "row_likelihood", lambda *given: names.add(threading.current_thread().name) or real(*given)
    )
    np.testing.assert_allclose(betacore.fit(data, analysis).cov_params(), whole.cov_params(), rtol=1e-8)
    assert len(names - {"MainThread"}) > 1
