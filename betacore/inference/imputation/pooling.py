"""Rubin's rules: one estimate and one covariance from the fits to several completed tables."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from betacore.errors import Note, count, quote
from betacore.inference.random_intercepts import WithSd
from betacore.inference.result import FitResult
from betacore.inference.uncertainty.covariance import Covariance, Imputed
from betacore.inference.uncertainty.intervals import Intervals, Wald

MOST_FAILURES = 0.1  # the share of the tables that may have no estimate
NOISY = 0.2  # the Monte Carlo error of an estimate, in standard errors


def pooled(fits: Sequence[FitResult]) -> FitResult:
    """It keeps the first sound table's sample and posterior, which only the diagnostics show."""
    sound = [each for each in fits if each.status == "ok"]
    if len(sound) < max((1 - MOST_FAILURES) * len(fits), 2):
        return next(each for each in fits if each.status != "ok")
    first, tables = sound[0], len(sound)
    points = np.array([each.covariance.point for each in sound])
    within = np.mean([each.covariance.whole for each in sound], axis=0)
    between = (1 + 1 / tables) * np.atleast_2d(np.cov(points.T))
    estimates, model = first.covariance.split(points.mean(axis=0))
    theta = np.linalg.solve(first.solution.outcome.to_user, estimates)
    maximum = first.solution.maximum._replace(point=np.r_[theta, first.solution.maximum.point[len(theta) :]])
    solution = replace(first.solution, maximum=maximum, is_pooled=True, pooled_model=model)
    df = first.covariance.df
    imputed = Imputed(tables, between, df or max(first.design.n - len(estimates), 1))
    covariance = Covariance(solution, within + between, first.covariance.method, df, imputed)
    intervals: Intervals = Wald.of(covariance, "jackknife" if covariance.method == "jackknife" else "wald")
    if first.design.random:
        intervals = WithSd.of(intervals, covariance, tuple(each.solution for each in sound))
    result = FitResult(first.sample, solution, "ok", np.nan, covariance, intervals, (), tuple(sound))
    return replace(result, notes=(*first.notes, *_notes(result, len(fits) - tables)))


def _notes(fitted: FitResult, failed: int) -> Iterator[Note]:
    tables, shares = len(fitted.tables), fitted.covariance.missing_information
    term = fitted.design.parameters[int(shares.argmax())][1]
    message = (
        f"The results pool {tables} completed tables. The fraction of missing information is at most "
        f"{shares.max():.0%}, for {quote(term)}."
    )
    if (error := (shares.max() / tables) ** 0.5) > NOISY:
        enough = 10 * int(np.ceil(10 * shares.max()))
        message += f" Another seed could move that estimate by {error:.1f} standard errors: use {enough} imputations."
    yield Note("pooled", message, "warning" if error > NOISY else "info")
    if failed:
        message = f"{count(failed, 'completed table')} had no estimate, and so the intervals may be too narrow."
        yield Note("imputations_failed", f"{message} Use fewer terms, or merge rare categories.", "warning")
    if fitted.analysis.interval in ("profile", "bootstrap"):
        message = f"{fitted.analysis.interval.capitalize()} intervals cannot be pooled, so these are from the pooled "
        yield Note("not_pooled", f"{message}standard errors.")
