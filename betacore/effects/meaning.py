"""Gathers what a fit means: its effects and curves, beside those of the uncorrected fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from betacore.analysis import MeansOf, changed
from betacore.data.sample.random_columns import split_of
from betacore.data.sample.sample import Sample, computed_from
from betacore.data.sample.terms import Variable
from betacore.effects.average import (
    Contrast,
    average_effects,
    contrasts_of,
    estimate,
    on_surrogate,
    stated_values,
    steps_of,
)
from betacore.effects.curve import response_curve
from betacore.effects.interactions import Interaction, interactions
from betacore.effects.means import Means, means_to_show
from betacore.effects.population import Setting, main_variables, mean_variables
from betacore.inference.estimators.solving import Effort
from betacore.inference.fitting import fit_one_table, uncorrected
from betacore.inference.result import FitResult

MOST_PLAIN_CURVES, MOST_GROUP_CURVES = 2, 6
GroupCurves = dict[tuple[Variable, Variable], dict[str, pd.DataFrame]]  # at each value of the modifier


class Scatter(NamedTuple):
    """How the response's scatter goes with a latent that has one coefficient in the precision."""

    name: str
    position: int
    values: tuple[float, float]  # a low and a high one
    sds: tuple[float, float]  # of the response there, which depend on the mean too


@dataclass(frozen=True)
class Meaning:
    fitted: FitResult
    effects: pd.DataFrame
    uncorrected: pd.DataFrame  # each latent's effect for the same step, if its error is ignored
    interactions: list[Interaction]
    scatter: list[Scatter]
    between: pd.DataFrame  # each split covariate's effect between groups. Its row of `effects` is that within one
    means: list[Means]
    curves: dict[Variable, pd.DataFrame] = field(default_factory=dict)
    group_curves: GroupCurves = field(default_factory=dict)

    @cached_property
    def _rows(self) -> list[Any]:
        return list(self.effects.itertuples())

    def __getstate__(self) -> dict[str, Any]:
        """pandas' rows cannot be pickled."""
        return {key: value for key, value in vars(self).items() if key != "_rows"}

    def means_of(self, term: str) -> list[Means]:
        return [each for each in self.means if each.of.name == term]

    def rows_of(self, term: str) -> list[Any]:
        return [each for each in self._rows if each.term == term]


def in_numbers(fitted: FitResult, chosen: Mapping[str, float]) -> Meaning:
    """Without the curves, or any means but a trial's, since no finding needs them."""
    steps, naive = steps_of(fitted, chosen), uncorrected(fitted)
    on_readings = [
        on_surrogate(fitted, next(contrasts_of(fitted, each, steps.get(each.name))))
        for each in mean_variables(fitted)
        if naive is not None and each.latent and each.shape.kind in ("linear", "log")
    ]
    effects, ignoring = average_effects(fitted, steps, to_read=True), estimate(naive or fitted, on_readings)
    means = means_to_show(fitted, ()) if fitted.sample.arm else []
    between = estimate(fitted, list(_between_groups(fitted, steps)))
    return Meaning(fitted, effects, ignoring, interactions(fitted, steps), list(_scatter(fitted)), between, means)


def _between_groups(fitted: FitResult, steps: Mapping[str, float]) -> Iterator[Contrast]:
    """There is none where its square is split too, since the one group mean cannot move without the other."""
    splits = fitted.design.random.splits if fitted.design.random else ()
    for variable in (each for each in mean_variables(fitted) if split_of(each) in splits):
        if any(split_of(each) in splits for each in computed_from(fitted.sample, variable)):
            continue
        for labels, *settings, _, _ in contrasts_of(fitted, variable, steps.get(variable.name)):
            before, after = (replace(each, whole_group=True) for each in settings)
            yield Contrast(labels, before, after, None)


def first_estimate(sample: Sample, chosen: Mapping[str, float]) -> tuple[FitResult, pd.DataFrame] | None:
    """The main effect from one quick fit, where one contrast describes it."""
    fitted = fit_one_table(replace(sample, analysis=changed(sample.analysis, interval="wald")), Effort(rough=True))
    if (
        fitted.status != "ok"
        or not (main := main_variables(fitted))
        or any(len(each) > 1 for each in sample.formula.mean)
    ):
        return None
    contrasts = list(contrasts_of(fitted, main[0], steps_of(fitted, chosen).get(main[0].name), to_read=True))
    return (fitted, estimate(fitted, contrasts)) if len(contrasts) == 1 else None


def interpret(
    fitted: FitResult, chosen: Mapping[str, float] | tuple[tuple[str, float], ...], asked: Sequence[MeansOf] = ()
) -> Meaning:
    meaning, steps = in_numbers(fitted, dict(chosen)), steps_of(fitted, dict(chosen))
    numeric = [each for each in mean_variables(fitted) if each.name in steps or each.shape.kind in ("log", "spline")]
    latents, plain = [each for each in numeric if each.latent], [each for each in numeric if not each.latent]
    drawn = [
        *(latents or plain[:MOST_PLAIN_CURVES]),
        *(each for each in plain if each.shape.kind != "linear" or fitted.sample.is_polynomial(each.column)),
    ]
    group_curves = {
        (each.variable, each.modifier): {
            label: response_curve(fitted, each.variable, None, Setting.held(each.modifier, value), True)
            for label, value in each.values.items()
        }
        for each in meaning.interactions
        if each.variable in numeric and len(each.values) <= MOST_GROUP_CURVES
    }
    drawn = [each for each in dict.fromkeys(drawn) if all(each != variable for variable, _ in group_curves)]
    curves = {
        each: response_curve(fitted, each, uncorrected(fitted) if each.latent else None, to_draw=True) for each in drawn
    }
    means = meaning.means if meaning.means and not asked else means_to_show(fitted, asked)
    return replace(meaning, means=means, curves=curves, group_curves=group_curves)


def with_interactions(effects: pd.DataFrame, pairs: Sequence[Interaction]) -> pd.DataFrame:
    """The averages, and then the effects `where` a `modifier` has some value."""
    within = [each.effects.assign(modifier=each.modifier.name) for each in pairs]
    return pd.concat([effects.assign(modifier="", where=""), *within], ignore_index=True)


def _scatter(fitted: FitResult) -> Iterator[Scatter]:
    terms = [(product, at) for submodel, product, at in fitted.sample.term_positions() if submodel == "precision"]
    design = fitted.solution.design

    def sd(variable: Variable, value: float) -> float:
        x = np.array(fitted.x)
        x[variable.latent - 1] = value
        predictors = design.predictors(fitted.estimates, design.features(x))
        variance = np.average(fitted.family.variance(design.response, predictors), weights=design.weights)
        return float(np.ptp(fitted.sample.scale) * variance**0.5)

    for (variable, *others), at in terms:
        if variable.latent and not others and at.size == 1 and sum(variable in each for each, _ in terms) == 1:
            low, _, high = stated_values(fitted, variable)
            yield Scatter(variable.name, int(at.item()), (low, high), (sd(variable, low), sd(variable, high)))
