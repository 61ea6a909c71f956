"""Every reported standard error, against a delta method that differentiates only values, and numerically."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import betacore
from betacore.api.study import Study
from betacore.inference.uncertainty.covariance import Covariance
from betacore.model.objectives import Joint, SecondStage
from tests.model.models import MODELS, table_for
from tests.model.test_derivatives import differences
from tests.simulated import study

CASES = {
    "pairs": ("joint", {"mean": ["z", "x", ["z", "x"]]}),
    "both limits": ("limits, logit", {"mean": ["z", "x", ["z", "x"]]}),
    "maximum likelihood": ("replicates", {"mean": ["z", "x", ["z", "x"]], "estimator": "ml"}),
    "mixture": ("reliability, mixture", {"mean": ["z", "x", ["z", "x"]], "precision": []}),
    "two latents": ("two in the mean", {"mean": ["x", "x2", ["z", "x"], ["z", "x2"]]}),
    "censored spline": ("replicates, censored", {"mean": ["x"], "shape": {"x": "spline"}, "precision": []}),
}


def fitted_case(name):
    model, keys = CASES[name]
    data, external = table_for(model, 150)
    return data, betacore.fit(data, MODELS[model] | keys, external)._fitted


def second_differences(function, point, h=1e-3):
    return differences(lambda at: differences(function, at, h), point, h)


@pytest.mark.parametrize("name", ["pairs", "both limits", "mixture"])
def test_the_two_stage_covariance_is_gong_and_samaniegos(name):
    fitted = fitted_case(name)[1]
    solution = fitted.solution
    measurement, outcome, theta, delta = solution.measurement, solution.outcome, solution.theta, solution.delta
    second = SecondStage(outcome, solution.posterior)
    bread = np.linalg.inv(-second_differences(lambda at: second(at).value, theta))
    cross = differences(lambda at: SecondStage(outcome, measurement.posterior(at))(theta).gradient, delta, 1e-4).T
    scores = differences(lambda at: measurement.posterior(at).log_evidence, delta, 1e-4)
    information = -differences(lambda at: Joint(measurement)(at).gradient, delta, 1e-4)
    # A mixture's penalty counts as one more observation, whose squared score is its information.
    meat = scores @ scores.T - second_differences(measurement.penalty, delta)
    carried = np.vstack([outcome.to_user @ bread @ cross, np.eye(len(delta))]) @ np.linalg.inv(information)
    expected = (carried @ meat @ carried.T).diagonal().copy()
    expected[: len(theta)] += (outcome.to_user @ bread @ outcome.to_user.T).diagonal()
    np.testing.assert_allclose(fitted.covariance.matrix.diagonal(), expected, rtol=2e-3)


def as_fit(fitted):
    return betacore.Fit(fitted, Study((), fitted.analysis))


def moved_to(fitted, point):
    """The fit as if its coefficients and δ had been these."""
    solution, head = fitted.solution, len(fitted.estimates)
    theta, delta = np.linalg.solve(solution.outcome.to_user, point[:head]), point[head:]
    maximum = solution.maximum._replace(point=np.append(theta, delta) if solution.is_joint else theta)
    solution = replace(solution, maximum=maximum, first_stage=delta, posterior=solution.measurement.posterior(delta))
    return as_fit(replace(fitted, solved=solution, covariance=Covariance(solution, fitted.covariance.matrix)))


@pytest.mark.parametrize("name", CASES)
def test_effects_curves_predictions_and_the_measurement_model_have_the_delta_methods_errors(name, monkeypatch):
    data, fitted = fitted_case(name)
    seen = betacore.effects.curve.observed_values(fitted, betacore.effects.population.find_variable(fitted, "x"))
    monkeypatch.setattr(betacore.effects.curve, "observed_values", lambda *_: seen)  # the grid must not move
    monkeypatch.setattr(betacore.effects.curve, "POINTS", 4)
    monkeypatch.setattr(betacore.api.fit, "uncorrected", lambda _: None)

    def reported(fit):
        """Each estimate on the scale of its interval, and its standard error."""
        effects, curve, table = fit.effects(), fit.curve("x"), fit.measurement()
        new = fit.predict(data[-3:].drop(columns="gold"), threshold=0.4)
        triples = [effects[["effect", "lower", "upper"]], special.logit(curve[["mean", "lower", "upper"]])]
        for key in (each for each in ("mean", "below", "at_minimum", "at_maximum") if each in new):
            triples.append(
                (special.ndtri if key == "below" else special.logit)(new[[key, f"{key}_lower", f"{key}_upper"]])
            )
        values, lower, upper = np.vstack(triples).T
        return np.append(values, table.estimate), np.append((upper - lower) / 2 / stats.norm.ppf(0.975), table.se)

    point = np.append(fitted.estimates, fitted.solution.delta)
    sizes, axes = np.linalg.eigh(fitted.covariance.matrix)
    root = axes * np.sqrt(np.maximum(sizes, 0))
    rates = differences(lambda at: reported(moved_to(fitted, point + root @ at))[0], np.zeros(len(point)), 1e-3)
    errors = np.nan_to_num(reported(as_fit(fitted))[1])
    np.testing.assert_allclose(errors, np.sqrt((rates**2).sum(axis=0)), rtol=5e-3, atol=1e-6)


@pytest.mark.parametrize("keys", [{"estimator": "ql"}, {"estimator": "ql", "link": "probit"}])
def test_a_reference_category_of_one_row_is_as_uncertain_as_one_row_is(keys):
    data = study(1000).assign(arm=["0"] + ["a", "b", "c"] * 333)
    sandwich, modelled = (
        betacore.fit(data, {"response": "y", "mean": ["arm"]} | keys | own) for own in ({}, {"estimator": "pml"})
    )
    assert sandwich.status == "ok"
    np.testing.assert_allclose(sandwich.bse["mean"], modelled.bse["mean"], rtol=0.3)
