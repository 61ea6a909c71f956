"""The kernel for one latent of any distribution and shape."""

import numpy as np
import pytest
from scipy import special, stats

import betacore
from betacore.analysis import as_analysis
from betacore.data.sample import prepare
from betacore.inference.solution import solve
from betacore.model.likelihood import objectives
from betacore.model.measurement.flexible import FlexibleMeasurement
from betacore.model.shapes import Shape
from tests.model.test_likelihood import assert_derivatives
from tests.simulated import ASSAYS, DESIGNS, assayed, biomarker, external_pairs, model, study

STEP = 1e-6  # a spline's tails can make a peak far narrower than a larger step
CENSORED = {"censored": True}
SPLINE = {"shape": {"x": "spline"}, "knots": {"x": [0.9, 1.6, 2.4, 4]}}
MODELS = {
    **{name: assayed(name) for name in ASSAYS},
    **{f"{name}, censored": assayed(name, CENSORED) for name in ASSAYS if name != "fixed"},
    **{f"{name}, mixture": assayed(name, {"components": 3}) for name in ("reliability", "joint", "replicates")},
    **{f"{name}, log": assayed(name, shape={"x": "log"}) for name in ("reliability", "row_errors", "replicates")},
    "everything": assayed(
        "replicates",
        CENSORED | {"components": 2, "error": "additive"},
        mean=["z", "x", ["z", "x"]],
        weights="weight",
        boundary="model",
        link="probit",
        **SPLINE,
    ),
    "mean alone": assayed("joint", CENSORED | {"components": 2}, estimator="ql", boundary="model", **SPLINE),
}


def solved(analysis, key="rc", n=90, **options):
    limit = 1.3 if analysis["latent"]["x"].get("censored") else None
    data = biomarker(n, limit=limit, **options)
    if "boundary" in analysis:
        data["y"] = data.y.mask(data.y < 0.25, 0).mask(data.y > 0.7, 1)
    return data, solve(prepare(data, as_analysis(analysis), biomarker(120, 9, limit)).design, key)


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_match_finite_differences_away_from_the_maximum(name):
    _, solution = solved(MODELS[name])
    point = np.concatenate([solution.theta, solution.delta])
    point += 0.03 * np.random.default_rng(0).normal(size=len(point))
    outcome, measurement, head = solution.outcome, solution.measurement, len(solution.theta)
    penalised = measurement.penalty(solution.delta) is not None
    assert_derivatives(measurement.loglik, point[head:], penalised, STEP)
    assert_derivatives(objectives.second_stage(outcome, measurement.posterior(point[head:])), point[:head], h=STEP)
    if outcome.family.has_distribution:
        assert_derivatives(objectives.joint(outcome, measurement), point, penalised, STEP)

    def gradient(delta):
        return objectives.second_stage(outcome, measurement.posterior(delta))(point[:head]).gradient

    cross = [
        (gradient(point[head:] + step) - gradient(point[head:] - step)) / (2 * STEP)
        for step in STEP * np.eye(len(point) - head)
    ]
    found = objectives.joint(outcome, measurement, first_stage=False)(point).hessian[:head, head:]
    np.testing.assert_allclose(found, np.transpose(cross), rtol=1e-4, atol=5e-3)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_two_kernels_agree_on_the_papers_model(design):
    own = prepare(study(), as_analysis(model(design, weights="weight")), external_pairs()).design
    solution, flexible = solve(own, "pml"), FlexibleMeasurement(own)
    delta = flexible.estimate()
    assert flexible.loglik(delta).value == pytest.approx(solution.measurement.loglik(solution.delta).value, abs=1e-8)
    outcome = solution.outcome.of(own, flexible.centre, flexible.scale, flexible.posterior(delta).mean)
    value = objectives.second_stage(outcome, flexible.posterior(delta))(
        np.linalg.solve(outcome.to_user, solution.estimates)
    ).value
    assert value == pytest.approx(solution.objective()(solution.theta).value, abs=1e-4)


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


@pytest.mark.parametrize("log_precision", [2, 5, 8, 11])
@pytest.mark.parametrize("components", [1, 3])
def test_a_curve_that_turns_is_accurate_in_every_row(components, log_precision):
    """At a high precision, most rows have two narrow peaks."""
    analysis = assayed("replicates", CENSORED | {"components": components}, **SPLINE)
    data, solution = solved(analysis, n=40, curve=lambda x: 0.5 * np.minimum((x - 2) ** 2, 3))
    coefficients = np.r_[solution.estimates[:5], log_precision, 0.2, -0.1, 0]
    theta, t = np.linalg.solve(solution.outcome.to_user, coefficients), np.linspace(-5, 4, 120_001)
    posterior, values = solution.measurement.posterior(solution.delta), []
    for row in range(40):
        one = solution.outcome.of(
            solution.design, solution.measurement.centre, solution.measurement.scale, posterior.mean
        )
        objective = objectives.second_stage(type(one)(**vars(one) | {"weights": np.eye(40)[row]}), posterior)
        values.append(objective(theta).value + posterior.log_evidence[row] + posterior.data.seen.log_jacobian[row])
        assert not objective.unresolved
    exact = on_a_grid(data, solution.latent_model, coefficients, t)
    assert np.abs(np.array(values) - exact).max() < 1e-6


@pytest.mark.parametrize("name", ["replicates, censored", "joint, mixture", "everything"])
def test_draws_follow_the_posterior_in_any_units(name):
    _, solution = solved(MODELS[name], n=200)
    own, rng = (
        solution.latent_model.posterior(solution.design.readings, solution.design.given.values),
        np.random.default_rng(0),
    )
    np.testing.assert_allclose(own.mean, solution.measurement.posterior(solution.delta).mean, rtol=1e-6, atol=1e-8)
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
    exact = on_a_grid(data, fit._fitted.latent_model, np.r_[fit.params, 0, 0, 0], np.linspace(-5, 4, 3001))
    assert fit.llf == pytest.approx(exact.sum(), abs=1e-4)
