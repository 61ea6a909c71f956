"""From a prepared sample to a result with its uncertainty and its notes."""

from dataclasses import replace
from functools import partial

import numpy as np

from betacore.analysis import changed
from betacore.data.sample import Sample
from betacore.errors import InputError
from betacore.inference import cautions
from betacore.inference.batches import Runner, in_turn
from betacore.inference.bootstrap import Draws, calibration_bootstrap, row_bootstrap
from betacore.inference.covariance import asymptotics
from betacore.inference.estimators import Solution, solve
from betacore.inference.intervals import Intervals, Percentile, Profiled, Wald
from betacore.inference.result import FitResult
from betacore.inference.search import Status
from betacore.model.design import Array
from betacore.model.threads import one_blas_thread

LARGE = 20_000  # rows


@one_blas_thread
def fit_sample(sample: Sample, runner: Runner = in_turn) -> FitResult:
    analysis, design = sample.analysis, sample.design
    # A large fit is long work too, and a runner can share it out and cancel it.
    (solution,) = (runner if design.n > LARGE else in_turn)([partial(solve, design, analysis.estimator)])
    if solution.status != "ok":
        return _without_maximum(sample, solution, solution.status)
    try:
        loglik, joint = asymptotics(solution)
    except np.linalg.LinAlgError:
        return _without_maximum(sample, solution, "not_converged")
    covariance = joint[: len(solution.theta), : len(solution.theta)]
    notes, draws = list(sample.notes), _draws(sample, solution, runner)
    if draws is not None:
        covariance = np.cov(draws.estimates.T)
        notes.append(cautions.bootstrap_note(draws))
    errors = np.sqrt(covariance.diagonal())
    intervals = _intervals(sample, solution, errors, draws, runner)
    notes += cautions.doubts(sample, solution, errors, intervals)
    return FitResult(sample, solution, "ok", loglik, covariance, joint, intervals, tuple(notes))


def uncorrected(fitted: FitResult) -> FitResult | None:
    """The naive fit that a corrected one is compared with, if there is one."""
    if fitted.solution.measurement is None:
        return None
    naive = fit_sample(replace(fitted.sample, analysis=changed(fitted.analysis, estimator="naive", interval="wald")))
    return naive if naive.status == "ok" else None


def _draws(sample: Sample, solution: Solution, runner: Runner) -> Draws | None:
    analysis, design = sample.analysis, sample.design
    if analysis.interval != "bootstrap" and not (analysis.estimator == "rc" and design.readings):
        return None
    bootstrap = row_bootstrap if analysis.interval == "bootstrap" else calibration_bootstrap
    draws = bootstrap(design, solution, analysis.bootstrap, analysis.seed, runner)
    if len(draws.estimates) < 2:
        raise InputError(
            "Nearly every bootstrap resample failed, so there are no standard errors. "
            "Use more resamples or fewer terms, or assume a smaller error."
        )
    return draws


def _intervals(sample: Sample, solution: Solution, errors: Array, draws: Draws | None, runner: Runner) -> Intervals:
    if sample.analysis.interval == "bootstrap" and draws is not None:
        return Percentile(solution.estimates / errors, draws.estimates)
    if sample.analysis.interval == "profile" and solution.maximises_likelihood:
        return Profiled.of(solution, sample.analysis.level, runner)
    return Wald(solution.estimates, errors)


def _without_maximum(sample: Sample, solution: Solution, status: Status) -> FitResult:
    notes = (cautions.status_note(status, sample.design, solution), *sample.notes)
    unknown = np.full((len(solution.theta),) * 2, np.nan)
    return FitResult(sample, solution, status, np.nan, unknown, None, Wald(solution.estimates, unknown[0]), notes)
