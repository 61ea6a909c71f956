"""Each shortcut that is taken for speed, against the long way."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import betacore
from benchmarks import hard_data
from betacore.effects.roots import rising_roots
from betacore.inference.estimators import search
from betacore.inference.estimators.refitting import refit
from betacore.inference.estimators.solving import Effort, solve
from betacore.inference.tails import log_tail, log_tail_gradient, upper_is_smaller
from betacore.model.design import evaluate
from betacore.model.response.response import Response
from tests.simulated import DESIGNS, SECOND, assayed, biomarker, model, study, with_limits

TWO = {"mean": ["x", "x2"], "precision": ["x2"], "latent": {"x": DESIGNS["replicates"], "x2": SECOND}}
STUDIES = {
    "pml": lambda: (study(), model("joint")),
    "ml": lambda: (study(), model("joint", estimator="ml")),
    "rc": lambda: (study(), model(estimator="rc")),
    "square root": lambda: (study(), model(precision_link="sqrt")),
    "two latents": lambda: (study(), model(**TWO)),
    "limits": lambda: (with_limits(study()), model(boundary="model")),
    "weak pairs": hard_data.weak_pairs,
    "spline": lambda: (biomarker(150), assayed(shape={"x": "spline"}, estimator="ml")),
    "spline, over its knots": lambda: (study(), model("joint", shape={"x": "spline"})),
    "mixture": lambda: (biomarker(150, limit=0.9), assayed(latent={"components": 2, "censored": True})),
}


@pytest.mark.parametrize("name", STUDIES)
def test_refits_in_step_reach_the_maxima_of_separate_fits(name):
    solution, rng = betacore.fit(*STUDIES[name]())._fitted.solution, np.random.default_rng(0)
    draws = [
        solution.outcome.family.draw(solution.outcome.y, evaluate(solution.slopes, solution.posterior.draw(rng)), rng)
        for _ in range(5)
    ]
    for y, rough in zip(draws, refit(solution, draws), strict=True):
        exact = solve(replace(solution.design, response=y), solution.key, Effort(solution.named, rivals=False))
        assert (rough is None) == (exact.status != "ok")
        if rough is None:
            continue
        to_user, head = exact.outcome.to_user, len(exact.theta)
        errors = np.sqrt((to_user @ np.linalg.inv(-exact.maximum.hessian)[:head, :head] @ to_user.T).diagonal())
        assert np.abs((rough.estimates - exact.estimates) / errors).max() < 0.05


@pytest.mark.parametrize("seed", range(6))
def test_screening_the_rival_starts_loses_no_maximum(seed, monkeypatch):
    data, analysis = hard_data.sharp(60, seed)
    screened = betacore.fit(data, analysis)._fitted
    monkeypatch.setattr(search, "MOST_ROUGH_ROWS", 0)
    whole = betacore.fit(data, analysis)._fitted
    assert screened.status == whole.status
    assert screened.solution.maximum.value == pytest.approx(whole.solution.maximum.value, abs=1e-3)


@pytest.mark.parametrize("name", STUDIES)
def test_the_tangent_of_a_tail_has_the_tails_own_gradient(name):
    fitted = betacore.fit(*STUDIES[name]())._fitted
    design = fitted.design.take(slice(30))
    y = Response.of(np.linspace(0.2, 0.7, 30))

    def posterior(latents):
        return fitted.posterior(design.readings, design.given.values, latents)

    upper = upper_is_smaller(fitted.family, y, design.slopes(fitted.estimates), posterior(fitted.latent_model))
    quick = log_tail_gradient(fitted.family, replace(design, response=y), fitted.estimates, fitted.latent_model, upper)
    exact = fitted.covariance.gradient(
        lambda coefficients, latents: log_tail(fitted.family, y, design.slopes(coefficients), posterior(latents), upper)
    )
    np.testing.assert_allclose(*map(fitted.covariance.standard_errors, (quick[1], exact)), rtol=5e-3, atol=1e-5)


def test_roots_are_found_from_poor_starts_and_their_absence_is_told():
    centres, widths = np.array([[0.3, -40, 200, 1, 0, 0], [1, 0.01, 30, 1e-5, 1, 1]])
    floors, ceilings = np.array([[0, 0, 0, 0, 0.2, 0], [1, 1, 1, 1, 1, 0.05]])

    def gap(x, rows):
        chance = floors[rows] + (ceilings - floors)[rows] * special.expit((x - centres[rows]) / widths[rows])
        return special.ndtri(np.clip(chance, 1e-300, 1 - 1e-16)) - special.ndtri(0.1)

    roots = rising_roots(gap, np.zeros(6), np.ones(6), 700)
    assert roots.found.tolist() == [True] * 4 + [False] * 2
    np.testing.assert_allclose(((roots.at - centres) / widths)[:4], special.logit(0.1), atol=1e-3)
    assert roots.at[4:].tolist() == [-700, 700]
