"""From a prepared sample to a result with its uncertainty and its notes."""

from dataclasses import replace
from functools import partial

import numpy as np

from betacore.analysis import changed
from betacore.data.sample.preparing import prepare_again
from betacore.data.sample.sample import Sample
from betacore.errors import InputError, Note, ResourceError
from betacore.estimators import EstimatorKey
from betacore.inference.batches import ROWS_PER_BATCH, Runner, in_batches, in_turn
from betacore.inference.estimators.search import Status
from betacore.inference.estimators.solution import Solved
from betacore.inference.estimators.solving import Effort, solve
from betacore.inference.imputation.chain import draw_completions
from betacore.inference.imputation.pooling import pooled
from betacore.inference.notes import after_fitting, bootstrap_note, jackknife_notes, status_note
from betacore.inference.result import FitResult
from betacore.inference.support import supports
from betacore.inference.uncertainty import resampling
from betacore.inference.uncertainty.asymptotics import Asymptotics, asymptotics
from betacore.inference.uncertainty.covariance import Covariance
from betacore.inference.uncertainty.fieller import Fieller
from betacore.inference.uncertainty.intervals import Intervals, Percentile, Profiled, Wald
from betacore.inference.uncertainty.spreads import WithSpreads
from betacore.model.design import Design
from betacore.model.threads import one_blas_thread
from betacore.text import joined

LARGE = 60_000  # rows × coefficients
TABLES_PER_BATCH = 2
LIKELY_CAUSES = ("derived_from_surrogate", "sentinel")


def fit_sample(sample: Sample, runner: Runner = in_turn, effort: Effort | None = None) -> FitResult:
    sample = sample.with_precision_again()
    return _imputed(sample, runner, effort) if sample.needs_imputing else _fit(sample, runner, effort)


def first_completed(sample: Sample) -> Sample:
    """Its first completed table, with nothing left to impute."""
    if (plan := sample.imputation) is None or not sample.needs_imputing:
        return sample
    completions = plan.completions or draw_completions(replace(sample, analysis=changed(sample.analysis, impute=1)))
    return replace(sample.completed(completions[0]), imputation=None)


def fit_one_table(sample: Sample, effort: Effort | None = None) -> FitResult:
    """For checks, which read only the first completed table."""
    sample = sample.with_precision_again()
    return _fit(replace(first_completed(sample), imputation=sample.imputation), in_turn, effort)


def fit_beside(fitted: FitResult, runner: Runner = in_turn) -> FitResult | None:
    """The beta regression that the analysis keeps beside a fit of the mean alone, if it keeps one."""
    analysis = fitted.sample.analysis
    if analysis.beta_beside is None:
        return None
    return fit_sample(prepare_again(fitted.sample, changed(analysis, estimator=analysis.beta_beside)), runner)


