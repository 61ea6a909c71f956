"""Reads what differs at random between groups: `random`, `nested_in`, `random_slope` and `split`."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from betacore.analysis import Analysis
from betacore.data.sample.repeats import MOST_SCANNED
from betacore.data.sample.terms import Formula, Values, Variable
from betacore.data.table.category import Category
from betacore.data.table.cells import level_key
from betacore.data.table.columns import Columns
from betacore.errors import InputError, Note
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.groups import Groups
from betacore.model.nested.size import MOST_NODES_OF_A_ROW, MOST_NODES_OF_A_UNIT, nodes_of_a_row
from betacore.model.random_effects import RandomEffects, Slope, Split, Wider
from betacore.text import Worded, count, quote

FEWEST_GROUPS = 4
PLACES = "clinic|site|cent(re|er)|hospital|ward|practice|school|district|region|county|cluster|unit|team|doctor|gp"


def group_names(analysis: Analysis, columns: Columns, rows: Array) -> Array:
    names = columns.texts(columns.find(str(analysis.random)), rows)
    return names + " in " + columns.texts(columns.find(analysis.nested_in), rows) if analysis.nested_in else names


def _own_term(name: str, key: str, formula: Formula, values: Values) -> Variable:
    """The number that stands by itself in the mean under this name."""
    alone = [each[0] for each in formula.mean if len(each) == 1]
    found = [each for each in alone if each.name == name] or [
        each for each in alone if level_key(each.column) == level_key(name)
    ]
    if not found:
        raise InputError(f"{quote(name)} {key} must also be a term of the mean by itself. Add it there.")
    if not found[0].latent and isinstance(values[found[0].column], Category):
        raise InputError(
            f"{quote(name)} {key} must be a number, and is a category. Use a numeric column, such as 0 and 1."
        )
    return found[0]


def varies_within(values: Array, groups: Groups) -> bool:
    return bool((values != values[groups.lead_of_row]).any())


def varies_between(values: Array, groups: Groups) -> bool:
    """Whether the groups' means differ by more than rounding."""
    return bool(np.ptp(groups.means(values[None])) > 1e-6 * np.ptp(values))


def _slope(design: Design, variable: Variable, group: str) -> Slope:
    assert design.random is not None
    if variable.latent:
        raise InputError(
            f"{quote(variable.name)} is measured with error, so its slope cannot vary at random. Let that of an "
            "error-free number vary, or use robust standard errors."
        )
    values = design.mean.values[design.mean.names.index(term := variable.shape.names(variable.name)[0])]
    if not varies_within(values, design.random):
        raise InputError(
            f"{quote(variable.name)} is the same in all the rows of each {quote(group)}, so none has its own slope. "
            + Worded('Remove "random_slope"', "Remove the varying slope")
            + ", or name a number that changes from row to row, such as time."
        )
    return Slope(term, float(values.mean()), float(values.std()))


def why_not_split(design: Design, variable: Variable, group: str) -> str | None:
    """For a number that stands by itself in the mean."""
    assert design.random is not None
    if variable.shape.kind not in ("linear", "log"):
        return "it has a spline. Use a straight line"
    if variable.latent:
        readings = design.readings[variable.latent - 1]
        if readings.per:
            return f"it has one true value for each {quote(group)}, and so only differs between them"
        if not readings.is_gaussian or (variable.shape.kind == "log" and not readings.logged):
            return "its model gives a group no true level. Add its group's mean as a column of your own"
        return None
    values = design.mean.values[design.mean.names.index(variable.shape.names(variable.name)[0])]
    if not varies_within(values, design.random):
        return f"it is the same in all the rows of each {quote(group)}, and so only differs between them"
    if not varies_between(values, design.random):
        return f"its mean is the same in every {quote(group)}, so its coefficient is already that within one"
    return None


def split_of(variable: Variable) -> Split:
    term = variable.shape.names(variable.name)[0]
    return Split(f"mean({term})", term, variable.name, variable.latent)


