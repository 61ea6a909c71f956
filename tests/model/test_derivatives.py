"""Every factor's derivatives, through the engine, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from betacore.model import linalg
from betacore.model.differences import JointOnFixedNodes
from betacore.model.objectives import Joint, SecondStage, SecondStageWithCross
from tests.model.models import MODELS, NORMAL, solved


def differences(function, point, h):
    return np.array([(function(point + step) - function(point - step)) / (2 * h) for step in h * np.eye(len(point))])


def assert_derivatives(objective, point, h, penalised=False):
    def value_and_gradient(moved):
        found = objective(moved)
        return np.append(found.value, found.gradient)

    at, numerical = objective(point, scores=True), differences(value_and_gradient, point, h)
    assert penalised or np.allclose(at.scores.sum(axis=1), at.gradient, atol=1e-8)
    np.testing.assert_allclose(at.gradient, numerical[:, 0], rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(at.hessian, numerical[:, 1:], rtol=1e-4, atol=5e-3)


SLOW = ("correlated, censored", "two limits")


@pytest.mark.parametrize(
    "name", [pytest.param(each, marks=pytest.mark.slow) if each in SLOW else each for each in MODELS]
)
def test_derivatives_match_finite_differences_away_from_the_maximum(name):
    solution, rng = solved(name), np.random.default_rng(0)
    h = 1e-4 if name in NORMAL else 1e-6  # a spline's tails can make a peak far narrower than a larger step
    # Panels move with δ, so differences would also see the slope of their own small error.
    outcome = replace(solution.outcome, accuracy=solution.outcome.accuracy._replace(panel_tolerance=4e-6))
    measurement, head = solution.measurement, len(solution.theta)
    theta, delta = (each + 0.03 * rng.normal(size=len(each)) for each in (solution.theta, solution.delta))
    penalised = bool(measurement.parameters.penalties)
    if len(delta):  # an assigned value leaves nothing to estimate
        assert_derivatives(Joint(measurement), delta, h, penalised)
    assert_derivatives(SecondStage(outcome, measurement.posterior(delta)), theta, h)
    if outcome.family.has_distribution:
        joint = Joint if outcome.accuracy.adapts else JointOnFixedNodes
        assert_derivatives(joint(measurement, outcome), np.append(theta, delta), h, penalised)
    if outcome.accuracy.adapts and len(delta):
        cross = differences(lambda at: SecondStage(outcome, measurement.posterior(at))(theta).gradient, delta, h)
        found = SecondStageWithCross(outcome, measurement, delta, Joint(measurement)(delta, True).scores)(theta)
        np.testing.assert_allclose(found.hessian[:, head:], cross.T, rtol=1e-4, atol=5e-3)


def test_second_derivatives_are_the_same_when_the_parameters_come_in_blocks():
    rng = np.random.default_rng(0)
    matrix, point, weights = rng.normal(size=(150, 4)) / 12, rng.normal(size=150), rng.normal(size=4)
    found = linalg.Expansion(lambda at: np.exp(at @ matrix), point).hessian(weights)
    np.testing.assert_allclose(found, matrix * weights * np.exp(point @ matrix) @ matrix.T, atol=1e-6)
