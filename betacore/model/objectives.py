"""The functions that the estimators maximise. Each is the engine, on some factors, summed over blocks of rows.

ℓ1(δ) = Σ weight·log ∫ f(x, measurements) dx
ℓ2(θ, δ) = Σ weight·log ∫ f(y | x)·f(x, measurements) dx − ℓ1(δ)
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from betacore.model.arrays import Array
from betacore.model.engine import differentiate
from betacore.model.factors import ExactFactors
from betacore.model.integration.integral import Integral
from betacore.model.linalg import Expansion, jacobian
from betacore.model.measurement.evidence import Evidence
from betacore.model.measurement.study import Measurement
from betacore.model.outcome import Outcome
from betacore.model.penalty import Penalties
from betacore.model.posterior import Posterior
from betacore.model.solver import Evaluation, total
from betacore.model.threads import map_blocks

NO_SCORES = np.empty((0, 1))


class Likelihood(Protocol):
    def __call__(self, point: Array, /, scores: bool = False) -> Evaluation | None:
        """None where the point lies outside the model."""


def with_response(outcome: Outcome, theta: Array, posterior: Posterior) -> Integral | None:
    """∫ f(y | x)·f(x, measurements) dx for each row, unless θ lies outside the model."""
    slopes = outcome.slopes(theta)
    if not outcome.admits(slopes, posterior):
        return None
    targets = outcome.targets if posterior.uncertain else None
    return posterior.integral(outcome.factor(slopes), targets, outcome.accuracy)


def _second_stage(
    outcome: Outcome,
    posterior: Posterior,
    theta: Array,
    exact: ExactFactors | None = None,
    first_scores: Array = NO_SCORES,
) -> Evaluation | None:
    """One block's ℓ2 in θ, with its scores.

    Given the `exact` factors and the rows' own scores in ℓ1 (δ, rows), the Hessian has the columns of δ too.
    """
    if (integral := with_response(outcome, theta, posterior)) is None:
        return None
    head = len(theta)
    weights = np.ones(posterior.rows) if outcome.weights is None else outcome.weights
    values, first, second = outcome.family.transform(outcome.y, integral.log_value - posterior.log_evidence)
    by_row, hessian, _ = differentiate(integral, weights * first, head + len(first_scores), exact, wanted=head)
    if not outcome.family.has_distribution:  # a row's term is then a curve in its log integral less its ℓ1
        by_row[head:] -= first_scores
        hessian += (by_row[:head] * (weights * second)) @ by_row.T
    scores = by_row[:head] * (weights * first)
    return Evaluation(float(weights @ values), scores.sum(axis=1), hessian, scores, integral.unresolved)


class SecondStage:
    """ℓ2(θ) for a given distribution of x. If that is certain, it is the likelihood of a plain regression."""

    def __init__(self, outcome: Outcome, posterior: Posterior) -> None:
        blocks = posterior.blocks(outcome.nodes_per_row if posterior.uncertain else 1)
        self._blocks = [(outcome.take(rows), part) for rows, part in blocks]
        self._penalties = outcome.penalties

    def __call__(self, theta: Array, scores: bool = False) -> Evaluation | None:
        def block(index: int) -> Evaluation | None:
            found = _second_stage(*self._blocks[index], theta)
            return found if scores or found is None else found._replace(scores=None)

        return self._penalties.added_to(total(map_blocks(block, len(self._blocks))), theta)


class SecondStageWithCross:
    """ℓ2(θ) with its scores, and its second derivatives (θ, θ and δ). `first_scores` are the rows' scores in ℓ1."""

    def __init__(self, outcome: Outcome, measurement: Measurement, delta: Array, first_scores: Array) -> None:
        self._outcome, self._blocks = outcome, measurement.evidence.blocks(outcome.nodes_per_row)
        self._coefficients = jacobian(measurement.coefficients, delta)
        self._first_scores = first_scores[:, : len(measurement.weights)] / measurement.weights

    def __call__(self, theta: Array, scores: bool = True) -> Evaluation | None:
        def block(index: int) -> Evaluation | None:
            rows, evidence = self._blocks[index]
            posterior, exact = evidence.at(*self._coefficients, len(theta))
            return _second_stage(self._outcome.take(rows), posterior, theta, exact, self._first_scores[:, rows])

        return self._outcome.penalties.added_to(total(map_blocks(block, len(self._blocks))), theta)


