"""Gathers what a fit means: its effects and curves, beside those of the uncorrected fit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from betacore.data.terms import Variable
from betacore.effects.average import MOST_ROWS, average_effects, steps_of
from betacore.effects.curve import response_curve
from betacore.effects.population import Population, Setting, mean_variables
from betacore.inference.fitting import uncorrected
from betacore.inference.result import FitResult

MOST_PLAIN_CURVES = 2


@dataclass(frozen=True)
class Meaning:
    fitted: FitResult
    effects: pd.DataFrame
    uncorrected: dict[str, float]  # each latent's effect for the same step, if its error is ignored
    curves: dict[Variable, pd.DataFrame]


def interpret(fitted: FitResult, chosen: Mapping[str, float] | tuple[tuple[str, float], ...]) -> Meaning:
    steps, naive = steps_of(fitted, dict(chosen)), uncorrected(fitted)
    numeric = [each for each in mean_variables(fitted) if each.name in steps or each.shape.kind != "linear"]
    latents, plain = [each for each in numeric if each.latent], [each for each in numeric if not each.latent]
    ignoring = {
        each.name: _naive_effect(fitted, naive, each, steps.get(each.name))
        for each in latents
        if naive is not None and each.shape.kind != "spline"
    }
    drawn = [*(latents or plain[:MOST_PLAIN_CURVES]), *(each for each in plain if each.shape.kind != "linear")]
    curves = {each: response_curve(fitted, each, naive if each.latent else None) for each in dict.fromkeys(drawn)}
    return Meaning(fitted, average_effects(fitted, steps), ignoring, curves)


def _naive_effect(fitted: FitResult, naive: FitResult, variable: Variable, step: float | None) -> float:
    """For the change in the surrogate that goes with a step of the true value, or without a step its doubling."""
    model, j = fitted.latent_model, variable.latent - 1
    assert model is not None
    x = float(fitted.x[j].mean())
    before, after = model.expected_reading(
        j, fitted.design.readings[j], np.array([x, 2 * x if step is None else x + step])
    )
    moved = Setting(variable, factor=after / before) if step is None else Setting(variable, step=after - before)
    return float(np.ptp(fitted.analysis.bounds) * np.diff(Population(naive, MOST_ROWS).averages([Setting(), moved]))[0])
