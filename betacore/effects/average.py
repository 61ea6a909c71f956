"""Each covariate's average effect on the mean response, in the response's own units."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from betacore.data.cells import level_key
from betacore.data.columns import Factor
from betacore.data.terms import Variable
from betacore.effects.population import Population, mean_variables
from betacore.inference.intervals import Wald
from betacore.inference.result import FitResult
from betacore.model.design import Array

MOST_ROWS = 20_000
COLUMNS = ["term", "level", "reference", "step", "effect", "lower", "upper", "p", "ratio", "ratio_lower", "ratio_upper"]


def is_indicator(column: Array | Factor) -> bool:
    return not isinstance(column, Factor) and bool(((column == 0) | (column == 1)).all())


def steps_of(fitted: FitResult, chosen: Mapping[str, float]) -> dict[str, float]:
    """For each numeric covariate of the mean: the chosen step, or the largest power of ten within its SD."""
    steps, loose, model = {}, {level_key(name): step for name, step in chosen.items()}, fitted.latent_model
    for variable in mean_variables(fitted):
        column = (
            fitted.solution.x[variable.latent - 1] if variable.latent else fitted.sample.free_values[variable.column]
        )
        if not isinstance(column, Factor) and not is_indicator(column):
            variance = model.variance[variable.latent - 1] if model and variable.latent else column.var()
            default = 10.0 ** np.floor(0.5 * np.log10(variance or 1.0) + 0.05)
            steps[variable.name] = float(chosen.get(variable.name, loose.get(level_key(variable.name), default)))
    return steps


def average_effects(fitted: FitResult, chosen: Mapping[str, float]) -> pd.DataFrame:
    """The change in the mean when one covariate rises by its step, or leaves its reference level, in every row.

    `ratio` is that of μ/(1 − μ). It exists under the logit link, for a covariate that is in no interaction.
    """
    fitted.require_maximum()
    population, steps = Population.of(fitted, MOST_ROWS), steps_of(fitted, chosen)
    rows = [
        row for variable in mean_variables(fitted) for row in _effects(population, variable, steps.get(variable.name))
    ]
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[3:], float))


def _effects(population: Population, variable: Variable, step: float | None) -> Iterator[dict[str, Any]]:
    sample = population.fitted.sample
    own = [
        (product, at)
        for product, (_, _, at) in zip(sample.formula.mean, sample.term_positions(), strict=False)
        if variable in product
    ]
    tied = not variable.latent and any(tie.base == variable.column for tie in sample.ties)
    positions = own[0][1] if not tied and len(own) == 1 and len(own[0][0]) == 1 else None
    if step is not None:
        contrast = _contrast(population, population.shifted(variable, step), positions and positions[0], step)
        yield {"term": variable.name, "step": step} | contrast
        return
    column = sample.free_values.get(variable.column)
    levels = column.levels if isinstance(column, Factor) else ("0", "1")
    for code, level in list(enumerate(levels))[1:]:
        contrast = _contrast(
            population.held(variable, 0), population.held(variable, code), positions and positions[code - 1], 1
        )
        yield {"term": variable.name, "level": level, "reference": levels[0]} | contrast


def _contrast(before: Population, after: Population, position: Any, step: float) -> dict[str, float]:
    """`position` is that of the one coefficient behind the contrast, if there is just one."""
    fitted, size = before.fitted, len(before.fitted.design.mean.names)
    estimates, covariance = fitted.estimates[:size], fitted.covariance[:size, :size]
    span, level = fitted.analysis.bounds[1] - fitted.analysis.bounds[0], fitted.analysis.level

    def change(coefficients: Array) -> tuple[float, Array]:
        (low, low_gradient), (high, high_gradient) = before.average(coefficients), after.average(coefficients)
        return span * (high - low), span * (high_gradient - low_gradient)

    effect, gradient = change(estimates)
    if position is None:
        wald = Wald(np.array([effect]), np.sqrt([gradient @ covariance @ gradient]))
        return {"effect": effect, "lower": wald.at(level)[0, 0], "upper": wald.at(level)[1, 0], "p": wald.p[0]}
    # Carry the coefficient's own limits over, so that a profile or bootstrap interval keeps its coverage.
    limits, follow = fitted.intervals.at(level)[:, position], covariance[position] / covariance[position, position]
    lower, upper = (
        change(estimates + follow * (limit - estimates[position]))[0] if np.isfinite(limit) else np.sign(limit) * span
        for limit in limits
    )
    result = {
        "effect": effect,
        "lower": min(lower, effect),
        "upper": max(upper, effect),
        "p": fitted.intervals.p[position],
    }
    if fitted.design.link == "logit":
        with np.errstate(over="ignore"):
            result |= dict(zip(COLUMNS[-3:], np.exp(step * np.r_[estimates[position], limits]), strict=True))
    return result
