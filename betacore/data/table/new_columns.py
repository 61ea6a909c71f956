"""Makes the columns that `derive` and `bands` describe, each after those that it needs."""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from betacore.analysis import Analysis, Bands
from betacore.data.table.cells import level_key
from betacore.data.table.columns import Columns
from betacore.data.table.formulas import UNDEFINED, derive, names_in
from betacore.errors import InputError
from betacore.text import name_rows, quote, when

Step = tuple[str, str | Bands]  # a new column's name, and its formula or its bands


class StepError(InputError):
    step: str  # the new column that could not be made


def _sources(recipe: str | Bands) -> set[str]:
    try:
        return {level_key(recipe.of)} if isinstance(recipe, Bands) else names_in(recipe)
    except InputError:  # making the column reports it
        return set()


def in_order(analysis: Analysis, present: Iterable[str] = ()) -> list[Step]:
    """The formulas and then the bands, but a step moves up if an earlier one needs a column that only it makes."""
    waiting: list[Step] = [*analysis.derive.items(), *analysis.bands.items()]
    ordered: list[Step] = []
    known = set(map(level_key, present))

    def take(step: Step) -> None:
        waiting.remove(step)
        for source in sorted(_sources(step[1]) - known):
            if maker := next((each for each in waiting if level_key(each[0]) == source), None):
                take(maker)
        ordered.append(step)
        known.add(level_key(step[0]))

    while waiting:
        take(waiting[0])
    return ordered


def make(columns: Columns, name: str, recipe: str | Bands) -> None:
    try:
        if isinstance(recipe, str):
            derive(columns, {name: recipe})
        else:
            with columns.making(name):
                columns.add(name, _in_bands(columns, recipe))
    except InputError as error:
        start = when(isinstance(recipe, Bands), f"The bands {quote(name)} cannot be made: ")
        failure = StepError(start + error.message, error.code, error.column)
        failure.step = name
        raise failure from None


def _in_bands(columns: Columns, bands: Bands) -> pd.Categorical:
    values = columns.numbers(source := columns.find(bands.of))
    # Text among numbers is infinite too, and is refused later if its row is analysed.
    if (undefined := np.isinf(values)).any() and source not in (columns.tolerated or ()):
        raise InputError(f"{quote(source)} is undefined in {name_rows(columns.rows[undefined])}. Change its formula.")
    codes = np.where(np.isnan(values), -1, np.searchsorted(bands.cuts, values, side="right"))
    levels = [*bands.levels, *[UNDEFINED] * bool(undefined.any())]
    return pd.Categorical.from_codes(np.where(undefined, len(bands.levels), codes), levels)


def derive_where_possible(columns: Columns, analysis: Analysis, ready: Collection[str] = ()) -> None:
    """For a validation or prediction file, which may give a derived column itself in place of its ingredients.

    The columns that are `ready` are left as they are.
    """
    used = ingredients(analysis)
    for name, recipe in (step for step in in_order(analysis, columns.names) if step[0] not in ready):
        try:
            make(columns, name, recipe)
        except InputError as error:
            if error.code != "no_column" or level_key(name) in used[level_key(name)]:
                for own in {name, *(each for each in columns.names if level_key(each) == level_key(name))}:
                    columns.spoil(own, InputError(error.message))


def ingredients(analysis: Analysis) -> dict[str, set[str]]:
    """For each new column, every column that goes into it, however indirectly. All go by their `level_key`."""
    found: dict[str, set[str]] = {}
    for name, recipe in in_order(analysis):
        found[level_key(name)] = (own := _sources(recipe)).union(*(found.get(each, ()) for each in own))
    return found
