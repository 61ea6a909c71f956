"""Each row's pull on its own fitted mean."""

import numpy as np

from betacore.inference.estimators.solution import Solution
from betacore.model.arrays import Array

SOLE_ROW = 0.99  # a leverage. Without such a row its coefficient has no estimate, rather than another one


def score_and_leverage(solution: Solution) -> tuple[Array, Array]:
    """The standardised score of η, which is (y* − μ*)/√υ for a beta response, and the hat value of each row.

    Both have x at its predicted value.
    """
    score, information = solution.outcome.family.mean_score(solution.outcome.y, solution.predictors)
    orthonormal, _ = _decomposed(solution, information)
    return score / np.sqrt(information), (orthonormal**2).sum(axis=1)


def _decomposed(solution: Solution, information: Array) -> tuple[Array, Array]:
    """Q and R of the mean's weighted columns, in θ."""
    outcome, weights, part = solution.outcome, solution.design.weights, solution.outcome.parts[0]
    matrix = outcome.to_user[part, part].T @ outcome.terms[0].at(solution.posterior.mean)
    return np.linalg.qr((matrix * np.sqrt(information * (1.0 if weights is None else weights))).T)


def leverage(solution: Solution) -> Array:
    return score_and_leverage(solution)[1]


def if_left_out(hat: Array) -> Array:
    """How much larger each row's score would be in a fit without it."""
    return 1 / (1 - np.where(hat < SOLE_ROW, hat, 0))


def widening(solution: Solution) -> float:
    """The most that allowing for the leverages is expected to add to a sandwich's standard error, as a share of it."""
    outcome, part = solution.outcome, solution.outcome.parts[0]
    orthonormal, triangle = _decomposed(solution, outcome.family.mean_score(outcome.y, solution.predictors)[1])
    pulls = (outcome.to_user[part, part] @ np.linalg.pinv(triangle) @ orthonormal.T)[
        1:
    ] ** 2  # no one reads the intercept
    ratios = pulls @ if_left_out((orthonormal**2).sum(axis=1)) ** 2 / pulls.sum(axis=1)
    return float(ratios.max(initial=1) ** 0.5 - 1)
