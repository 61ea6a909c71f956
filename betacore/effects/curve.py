"""The mean response against one covariate, averaged over the others."""

import numpy as np
import pandas as pd
from scipy import special

from betacore.data.columns import Factor
from betacore.data.terms import Variable
from betacore.effects.population import Population
from betacore.errors import InputError, quote
from betacore.inference.intervals import normal_quantile
from betacore.inference.result import FitResult
from betacore.model.design import Array

POINTS, MOST_ROWS = 41, 2_000


def _line(fitted: FitResult, variable: Variable) -> tuple[float, float]:
    """The surrogate's offset and slope."""
    model, j = fitted.latent_model, variable.latent - 1
    return (model.intercept[j], model.slope[j]) if model and variable.latent else (0.0, 1.0)


def observed_values(fitted: FitResult, variable: Variable) -> Array:
    """Each row's covariate as it was seen. A surrogate is put on the true value's scale, error and all."""
    if not variable.latent:
        column = fitted.sample.free_values[variable.column]
        if isinstance(column, Factor):
            raise InputError(f"{quote(variable.name)} is categorical, so it has no curve. See its effects instead.")
        return column
    if fitted.latent_model is None:
        return fitted.solution.x[variable.latent - 1]
    intercept, slope = _line(fitted, variable)
    return (fitted.design.readings[variable.latent - 1].recorded - intercept) / slope


def response_curve(fitted: FitResult, variable: Variable, naive: FitResult | None) -> pd.DataFrame:
    """With a pointwise Wald band. The naive curve is read at the surrogate that each true value would give."""
    fitted.require_maximum()
    seen = observed_values(fitted, variable)
    grid = np.linspace(seen.min(), seen.max(), POINTS)
    mean, gradients = _along(fitted, variable, grid)
    size = gradients.shape[1]
    errors = np.sqrt(np.maximum(np.einsum("gp,pq,gq->g", gradients, fitted.covariance[:size, :size], gradients), 0))
    # On the logit scale, so that the band stays inside the bounds.
    reach = normal_quantile(fitted.analysis.level) * errors / np.maximum(mean * (1 - mean), 1e-300)
    columns = {
        "mean": mean,
        "lower": special.expit(special.logit(mean) - reach),
        "upper": special.expit(special.logit(mean) + reach),
    }
    if naive is not None:
        intercept, slope = _line(fitted, variable)
        columns["naive"] = _along(naive, variable, intercept + slope * grid)[0]
    return pd.DataFrame({"value": grid} | {name: fitted.in_response_units(values) for name, values in columns.items()})


def _along(fitted: FitResult, variable: Variable, grid: Array) -> tuple[Array, Array]:
    population, coefficients = Population.of(fitted, MOST_ROWS), fitted.estimates[: len(fitted.design.mean.names)]
    means, gradients = zip(*(population.held(variable, value).average(coefficients) for value in grid), strict=True)
    return np.array(means), np.array(gradients)
