"""Checks that an error is tidy: the same for every reading and for everyone, and unrelated to other errors."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import special

from betacore.data.sample.error_terms import MOST_LEVELS
from betacore.data.sample.sample import Sample
from betacore.data.sample.terms import Variable, build_terms
from betacore.data.table.columns import Category
from betacore.diagnostics.assumptions import line_columns, surrogate_residuals, unshifted
from betacore.diagnostics.checks import Check
from betacore.diagnostics.regression import FEWEST_SPARE_ROWS, Test, Units, added_terms, clearest, residuals_of
from betacore.model.arrays import Array
from betacore.model.readings import Readings

SLIGHT_SHIFT = 0.2  # SDs of a difference between readings, which inflates the error variance by 4%


def untidy_checks(sample: Sample) -> Iterator[Check]:
    """Each is made only where the design can tell, and the model does not already allow for it."""
    sample = sample.people
    continuous = [(j, each) for j, each in enumerate(sample.design.readings) if each.is_gaussian]
    for j, each in continuous:
        yield from _shifted(sample, each)
        yield from _biased(sample, each)
        yield from _uneven(sample, j, each)
    for (_, first), (_, second) in itertools.combinations(continuous, 2):
        yield from _correlated(sample, first, second)


def _numbers(values: Array, readings: Readings) -> Array:
    """NaN for a reading beyond a detection limit."""
    return values if readings.censoring is None else np.where(readings.censoring, np.nan, values)


def _mean_is_zero(values: Array, units: Units) -> Test:
    """A t test that allows for weights and clusters. It ignores NaN."""
    rows = ~np.isnan(values)
    weights = np.ones(rows.sum()) if units.weights is None else units.weights[rows]
    cluster = np.arange(rows.sum()) if units.cluster is None else units.cluster[rows]
    if (count := len(np.unique(cluster))) <= FEWEST_SPARE_ROWS or not np.ptp(values[rows]):
        return Test(np.nan)
    mean = np.average(values[rows], weights=weights)
    sums = np.bincount(cluster, weights * (values[rows] - mean)) / weights.sum()
    t = mean / np.sqrt(sums @ sums * count / (count - 1))
    size = abs(mean) / values[rows].std()
    return Test(float(2 * special.stdtr(count - 1, -abs(t))), size, np.sign(mean), bool(size < SLIGHT_SHIFT))


def _shifted(sample: Sample, readings: Readings) -> Iterator[Check]:
    names = readings.spec.surrogates
    if readings.spec.has_shifts or not 1 < len(names) == len(readings.values):
        return
    first, *later = _numbers(readings.on_error_scale(readings.filled), readings)
    units = Units.of(sample.design)
    name, test = clearest({name: _mean_is_zero(own - first, units) for name, own in zip(names[1:], later, strict=True)})
    yield Check(
        readings.name,
        "shifted_readings",
        "Do the repeat readings agree on average?",
        test,
        f"No later reading runs clearly higher or lower than {names[0]}.",
        f"the readings in {name} run {'higher' if test.sign > 0 else 'lower'} than those in {names[0]}",
    )


def error_free_terms(sample: Sample) -> list[Variable]:
    return list(dict.fromkeys(each for product in sample.formula.mean for each in product if not each.latent))


def _biased(sample: Sample, readings: Readings) -> Iterator[Check]:
    rows = readings.paired & readings.clear_of_limits
    variables = [each for each in error_free_terms(sample) if each.name not in readings.spec.bias_terms]
    if not (rows.any() and variables):
        return
    own, units = readings.take(rows), Units.of(sample.design, rows)
    w, x = own.on_error_scale(own.pairs)
    columns = {each.name: build_terms([(each,)], sample.values, sample.design.n).values[1:, rows] for each in variables}
    name, test = clearest({name: added_terms(w, line_columns(own, x), each, units) for name, each in columns.items()})
    surrogate = readings.spec.surrogates[0]
    yield Check(
        readings.name,
        "bias_by_covariate",
        "Is the surrogate's bias the same for everyone?",
        test,
        f"In the pairs, no covariate clearly shifts {surrogate}.",
        f"the bias of {surrogate} changes with {name}",
        other=name,
    )


def visible_errors(readings: Readings) -> Array:
    """What varies with a row's errors alone, or NaN (comparisons, rows): a pair's residual, or gaps between repeats."""
    result = np.full((1, readings.values.shape[1]), np.nan)
    if len(readings.values) > 1:
        return -np.diff(_numbers(unshifted(readings), readings), axis=0)
    if (rows := readings.paired & readings.clear_of_limits).sum() > FEWEST_SPARE_ROWS:
        own = readings.take(rows)
        w, x = own.on_error_scale(own.pairs)
        result[0, rows] = residuals_of(w, line_columns(own, x))[0]
    return result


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
            f"Is it as reliable in each level of {variable.name}?",
            test,
            f"Neither its readings nor their errors clearly differ in spread between the levels of {variable.name}.",
            f"the {what} {readings.name} differ in spread between the levels of {variable.name}",
            other=variable.name,
        )


def _correlated(sample: Sample, first: Readings, second: Readings) -> Iterator[Check]:
    errors = np.array([visible_errors(first)[0], visible_errors(second)[0]])
    if first.correlated or not (rows := ~np.isnan(errors).any(axis=0)).any():
        return
    units = Units.of(sample.design, rows)
    yield Check(
        first.name,
        "correlated_errors",
        f"Is its error unrelated to that of {second.name}?",
        added_terms(errors[0, rows], np.empty((0, rows.sum())), errors[1, rows], units, even_scatter=False),
        f"The errors in {first.name} and {second.name} do not clearly go together.",
        f"the errors in {first.name} and {second.name} go together",
    )
