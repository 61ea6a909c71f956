"""Which values a table lacks, and the columns from which its covariates can be completed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from betacore.analysis import Analysis
from betacore.data.sample.dependents import Dependents, find_dependents, lasting_sources
from betacore.data.sample.functions import find_functions
from betacore.data.sample.readings import check_finite
from betacore.data.sample.terms import Values, in_rows
from betacore.data.table.category import Category, is_present
from betacore.data.table.columns import Columns
from betacore.errors import InputError
from betacore.model.arrays import Array
from betacore.model.readings import Readings
from betacore.text import Worded, count, quote

FEWEST_SEEN = 5
SPARE_TRUE_VALUES = 15  # beyond the count of other columns, for true values to be regressed on those
MOST_HELPING_LEVELS = 30
LESS_SKEWED = 0.2
START_ATTEMPTS = 50

Key = str | tuple[str, int]  # a column's name, or ("reading" or "true", the latent's index)
Completion = dict[Key, Array]  # a value in each analysed row, with a category as its code


def _skewness(values: Array) -> float:
    centred = values - values.mean()
    return float((centred**3).mean() / (centred**2).mean() ** 1.5)


@dataclass(frozen=True)
class Incomplete:
    """One column in the analysed rows, with NaN for a gap."""

    values: Array
    levels: tuple[str, ...] = ()

    @classmethod
    def of(cls, column: Array | Category) -> "Incomplete":
        if isinstance(column, Category):
            return cls(np.where(column.codes < 0, np.nan, column.codes), column.levels)
        return cls(column)

    @cached_property
    def gaps(self) -> Array:
        return np.flatnonzero(np.isnan(self.values))

    @cached_property
    def seen(self) -> Array:
        return self.values[~np.isnan(self.values)]

    @cached_property
    def support(self) -> Array:
        """An imputed value is always one of these, which keeps it plausible."""
        return np.unique(self.seen)

    @property
    def is_discrete(self) -> bool:
        return bool(self.levels) or len(self.support) <= 2

    @cached_property
    def logged(self) -> bool:
        """Whether the logs are clearly closer to symmetric."""
        return bool(self.support[0] > 0 and abs(_skewness(np.log(self.seen))) < _skewness(self.seen) - LESS_SKEWED)

    @cached_property
    def _centre_and_spread(self) -> tuple[float, float]:
        seen = np.log(self.seen) if self.logged else self.seen
        return float(seen.mean()), float(seen.std()) or 1.0

    def coded(self, values: Array) -> Array:
        """As the columns of a regression (columns, rows): indicators, or one standardised number."""
        if self.is_discrete:
            return 1.0 * (values == self.support[1:, None])
        centre, spread = self._centre_and_spread
        return ((np.log(values) if self.logged else values)[None] - centre) / spread

    @property
    def with_gaps(self) -> Array | Category:
        return self.as_column(np.nan_to_num(self.values, nan=-1)) if self.levels else self.values

    def as_column(self, values: Array) -> Array | Category:
        return Category(values.astype(np.intp), self.levels) if self.levels else values


@dataclass(frozen=True)
class Imputation:
    columns: dict[Key, Incomplete]  # all that the imputation's equations hold
    observed: Values  # the covariates, with their gaps
    derived: Dependents  # the covariates that are computed again from imputed ingredients
    completions: tuple[Completion, ...] = ()  # once they have been drawn

    @property
    def covariates_have_gaps(self) -> bool:
        return not all(is_present(column).all() for column in self.observed.values())

    @property
    def rows_with_gaps(self) -> int:
        present = [is_present(column) for column in self.observed.values()]
        present += [is_present(own.values) for key, own in self.columns.items() if key[:1] == ("reading",)]
        return int((~np.logical_and.reduce(present)).sum())

    def covariates(self, completion: Completion) -> dict[str, Array | Category]:
        """Each covariate, and each ingredient of one. A derived value that is undefined is a gap."""
        values = {key: own.as_column(completion[key]) for key, own in self.columns.items() if isinstance(key, str)}
        if not self.derived.members:
            return values
        derived = self.derived.columns_at(values)
        for name in self.derived.members:
            if isinstance(category := self.observed[name], Category):
                codes, levels = derived.category(name)
                places = [-1 if (place := category.find(level)) is None else place for level in levels]
                values[name] = category._replace(codes=np.array([*places, -1])[codes])
            else:
                values[name] = np.where(np.isfinite(numbers := derived.numbers(name)), numbers, np.nan)
        return values

    def take(self, rows: Array) -> "Imputation":
        """Of these rows alone. It has no completions."""
        columns = {key: replace(own, values=own.values[rows]) for key, own in self.columns.items()}
        return Imputation(columns, in_rows(self.observed, rows), self.derived)

    def readings(self, j: int, own: Readings, completion: Completion | None) -> Readings:
        """With their gaps filled, for an estimator that has no model of them; or else with the gaps open."""
        gaps = self.columns["reading", j].gaps
        if not len(gaps) or own.calibrated:
            return own
        values = own.values.copy()
        values[:, gaps] = np.nan if completion is None else completion["reading", j][gaps]
        return replace(own, values=values)

    @cached_property
    def start(self) -> Completion:
        """Each gap filled from a random row that has a value. It shapes the model's terms, and starts the chain."""
        rng, completion = np.random.default_rng(0), {key: own.values.copy() for key, own in self.columns.items()}
        undefined = np.ones(len(next(iter(completion.values()))), dtype=bool)
        for _ in range(START_ATTEMPTS):
            for key, own in self.columns.items():
                rows = own.gaps[undefined[own.gaps]]
                completion[key][rows] = rng.choice(own.seen, len(rows))
            present = [is_present(column) for column in self.covariates(completion).values()]
            undefined = ~np.logical_and.reduce([np.ones_like(undefined), *present])
            if not undefined.any():
                return completion
        raise InputError(
            f"In {count(int(undefined.sum()), 'row')}, no value of a missing ingredient makes the derived "
            "covariates defined. Check the formulas, filter out those rows, or "
            + Worded('set "impute" to 0', "turn imputation off")
            + "."
        )


