"""Large-sample covariances of the estimators that have one."""

from typing import NamedTuple

import numpy as np

from betacore.data.design import Array
from betacore.inference.estimators import Solution
from betacore.model.likelihood import JointLikelihood


class Asymptotics(NamedTuple):
    loglik: float
    covariance: Array  # of θ, followed by δ where there is a measurement model


def asymptotics(solution: Solution) -> Asymptotics:
    """For rc this leaves out the first stage's effect on θ, which its bootstrap supplies."""
    maximum, measurement = solution.maximum, solution.measurement
    inverse = np.linalg.inv(-maximum.hessian)
    if measurement is None or solution.is_joint:
        return Asymptotics(maximum.value, inverse)
    first, scatter = measurement.loglik_and_scatter(solution.delta)
    bread = np.linalg.inv(first.hessian)
    of_delta, head = bread @ scatter @ bread, len(inverse)
    loglik, carried = maximum.value, np.zeros((head, len(of_delta)))  # ∂θ̂/∂δ
    if solution.estimator == "pml":
        joint = JointLikelihood(solution.outcome, measurement)(np.concatenate([solution.theta, solution.delta]))
        if joint is None:
            raise np.linalg.LinAlgError("the maximum is on the edge of the model")
        inverse = np.linalg.inv(-joint.hessian[:head, :head])
        loglik, carried = joint.value, inverse @ joint.hessian[:head, head:]
    both = np.vstack([carried, np.eye(len(of_delta))])
    covariance = both @ of_delta @ both.T
    covariance[:head, :head] += inverse
    return Asymptotics(loglik, covariance)
