"""The mean response against one covariate, averaged over the others."""

import numpy as np
import pandas as pd

from betacore.data.sample.terms import Variable
from betacore.data.table.category import Category
from betacore.effects.population import Population, Setting
from betacore.errors import InputError
from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.text import quote

POINTS, MOST_ROWS = 41, 2_000


def observed_values(fitted: FitResult, variable: Variable) -> Array:
    """Each row's covariate as it was seen. A surrogate is put on the true value's scale, error and all."""
    if not variable.latent:
        column = fitted.sample.free_values[variable.column]
        if isinstance(column, Category):
            raise InputError(f"{quote(variable.name)} is categorical, so it has no curve. See its effects instead.")
        return column
    j, model = variable.latent - 1, fitted.latent_model
    if fitted.design.readings[j].spec.is_binary:
        raise InputError(f"{quote(variable.name)} is categorical, so it has no curve. See its effects instead.")
    return fitted.x[j] if model is None else model.calibrated(j, fitted.design.readings[j])


def response_curve(
    fitted: FitResult, variable: Variable, naive: FitResult | None, within: Setting | None = None, to_draw: bool = False
) -> pd.DataFrame:
    """With a pointwise Wald band. The naive curve is read at the surrogate that each true value would give.

    `within` holds another covariate meanwhile. A log term that is `to_draw` gets points that suit a log axis.
    """
    fitted.require_maximum()
    seen, population = observed_values(fitted, variable), Population(fitted, MOST_ROWS)
    geometric = to_draw and variable.shape.kind == "log"
    seen = seen[seen > 0] if geometric else seen
    grid = (np.geomspace if geometric else np.linspace)(np.nanmin(seen), np.nanmax(seen), POINTS)
    settings = [Setting(variable, 0.0, value, within) for value in grid]
    columns = population.estimated(settings).within_limits(fitted.analysis.level)
    if naive is not None:
        j, model = variable.latent - 1, fitted.calibration
        readings = model.expected_reading(j, fitted.design.readings[j], grid) if model and variable.latent else grid
        columns["naive"] = Population(naive, MOST_ROWS).averages([Setting.held(variable, each) for each in readings])
    return pd.DataFrame({"value": grid} | {name: fitted.in_response_units(values) for name, values in columns.items()})
