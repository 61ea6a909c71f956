"""The notes that tell a reader how far to trust a fit."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from betacore.data.sample.error_terms import as_levels
from betacore.data.sample.sample import Sample
from betacore.data.table.columns import Category
from betacore.errors import Note, count, quote
from betacore.inference.estimators.raking import Raking, comfortable_units, validated_units
from betacore.inference.estimators.search import Status, log_precision_se
from betacore.inference.estimators.solution import Solution
from betacore.inference.estimators.solving import try_solve
from betacore.inference.support import lacks, supports
from betacore.inference.uncertainty.covariance import Covariance
from betacore.inference.uncertainty.intervals import Intervals
from betacore.inference.uncertainty.resampling import Draws
from betacore.latents import Stated
from betacore.model.arrays import Array
from betacore.model.design import Design, Sampling
from betacore.model.measurement.latent import LatentModel
from betacore.model.readings import Readings

MANY_FAILURES = 0.05
ROWS_PER_PARAMETER = 10
LOW_RELIABILITY = 0.5
FEW_PAIRS, FEW_CLUSTERS = 50, 40
VERY_UNCERTAIN_CORRECTION = 0.1
WEAK_LOG_PRECISION_SE = 0.75
EXTREME_WEIGHTS = 0.25  # the share of the validated rows that their weights leave them worth
NOTICEABLE_SHIFT = 0.1  # standard errors
TRY_QL = 'Quasi-likelihood ("ql") needs no precision, and may still give the effects on the mean.'


def _level_at_a_limit(sample: Sample) -> str | None:
    """A sentence on the first level of a category in the mean whose responses are all at one limit."""
    for variable in (each for product in sample.formula.mean for each in product if not each.latent):
        column = sample.values[variable.column]
        if not isinstance(column, Category) and len(np.unique(column)) > 2:
            continue
        codes, levels = as_levels(column)
        for (code, level), limit in itertools.product(enumerate(levels), sample.analysis.bounds):
            if (sample.observed[codes == code] == limit).all():
                return f"Where {quote(variable.name)} is {quote(level)}, every response is {limit:g}"
    return None


def status_note(status: Status, solution: Solution, sample: Sample) -> Note:
    design = solution.design
    if cause := _level_at_a_limit(sample):
        message = (
            f"{cause}, so its effect grows without limit and there are no estimates to rely on. Merge that group with "
            "another, or filter it out and describe it apart."
        )
    elif not solution.outcome.family.has_distribution:
        message = (
            "The estimates of the mean grow without limit, so there are none to rely on. Either some group is wholly "
            "at a limit, or the assumed error is too large for so strong an association. Merge categories, use fewer "
            "terms, or check the size of the error."
        )
    elif status == "not_converged":
        message = (
            "No maximum of the likelihood was found, so there are no estimates to rely on. Try fewer terms "
            "(especially in the precision), the log link for the precision, or a smaller assumed error. " + TRY_QL
        )
    elif solution.posterior.uncertain and any(design.mean.latent):
        simpler = " fewer precision terms," if len(design.precision.names) > 1 else ""
        message = (
            "The precision grows without limit: the assumed measurement error accounts for all the scatter in "
            "the response, in some rows or in all. There are no estimates to rely on. Check the size of the "
            f"error, or try a smaller one,{simpler} or more rows. {TRY_QL}"
        )
    else:
        message = (
            "The precision grows without limit, because the model reproduces some responses exactly. There are "
            f"no estimates to rely on. Use fewer precision terms, merge small categories, or add rows. {TRY_QL}"
        )
    return Note(status, message, "warning")


def bootstrap_note(draws: Draws) -> Note:
    total = len(draws.points) + draws.failed
    message = f"Standard errors come from {total:,} bootstrap resamples, of which {draws.failed:,} failed."
    if draws.failed > MANY_FAILURES * total:
        return Note("bootstrap", f"{message} With so many left out, they may be too small.", "warning")
    return Note("bootstrap", message)


def jackknife_notes(failed: int) -> Iterator[Note]:
    if failed:
        message = (
            f"{count(failed, 'refit')} of the jackknife found no estimate, so the standard errors may be too small. "
            "A category that occurs in only one cluster is the usual cause: merge it with another."
        )
        yield Note("jackknife", message, "warning")


def after_fitting(sample: Sample, covariance: Covariance, intervals: Intervals) -> Iterator[Note]:
    """What may be wrong with a fit that did reach its maximum."""
    design, solution, size = sample.design, covariance.solved.plain, len(covariance.coefficients)
    yield from _calibration_notes(sample, solution, intervals)
    yield from _raking_notes(raking) if (raking := covariance.solved.raking) else ()
    if sample.analysis.interval != intervals.method:
        yield Note("no_profile", f"{lacks(sample, 'likelihood_ratios')}, so the intervals are Wald intervals.")
    units = design.sampling
    few = units and units.clustered and not units.stratified and units.analysed[0] < FEW_CLUSTERS
    if units and few and intervals.method != "jackknife":
        message = (
            f"With only {units.analysed[0]} clusters, these intervals tend to be too narrow. "
            "Jackknife intervals come closer to the stated coverage."
        )
        yield Note("few_clusters", message, "warning")
    if design.n < ROWS_PER_PARAMETER * size:
        message = (
            f"{design.n} rows for {size} coefficients is fewer than {ROWS_PER_PARAMETER} each. "
            + "The precision tends to come out too high. " * solution.outcome.family.has_distribution
            + "The intervals may be too narrow. Use fewer terms if you can."
        )
        yield Note("few_rows", message, "warning")
    if log_precision_se(solution.outcome, solution.maximum) > WEAK_LOG_PRECISION_SE:
        message = (
            "The precision is weakly identified: the data allow a far higher or lower one. Do not rely on its "
            "coefficients or their Wald intervals."
            + " Profile-likelihood intervals show the range better."
            * supports(sample, "profile_under_ml")
        )
        yield Note("weak_precision", message, "warning")
    yield from _integration_notes(design, solution, np.sqrt(covariance.coefficients.diagonal()))


def few_repeats(readings: Readings) -> int:
    """How many rows were read again, if they are few and a minority. Their estimate of the error may mislead."""
    readings = (readings.of_references or readings).people
    repeated = int((readings.taken > 1).sum())
    return repeated if repeated < min(FEW_PAIRS, readings.values.shape[1] / 2) else 0


def _correction_error(model: LatentModel, j: int, readings: Readings) -> float:
    if not readings.is_gaussian:
        return 0.0
    taken = readings.taken[readings.taken > 0]
    signal = model.slope[j] ** 2 * model.residual_variance[j]
    odds = model.error_variance[j] * float(np.mean(1 / taken)) / signal
    if references := readings.of_references:
        noise = float(np.mean(model.error_variances(j, references, kind=1))) / model.residual_variance[j]
        return float(((odds + noise * (1 + odds)) / np.count_nonzero(references.taken)) ** 0.5)
    if pairs := readings.pairs.shape[1]:
        return float((odds / pairs) ** 0.5)
    if isinstance(spec := readings.spec, Stated) and spec.observed_figure:
        # Of the log odds of error to signal, which a reliability's logit is, and which moves 1/k by this share.
        sd = spec.observed_figure[1] * (2 if spec.figure_key in ("error_sd", "error_cv") else 1)
        return float(sd * odds / (1 + odds * bool(spec.stated_reliability)))
    if isinstance(spec, Stated) and spec.stated_reliability:
        return 0.0
    repeats = int(taken.sum()) - len(taken)
    return float(odds * (2 / len(taken) + (2 / repeats if repeats else 0)) ** 0.5)


def correction_errors(solution: Solution) -> list[float]:
    """For each latent, roughly the relative standard error of the factor by which its slope is corrected.

    That factor is 1/k, with k the reliability of a row's readings given the other covariates. Its relative variance is
    ((1 − k)/k)²·(2/rows + 2/repeats), or (1 − k)/(k·pairs) for a calibration line. It does not depend on the effect.
    """
    if solution.measurement is None or solution.latent_model is None:
        return []
    return [
        _correction_error(solution.latent_model, j, each.people) for j, each in enumerate(solution.measurement.readings)
    ]


def _different_pairs(readings: Readings, units: Sampling | None) -> int:
    """A pair that was copied to several rows of a cluster counts once."""
    if readings.external or not (units and units.clustered and readings.pairs.size):
        return int(readings.pairs.shape[1])
    return int(np.unique(np.vstack([readings.pairs, units.cluster[readings.paired]]), axis=1).shape[1])


def _calibration_notes(sample: Sample, solution: Solution, intervals: Intervals) -> Iterator[Note]:
    design = sample.design
    if (model := solution.latent_model) is None or solution.measurement is None:
        return
    if solution.measurement.steadied:
        message = (
            "The data put a chance for a yes-or-no covariate at exactly 0 or 1, as when no validated row was "
            "misclassified one way. It was moved off that limit by about half an observation."
        )
        yield Note("chance_at_limit", message)
    for j, (readings, error) in enumerate(zip(design.people.readings, correction_errors(solution), strict=True)):
        name = quote(readings.name)
        pairs = _different_pairs(readings, design.people.sampling)
        typical = max(float(np.median(readings.taken)), 1.0) if len(readings.values) > 1 else 1.0
        reliability = model.reliability[j]
        of_typical_row = typical * reliability / (1 + (typical - 1) * reliability)  # what the correction works on
        if readings.is_gaussian and of_typical_row < LOW_RELIABILITY:
            message = (
                f"One reading of {name} has a reliability of only {reliability:.2f}: most of its variance is error. "
                "The correction is then large, and leans on the true values and the errors being normal."
            )
            yield Note("low_reliability", message, "warning")
        if not readings.spec.has_error:
            message = (
                f"{name} is taken to be measured without error, so nothing is corrected. A sensitivity analysis "
                "shows how an error would change the result."
            )
            yield Note("no_error_assumed", message, "warning")
        if readings.spec.fixes_line and not intervals.repeats_calibration:
            message = (
                f"The calibration of {name}, from {pairs} pairs, is treated as exactly known, as in the published "
                "method. Its intervals leave out that uncertainty and can be far too narrow; a joint calibration "
                "includes it."
            )
            yield Note("calibration_fixed", message, "warning")
        elif not readings.spec.fixes_line and intervals.method not in ("profile", "bootstrap"):
            remedy = (
                "Maximum likelihood with profile-likelihood intervals keeps the stated coverage."
                if supports(sample, "profile_under_ml")
                else "Bootstrap intervals come closer to the stated coverage."
            )
            repeated = len(readings.values) > 1 or readings.references is not None
            if pairs and (pairs < FEW_PAIRS or error > VERY_UNCERTAIN_CORRECTION):
                message = f"With only {pairs:,} validation pairs, the intervals for {name} are somewhat too narrow."
                yield Note("few_pairs", f"{message} {remedy}", "warning")
            # Where most rows are repeated, a small sample's other noise hides a moderate skew.
            elif few_repeats(readings) or (repeated and error > VERY_UNCERTAIN_CORRECTION * min(typical, 2)):
                message = (
                    f"The repeat readings of {name} are few: the correction is uncertain by about {error:.0%}, and a "
                    "symmetric interval then misses too often."
                )
                yield Note("few_repeats", f"{message} {remedy}", "warning")


def _raking_notes(raking: Raking) -> Iterator[Note]:
    validated = raking.study.validated
    if raking.chances_estimated:
        low, high = np.quantile(raking.chances, [0.05, 0.95])
        message = (
            "The validated rows differ from the rest, so each row's chance of validation was estimated from its "
            f"response, measurements and covariates. For nine in ten it lies between {low:.1%} and {high:.1%}. If the "
            'chances are known, give them ("validation_chance").'
        )
        yield Note("chances_estimated", message)
    partly = (
        np.any([~np.isnan(each.gold) for each in raking.study.readings if each.gold is not None], axis=0) & ~validated
    )
    if partly.any():
        yield Note(
            "partly_validated",
            f"Raking takes {count(int(partly.sum()), 'row')} with only some of the true values as not validated.",
        )
    if (units := validated_units(raking.study)) < (enough := comfortable_units(raking.study, raking.chances_estimated)):
        message = (
            f"Raking rests on only {units} validated units, and this model calls for {enough}. Its intervals may be "
            "somewhat too narrow. Use fewer terms if you can."
        )
        yield Note("few_validated", message, "warning")
    factors = (raking.weights / (1.0 if raking.study.weights is None else raking.study.weights))[validated]
    if (worth := factors.sum() ** 2 / (factors @ factors)) < EXTREME_WEIGHTS * len(factors):
        message = (
            f"The raking weights are so unequal that the {len(factors):,} validated rows count as about {worth:.0f}, "
            f"and one stands for {factors.max() / factors.sum():.0%} of the sample. The intervals may be too narrow. "
            'Validate more rows of the kinds that are rare among them, or use the estimator "ml".'
        )
        yield Note("extreme_weights", message, "warning")


def _integration_notes(design: Design, solution: Solution, standard_errors: Array) -> Iterator[Note]:
    if solution.maximum.unresolved:
        message = (
            f"The integral missed its accuracy goal in {count(solution.maximum.unresolved, 'row')}, so the results may "
            "be slightly off. Try the log link for the precision, or fewer precision terms."
        )
        yield Note("integration", message, "warning")
    if design.quadrature != "adaptive" and solution.posterior.uncertain:
        accurate = try_solve(replace(design, quadrature="adaptive"), solution)
        shift = np.inf if accurate is None else (abs(accurate.estimates - solution.estimates) / standard_errors).max()
        if shift > NOTICEABLE_SHIFT:
            effect = "finds no maximum" if accurate is None else f"moves an estimate by {shift:.1f} standard errors"
            message = (
                f"{design.quadrature} fixed quadrature nodes are too coarse for these data: accurate integration "
                f"{effect}. Use adaptive quadrature."
            )
            yield Note("coarse_quadrature", message, "warning")
