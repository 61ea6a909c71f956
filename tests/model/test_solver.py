"""When a climb gives up."""

import numpy as np
import pytest

from betacore.model import solver


def flat_topped(point):
    """−log cosh, whose Newton step from afar is much too long, and scaled so that little is to be gained."""
    at = 20 * point
    return solver.Evaluation(-0.002 * np.log(np.cosh(at)).sum(), -0.04 * np.tanh(at), np.diag(-0.8 / np.cosh(at) ** 2))


@pytest.mark.parametrize("tolerance", [solver.FOR_START, solver.FOR_ROUGH, solver.FOR_ESTIMATE])
def test_a_smooth_function_is_climbed_however_often_a_step_must_be_halved(tolerance):
    best = solver.maximise(flat_topped, np.array([0.12]), tolerance)
    assert best.converged and abs(best.point[0]) < 0.01


def test_a_step_in_the_value_ends_the_halving_early():
    points = []

    def broken(point):
        points.append(point)
        return solver.Evaluation(-0.02 * (point[0] > 0), np.array([0.2]), -np.eye(1))

    assert not solver.maximise(broken, np.zeros(1), solver.FOR_ROUGH).converged and len(points) < 8
