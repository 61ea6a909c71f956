"""Adjusted means: every analysed row is put at one level, all else stays as it was, and the responses are averaged.

That is the averaging of the effects and the curves, and of Stata's `margins`. It is not a grid of equal weights.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from betacore.analysis import MeansOf
from betacore.data.sample.terms import Variable
from betacore.data.table.columns import match
from betacore.effects.average import MOST_ROWS, Contrast, contrasts_of, differences_of, values_to_compare
from betacore.effects.interactions import interacting_pairs, partners_of
from betacore.effects.population import Averages, Population, Setting, find_variable, main_variables, mean_variables
from betacore.errors import InputError
from betacore.inference.hypotheses import p_of_variable, wald_test
from betacore.inference.result import FitResult
from betacore.inference.uncertainty.covariance import two_sided_p
from betacore.model.arrays import Array
from betacore.text import quote

Against = Literal["all", "reference"]
Value = str | float | None  # a category's level, a number, or None where there is no `by`
MOST_CELLS, MOST_CONTRASTS = 400, 2_000
MOST_CELLS_UNASKED = 60
MEANS = ["of", "level", "by", "at", "mean", "se", "lower", "upper"]
CONTRASTS = ["of", "level", "reference", "by", "at", "effect", "se", "lower", "upper", "p", "p_adjusted"]
INTERACTIONS = [*CONTRASTS[:5], "at_reference", *CONTRASTS[5:]]


@dataclass(frozen=True)
class Means:
    of: Variable
    by: Variable | None
    p: float  # of every coefficient that `of` moves. NaN if there are too few clusters for the test
    p_interaction: float  # of those that hold both. NaN if there are none
    means: pd.DataFrame
    contrasts: pd.DataFrame  # each later level less each earlier one
    interactions: pd.DataFrame  # each of those at each later value of `by`, less that at an earlier one

    @property
    def levels(self) -> list[Value]:
        return list(dict.fromkeys(self.means["level"]))

    @property
    def ats(self) -> list[Value]:
        return list(dict.fromkeys(self.means["at"]))


def holm(p: Array) -> Array:
    """Holm's (1979) step-down adjustment. NaN stays NaN."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def _values(
    fitted: FitResult, variable: Variable, at: Mapping[str, Sequence[float]], as_by: bool
) -> dict[Value, float]:
    """Each label with the value or the code that it stands for."""
    own: dict[Any, float] = values_to_compare(fitted, variable, in_time=as_by)
    if (stated := at.get(variable.name)) is None:
        return own
    if any(isinstance(each, str) for each in own):
        raise InputError(f'{quote(variable.name)} is a category, so all its levels are given. Remove it from "at".')
    if variable.shape.kind == "log" and min(stated) <= 0:
        raise InputError(f'{quote(variable.name)} enters as its log, so its values in "at" must be above 0.')
    return {float(each): float(each) for each in stated}


def _pairs(values: Sequence[Value], against: Against) -> list[tuple[Value, Value]]:
    return [each for each in itertools.combinations(values, 2) if against == "all" or each[0] == values[0]]


def _coefficient_behind(fitted: FitResult, of: Variable, reference: Value, level: Value) -> int | None:
    """If one carries the whole difference, its own limits and p-value are carried over, as in the effects."""
    for each in contrasts_of(fitted, of, None if isinstance(level, str) else 1.0):
        if not isinstance(level, str) or (each.labels["reference"], each.labels["level"]) == (reference, level):
            return each.position
    return None


def _variables(fitted: FitResult, asked: MeansOf) -> tuple[Variable, Variable | None, dict[str, Sequence[float]]]:
    of, by = find_variable(fitted, asked.of), find_variable(fitted, asked.by) if asked.by else None
    if of == by:
        raise InputError(f"The means of {quote(of.name)} cannot also be by it. Name another covariate, or none.")
    if by and of.latent and by.latent:
        raise InputError(
            f"{quote(of.name)} and {quote(by.name)} are both measured with error, and only one such can be held at a "
            "value. Ask for the means of each by itself."
        )
    names = [each.name for each in (of, by) if each]
    return of, by, {match(name, names)[1]: values for name, values in asked.at.items()}


