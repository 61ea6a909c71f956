"""How the covariates of a mixed model behave within its groups and between them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from betacore.data.sample.random_columns import split_of, varies_between, varies_within, why_not_split
from betacore.data.sample.sample import Sample, computed_from
from betacore.data.sample.terms import Variable
from betacore.data.sample.visits import TIME
from betacore.data.table.category import Category
from betacore.diagnostics.checks import ALPHA
from betacore.diagnostics.regression import Test
from betacore.inference.estimators.solving import stand_ins
from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.groups import Groups
from betacore.model.nested.likelihood import Nested
from betacore.model.nested.rungs import ROUGHEST
from betacore.model.objectives import at
from betacore.model.outcome import Outcome

EVEN_GAPS = 0.5  # their coefficient of variation, which is about 1 between values that fall at random
SLIGHT_SHIFT = 0.3  # standard errors, by which a split would move the coefficient
SLIGHT_SLOPES = 0.1  # the share by which varying slopes would raise a slope's variance
FEWEST_FOR_SLOPES = 8  # groups

Reach = Literal["within", "between", "both"]


def numbers_of(sample: Sample) -> list[Variable]:
    """Those that stand by themselves in the mean."""
    alone = (each[0] for each in sample.formula.mean if len(each) == 1)
    return [each for each in alone if each.latent or not isinstance(sample.values[each.column], Category)]


def _column(sample: Sample, variable: Variable) -> Array:
    mean = sample.design.mean
    return mean.values[mean.names.index(variable.shape.names(variable.name)[0])]


def _lowest(values: Array, groups: Groups) -> Array:
    lowest = np.full(groups.count, np.inf)
    np.minimum.at(lowest, groups.codes, values)
    return lowest


def counts_visits(sample: Sample, variable: Variable) -> bool:
    """Whether it rises through a group's rows as time does. Its group mean would then tell when a patient left."""
    groups, columns = sample.design.random, {**sample.free_values, **sample.values}
    if groups is None or variable.latent or isinstance(values := columns[variable.column], Category):
        return False
    if not varies_within(values, groups):
        return False
    if TIME.search(variable.name):
        return True
    in_file, by_size = np.argsort(groups.codes, kind="stable"), np.lexsort((values, groups.codes))
    same_group = np.diff(groups.codes[in_file]) == 0
    steps, gaps = (np.diff(values[order])[same_group] for order in (in_file, by_size))
    starts_alike = (_lowest(values, groups) == values.min()).mean() > 0.5 and (gaps > 0).mean() > 0.9
    return bool(
        starts_alike or gaps.std() < EVEN_GAPS * gaps.mean() or ((steps >= 0).mean() > 0.95 and len(steps) > 20)
    )


def time_of(sample: Sample) -> Variable | None:
    """What a group's responses are followed along."""
    slope, numbers = sample.design.random and sample.design.random.slope, numbers_of(sample)
    timed = [each for each in numbers if counts_visits(sample, each)]
    sloped = [each for each in numbers if slope and each.shape.names(each.name)[0] == slope.term]
    return next(iter(timed or sloped), None)


def slope_tests(fitted: FitResult) -> Iterator[tuple[Variable, Test]]:
    """Whether, within groups, residuals at like values are alike. It is the score test of a slope's variance.

    The quantile residuals are independent under the model, even if people left after a poor visit. So time is centred
    on the mean of all rows, which does not depend on when they left.
    """
    sample, groups = fitted.sample, fitted.design.random
    assert groups is not None
    residuals = fitted.quantile_residuals / fitted.quantile_residuals.std()
    for variable in (each for each in numbers_of(sample) if not each.latent):
        values = _column(sample, variable)
        if not varies_within(values, groups) or (groups.slope and split_of(variable).term == groups.slope.term):
            continue
        if counts_visits(sample, variable):
            values = values - _lowest(values, groups)[groups.codes]
        centred = values - (values.mean() if counts_visits(sample, variable) else groups.means(values[None])[0])
        products = centred * residuals
        sums, squares, fourths, sizes = (
            np.bincount(groups.codes, each) for each in (products, products**2, centred**4, centred**2)
        )
        if (variance := 2 * (sizes**2 - fourths).sum()) <= 0 or np.count_nonzero(sizes) < FEWEST_FOR_SLOPES:
            continue
        # Σ sums² is a sum of scaled χ², whose skew is allowed for as Satterthwaite did.
        excess, freedom = (sums**2 - squares).sum(), (sizes**2).sum() ** 3 / (sizes**3).sum() ** 2
        p = special.chdtrc(freedom, max(freedom + excess * np.sqrt(2 * freedom / variance), 0))
        yield variable, Test(float(p), excess / sizes.sum(), small=bool(excess < SLIGHT_SLOPES * sizes.sum()))


