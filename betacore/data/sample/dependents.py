"""Covariates that are functions of others, such as age and its square, and so can only move together."""

from dataclasses import dataclass

import pandas as pd

from betacore.data.sample.terms import Values
from betacore.data.table.category import Category
from betacore.data.table.columns import Columns
from betacore.data.table.formulas import derive
from betacore.model.arrays import Array


@dataclass(frozen=True)
class Dependents:
    bases: dict[str, Array | Category]  # the columns that can be set freely, in the analysed rows
    members: tuple[str, ...]  # the covariates that are computed from them
    formulas: dict[str, str]  # from the bases to the members, in order

    def at(self, values: Values) -> dict[str, Array]:
        """Each member, when the bases have these values."""
        columns = self.columns_at(values)
        return {name: columns.numbers(name) for name in self.members}

    def columns_at(self, values: Values) -> Columns:
        own = {name: values[name] for name in self.bases}
        frame = {
            name: pd.Categorical.from_codes(*each) if isinstance(each, Category) else each for name, each in own.items()
        }
        columns = Columns(pd.DataFrame(frame))
        derive(columns, self.formulas)
        return columns


def lasting_sources(columns: Columns) -> dict[str, set[str]]:
    """Of each derived column that can be computed again, since none of its ingredients has been replaced."""
    made = list(columns.sources)
    return {name: own for at, (name, own) in enumerate(columns.sources.items()) if own.isdisjoint(made[at:])}


def find_dependents(columns: Columns, covariates: Values, kept: Array) -> tuple[Dependents, ...]:
    """Several functions of one column give way to it. A function of several columns does if each is a covariate."""
    if len(covariates) < 2 or not (formulas := columns.formulas):
        return ()
    roots: dict[str, frozenset[str]] = {}
    for name, sources in lasting_sources(columns).items():
        found = frozenset().union(*(roots.get(each, {each}) for each in sources))
        # A covariate such as BMI is a new start for its square, and so is a category, which is held fixed.
        free = name in covariates and len(found) > 1 and not found <= set(covariates)
        if found and not free and not isinstance(covariates.get(name), Category):
            roots[name] = found
    groups: dict[frozenset[str], list[str]] = {}
    for name in covariates:
        if name in roots:
            groups.setdefault(roots[name], []).append(name)
    return tuple(
        Dependents(
            {base: covariates[base] if base in covariates else columns.numbers(base)[kept] for base in sorted(bases)},
            tuple(members),
            {name: formulas[name] for name in roots if roots[name] <= bases},
        )
        for bases, members in groups.items()
        if (len(bases) > 1 and bases <= set(covariates)) or _several_of_one(columns, bases, members, covariates)
    )


def _several_of_one(columns: Columns, bases: frozenset[str], members: list[str], covariates: Values) -> bool:
    base = min(bases)
    numeric = not isinstance(covariates.get(base), Category) and not columns.is_categorical(base)
    return len(bases) == 1 and numeric and len(members) + (base in covariates) > 1
