"""Gathers what a fit means: its effects and curves, beside those of the uncorrected fit."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from betacore.data.terms import Variable
from betacore.effects.average import average_effects, steps_of
from betacore.effects.curve import response_curve
from betacore.effects.population import mean_variables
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
    steps, naive, model = steps_of(fitted, dict(chosen)), uncorrected(fitted), fitted.latent_model
    numeric = [variable for variable in mean_variables(fitted) if variable.name in steps]
    latents, ignoring = [variable for variable in numeric if variable.latent], {}
    if naive is not None and model is not None:
        # One step of the true value is τ₁ steps of its surrogate.
        scaled = {each.name: steps[each.name] * model.slope[each.latent - 1] for each in latents}
        table = average_effects(naive, scaled)
        ignoring = {name: float(table.loc[table["term"] == name, "effect"].iloc[0]) for name in scaled}
    curves = {
        each: response_curve(fitted, each, naive if each.latent else None)
        for each in latents or numeric[:MOST_PLAIN_CURVES]
    }
    return Meaning(fitted, average_effects(fitted, steps), ignoring, curves)
