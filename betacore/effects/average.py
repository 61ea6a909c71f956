"""Each covariate's average effect on the mean response, in the response's own units."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from betacore.data.sample.signs import rare_levels
from betacore.data.sample.terms import Variable
from betacore.data.sample.visits import visits_of
from betacore.data.table.category import Category
from betacore.data.table.cells import as_text, level_key
from betacore.effects.population import Averages, Population, Setting, mean_variables
from betacore.inference.result import FitResult
from betacore.inference.uncertainty.covariance import quantiles, two_sided_p
from betacore.model.arrays import ALL, Array
from betacore.model.linalg import moments
from betacore.model.measurement.calibration import typical_values

FEW_VALUES = 8
MOST_ROWS = 20_000
COLUMNS = ["term", "level", "reference", "step", "effect", "lower", "upper", "p", "ratio", "ratio_lower", "ratio_upper"]
CONTRASTED_SHARES = np.array([0.1, 0.5, 0.9])


def levels_of(fitted: FitResult, variable: Variable) -> dict[str, float] | None:
    """Each level with its code, for a factor or for a number that takes only two values."""
    if variable.latent:
        labels = fitted.design.readings[variable.latent - 1].labels
        return {label: code for code, label in enumerate(labels)} or None
    if isinstance(column := fitted.sample.free_values[variable.column], Category):
        return {level: code for code, level in enumerate(column.levels)}
    ends = float(column.min()), float(column.max())
    return {as_text(each): each for each in ends} if np.isin(column, ends).all() else None


def steps_of(fitted: FitResult, chosen: Mapping[str, float]) -> dict[str, float]:
    """For each straight-line covariate of the mean: the chosen step, or the largest power of ten within its SD."""
    steps, loose, model = {}, {level_key(name): step for name, step in chosen.items()}, fitted.latent_model
    weights = fitted.weights
    for variable in mean_variables(fitted):
        column = fitted.x[variable.latent - 1] if variable.latent else fitted.sample.free_values[variable.column]
        levels, stated = levels_of(fitted, variable), chosen.get(variable.name, loose.get(level_key(variable.name)))
        stepped = levels is None or (stated is not None and not variable.latent and list(levels) != ["0", "1"])
        if not isinstance(column, Category) and stepped and variable.shape.kind == "linear":
            known = model and variable.latent and not fitted.design.readings[variable.latent - 1].logged
            variance = model.variance[variable.latent - 1] if model and known else moments(column, weights)[1]
            default = 10.0 ** np.floor(0.5 * np.log10(variance or 1.0) + 0.05)
            whole = not variable.latent and not (column % 1).any()  # a count has nothing between its values
            steps[variable.name] = float(stated or max(default, whole))
    return steps


def stated_values(fitted: FitResult, variable: Variable) -> list[float]:
    """A low, a middling and a high value of a covariate, rounded to about a fiftieth of their range."""
    if variable.latent and levels_of(fitted, variable):
        return [0.0, 0.0, 1.0]
    if variable.latent and fitted.latent_model is not None:
        values = typical_values(fitted.design.readings[variable.latent - 1], fitted.design.weights, CONTRASTED_SHARES)
    else:
        column = fitted.x[variable.latent - 1] if variable.latent else fitted.sample.free_values[variable.column]
        values = np.quantile(
            np.asarray(column)[ALL if fitted.weights is None else fitted.weights > 0], CONTRASTED_SHARES
        )
    digits = 1 - int(np.floor(np.log10(np.ptp(values) or 1.0)))
    return [float(round(each, digits) or each) if each > 0 else float(round(each, digits)) + 0.0 for each in values]


def values_to_compare(fitted: FitResult, variable: Variable, in_time: bool = False) -> dict[str | float, float]:
    """A category's levels with their codes, or a number's own values if they are few, and else `stated_values`.

    Visits may be put `in_time`, where a category's first level is otherwise its reference.
    """
    column = None if variable.latent else fitted.sample.free_values[variable.column]
    if (column is None or isinstance(column, Category)) and (levels := levels_of(fitted, variable)):
        visits = visits_of(fitted.sample) if in_time else None
        return {label: levels[label] for label in (visits.labels if visits and visits.variable == variable else levels)}
    distinct = [] if column is None else np.unique(np.asarray(column)).tolist()
    is_visit = in_time and (visits := visits_of(fitted.sample)) is not None and visits.variable == variable
    few = is_visit or 0 < len(distinct) <= FEW_VALUES
    return {each: each for each in (distinct if few else stated_values(fitted, variable))}


def average_effects(fitted: FitResult, chosen: Mapping[str, float], to_read: bool = False) -> pd.DataFrame:
    """The change in the mean when one covariate rises by its step, or leaves its reference level, in every row.

    A log term is doubled instead, and a spline is compared between its 10th or 90th percentile and its median.
    So is a polynomial in a table `to_read`, since one step misdescribes a U. That also leaves out rare levels.
    `ratio` is that of μ/(1 − μ). It exists under the logit link, for a covariate that is in no interaction.
    """
    fitted.require_maximum()
    steps = steps_of(fitted, chosen)
    contrasts = [each for v in mean_variables(fitted) for each in contrasts_of(fitted, v, steps.get(v.name), to_read)]
    return estimate(fitted, contrasts)


def estimate(fitted: FitResult, contrasts: list["Contrast"]) -> pd.DataFrame:
    rows = list(_estimated(Population(fitted, MOST_ROWS), contrasts)) if contrasts else []
    words = {key: pd.Series([each.get(key) for each in rows], dtype="str") for key in (*COLUMNS[:3], "comparison")}
    numbers = {key: np.array([each.get(key, np.nan) for each in rows], dtype=float) for key in COLUMNS[3:]}
    return pd.DataFrame({key: (words | numbers)[key] for key in (*COLUMNS, "comparison")})


class Contrast(NamedTuple):
    labels: dict[str, Any]
    before: Setting
    after: Setting
    position: int | None  # of the one coefficient behind it, if there is just one
    size: float = 1.0  # the change in that coefficient's column


def contrasts_of(
    fitted: FitResult, variable: Variable, step: float | None, to_read: bool = False
) -> Iterator[Contrast]:
    sample, name = fitted.sample, dict[str, Any](term=variable.name)
    own = [
        (product, at) for submodel, product, at in sample.term_positions() if submodel == "mean" and variable in product
    ]
    shared = not variable.latent and any(variable.column in group.bases for group in sample.dependents)
    positions: list[Any] = own[0][1].tolist() if not shared and len(own) == 1 and len(own[0][0]) == 1 else []
    polynomial = to_read and not variable.latent and sample.is_polynomial(variable.column) and step is not None
    if variable.shape.kind == "spline" or polynomial:
        low, middle, high = stated_values(fitted, variable)
        for value in dict.fromkeys(each for each in (low, high) if each != middle):
            labels = name | {"comparison": "values", "level": f"{value:g}", "reference": f"{middle:g}"}
            yield Contrast(labels, Setting.held(variable, middle), Setting.held(variable, value), None)
        return
    if variable.shape.kind == "log":
        labels, doubled = name | {"comparison": "doubling"}, Setting(variable, factor=2.0)
        yield Contrast(labels, Setting(), doubled, next(iter(positions), None), np.log(2))
        return
    if step is not None:
        labels = name | {"comparison": "step", "step": step}
        yield Contrast(labels, Setting(), Setting(variable, step=step), next(iter(positions), None), step)
        return
    levels = levels_of(fitted, variable) or {}
    column = None if variable.latent else sample.free_values[variable.column]
    factor = column is None or isinstance(column, Category)
    rare = rare_levels(column) if to_read and isinstance(column, Category) else []
    (reference, first), *others = (each for each in levels.items() if each[0] not in rare)
    if to_read and factor and len(others) > 1:
        in_time = list(values_to_compare(fitted, variable, in_time=True))
        others.sort(key=lambda each: in_time.index(each[0]))
    for level, value in others:
        labels = name | {"comparison": "level", "level": level, "reference": reference}
        settings = Setting.held(variable, first), Setting.held(variable, value)
        # The coefficients compare each level with the very first, even if that is a rare one.
        position = positions[list(levels).index(level) - 1] if positions and reference == next(iter(levels)) else None
        yield Contrast(labels, *settings, position, 1.0 if factor else value - first)


def on_surrogate(fitted: FitResult, contrast: Contrast) -> Contrast:
    """The contrast for a fit that ignores the error: the change in the surrogate that goes with this one."""
    variable, model = contrast.after.variable, fitted.calibration
    if variable is None or not variable.latent or model is None or levels_of(fitted, variable):
        return contrast
    j = variable.latent - 1
    x = float(fitted.x[j].mean())

    def moved(setting: Setting) -> Setting:
        if setting.variable is None:
            return setting
        at = np.array([x, setting.factor * x + setting.step])
        before, after = model.expected_reading(j, fitted.design.readings[j], at).tolist()
        if not setting.factor:
            return Setting.held(variable, after)
        return Setting(variable, step=after - before) if setting.factor == 1 else Setting(variable, after / before)

    return contrast._replace(before=moved(contrast.before), after=moved(contrast.after))


def _estimated(population: Population, contrasts: list[Contrast]) -> Iterator[dict[str, Any]]:
    settings = list(dict.fromkeys(setting for each in contrasts for setting in (each.before, each.after)))
    return differences_of(population, contrasts, settings, population.estimated(settings))


def differences_of(
    population: Population, contrasts: list[Contrast], settings: list[Setting], averages: Averages
) -> Iterator[dict[str, Any]]:
    """From the `averages` of all their `settings`."""
    fitted, span = population.fitted, np.ptp(population.fitted.sample.scale)
    signs = ([(own == each.after) - (own == each.before) for own in settings] for each in contrasts)
    differences = [averages.combined(np.array(each)) for each in signs]
    at_limits = _at_limits(population, contrasts, differences)
    for contrast, difference, moved in zip(contrasts, differences, at_limits, strict=True):
        effect = float(difference.values)
        if contrast.position is None:
            error, freedom = difference.errors, fitted.covariance.freedom(difference.gradient)
            limits = effect + np.array([-1, 1]) * difference.reach(fitted.analysis.level)
            more = {"p": float(two_sided_p(effect / error, freedom)) if error else np.nan}
        else:
            limits, more = _carried_over(fitted, contrast, difference, moved)
        numbers = {"effect": effect, "se": difference.errors, "lower": limits[0], "upper": limits[1]}
        yield contrast.labels | {key: float(span * each) for key, each in numbers.items()} | more


def _at_limits(population: Population, contrasts: list[Contrast], differences: list[Averages]) -> Array:
    """Each effect at its coefficient's two limits, with the other parameters following as their covariance says.

    It is ±1 where there is no such limit. The measurement model's small part is taken to be linear.
    """
    fitted, result = population.fitted, np.tile([-1.0, 1.0], (len(contrasts), 1))
    whole, head, limits = fitted.covariance.whole, len(fitted.estimates), fitted.intervals.at(fitted.analysis.level)
    shifts = {
        (at, side): whole[place] / whole[place, place] * (limits[side, place] - fitted.estimates[place])
        for at, each in enumerate(contrasts)
        for side in (0, 1)
        if (place := each.position) is not None and np.isfinite(limits[side, place])
    }
    settings = [each for at, _ in shifts for each in (contrasts[at].before, contrasts[at].after)]
    found = population.averages(
        settings, [fitted.estimates + each[:head] for each in shifts.values() for _ in range(2)]
    )
    for ((at, side), shift), (before, after) in zip(shifts.items(), found.reshape(-1, 2), strict=True):
        result[at, side] = after - before + differences[at].gradient[head:] @ shift[head:]
    return result


def _carried_over(
    fitted: FitResult, contrast: Contrast, difference: Averages, moved: Array
) -> tuple[Array, dict[str, Any]]:
    """From the effect at its coefficient's own limits, so that a profile or bootstrap interval keeps its coverage.

    What is left of the other parameters' uncertainty scales the effect. So it widens each limit in proportion, and the
    interval holds zero just when the coefficient's does.
    """
    position, effect, gradient = contrast.position, float(difference.values), difference.gradient
    assert position is not None
    covariance, level, sides = fitted.covariance, fitted.analysis.level, np.array([-1, 1])
    left = difference.errors**2 - (gradient @ covariance.whole[position]) ** 2 / covariance.whole[position, position]
    quantile = float(quantiles(level, covariance.freedom(gradient)))
    share = min(quantile * max(float(left), 0) ** 0.5 / abs(effect), 1.0) if effect else 0.0
    moved = moved[::-1] if gradient[position] < 0 else moved  # as for values that were asked for in falling order
    limits = effect + sides * np.hypot(np.maximum(sides * (moved - effect), 0), share * moved)
    more = {"p": fitted.intervals.p_of(position)}
    if fitted.design.family.link_name == "logit" and not fitted.design.cutpoints:
        own = np.r_[fitted.estimates[position], fitted.intervals.at(level)[:, position]]
        with np.errstate(over="ignore"):
            more |= dict(zip(COLUMNS[-3:], np.exp(contrast.size * own), strict=True))
    return np.clip(limits, -1, 1), more
