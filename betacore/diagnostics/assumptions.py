"""Checks on what the correction assumes about the measurements. None of them needs a fit.

They work on the scale of the error, so on logs where that is multiplicative, and leave out censored readings.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from betacore.data.sample.refusals import explained
from betacore.data.sample.sample import Sample
from betacore.data.sample.shaping import KNOT_SHARES
from betacore.data.table.columns import Category
from betacore.diagnostics.checks import ALPHA, Check, together
from betacore.diagnostics.regression import (
    FEWEST_SPARE_ROWS,
    Test,
    Units,
    added_terms,
    clearest,
    departure_from_normal,
    differs_between,
    residuals_of,
    skew_and_kurtosis,
)
from betacore.errors import InputError, listing
from betacore.estimators import ESTIMATORS
from betacore.inference.estimators.solving import fit_latents
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.measurement.calibration import column_shifts
from betacore.model.readings import Readings
from betacore.model.shapes import Shape

NEARLY_EXACT = 0.95  # a reliability
SKEWED, HEAVY_TAILED, FLAT = 0.4, 1.0, -0.4


def check_assumptions(sample: Sample) -> list[Check]:
    checks: list[Check] = []
    sample = sample.people
    for index, readings in enumerate(sample.design.readings):
        if readings.is_gaussian:
            checks += [*measurement_checks(sample.design, readings), _normality(sample, readings)]
        if readings.gold is not None:
            checks += [beyond_truth(sample, index), _representative(sample, readings)]
    return together(checks)


def measurement_checks(design: Design, readings: Readings) -> Iterator[Check]:
    """Those on the pairs and on the repeats."""
    if readings.pairs.size:
        yield from _calibration(design, readings)
    if len((repeats := readings.of_references or readings).values) > 1:
        yield _replicate_scatter(design, repeats)


def within_levels(residuals: Array, readings: Readings) -> Array:
    """Residuals, each divided by the root mean square of its level if the latent is estimated `by` a category."""
    if readings.level is None or not readings.spec.by:
        return residuals
    sds = np.sqrt(np.bincount(readings.level, residuals**2) / np.maximum(np.bincount(readings.level), 1))
    return residuals / np.where(sds, sds, 1)[readings.level]


def line_columns(readings: Readings, truth: Array) -> Array:
    """The columns that the model lets a surrogate depend on, beside an intercept: (columns, rows)."""
    return by_level(np.vstack([truth, readings.bias_columns[:, 0]]), readings)


def by_level(columns: Array, readings: Readings) -> Array:
    """The columns, with a copy and an intercept for each level if the latent is estimated `by` a category."""
    if readings.level is None or not readings.spec.by:
        return columns
    levels = np.unique(readings.level)[:, None] == readings.level
    return np.vstack([levels, *(columns * each for each in levels)])


def unshifted(readings: Readings) -> Array:
    """The readings on the scale of the error, with any shifts between their columns taken out."""
    values = readings.on_error_scale(readings.filled)
    if not readings.spec.has_shifts:
        return values
    with explained():
        return values - np.append(0, column_shifts(readings))[:, None]


def _calibration(design: Design, readings: Readings) -> Iterator[Check]:
    own, surrogate = readings.external or readings, readings.spec.surrogates[0]
    rows = own.paired & own.clear_of_limits
    if own.is_censored and rows.sum() > FEWEST_SPARE_ROWS:
        w, x = own.on_error_scale(own.take(rows).pairs)
        misses = residuals_of(w, x[None])[0]
        rows[rows] = _far_from_limits(own, w - misses, float(misses.std()))
    units = Units.of(design, rows) if own is readings else Units()
    own = own.take(rows)
    w, x = own.on_error_scale(own.pairs)
    base = line_columns(own, x)
    yield Check(
        readings.name,
        "linear",
        "Is the calibration linear?",
        added_terms(w, base, (x - x.mean()) ** 2, units) if len(x) else Test(np.nan),
        f"The {len(x):,} pairs show no clear curve.",
        f"{surrogate} bends against the true value{' on the log scale' * readings.logged}",
        "Look for an outlying pair.",
    )
    yield _even_scatter(readings, within_levels(residuals_of(w, base)[0], own) ** 2 if len(x) > 2 else x, x, units)


def _replicate_scatter(design: Design, readings: Readings) -> Check:
    rows = (readings.taken > 1) & readings.clear_of_limits
    repeated = unshifted(readings)[:, rows]
    squares, level = np.nanvar(repeated, axis=0, ddof=1), np.nanmean(repeated, axis=0)
    far = _far_from_limits(readings, level, float(squares.mean()) ** 0.5 if len(level) else 0.0)
    rows[rows] = far
    return _even_scatter(
        readings, within_levels(squares[far] ** 0.5, readings.take(rows)) ** 2, level[far], Units.of(design, rows)
    )


def _far_from_limits(readings: Readings, level: Array, sd: float) -> Array:
    """Near a detection limit only the small errors can be seen, which would look like a change in their size."""
    if readings.censoring is None:
        return np.ones(len(level), dtype=bool)
    below, above = (readings.on_error_scale(readings.values[readings.censoring == side]) for side in (-1, 1))
    return (level > below.max(initial=-np.inf) + 1.5 * sd) & (level < above.min(initial=np.inf) - 1.5 * sd)


def _even_scatter(readings: Readings, squares: Array, level: Array, units: Units) -> Check:
    """Koenker's form of the Breusch–Pagan test, on ranks so that a few high values cannot decide it."""
    test = added_terms(squares, np.empty((0, len(level))), 1.0 * np.argsort(np.argsort(level)), units)
    error, other = f"the {'relative ' * readings.logged}error", "An additive" if readings.logged else "A multiplicative"
    return Check(
        readings.name,
        "even_scatter",
        f"Is {error} the same size throughout?",
        test,
        f"{error.capitalize()} does not clearly change with {readings.name}.",
        f"{error} {'grows' if test.sign > 0 else 'shrinks'} as {readings.name} rises",
        f"{other} error may suit it better." * ((test.sign > 0) != readings.logged),
    )