def _imputed(sample: Sample, runner: Runner, effort: Effort | None) -> FitResult:
    """A sample that a fit has handed on keeps its completed tables, so that all that is compared shares them."""
    plan = sample.imputation
    assert plan is not None
    if not plan.completions:
        (completions,) = runner([partial(draw_completions, sample)])
        plan = replace(plan, completions=completions)
    analysis = sample.analysis
    own = changed(analysis, interval="wald") if analysis.interval in ("profile", "fieller") else analysis
    quick = changed(own, interval="wald") if analysis.interval == "quick_jackknife" else own
    first, *others = (replace(sample.completed(each), imputation=None, analysis=quick) for each in plan.completions)
    start = _fit(replace(first, analysis=own), runner, effort)
    warm = Effort.from_like(start.solved) if start.status == "ok" else None
    corrects = bool(warm) and (quick is not own or (bool(warm and warm.rough) and not start.solution.is_rough))
    tasks = [partial(_fit, table, in_turn, warm) for table in ([first, *others] if corrects else others)]
    fits = in_batches(tasks, ROWS_PER_BATCH // TABLES_PER_BATCH, runner)
    if len({each.family.has_precision for each in (start, *fits)}) > 1:  # only fits of one family can be pooled
        return _imputed(replace(sample.at_infinite_precision(), imputation=plan), runner, effort)
    quick_start = fits.pop(0) if corrects else None
    return pooled(
        [replace(one, sample=replace(one.sample, analysis=analysis, imputation=plan)) for one in (start, *fits)],
        quick_start,
    )


@one_blas_thread
def _fit(sample: Sample, runner: Runner, effort: Effort | None = None) -> FitResult:
    analysis, design = sample.analysis, sample.design
    # A large fit is long work too, and a runner can end it and bound its memory.
    coefficients = sum(len(terms.names) for terms in (design.mean, design.precision, design.given))
    task = partial(_solved_with_covariance, design, analysis.estimator, effort)
    try:
        ((solved, found),) = (runner if design.n * coefficients > LARGE else in_turn)([task])
    except InputError as error:
        causes = [note.message for note in sample.notes if note.code in LIKELY_CAUSES]
        if not causes or isinstance(error, ResourceError):
            raise
        raise InputError(joined([error.message, "A likely cause:", *causes]), error.code, error.column) from None
    if found is None:
        return _without_maximum(sample, solved, "not_converged" if solved.plain.status == "ok" else solved.plain.status)
    loglik, covariance = found
    sample = sample if solved.plain.design.family.has_precision else sample.at_infinite_precision()
    notes = list(sample.notes)
    covariance, intervals = _uncertainty(sample, covariance, notes, runner)
    if design.random:
        intervals = WithSpreads(intervals, covariance, (solved.plain,))
    notes += after_fitting(sample, covariance, intervals)
    return FitResult(sample, solved, "ok", loglik, covariance, intervals, tuple(notes))


def _solved_with_covariance(
    design: Design, estimator: EstimatorKey, effort: Effort | None
) -> tuple[Solved, Asymptotics | None]:
    solved = solve(design, estimator, effort)
    try:
        return solved, asymptotics(solved) if solved.plain.status == "ok" else None
    except np.linalg.LinAlgError:
        return solved, None


def uncorrected(fitted: FitResult) -> FitResult | None:
    """The fit that a corrected one is compared with, if there is one: the same model, with the error ignored."""
    if not (fitted.corrects and fitted.has_naive_counterpart):
        return None
    if "naive" not in fitted.others:
        analysis = changed(fitted.analysis, estimator="naive", interval="wald")
        fitted.others["naive"] = fit_sample(replace(fitted.sample, analysis=analysis))
    return naive if (naive := fitted.others["naive"]).status == "ok" else None


def on_true_scale(main: FitResult, other: FitResult, runner: Runner = in_turn) -> FitResult:
    """A naive fit again, with each surrogate put in the units of its true value by the main fit's calibration."""
    model = main.calibration
    if (
        model is None
        or other.estimator.stand_in != "recorded"
        or all(each.on_own_scale for each in main.design.readings)
    ):
        return other
    readings = tuple(
        each
        if each.on_own_scale
        else replace(each, values=model.calibrated(j, each)[None], censoring=None, recorded_shape=None, calibrated=True)
        for j, each in enumerate(other.design.readings)
    )
    again = fit_sample(replace(other.sample, design=replace(other.design, readings=readings)), runner)
    return again if again.status == "ok" else other


def _uncertainty(
    sample: Sample, covariance: Covariance, notes: list[Note], runner: Runner
) -> tuple[Covariance, Intervals]:
    """From the large-sample covariance to the one that the analysis asks for. Resampling adds to `notes`."""
    analysis, solved, solution = sample.analysis, covariance.solved, covariance.solved.plain
    if analysis.jackknifes:
        covariance, failed = resampling.jackknife(solved, runner)
        notes += jackknife_notes(failed)
        return covariance, Wald.of(covariance, "jackknife")
    if analysis.interval == "bootstrap" or (solution.plugs_in and covariance.method == "model"):
        method = resampling.bootstrap if analysis.interval == "bootstrap" else resampling.calibration_bootstrap
        draws = method(solved, analysis.bootstrap, analysis.seed, runner)
        if len(draws.points) < 2:
            raise InputError(
                "Nearly every bootstrap resample failed, so there are no standard errors. "
                "Use more resamples or fewer terms, or assume a smaller error."
            )
        notes.append(bootstrap_note(draws))
        covariance = Covariance(solved, np.atleast_2d(np.cov(draws.points.T)), "bootstrap", covariance.df)
        if analysis.interval == "bootstrap":
            return covariance, Percentile(Wald.of(covariance).z, draws.points[:, : len(solution.theta)], covariance.df)
    if analysis.interval == "profile" and supports(sample, "likelihood_ratios"):
        return covariance, Profiled.of(solution, analysis.level, runner)
    return covariance, Fieller.of(covariance) if analysis.interval == "fieller" else Wald.of(covariance)


def _without_maximum(sample: Sample, solved: Solved, status: Status) -> FitResult:
    notes = (status_note(status, solved.plain, sample), *sample.notes)
    size = len(solved.estimates) + (0 if solved.plain.measurement is None else len(solved.plain.delta))
    unknown = Covariance(solved, np.full((size, size), np.nan))
    return FitResult(sample, solved, status, np.nan, unknown, Wald.of(unknown), notes)
