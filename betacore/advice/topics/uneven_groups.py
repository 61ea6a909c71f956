"""A measurement that is more reliable in one level of a category than in another."""

from collections.abc import Iterator

import numpy as np

from betacore.advice.topic import Failed, Remedy, Topic
from betacore.data.sample.error_terms import MOST_LEVELS
from betacore.data.sample.sample import Sample
from betacore.data.table.category import Category
from betacore.diagnostics.checks import Check
from betacore.diagnostics.measurements import surrogate_residuals, visible_errors
from betacore.diagnostics.regression import Test, Units, added_terms, clearest
from betacore.model.arrays import Array
from betacore.model.readings import Readings
from betacore.text import Name, say


def _spread_differs(residuals: Array, levels: Array, sample: Sample) -> Test:
    """Levene's test. It ignores NaN."""
    rows = ~np.isnan(residuals)
    indicators = 1.0 * (levels[rows] == np.unique(levels)[1:, None])
    return added_terms(np.abs(residuals[rows]), np.empty((0, rows.sum())), indicators, Units.of(sample.design, rows))


def _uneven(sample: Sample, j: int, readings: Readings) -> Iterator[Check]:
    """A slope is corrected by the reliability, so one that differs between levels mimics an interaction."""
    if readings.spec.by or not readings.spec.has_error:
        return
    interactions = (product for product in sample.formula.mean if any(each.latent == j + 1 for each in product))
    for variable in dict.fromkeys(each for product in interactions for each in product if not each.latent):
        column = sample.values[variable.column]
        levels = column.codes if isinstance(column, Category) else column
        if len(np.unique(levels)) > (MOST_LEVELS if isinstance(column, Category) else 2):
            continue
        spread = np.full(sample.design.n, np.nan)
        spread[readings.taken > 0] = surrogate_residuals(sample, readings)
        parts = {"readings of": spread, "errors in": visible_errors(readings)[0]}
        what, test = clearest({what: _spread_differs(each, levels, sample) for what, each in parts.items()})
        yield Check(
            readings.name,
            "uneven_groups",
            say("Is it as reliable in each level of {}?", Name(variable.name)),
            test,
            say(
                "Neither its readings nor their errors clearly differ in spread between the levels of {}.",
                Name(variable.name),
            ),
            say("the {} {} differ in spread between the levels of {}", what, Name(readings.name), Name(variable.name)),
            other=variable.name,
        )


def checks(sample: Sample) -> Iterator[Check]:
    for j, each in enumerate(sample.design.readings):
        yield from _uneven(sample, j, each) if each.is_gaussian else ()


def _remedies(sample: Sample, check: Check) -> Iterator[Remedy]:
    name, other = check.latent, check.other
    if not sample.analysis.latent[name].fixes_line:
        title = f"a separate correction of {name} in each level of {other}"
        yield Remedy(say("correct each level of {} apart", Name(other)), {"by": other}, name, title)


_CONSEQUENCE = "One correction for all levels can make an interaction out of nothing."
TOPIC = Topic(measurement_checks=checks, failed={"uneven_groups": Failed(_CONSEQUENCE, _remedies)})
