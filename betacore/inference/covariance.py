"""Large-sample covariances of the estimators that have one."""

from typing import NamedTuple

import numpy as np

from betacore.inference.estimators import Solution
from betacore.model.design import Array
from betacore.model.objective import JointLikelihood
from betacore.model.threads import one_blas_thread


class Asymptotics(NamedTuple):
    loglik: float
    covariance: Array  # of the coefficients in the user's units, followed by δ if there is a measurement model


@one_blas_thread
def asymptotics(solution: Solution) -> Asymptotics:
    """Raises LinAlgError unless the information is positive definite.

    For rc this leaves out the first stage's effect on the coefficients, which its bootstrap supplies.
    """
    maximum, to_user, head = solution.maximum, solution.outcome.to_user, len(solution.theta)
    loglik, covariance = maximum.value, np.linalg.inv(-maximum.hessian)
    if solution.measurement is not None and not solution.is_joint:
        first, scatter = solution.measurement.loglik_and_scatter(solution.delta)
        own, carried = covariance, np.zeros((head, len(solution.delta)))
        if solution.estimator == "pml":
            loglik, own, carried = second_stage(solution)
            loglik += first.value
        both = np.vstack([carried, np.eye(len(solution.delta))]) @ np.linalg.inv(first.hessian)
        covariance = both @ scatter @ both.T
        covariance[:head, :head] += own
    np.linalg.cholesky(covariance[:head, :head])
    covariance[:head] = to_user @ covariance[:head]
    covariance[:, :head] = covariance[:, :head] @ to_user.T
    return Asymptotics(loglik, (covariance + covariance.T) / 2)


def second_stage(solution: Solution) -> tuple[float, Array, Array]:
    """ℓ2, the covariance that θ would have if δ were known, and ∂θ̂/∂δ."""
    assert solution.measurement is not None
    head, point = len(solution.theta), np.concatenate([solution.theta, solution.delta])
    with np.errstate(all="ignore"):
        joint = JointLikelihood(solution.outcome, solution.measurement, second_stage_only=True)(point)
    if joint is None or not np.isfinite(joint.hessian).all():
        raise np.linalg.LinAlgError("the maximum is on the edge of the model")
    inverse = np.linalg.inv(-joint.hessian[:head, :head])
    return joint.value, inverse, inverse @ joint.hessian[:head, head:]
