"""Derivatives of ℓ2 in δ by differences, for the two methods whose nodes move with δ.

Regression calibration has one node, at the mean of the features. The paper's fixed rule can be coarse, and then only
differences agree with the value that it gives.
"""

import itertools
from collections.abc import Callable

import numpy as np

from betacore.model.arrays import Array
from betacore.model.measurement.study import Measurement
from betacore.model.objectives import Joint, SecondStage, at
from betacore.model.outcome import Outcome
from betacore.model.posterior import Posterior
from betacore.model.solver import Evaluation

STEP = 1e-4  # δ is in standard units


def cross_derivatives(
    outcome: Outcome, posterior_at: Callable[[Array], Posterior], theta: Array, delta: Array
) -> Array:
    """∂²ℓ2/∂θ∂δ: (θ, δ)."""

    def gradient(moved: Array) -> Array:
        return at(SecondStage(outcome, posterior_at(moved)), theta).gradient

    changes = [gradient(delta + step) - gradient(delta - step) for step in STEP * np.eye(len(delta))]
    return np.reshape(changes, (len(delta), len(theta))).T / (2 * STEP)


class JointOnFixedNodes:
    """ℓ1 + ℓ2 at the point (θ, δ), under the paper's rule."""

    def __init__(self, measurement: Measurement, outcome: Outcome) -> None:
        self._measurement = measurement
        self._outcome = outcome
        self._first_stage = Joint(measurement)

    def _by_row(self, theta: Array, delta: Array) -> Array:
        """Each row's weighted ℓ2."""
        posterior = self._measurement.posterior(delta)
        response = self._outcome.factor(self._outcome.slopes(theta))
        blocks = posterior.blocks(self._outcome.nodes_per_row)
        logs = [part.integral(response.take(rows), None, self._outcome.accuracy).log_value for rows, part in blocks]
        return self._measurement.weights * (np.concatenate(logs) - posterior.log_evidence)

    def __call__(self, point: Array, scores: bool = False) -> Evaluation | None:
        head = len(self._outcome.start)
        theta, delta = point[:head], point[head:]
        first = self._first_stage(delta, scores=True)
        second = SecondStage(self._outcome, self._measurement.posterior(delta))(theta, scores=True)
        if first is None or second is None or not np.isfinite(second.hessian).all():
            return None
        assert first.scores is not None and second.scores is not None
        steps = STEP * np.eye(len(delta))
        unpenalised = second.value - self._outcome.penalties.value(theta)
        own_scores = np.zeros((len(delta), second.scores.shape[1]))
        bends = np.zeros((len(delta), len(delta)))  # second differences along the mean of two steps
        for i, j in itertools.combinations_with_replacement(range(len(delta)), 2):
            up, down = (self._by_row(theta, delta + side * (steps[i] + steps[j])) for side in (0.5, -0.5))
            bends[i, j] = bends[j, i] = ((up + down).sum() - 2 * unpenalised) / STEP**2
            own_scores[i] += (i == j) * (up - down) / (2 * STEP)
        own = 2 * bends - (bends.diagonal() + bends.diagonal()[:, None]) / 2
        cross = cross_derivatives(self._outcome, self._measurement.posterior, theta, delta)
        gradient = np.concatenate([second.gradient, first.gradient + own_scores.sum(axis=1)])
        by_row = np.vstack([np.zeros((head, first.scores.shape[1])), first.scores])
        by_row[:, : own_scores.shape[1]] += np.vstack([second.scores, own_scores])
        hessian = np.block([[second.hessian, cross], [cross.T, own + first.hessian]])
        return Evaluation(first.value + second.value, gradient, hessian, by_row if scores else None)