def given_residuals(values: Array, design: Design, readings: Readings, rows: Array) -> Array:
    """What the covariates that x may depend on leave of the values, in these rows."""
    own = readings.take(rows)
    return within_levels(residuals_of(values[rows], by_level(design.given.values[1:, rows], own))[0], own)


def surrogate_residuals(sample: Sample, readings: Readings, values: Array | None = None) -> Array:
    """The mean reading, or other `values`, standardised once the covariates that x may depend on are allowed for.

    There is one for each row that has a reading.
    """
    values = readings.row_means(unshifted(readings)) if values is None else values
    residuals = given_residuals(values, sample.design, readings, readings.taken > 0)
    return residuals / (residuals.std() or 1.0)


def is_nearly_exact(design: Design, readings: Readings) -> bool:
    """For one of several latents. Its distribution then hardly matters, and a mixture would slow all the others."""
    if len(design.readings) > 1:
        with contextlib.suppress(InputError):
            alone = replace(design, readings=(replace(readings, correlated=False),), random=None)
            return bool(fit_latents(alone).reliability[0] > NEARLY_EXACT)
    return False


def _normality(sample: Sample, readings: Readings) -> Check:
    w, question = readings.mean_reading, "Is the surrogate near normal?"
    name = "the log of " * readings.logged + listing(readings.spec.surrogates)
    if readings.spec.components > 1:
        finding = (
            f"It need not be: {readings.name} has a flexible distribution, of {readings.spec.components} components."
        )
        return Check(readings.name, "normal", question, Test(np.nan), finding)
    if readings.is_censored:
        finding = (
            "Readings beyond a detection limit hide its shape. Compare the fitted distribution with the histogram."
        )
        return Check(readings.name, "normal", question, Test(np.nan), finding)
    units = Units.of(sample.design, readings.taken > 0)
    standard, weights, advice = surrogate_residuals(sample, readings), units.weights, ""
    skew, kurtosis = skew_and_kurtosis(standard, weights)
    test = departure_from_normal(standard, units)
    if abs(skew) > SKEWED or FLAT < kurtosis < HEAVY_TAILED:
        shape = (
            f"is skewed (skewness {skew:.2f})" if abs(skew) > min(SKEWED, abs(kurtosis) / 3) else "is not quite normal"
        )
    else:
        shape = f"has {'heavy' if kurtosis > 0 else 'light'} tails (excess kurtosis {kurtosis:.1f})"
    if skew > SKEWED and not readings.logged and np.nanmin(w) > 0:
        of_log = skew_and_kurtosis(surrogate_residuals(sample, readings, np.log(w)), weights)[0]
        advice = f"Its log would be closer to normal ({of_log:.2f})." * (abs(of_log) < 0.7 * skew)
    slight = abs(skew) < SKEWED and FLAT < kurtosis < HEAVY_TAILED
    test = test._replace(small=slight or is_nearly_exact(sample.design, readings))
    fine = f"The distribution of {name} shows no clear departure from normal (skewness {skew:.2f})."
    return Check(readings.name, "normal", question, test, fine, f"the distribution of {name} {shape}", advice)


