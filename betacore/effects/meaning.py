"""Gathers what a fit means: its effects and curves, beside those of the uncorrected fit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from betacore.data.terms import Variable
from betacore.effects.average import MOST_ROWS, average_effects, contrasts_of, on_surrogate, steps_of
from betacore.effects.curve import response_curve
from betacore.effects.population import Population, mean_variables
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
    contrast = on_surrogate(fitted, next(contrasts_of(fitted, variable, step)))
    means = Population(naive, MOST_ROWS).averages([contrast.before, contrast.after])
    return float(np.ptp(fitted.analysis.bounds) * (means[1] - means[0]))