class _Block(NamedTuple):
    evidence: Evidence
    weights: Array
    outcome: Outcome | None = None
    surplus: Array | None = None  # of the weights over those of ℓ1, where rows share their measurements


class Joint:
    """ℓ1 + ℓ2 at the point (θ, δ), or ℓ1 at δ if there is no outcome. Scores end with those of the external pairs."""

    def __init__(self, measurement: Measurement, outcome: Outcome | None = None) -> None:
        self._measurement = measurement
        self._head = len(outcome.start) if outcome else 0
        self._penalties = outcome.penalties if outcome else Penalties()
        blocks = measurement.evidence.blocks(outcome.nodes_per_row if outcome else None)
        weights, surplus = measurement.weights, None
        if outcome and measurement.readings[0].per:
            weights = np.ones(len(weights)) if outcome.weights is None else outcome.weights
            surplus = weights - measurement.weights
        self._blocks = [
            _Block(part, weights[rows], outcome and outcome.take(rows), None if surplus is None else surplus[rows])
            for rows, part in blocks
        ]
        self._blocks += [_Block(pairs, np.ones(pairs.rows)) for pairs in measurement.external]

    def __call__(self, point: Array, scores: bool = False) -> Evaluation | None:
        head = self._head
        coefficients = Expansion(self._measurement.coefficients, point[head:])
        parts = map_blocks(partial(self._block, point, coefficients, scores), len(self._blocks))
        if (whole := total([part for part, _ in parts])) is None:
            return None
        pulls = np.sum([own for _, own in parts], axis=0)
        pulls[-1] = 1  # the last coefficient is the penalty, a term of its own
        whole.gradient[head:] += coefficients.jacobian[:, -1]
        whole.hessian[head:, head:] += coefficients.hessian(pulls)
        return self._penalties.added_to(whole._replace(value=whole.value + coefficients.values[-1]), point)

    def _block(
        self, point: Array, coefficients: Expansion, scores: bool, index: int
    ) -> tuple[Evaluation | None, Array]:
        """One block's part, and its gradient in the coefficients."""
        evidence, weights, outcome, surplus = self._blocks[index]
        posterior, exact = evidence.at(coefficients.values, coefficients.jacobian, self._head)
        integral = posterior.evidence() if outcome is None else with_response(outcome, point[: self._head], posterior)
        if integral is None:
            return None, np.empty(0)
        by_row, hessian, pulls = differentiate(integral, weights, len(point), exact)
        by_row *= weights
        value = float(weights @ integral.log_value)
        if surplus is not None:
            alone = posterior.evidence()
            less = differentiate(alone, surplus, len(point), exact)
            by_row, hessian, pulls = (
                by_row - surplus * less.by_row,
                hessian - less.hessian,
                pulls - less.on_coefficients,
            )
            value -= float(surplus @ alone.log_value)
        return Evaluation(value, by_row.sum(axis=1), hessian, by_row if scores else None, integral.unresolved), pulls


def at(objective: Callable[[Array, bool], Evaluation | None], point: Array, scores: bool = False) -> Evaluation:
    """The objective at a maximum. Raises LinAlgError if that lies on the edge of the model."""
    with np.errstate(all="ignore"):
        found = objective(point, scores)
    if found is None or not np.isfinite(found.hessian).all():
        raise np.linalg.LinAlgError("the maximum is on the edge of the model")
    return found
