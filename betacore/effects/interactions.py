"""A covariate's effect within the groups, or at stated values, of another that it interacts with."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from betacore.data.sample.terms import Product, Variable
from betacore.data.table.cells import as_text
from betacore.effects.average import contrasts_of, estimate, levels_of, stated_values, values_to_compare
from betacore.effects.population import Setting, mean_variables
from betacore.inference.hypotheses import wald_test
from betacore.inference.result import FitResult

MOST_GROUPS = 12


class Interaction(NamedTuple):
    variable: Variable
    modifier: Variable
    p: float  # of every coefficient that holds both
    effects: pd.DataFrame  # as `average_effects`, with the modifier's value in `where`
    values: dict[str, float]  # of the modifier, by those labels


def interactions(fitted: FitResult, steps: Mapping[str, float]) -> list[Interaction]:
    """For each pair, the effect of the arm or of a latent, or else of the covariate with more values."""
    found = []
    for pair, positions in interacting_pairs(fitted).items():
        variable, modifier = sorted(
            pair, key=lambda v: (v != fitted.sample.arm, not v.latent, levels_of(fitted, v) is not None)
        )
        values = levels_of(fitted, modifier) or {f"{each:g}": each for each in stated_values(fitted, modifier)}
        if variable == fitted.sample.arm:
            values = {as_text(label): each for label, each in values_to_compare(fitted, modifier, in_time=True).items()}
        contrasts = [
            each._replace(
                labels=each.labels | {"where": label},
                before=replace(each.before, within=Setting.held(modifier, value)),
                after=replace(each.after, within=Setting.held(modifier, value)),
                position=None,
            )
            for label, value in itertools.islice(values.items(), MOST_GROUPS)
            for each in contrasts_of(fitted, variable, steps.get(variable.name), to_read=True)
        ]
        effects = estimate(fitted, contrasts).assign(where=[each.labels["where"] for each in contrasts])
        p = wald_test(fitted, positions).get("wald_p", np.nan)
        found.append(
            Interaction(variable, modifier, float(p), effects, dict(itertools.islice(values.items(), MOST_GROUPS)))
        )
    return found


def higher_orders(fitted: FitResult) -> Iterator[tuple[Product, float]]:
    """Each interaction of three or more covariates in the mean, with its p-value."""
    for submodel, product, at in fitted.sample.term_positions():
        if submodel == "mean" and len(product) > 2:
            yield product, float(wald_test(fitted, at.ravel().tolist()).get("wald_p", np.nan))


def interacting_pairs(fitted: FitResult) -> dict[tuple[Variable, ...], list[int]]:
    """Each with the coefficients that hold both."""
    free, pairs = mean_variables(fitted), dict[tuple[Variable, ...], list[int]]()

    def parts(variable: Variable) -> Iterator[Variable]:
        group = None if variable.latent else fitted.sample.dependents_of(variable.column)
        return (
            each for each in free if (not each.latent and each.column in group.bases if group else each == variable)
        )

    for submodel, product, at in fitted.sample.term_positions():
        within = {part for variable in product for part in parts(variable)} if submodel == "mean" else ()
        for pair in itertools.combinations([each for each in free if each in within], 2):
            pairs.setdefault(pair, []).extend(at.ravel().tolist())
    return pairs


def partners_of(fitted: FitResult, name: str) -> list[Variable]:
    """The covariates that this one interacts with."""
    pairs = (pair for pair in interacting_pairs(fitted) if name in (each.name for each in pair))
    return [each for pair in pairs for each in pair if each.name != name]