def with_random_effects(
    design: Design, analysis: Analysis, formula: Formula, values: Values, columns: Columns, codes: Array, kept: Array
) -> Design:
    group, wider, slope, splits = str(analysis.random), None, None, {}
    design = replace(design, random=(random := RandomEffects(Groups.of(codes[kept]).codes)))
    if analysis.nested_in:
        wider = Wider(analysis.nested_in, Groups.of(columns.codes(columns.find(analysis.nested_in))[kept]))
    _check_counts(random, wider, group)
    if analysis.random_slope:
        slope = _slope(design, _own_term(analysis.random_slope, "has a varying slope, so it", formula, values), group)
    for name in analysis.split:
        variable = _own_term(name, "is to be split, so it", formula, values)
        if reason := why_not_split(design, variable, group):
            raise InputError(f"{quote(name)} cannot be split into a part within groups and one between: {reason}.")
        splits[variable] = split_of(variable)
    design = replace(design, random=replace(random, slope=slope, wider=wider)).with_splits(tuple(splits.values()))
    if slope or wider:
        _check_size(design)
    return design


def _check_counts(groups: Groups, wider: Wider | None, group: str) -> None:
    for name, own in [(group, groups), *([wider] if wider else [])]:
        if own.count < FEWEST_GROUPS:
            raise InputError(
                f"{quote(name)} has only {count(own.count, 'group')}, and the spread of their intercepts needs at "
                f"least {FEWEST_GROUPS}. Use it as an ordinary covariate instead.",
                "few_groups",
            )
    if groups.sizes.max() == 1:
        within = f" within a {quote(wider.name)}" if wider else ""
        remedy = (
            f"Give {quote(wider.name)} the only intercept, and check that the two are not swapped." if wider else ""
        )
        raise InputError(
            f"Each {quote(group)}{within} has only one row, so its intercept cannot be told from the scatter of the "
            f"response. {remedy or 'Remove the random intercept: the rows are already independent.'}"
        )
    if wider and wider.groups.count == groups.count:
        raise InputError(
            f"Each {quote(wider.name)} holds only one {quote(group)}, so their intercepts cannot be told apart. Check "
            "that the two are not swapped, or remove the wider group."
        )


def _check_size(design: Design) -> None:
    assert design.random is not None
    nodes, largest = nodes_of_a_row(design), int(design.random.units.sizes.max())
    remedy = "Keep one random intercept, and allow for the rest by " + Worded('a "cluster"', "robust standard errors")
    if nodes > MOST_NODES_OF_A_ROW:
        raise InputError(
            f"These random effects and true values together need about {nodes:,} points of integration for each row, "
            f"and the limit is {MOST_NODES_OF_A_ROW:,}. " + remedy + ", or simplify the model of the error.",
            "too_many_nodes",
        )
    if nodes * largest > MOST_NODES_OF_A_UNIT:
        raise InputError(
            f"The largest group has {largest:,} rows, and this model allows {MOST_NODES_OF_A_UNIT // nodes:,}. "
            + remedy
            + ".",
            "too_many_nodes",
        )


def crossing_notes(analysis: Analysis, columns: Columns, design: Design, kept: Array) -> Iterator[Note]:
    """One label in two wider groups is two groups. That is wrong if the two groupings are crossed."""
    if design.random and design.random.wider:
        labels = len(np.unique(columns.codes(columns.find(str(analysis.random)))[kept]))
        if labels < design.random.count:
            group, wider = quote(analysis.random), quote(analysis.nested_in)
            message = (
                f"The same {group} occurs in several of {wider}, and counts as another in each: "
                f"{design.random.count:,} in all. If they are the same, the groups are crossed, which Betacore does "
                f"not fit. Then give {group} the only intercept, and make {wider} a covariate."
            )
            yield Note("labels_within", message)


def wider_columns(analysis: Analysis, columns: Columns, design: Design, used: Values, kept: Array) -> dict[str, Array]:
    """The unused columns of labels that could be a wider group, each with its code in every row."""
    if (groups := design.random) is None or groups.wider or groups.count * len(columns.names) > MOST_SCANNED:
        return {}
    found = {}
    taken = {columns.find(each) for each in (analysis.response, analysis.random, analysis.cluster) if each}
    for name in (each for each in columns.names if each not in used and each not in taken):
        with contextlib.suppress(InputError):
            if re.search(PLACES, name, re.IGNORECASE) or columns.holds_words(name):
                codes = columns.codes(name)[kept]
                levels = len(np.unique(codes[groups.leads]))
                if (
                    FEWEST_GROUPS <= levels <= groups.count / 2
                    and codes.min() >= 0
                    and not varies_within(codes, groups)
                ):
                    found[name] = codes
    return found