class Difference(NamedTuple):
    """Between a covariate's association within groups and that between them."""

    test: Test
    can_split: bool


def differences(fitted: FitResult) -> dict[Variable, Difference]:
    """Score tests of adding each unsplit number's group mean. What counts visits has its first value instead."""
    fitted = fitted.first_table
    found = fitted.kept("differences", lambda: dict(_differences(fitted)))
    return found


def _differences(fitted: FitResult) -> Iterator[tuple[Variable, Difference]]:
    sample, design = fitted.sample, fitted.solution.design
    assert design.random is not None
    groups, added, firsts = design.random, {}, {}
    for variable in numbers_of(sample):
        if (split := split_of(variable)) in groups.splits or why_not_split(design, variable, ""):
            continue
        if counts_visits(sample, variable):
            firsts[split.name] = _lowest(_column(sample, variable), groups)[groups.codes]
        if np.ptp(firsts.get(split.name, [0, 1])):
            added[variable] = split
    if not added:
        return
    wider = design.with_splits(tuple(added.values()), in_given=False)
    for name, values in ((name, own) for name, own in firsts.items() if name in wider.mean.names):
        wider.mean.values[wider.mean.names.index(name)] = values
    try:
        gradient, information = _scores(fitted, wider)
    except np.linalg.LinAlgError:
        return
    for variable, split in added.items():
        used = [*range(len(design.mean.names)), wider.mean.names.index(split.name)]
        inverse, own = np.linalg.pinv(information[np.ix_(used, used)]), design.mean.names.index(split.term)
        if inverse[-1, -1] > 0:
            step = inverse @ gradient[used]
            shift = abs(step[own] / fitted.standard_errors[own])
            p = special.chdtrc(1, step[-1] ** 2 / inverse[-1, -1])
            test = Test(float(p), shift, float(np.sign(step[-1])), bool(shift < SLIGHT_SHIFT))
            yield variable, Difference(test, split.name not in firsts)


def _scores(fitted: FitResult, wider: Design) -> tuple[Array, Array]:
    """The gradient and the information in the mean's coefficients of a `wider` design, with its new ones at zero."""
    solution, features = fitted.solution, fitted.solution.posterior.mean
    if solution.measurement is None:
        wider = wider.without_error(stand_ins(wider, solution.key))
    outcome = Outcome.of(wider, features).roughly()
    theta = outcome.theta_of(np.array([solution.named.get(each, 0.0) for each in wider.parameters]))
    measurement, delta = (replace(own), solution.delta) if (own := solution.measurement) else (None, None)
    found, part = at(Nested(wider, outcome, measurement, delta, ROUGHEST), theta), wider.blocks.mean
    back = np.linalg.inv(outcome.to_user[part, part])
    return back.T @ found.gradient[part], -back.T @ found.hessian[part, part] @ back


def reach_of(fitted: FitResult, variable: Variable) -> Reach:
    """Which comparisons a covariate's coefficient rests on. It is "within" only where that is known."""
    sample, groups = fitted.sample, fitted.design.random
    assert groups is not None
    if variable.latent:
        if fitted.design.per:
            return "between"
    else:
        column = sample.free_values[variable.column]
        columns = (
            [1.0 * (column.codes == code) for code in range(len(column.levels))]
            if isinstance(column, Category)
            else [column]
        )
        if not any(varies_within(each, groups) for each in columns):
            return "between"
        if not any(varies_between(each, groups) for each in columns):
            return "within"
    terms = [variable] if variable in numbers_of(sample) else computed_from(sample, variable)
    if terms and all(split_of(each) in groups.splits for each in terms):
        return "within"
    if found := differences(fitted).get(variable):
        return "both" if found.test.p < ALPHA and not found.test.small else "within"
    starts_alike = counts_visits(sample, variable) and not np.ptp(
        _lowest(np.asarray(sample.free_values[variable.column]), groups)
    )
    return "within" if starts_alike else "both"
