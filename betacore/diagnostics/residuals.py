"""The paper's weighted residuals, and quantile residuals."""

from typing import Literal

import numpy as np
import pandas as pd

from betacore.inference.estimators.solution import Solution
from betacore.inference.expectation import expected_response
from betacore.inference.group_draws import quantile_scores
from betacore.inference.leverage import leverage, score_and_leverage
from betacore.inference.result import FitResult
from betacore.model.arrays import Array

ResidualKind = Literal["weighted", "quantile"]
KINDS: tuple[ResidualKind, ...] = ("weighted", "quantile")


def _studentised(residuals: Array, hat: Array) -> Array:
    # A row alone in its category is fitted exactly, and has no residual to speak of.
    return residuals / np.sqrt(np.where(hat < 1 - 1e-9, 1 - hat, np.inf))


def residuals_of(solution: Solution, kind: ResidualKind, rng: np.random.Generator) -> Array:
    """For a family with a distribution. `rng` places the quantile residuals of counts and at a limit."""
    if kind == "weighted":
        return _studentised(*score_and_leverage(solution))
    return quantile_scores(solution, rng)


def fitted_means(fitted: FitResult) -> Array:
    """On the (0, 1) scale, with x at its predicted value. The mean alone is defined with x integrated out."""
    if fitted.family.has_distribution:
        return fitted.family.expected(fitted.solution.predictors)[0]
    slopes = fitted.design.mean_slopes(fitted.estimates)
    return expected_response(fitted, slopes, fitted.estimates, fitted.own_posterior)


def _pearson(fitted: FitResult) -> Array:
    """(y − m)/√(m(1 − m)), weighted if y is a count's, studentised, and scaled to a mean square of 1."""
    mean = np.clip(fitted_means(fitted), 1e-100, 1 - 1e-16)
    y = fitted.solution.design.response
    raw = (y.share - mean) * np.sqrt(fitted.family.worth(y, mean) / (mean * (1 - mean)))
    residuals = _studentised(raw, leverage(fitted.solution))
    return residuals / (np.sqrt(np.average(residuals**2, weights=fitted.design.weights)) or 1.0)


def all_residuals(fitted: FitResult) -> dict[ResidualKind, Array]:
    """For the mean alone, the weighted residuals are Pearson's, and there are no quantile residuals."""
    fitted = fitted.first_table
    if not fitted.family.has_distribution:
        return {"weighted": _pearson(fitted), "quantile": np.full(fitted.design.n, np.nan)}
    return {"weighted": _studentised(*score_and_leverage(fitted.solution)), "quantile": fitted.quantile_residuals}


def residual_table(fitted: FitResult) -> pd.DataFrame:
    """One line for each analysed row, in file order."""
    fitted.require_maximum()
    fitted = fitted.first_table
    sample = fitted.sample
    columns = {"row": sample.rows} | ({} if sample.ids is None else {"id": sample.ids})
    columns |= {"observed": sample.observed, "fitted": fitted.in_response_units(fitted_means(fitted))}
    columns |= {f"predicted {each.name}": x for each, x in zip(fitted.design.readings, fitted.x, strict=True)}
    return pd.DataFrame(columns).assign(**all_residuals(fitted))