def beyond_truth(sample: Sample, index: int) -> Check:
    """Least squares on g(y), whose t test stays exact in a small validation sample."""
    design, readings = sample.design, sample.design.readings[index]
    x = np.array([each.gold if each is readings else each.recorded for each in design.readings])
    rows, surrogate = ~np.isnan(x + readings.recorded).any(axis=0), readings.spec.surrogates[0]
    truth = readings.on_error_scale(x[index, rows])
    base = np.vstack(
        [design.mean.take(rows).at(design.features(x[:, rows]))[1:], line_columns(readings.take(rows), truth)]
    )
    response = design.family.link.predictor(design.response.eased())[rows]
    return Check(
        readings.name,
        "beyond_truth",
        "Does the surrogate predict the response beyond the true value?",
        added_terms(response, base, readings.mean_reading[rows], Units.of(design, rows)),
        f"In the {rows.sum():,} validated rows, {surrogate} adds nothing clear once {readings.name} is known.",
        f"{surrogate} is associated with the response even when {readings.name} is known, which the correction "
        "assumes it is not",
    )


def response_decided_validation(sample: Sample, readings: Readings) -> Test:
    """Whether the response, or its distance from the middle, says who was validated beyond what else was recorded."""
    assert readings.gold is not None
    design, rows = sample.design, readings.taken > 0
    ranks = pd.Series(sample.observed[rows]).rank(pct=True).to_numpy()
    recorded = readings.mean_reading[rows]
    knots = tuple(np.unique(np.quantile(recorded, KNOT_SHARES)))
    of_reading = Shape("spline", knots).columns(recorded) if len(knots) > 2 else recorded[None]
    base = np.vstack([design.given.values[1:, rows], of_reading])
    validated = 1.0 * ~np.isnan(readings.gold[rows])
    extra = np.array([ranks, (ranks - 0.5) ** 2])
    return added_terms(validated, base, extra, Units.of(design, rows), even_scatter=False)


def _representative(sample: Sample, readings: Readings) -> Check:
    """Two-sample t tests, with Bonferroni's correction for their number."""
    assert readings.gold is not None
    validated, question = ~np.isnan(readings.gold), "Are the validated rows like the rest?"
    if validated.all():
        return Check(readings.name, "representative", question, Test(np.nan), "Every row is validated.")
    if ESTIMATORS[sample.analysis.estimator].joint and response_decided_validation(sample, readings).p < ALPHA:
        finding = "They need not be. The response helped to decide who was validated, and this estimator allows for it."
        return Check(readings.name, "representative", question, Test(np.nan), finding)
    columns = {sample.analysis.response: sample.observed, readings.spec.surrogates[0]: readings.mean_reading}
    columns[f"the distance of {sample.analysis.response} from its median"] = abs(
        sample.observed - np.median(sample.observed)
    )
    for name, values in sample.values.items():
        if isinstance(values, Category):
            columns |= {
                f"{sample.label(name)}: {level}": 1.0 * (values.codes == code)
                for code, level in enumerate(values.levels)
                if code
            }
        else:
            columns[sample.label(name)] = values
    tests = {name: differs_between(values, validated, Units.of(sample.design)) for name, values in columns.items()}
    name, test = clearest(tests)
    gap = (np.nanmean(columns[name][validated]) - np.nanmean(columns[name][~validated])) / np.nanstd(columns[name])
    difference = f"{abs(gap):.2f} SD {'higher' if gap > 0 else 'lower'} in {name}"
    return Check(
        readings.name,
        "representative",
        question,
        test,
        f"No clear difference; the clearest is that they are {difference}.",
        f"the validated rows are {difference}",
        "Their calibration may not carry over to the other rows.",
    )
