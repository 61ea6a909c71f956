"""The paper's weighted residuals, and quantile residuals."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd

from betacore.inference.estimators import Solution
from betacore.inference.result import FitResult
from betacore.model.design import Array
from betacore.model.integration.linear import normal_scores
from betacore.model.response.beta import Density

ResidualKind = Literal["weighted", "quantile"]


def _score_and_leverage(solution: Solution) -> tuple[Array, Array]:
    """(y* − μ*)/√υ and the hat value of each row, with x at its predicted value."""
    outcome, centres = solution.outcome, solution.posterior.collapsed()
    density = Density(outcome.family, outcome.y, *outcome.loadings(solution.theta, centres)[:, 0])
    root_weight = np.sqrt(density.mean_information())
    orthonormal, _ = np.linalg.qr((outcome.jacobians(centres)[0][:, 0] * root_weight).T)
    return density.derivatives()[0] / root_weight, np.einsum("np,np->n", orthonormal, orthonormal)


def leverage(solution: Solution) -> Array:
    return _score_and_leverage(solution)[1]


def weighted_residuals(solution: Solution) -> Array:
    score, hat = _score_and_leverage(solution)
    # A row alone in its category is fitted exactly, and has no residual to speak of.
    return score / np.sqrt(np.where(hat < 1 - 1e-9, 1 - hat, np.inf))


def quantile_residuals(solution: Solution) -> Array:
    outcome = solution.outcome
    return normal_scores(outcome.family, outcome.y, solution.loadings, outcome.dimensions)


RESIDUALS: dict[ResidualKind, Callable[[Solution], Array]] = {
    "weighted": weighted_residuals,
    "quantile": quantile_residuals,
}


def fitted_values(fitted: FitResult) -> Array:
    """The mean response in its own units, with x at its predicted value."""
    return fitted.in_response_units(fitted.solution.outcome.family.link.mean(fitted.solution.loadings[0, 0]).mu)


def residual_table(fitted: FitResult) -> pd.DataFrame:
    """One line for each analysed row, in file order."""
    fitted.require_maximum()
    columns = {"row": fitted.sample.rows, "observed": fitted.sample.observed, "fitted": fitted_values(fitted)}
    if fitted.sample.ids is not None:
        columns = {"row": fitted.sample.rows, "id": fitted.sample.ids} | columns
    for readings, x in zip(fitted.design.readings, fitted.solution.x, strict=True):
        columns[f"predicted {readings.name}"] = x
    return pd.DataFrame(columns | {kind: compute(fitted.solution) for kind, compute in RESIDUALS.items()})
