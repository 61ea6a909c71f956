"""People who were seen several times, and the arms that they were assigned to."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from betacore.data.sample.random_columns import varies_within
from betacore.data.sample.repeats import names_people
from betacore.data.sample.sample import Sample, error_free_terms, free_terms
from betacore.data.sample.terms import Variable
from betacore.data.table.category import Category, as_levels, is_present
from betacore.model.arrays import Array
from betacore.model.groups import Groups

MOST_VISITS = 12
TIME = re.compile(
    r"(?<![a-z])(time|visit|day|week|month|year|wave|date|session|occasion|period|round)s?(?![a-z])", re.I
)
_ARM = re.compile(r"(?<![a-z])(arm|treat(ment|ed)?|trt|alloc\w*|random\w*|assign\w*|intervention)(?![a-z])", re.I)
_SIDES = {"left", "right"}, {"l", "r"}, {"od", "os"}  # two eyes or knees are no two visits
_CONTROL = re.compile(r"placebo|control|sham|usual care|standard care|wait", re.I)


class Visits(NamedTuple):
    people: Groups
    variable: Variable | None  # the covariate that says which visit a row is, if there is one
    labels: tuple[str, ...]  # of the visits, in order of time
    number: Array  # each row's place among them

    @property
    def first_rows(self) -> Array:
        """Each person's earliest."""
        order = np.lexsort((self.number, self.people.codes))
        return order[np.diff(self.people.codes[order], prepend=-1) != 0]


def _in_time(own: Category, places: Array) -> list[int]:
    """A category's codes by the numbers in their labels, or else by where they come among each person's rows."""
    numbers = [re.search(r"-?\d+(\.\d+)?", each) for each in own.levels]
    stems = {re.sub(r"-?\d+(\.\d+)?", "", level) for level, found in zip(own.levels, numbers, strict=True) if found}
    typical = (
        np.bincount(own.codes, places, len(own.levels)) / np.maximum(np.bincount(own.codes, None, len(own.levels)), 1)
    ).tolist()
    starts = [bool(re.search("base|screen|pre|start", each, re.I)) for each in own.levels]
    if len(stems) == 1 and all(found or start for found, start in zip(numbers, starts, strict=True)):
        typical = [float(found[0]) if found else -np.inf for found in numbers]
    return sorted(range(len(own.levels)), key=typical.__getitem__)


def _groups_are_people(sample: Sample) -> bool:
    return names_people(sample.analysis.group or sample.analysis.cluster or "")


def changing_terms(sample: Sample, people: Groups) -> list[Variable]:
    """The error-free covariates that differ between a person's rows. Any that is named like a time comes first."""

    def changes(values: Array | Category) -> bool:
        # As codes, two gaps are equal.
        return varies_within(values.codes if isinstance(values, Category) else pd.factorize(values)[0], people)

    changing = (each for each in free_terms(sample) if not each.latent and changes(sample.free_values[each.column]))
    return sorted(changing, key=lambda each: not TIME.search(each.name))


def visits_of(sample: Sample) -> Visits | None:
    """None unless the rows are people's visits: a covariate takes each of a few values at most once in each group."""
    design, analysis = sample.design, sample.analysis
    clusters = design.sampling.cluster if design.sampling and design.sampling.clustered else None
    people = design.random or design.per or (None if clusters is None or analysis.is_survey else Groups.of(clusters))
    if people is None or people.sizes.max() == 1:
        return None
    places = pd.Series(people.codes).groupby(people.codes).cumcount().to_numpy()
    named = _groups_are_people(sample)
    changing = changing_terms(sample, people)
    for variable in changing:
        own = as_levels(values := sample.observed_values[variable.column])
        if {each.casefold() for each in own.levels} in _SIDES:
            return None
        if len(own.levels) > MOST_VISITS or not is_present(own).all() or variable == sample.arm:
            continue
        if (named or TIME.search(variable.name)) and len(np.unique(people.codes * MOST_VISITS + own.codes)) == design.n:
            order = _in_time(own, places) if isinstance(values, Category) else list(range(len(own.levels)))
            return Visits(people, variable, tuple(own.levels[code] for code in order), np.argsort(order)[own.codes])
    if not named or design.per:
        return None
    times = next((sample.free_values[each.column] for each in changing if TIME.search(each.name)), None)
    return Visits(people, None, (), places if times is None or isinstance(times, Category) else times)


def likely_arm(sample: Sample) -> str | None:
    """A category of the mean that is named like the arm of a trial. Only the user can say that it was randomised."""
    for variable in error_free_terms(sample):
        own = as_levels(values := sample.values[variable.column])
        few = len(own.levels) <= (5 if isinstance(values, Category) else 2)
        if few and (_ARM.search(variable.name) or any(map(_CONTROL.search, own.levels))):
            return variable.name
    return None


class Flow(NamedTuple):
    """For each arm, or for everyone if there are none. It counts people where there are visits, and else rows."""

    arms: tuple[str, ...]
    entered: Array  # (arms,)
    analysed: Array
    seen: Array  # at each visit: (visits, arms)
    lost: Array  # by each visit and never seen again, who had been seen at the one before or later: (visits, arms)
    rows: Array
    visits: Visits | None


def flow_of(sample: Sample) -> Flow | None:
    """None for a study that has neither visits nor arms, or whose people change arm or have rows that are no visits."""
    visits, arm, rows = visits_of(sample), sample.arm, sample.design.n
    named = _groups_are_people(sample)
    if named and not visits and sample.entered.of_people.get(None, rows) < sample.entered.of_rows.get(None, rows):
        return None
    arms = as_levels(sample.values[arm.column]) if arm else Category(np.zeros(rows, dtype=np.intp), ("All",))
    if visits and (arms.codes != arms.codes[visits.people.lead_of_row]).any():
        arms, arm = Category(np.zeros(rows, dtype=np.intp), ("All",)), None
    if not (arm or (visits and visits.labels)):
        return None
    size, own = len(arms.levels), arms.codes[visits.people.leads] if visits else arms.codes
    seen, lost = np.zeros((2, len(visits.labels) if visits else 0, size), dtype=int)
    if visits and visits.labels:
        np.add.at(seen, (visits.number, arms.codes), 1)
        last = np.zeros(visits.people.count, dtype=np.intp)
        np.maximum.at(last, visits.people.codes, visits.number)
        np.add.at(lost, (last[left := last < len(lost) - 1] + 1, own[left]), 1)
    entered = sample.entered.of_people if visits else sample.entered.of_rows
    by_arm = [entered.get(level, 0) for level in arms.levels] if arm else [entered[None]]
    analysed = np.bincount(own, minlength=size)
    return Flow(
        arms.levels, np.maximum(by_arm, analysed), analysed, seen, lost, np.bincount(arms.codes, minlength=size), visits
    )
