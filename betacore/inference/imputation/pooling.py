"""Rubin's rules: one estimate and one covariance from the fits to several completed tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from betacore.errors import Note
from betacore.inference.estimators.raking import Raking
from betacore.inference.estimators.solution import Solution, Solved
from betacore.inference.result import FitResult
from betacore.inference.uncertainty.covariance import Covariance, Imputed
from betacore.inference.uncertainty.fieller import Fieller
from betacore.inference.uncertainty.intervals import Intervals, Wald
from betacore.inference.uncertainty.spreads import WithSpreads
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.measurement.latent import LatentModel
from betacore.text import count, quote

MOST_FAILURES = 0.1  # the share of the tables that may have no estimate
NOISY = 0.2  # the Monte Carlo error of an estimate, in standard errors


@dataclass(frozen=True)
class Pooled(Solved):
    """The mean of the estimates in several completed tables. It is the maximum of nothing."""

    first: Solved
    mean: Array
    mean_model: LatentModel | None

    @property
    def plain(self) -> Solution:
        return self.first.plain

    @property
    def estimates(self) -> Array:
        return self.mean

    @property
    def latent_model(self) -> LatentModel | None:
        return self.mean_model

    @property
    def study(self) -> Design:
        return self.first.study

    @property
    def raking(self) -> Raking | None:
        return self.first.raking


def pooled(fits: Sequence[FitResult], quick_first: FitResult | None = None) -> FitResult:
    """It keeps the first sound table's sample and posterior, which only the diagnostics show.

    Rough rules, or a sandwich in place of the jackknife, err alike in every table. So if the first was fitted in that
    quick way too, that shows what they miss.
    """
    sound = [each for each in fits if each.status == "ok"]
    if len(sound) < max((1 - MOST_FAILURES) * len(fits), 2):
        return next(each for each in fits if each.status != "ok")
    first, tables = sound[0], len(sound)
    points = np.array([each.covariance.point for each in sound])
    covariances = np.array([each.covariance.whole for each in sound])
    if quick_first and quick_first.status == "ok":
        alike = np.array([each.solution.is_rough == quick_first.solution.is_rough for each in sound])
        points[alike & (np.arange(tables) > 0)] += first.covariance.point - quick_first.covariance.point
        covariances[1:] = _corrected(covariances[1:], quick_first.covariance.whole, covariances[0])
    within = covariances.mean(axis=0)
    between = (1 + 1 / tables) * np.atleast_2d(np.cov(points.T))
    estimates, model = first.covariance.split(points.mean(axis=0))
    solution = Pooled(first.solved, estimates, model)
    df = first.covariance.df
    imputed = Imputed(tables, between, df or max(first.design.n - len(estimates), 1))
    covariance = Covariance(solution, within + between, first.covariance.method, df, imputed)
    intervals: Intervals = Wald.of(covariance, "jackknife" if covariance.method == "jackknife" else "wald")
    if first.analysis.interval == "fieller":
        intervals = Fieller.of(covariance)
    if first.design.random:
        intervals = WithSpreads(intervals, covariance, tuple(each.solution for each in sound))
    result = FitResult(first.sample, solution, "ok", np.nan, covariance, intervals, (), tuple(sound))
    return replace(result, own_notes=(*first.own_notes, *_notes(result, len(fits) - tables)))


def _corrected(covariances: Array, quick: Array, exact: Array) -> Array:
    """The `exact` one with each table's own standard errors, as they stand to the `quick` one's."""
    ratios = np.sqrt(
        np.divide(
            covariances.diagonal(axis1=1, axis2=2),
            quick.diagonal(),
            out=np.ones(covariances.shape[:2]),
            where=quick.diagonal() > 0,
        )
    )
    return exact * ratios[:, :, None] * ratios[:, None]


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
