"""Bootstraps and the jackknife. Each repeats both stages, gives the same result on every run, and counts failures."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from betacore import limits
from betacore.errors import InputError
from betacore.inference.batches import Runner, as_plain_rows, in_batches, replicate
from betacore.inference.drawing import draw_measurements, republished
from betacore.inference.estimators.solution import Solved
from betacore.inference.estimators.solving import for_differences, try_solve
from betacore.inference.uncertainty.asymptotics import influences
from betacore.inference.uncertainty.covariance import Covariance
from betacore.latents import Stated
from betacore.model.arrays import Array
from betacore.model.design import Design, Sampling
from betacore.model.linalg import totals
from betacore.model.measurement.evidence import posterior_of
from betacore.model.response.counts import as_good_as_infinite
from betacore.text import Worded

MOST_EXTERNAL_GROUPS = 100  # the jackknife leaves out a larger validation file in this many parts


class Draws(NamedTuple):
    points: Array  # (successful resamples, parameters): the coefficients, then the latent model's
    failed: int


def _refit(design: Design, like: Solved, start: Array | None = None) -> Array | None:
    near = None if start is None else dict(zip(like.named, start.tolist(), strict=True))
    if (solution := try_solve(design, like, near)) is None:
        return None
    # A resample can lack a limit that few rows reach. Its cutpoint is then put where half a row would put it.
    absent = {}
    for name in set(like.study.cutpoints) - set(solution.design.cutpoints):
        shift = np.log(2 * like.study.response.at_limit(name).sum())
        absent["limits", name] = like.named["limits", name] + (-shift if name == "lower" else shift)
    if like.plain.design.family.has_precision and not solution.design.family.has_precision:  # its counts are binomial
        absent |= {each: 0.0 for each in like.named if each[0] == "precision"}
        phi = as_good_as_infinite(design.response)
        absent["precision", "Intercept"] = design.family.precision_link.predictor(phi)
    estimates, model = solution.estimates, solution.latent_model
    if absent:
        estimates = np.array([(solution.named | absent)[each] for each in like.named])
    return estimates if model is None else np.concatenate([estimates, model.vector])


def _collect(
    task: Callable[[np.random.Generator], Array | None], design: Design, count: int, seed: int, runner: Runner
) -> Draws:
    found = [each for each in replicate(task, count, seed, as_plain_rows(design), runner) if each is not None]
    return Draws(np.array(found), count - len(found))


def calibration_bootstrap(solved: Solved, count: int, seed: int, runner: Runner) -> Draws:
    """Regression calibration's parametric bootstrap: new measurements, and a new y at their calibrated x."""
    return _collect(partial(_recalibrate, solved), solved.study, count, seed, runner)


def _recalibrate(solved: Solved, rng: np.random.Generator) -> Array | None:
    design, model = solved.study, solved.latent_model
    assert model is not None and solved.plain.measurement is not None
    _, readings = draw_measurements(model, solved.plain.measurement.readings, design.given.values, rng)
    x = posterior_of(model, readings, design.given.values).mean
    y = solved.plain.outcome.family.draw(design.response, design.predictors(solved.estimates, x), rng)
    return _refit(replace(design, response=y, readings=readings), solved)


def bootstrap(solved: Solved, count: int, seed: int, runner: Runner) -> Draws:
    """Resamples clusters within strata, or else rows. External pairs are resampled apart."""
    design, sampling = solved.study, solved.study.sampling
    draw: Callable[[np.random.Generator], Design | None]
    if sampling is not None and sampling.is_grouped:
        draw = partial(_draw_units, design, sampling)
    else:  # apart for each pattern of validation, so that the number of pairs stays the same
        validated = [*(~np.isnan(each.gold) for each in design.readings if each.gold is not None), design.validated]
        pattern = sum((mask * 2**index for index, mask in enumerate(validated)), start=np.zeros(design.n, int))
        draw = partial(_draw_rows, design, [np.flatnonzero(pattern == code) for code in np.unique(pattern)])
    return _collect(partial(_resample, draw, solved), design, count, seed, runner)


def _draw_rows(design: Design, groups: list[Array], rng: np.random.Generator) -> Design:
    return design.take(np.concatenate([rng.choice(rows, len(rows)) for rows in groups]))


def _draw_units(design: Design, sampling: Sampling, rng: np.random.Generator) -> Design | None:
    """n − 1 of a stratum's n units, scaled up by n/(n − 1) (Rao and Wu, 1988): drawing n would halve the variance of
    a stratum of two. A lone unit is kept twice or not at all, which has the variance that the sandwich gives it."""
    factors = np.empty(len(sampling.stratum))
    for units in np.split(np.argsort(sampling.stratum, kind="stable"), np.bincount(sampling.stratum).cumsum()[:-1]):
        n = len(units)
        factors[units] = rng.multinomial(n - 1, np.full(n, 1 / n)) * n / (n - 1) if n > 1 else 2 * rng.integers(2)
    return _reweighted(design, factors[sampling.cluster])


def _reweighted(design: Design, factors: Array) -> Design | None:
    rows = np.flatnonzero(factors)
    return design.take(rows, factors[rows]) if len(rows) else None


