"""Large-sample covariances of the estimators that have one."""

from typing import NamedTuple

import numpy as np

from betacore.data.design import Array
from betacore.inference.estimators import Solution
from betacore.model.likelihood import JointLikelihood


class Asymptotics(NamedTuple):
    loglik: float
    covariance: Array  # of the coefficients, in the user's units
    first_stage: Array | None  # the covariance of δ


def asymptotics(solution: Solution) -> Asymptotics:
    """Raises LinAlgError unless the information is positive definite.

    For rc this leaves out the first stage's effect on the coefficients, which its bootstrap supplies.
    """
    maximum, to_user, head = solution.maximum, solution.outcome.to_user, len(solution.theta)
    loglik, covariance, of_delta = maximum.value, np.linalg.inv(-maximum.hessian), None
    if solution.is_joint:
        covariance, of_delta = covariance[:head, :head], covariance[head:, head:]
    elif solution.measurement is not None:
        first, scatter = solution.measurement.loglik_and_scatter(solution.delta)
        bread = np.linalg.inv(first.hessian)
        of_delta = bread @ scatter @ bread
        if solution.estimator == "pml":
            loglik, covariance, carried = second_stage(solution)
            covariance = covariance + carried @ of_delta @ carried.T
    root = to_user @ np.linalg.cholesky(covariance)
    return Asymptotics(loglik, root @ root.T, of_delta)


def second_stage(solution: Solution) -> tuple[float, Array, Array]:
    """ℓ1 + ℓ2, the covariance that θ would have if δ were known, and ∂θ̂/∂δ."""
    assert solution.measurement is not None
    head, point = len(solution.theta), np.concatenate([solution.theta, solution.delta])
    with np.errstate(all="ignore"):
        joint = JointLikelihood(solution.outcome, solution.measurement)(point)
    if joint is None or not np.isfinite(joint.hessian).all():
        raise np.linalg.LinAlgError("the maximum is on the edge of the model")
    inverse = np.linalg.inv(-joint.hessian[:head, :head])
    return joint.value, inverse, inverse @ joint.hessian[:head, head:]
