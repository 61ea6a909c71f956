"""Checks the keys that name terms only to say more of them, and counts who entered each arm of a trial."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from betacore.analysis import Analysis
from betacore.data.sample.dependents import Dependents
from betacore.data.sample.terms import Formula, Values, Variable
from betacore.data.table.category import Category
from betacore.data.table.cells import level_key
from betacore.data.table.columns import Columns
from betacore.errors import InputError
from betacore.model.arrays import Array
from betacore.text import Worded, quote, quoted


class Entered(NamedTuple):
    """Those whom the filter keeps, whether or not they could be analysed: by arm, and under None all together."""

    of_rows: dict[str | None, int]
    of_people: dict[str | None, int]


def arm_of(analysis: Analysis, formula: Formula, values: Values, dependents: Sequence[Dependents]) -> Variable | None:
    if analysis.arm is None:
        return None
    alone = (each[0] for each in formula.mean if len(each) == 1)
    arm = next((each for each in alone if level_key(analysis.arm) in map(level_key, (each.name, each.column))), None)
    if arm is None or arm.latent:
        raise InputError(
            f"The arm {quote(analysis.arm)} must be an error-free term of the mean by itself. Add it there, or "
            + Worded('remove "arm"', "say that it was not randomised")
            + "."
        )
    if bases := next((list(group.bases) for group in dependents if arm.column in group.members), None):
        raise InputError(
            f"The arm {quote(arm.name)} is computed from {quoted(bases)}, which the model holds too, so it has no "
            "effect of its own. Make one category of all that was assigned, and use that as the arm."
        )
    if not isinstance(own := values[arm.column], Category) and len(np.unique(own)) > 2:
        raise InputError(
            f"The arm {quote(arm.name)} holds numbers. Make it a category"
            + Worded(' under "categorical"')
            + ", so that each arm has its own mean."
        )
    return arm


def count_entered(
    analysis: Analysis, columns: Columns, arm: Variable | None, groups: Array | None, wanted: Array
) -> Entered:
    people = groups if groups is not None or not analysis.cluster else columns.codes(columns.find(analysis.cluster))
    masks: dict[str | None, Array] = {None: wanted}
    if arm:
        codes, levels = columns.category(arm.column)
        masks |= {level: wanted & (codes == code) for code, level in enumerate(levels)}
    of_people = (
        {} if people is None else {name: len(np.unique(people[own & (people >= 0)])) for name, own in masks.items()}
    )
    return Entered({name: int(own.sum()) for name, own in masks.items()}, of_people)