def adjusted_means(fitted: FitResult, asked: MeansOf, against: Against = "all") -> Means:
    fitted.require_maximum()
    if against not in ("all", "reference"):
        raise InputError('Compare the levels against "all" or against the "reference".')
    of, by, at = _variables(fitted, asked)
    levels = _values(fitted, of, at, as_by=False)
    ats: dict[Value, float] = _values(fitted, by, at, as_by=True) if by else {None: 0.0}
    pairs, across = _pairs(list(levels), against), _pairs(list(ats), against)
    if len(levels) * len(ats) > MOST_CELLS or len(pairs) * max(len(ats), len(across)) > MOST_CONTRASTS:
        raise InputError(
            f"That would be {len(levels) * len(ats):,} means, and too many comparisons to read. Compare against the "
            '"reference" alone, merge levels, or ask for fewer values.'
        )
    cells = {
        (level, where): Setting(of, 0.0, value, Setting.held(by, ats[where]) if by else None)
        for where in ats
        for level, value in levels.items()
    }
    population = Population(fitted, MOST_ROWS)
    names: dict[str, Any] = {"of": of.name, "by": by.name if by else None}
    averages = population.estimated(settings := list(cells.values()))
    numbers = {key: fitted.in_response_units(own) for key, own in averages.within_limits(fitted.analysis.level).items()}
    means = pd.DataFrame([names | {"level": level, "at": where} for level, where in cells])
    means = means.assign(**numbers, se=np.ptp(fitted.sample.scale) * averages.errors)

    contrasts = [
        Contrast(
            names | {"level": level, "reference": reference, "at": where},
            cells[reference, where],
            cells[level, where],
            _coefficient_behind(fitted, of, reference, level),
        )
        for where in ats
        for reference, level in pairs
    ]
    differences = list(differences_of(population, contrasts, settings, averages))
    interactions = [names | each for each in _interactions(fitted, averages, list(cells), pairs, across)]
    both = next((own for pair, own in interacting_pairs(fitted).items() if set(pair) == {of, by}), None)
    p_interaction = float(wald_test(fitted, both).get("wald_p", np.nan)) if both else np.nan
    tables = means[MEANS], _with_holm(differences, CONTRASTS), _with_holm(interactions, INTERACTIONS)
    return Means(of, by, p_of_variable(fitted, of), p_interaction, *tables)


def _interactions(
    fitted: FitResult,
    averages: Averages,
    cells: list[tuple[Value, Value]],
    pairs: list[tuple[Value, Value]],
    across: list[tuple[Value, Value]],
) -> Iterator[dict[str, Any]]:
    span = np.ptp(fitted.sample.scale)
    for (reference, level), (earlier, later) in itertools.product(pairs, across):
        signs = {(level, later): 1, (reference, later): -1, (level, earlier): -1, (reference, earlier): 1}
        own = averages.combined(np.array([signs.get(each, 0) for each in cells]))
        effect, se, reach = (float(span * each) for each in (own.values, own.errors, own.reach(fitted.analysis.level)))
        p = float(two_sided_p(np.array(effect / se), fitted.covariance.freedom(own.gradient))) if se else np.nan
        labels = {"level": level, "reference": reference, "at": later, "at_reference": earlier}
        yield labels | {"effect": effect, "se": se, "lower": effect - reach, "upper": effect + reach, "p": p}


def _with_holm(rows: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(p_adjusted=holm(table["p"].to_numpy(float)))


def worth_showing(fitted: FitResult) -> list[MeansOf]:
    """Those of the main term, if it is a category or is in an interaction: by each covariate that it interacts with."""
    if not (main := main_variables(fitted)):
        return []
    of = main[0]
    levels, partners = values_to_compare(fitted, of), partners_of(fitted, of.name)
    if not partners:
        is_category = len(levels) == 2 or any(isinstance(each, str) for each in levels)
        return [MeansOf(of=of.name)] if is_category and len(levels) <= MOST_CELLS_UNASKED**0.5 + 5 else []
    few = (by for by in partners if len(levels) * len(values_to_compare(fitted, by)) <= MOST_CELLS_UNASKED)
    return [MeansOf(of=of.name, by=by.name) for by in few]


def means_to_show(fitted: FitResult, asked: Sequence[MeansOf]) -> list[Means]:
    """Those that were asked for come after those that the model calls for, unless they are the same."""
    known = [each.name for each in mean_variables(fitted)]
    stated = {(match(each.of, known)[1], each.by and match(each.by, known)[1]): each for each in asked}
    every = {(each.of, each.by): each for each in worth_showing(fitted)} | stated
    return [adjusted_means(fitted, each) for each in every.values()]