def _ingredients(columns: Columns) -> dict[str, set[str]]:
    """For each derived column that can be computed again, the file's columns that it comes from."""
    found: dict[str, set[str]] = {}
    for name, sources in lasting_sources(columns).items():
        found[name] = set().union(*(found.get(each, {each}) for each in sources))
    return found


def read_helpers(analysis: Analysis, columns: Columns, covariates: Values) -> dict[str, Array | Category]:
    """`impute_given`, and the ingredients of the derived covariates, in every row of the table."""
    ingredients = _ingredients(columns)
    names = [columns.find(name) for name in analysis.impute_given]
    if columns.find(analysis.response) in names:
        raise InputError(
            "The response always helps the imputation. Remove it from "
            + Worded('"impute_given"', "the columns that help to predict the gaps")
            + "."
        )
    names += [
        each for name, own in covariates.items() if not is_present(own).all() for each in ingredients.get(name, ())
    ]
    return {
        name: columns.category(name) if columns.is_categorical(name) else columns.numbers(name)
        for name in sorted(set(names) - set(covariates))
    }


def plan_imputation(
    analysis: Analysis, columns: Columns, kept: Array, values: Values, helpers: Values, readings: Sequence[Readings]
) -> Imputation:
    """`values` and `readings` are those of the analysed rows, and `helpers` those of every row."""
    known = {name: own.take(kept) if isinstance(own, Category) else own[kept] for name, own in helpers.items()}
    known |= values
    ingredients = _ingredients(columns)
    members = tuple(name for name in values if name in ingredients and not is_present(values[name]).all())
    bases = {base: known[base] for name in members for base in sorted(ingredients[name])}
    formulas = {name: columns.formulas[name] for name, own in ingredients.items() if own <= bases.keys()}
    for group in find_functions(values, values, find_dependents(columns, values, kept))[0]:
        (member,) = group.members  # a square or a product that the file holds ready-made is computed again too
        has_gaps = not all(is_present(values[name]).all() for name in (member, *group.bases))
        if has_gaps and member not in (*members, *bases):
            bases |= {name: own for name, own in group.bases.items() if name not in members}
            members, formulas = (*members, member), formulas | group.formulas
    found: dict[Key, Incomplete] = {name: Incomplete.of(own) for name, own in known.items() if name not in members}
    for name, own in found.items():
        _check(str(name), own, columns.rows[kept], helps=name not in values)
    for j, each in enumerate(readings):
        found["reading", j] = Incomplete(each.recorded, each.labels)
        _check(each.spec.surrogates[0], found["reading", j], columns.rows[kept], helps=False)
        if each.gold is not None and (~np.isnan(each.gold)).sum() >= len(found) + SPARE_TRUE_VALUES:
            found["true", j] = Incomplete(each.gold, each.labels)
    return Imputation(found, dict(values), Dependents(bases, members, formulas))


def _check(name: str, column: Incomplete, rows: Array, helps: bool) -> None:
    check_finite(name, column.values, rows)
    if len(column.gaps) and len(column.seen) < FEWEST_SEEN:
        raise InputError(
            f"{quote(name)} has a value in only {count(len(column.seen), 'analysed row')}, and imputing the rest needs "
            f"at least {FEWEST_SEEN}. Leave it out of the analysis."
        )
    if helps and len(column.levels) > MOST_HELPING_LEVELS:
        raise InputError(
            f"{quote(name)} has {len(column.levels):,} different values, and a category that helps the imputation may "
            f"have {MOST_HELPING_LEVELS}. Leave it out, or merge its levels."
        )