def _resample(
    draw: Callable[[np.random.Generator], Design | None], solved: Solved, rng: np.random.Generator
) -> Array | None:
    if (drawn := draw(rng)) is None:
        return None
    readings = tuple(
        each if each.external is None else each.with_pairs(rng.choice(np.arange(m := each.pairs.shape[1]), m))
        for each in drawn.readings
    )
    return _refit(replace(drawn, readings=tuple(republished(each, rng) for each in readings)), solved)


def jackknife(solved: Solved, runner: Runner) -> tuple[Covariance, int]:
    """Σ over strata of (n − 1)/n · Σ (the estimate without a unit − the estimate)², and how many refits failed.

    The others of the unit's stratum are scaled up by n/(n − 1). Failed refits take their stratum's average.
    """
    design, sampling = solved.study, solved.study.sampling
    assert sampling is not None
    if sampling.analysed[0] > limits.JACKKNIFE_UNITS:
        raise InputError(
            f"The jackknife would refit the model {sampling.analysed[0]:,} times. It is meant for few clusters, "
            f"and takes at most {limits.JACKKNIFE_UNITS:,}. With this many, "
            + Worded('"wald"', "Wald")
            + " intervals are as good: use those."
        )
    plans = list(_omissions(whole := for_differences(solved), sampling))
    points = in_batches([plan.task for plan in plans], as_plain_rows(design), runner)
    centre = Covariance(whole, np.empty((0, 0))).point
    done = np.array([point is not None for point in points])
    shares, strata = np.array([plan.share for plan in plans]), np.array([plan.stratum for plan in plans])
    if (~done).mean() > 0.25:
        raise InputError(
            (
                f"The model could not be fitted without {(~done).sum():,} of the {len(plans):,} clusters in turn, "
                "so there is no jackknife. Use fewer terms, merge categories that occur in one cluster, or use "
                + Worded('"wald"', "Wald")
                + " intervals."
            ),
            "jackknife",
        )
    shares *= (np.bincount(strata, shares) / np.maximum(np.bincount(strata, shares * done), 1e-300))[strata]
    changes = np.array([point - centre for point in points if point is not None]).T
    return Covariance(solved, (changes * shares[done]) @ changes.T, "jackknife", solved.df_of(sampling)), int(
        (~done).sum()
    )


class _Omission(NamedTuple):
    task: Callable[[], Array | None]
    share: float  # of its squared change in the covariance
    stratum: int


def _without_each_unit(solved: Solved, sampling: Sampling) -> list[Array | None]:
    """The estimates to first order, where a start so close saves a costly step."""
    solution, units = solved.plain, len(sampling.stratum)
    if not solution.is_rough:
        return [None] * units
    by_unit = totals(influences(solved).by_row[: len(solution.theta), : solved.study.n], sampling.cluster, units)
    return [solution.outcome.coefficients(solution.theta - each * units / max(units - 1, 1)) for each in by_unit.T]


def _omissions(solved: Solved, sampling: Sampling) -> Iterator[_Omission]:
    sizes = np.bincount(sampling.stratum)
    used = np.bincount(sampling.cluster, minlength=len(sampling.stratum)) > 0
    shares = np.where(sizes > 1, (sizes - 1) / np.maximum(sizes, 1), 1.0)
    starts = _without_each_unit(solved, sampling)
    for unit in np.flatnonzero(used).tolist():
        stratum = sampling.stratum[unit]
        yield _Omission(partial(_without_unit, solved, unit, stratum, starts[unit]), shares[stratum], stratum)
    empty = np.bincount(sampling.stratum[~used], minlength=len(sizes))
    for stratum in np.flatnonzero(
        (empty > 0) & (empty < sizes)
    ).tolist():  # leaving out any empty unit gives the same fit
        yield _Omission(partial(_without_unit, solved, -1, stratum), empty[stratum] * shares[stratum], stratum)
    for j, readings in enumerate(solved.study.readings):
        if readings.external is not None and solved.plain.measurement is not None:
            groups = min(readings.pairs.shape[1], MOST_EXTERNAL_GROUPS)
            for group in range(groups):
                yield _Omission(partial(_without_pairs, solved, j, group, groups), 1 - 1 / groups, len(sizes) + j)
        if isinstance(readings.spec, Stated) and readings.spec.error_interval and solved.plain.measurement is not None:
            for side in (-1, 1):  # a published figure is moved by its own SD
                yield _Omission(partial(_with_figure, solved, j, readings.spec.restated(side)), 0.5, len(sizes) + j)


def _with_figure(solved: Solved, j: int, spec: Any) -> Array | None:
    readings = list(solved.study.readings)
    readings[j] = replace(readings[j], spec=spec)
    return _refit(replace(solved.study, readings=tuple(readings)), solved)


def _without_unit(solved: Solved, unit: int, stratum: int, start: Array | None = None) -> Array | None:
    sampling = solved.study.sampling
    assert sampling is not None
    n = int((sampling.stratum == stratum).sum())
    factors = np.where(sampling.stratum[sampling.cluster] == stratum, n / max(n - 1, 1), 1.0)
    design = _reweighted(solved.study, factors * (sampling.cluster != unit))
    return None if design is None else _refit(design, solved, start)


def _without_pairs(solved: Solved, j: int, group: int, groups: int) -> Array | None:
    readings = list(solved.study.readings)
    readings[j] = readings[j].with_pairs(np.flatnonzero(np.arange(readings[j].pairs.shape[1]) % groups != group))
    return _refit(replace(solved.study, readings=tuple(readings)), solved)
