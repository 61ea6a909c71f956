"""The likelihood against its density written out and summed on a dense grid."""

import threading

import numpy as np
import pytest
from scipy import special, stats

import betacore
from betacore.analysis import as_analysis
from betacore.data.sample.preparing import prepare
from betacore.inference.batches import in_turn
from betacore.inference.estimators.solving import Effort
from betacore.inference.fitting import _fit
from betacore.model import linalg, objectives, threads
from tests.model.models import MODELS, TWO_ASSAYS, solved, table_for
from tests.simulated import model, study


def test_loglik_is_the_joint_density_integrated_by_brute_force():
    data = study(80, pairs=25)
    calibrated = solved("joint")
    design = calibrated.design
    latent = calibrated.latent_model.levels[0]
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
    whole, real = betacore.fit(data, analysis), objectives.differentiate
    monkeypatch.setattr(linalg, "BLOCK_NODES", 4000)
    monkeypatch.setattr(threads, "THREADS", 2)
    monkeypatch.setattr(
        objectives,
        "differentiate",
        lambda *given, **keys: names.add(threading.current_thread().name) or real(*given, **keys),
    )
    np.testing.assert_allclose(betacore.fit(data, analysis).cov_params(), whole.cov_params(), rtol=1e-8)
    assert len(names - {"MainThread"}) > 1


def log_joint_of_two(own, fitted, t):
    """Of one row's two log true values on the grid t × t, its readings and its response."""
    latents, logs, total = fitted.latent_model.levels[0].latents, np.array([t[:, None] + 0 * t, t + 0 * t[:, None]]), 0
    for latent, truth, columns in zip(latents, logs, (["r1", "r2"], ["s1", "s2"]), strict=True):
        residual = truth - latent.regression[:2] @ [1, own.z] - np.tensordot(latent.regression[2:], logs, 1)
        parts = stats.norm.logpdf(residual[..., None], latent.offsets, np.exp(latent.log_sds))
        total += special.logsumexp(parts + latent.log_shares, axis=-1)
        sd = np.exp(latent.log_error_sd[0])
        reading = stats.lognorm(sd, scale=np.exp(truth - sd**2 / 2))
        for cell in own[columns].dropna():
            total += reading.logcdf(float(cell[1:])) if isinstance(cell, str) else reading.logpdf(cell)
    slopes = fitted.design.slopes(fitted.estimates)[..., own.name]
    eta, zeta = slopes[:, :1, None] + np.tensordot(slopes[:, 1:], fitted.design.features(np.exp(logs)), 1)
    mu, phi = np.clip(special.expit(eta), 1e-30, 1 - 1e-16), np.exp(np.minimum(zeta, 25))
    return total + stats.beta.logpdf(own.y, mu * phi, (1 - mu) * phi)


@pytest.mark.slow
@pytest.mark.parametrize("name", TWO_ASSAYS)
def test_two_flexible_latents_are_accurate_in_each_row(name):
    data, t = table_for(name)[0], np.linspace(-2.6, 3.4, 301)
    fitted = _fit(prepare(data, as_analysis(MODELS[name])), in_turn, Effort(rivals=False))
    solution = fitted.solution
    outcome = solution.outcome
    found = solution.posterior.integral(outcome.factor(solution.slopes), outcome.targets, outcome.accuracy)
    rows = range(0, len(data), 7)
    exact = [special.logsumexp(log_joint_of_two(data.iloc[row], fitted, t)) + 2 * np.log(t[1] - t[0]) for row in rows]
    assert np.abs(found.log_value[rows] - exact).max() < 2e-6 and not found.unresolved


def test_an_exact_reading_has_the_density_of_the_value_as_recorded():
    data, latent = study(), {"design": "known", "surrogate": "w", "error_sd": 0}
    plain, scaled = (betacore.fit(data, model(latent={"x": latent | {"slope": each}})) for each in (1, 1.5))
    assert scaled.llf == pytest.approx(plain.llf, abs=1e-6)


def test_the_moments_of_a_later_latent_include_what_it_inherits():
    data = study(6000)
    table = betacore.fit(data, MODELS["two in the mean"]).measurement().query("latent == 'x2'").set_index("parameter")
    assert table.estimate["sd"] == pytest.approx((1 + 0.16 * 1.16) ** 0.5, rel=0.04)
    assert table.estimate["correlation: x"] == pytest.approx(0.4 * (1.16 / (1 + 0.16 * 1.16)) ** 0.5, abs=0.04)
