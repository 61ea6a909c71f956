"""Predictions for new rows, from their surrogates or their true values."""

from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize import elementwise

from betacore.data.columns import Factor
from betacore.data.new_rows import NewRows, read_new_rows
from betacore.effects.population import expected_mean
from betacore.errors import InputError
from betacore.inference.batches import Runner, in_turn
from betacore.inference.intervals import normal_quantile
from betacore.inference.result import FitResult
from betacore.model.design import Array, Response
from betacore.model.integration.linear import normal_scores
from betacore.model.measurement.latent import LatentModel
from betacore.model.response.links import Family

ROWS_AT_ONCE = 500
NUDGE = 0.01  # standard errors, for the delta method's differences
LOG_ODDS_LIMIT = 700.0


def predict(
    fitted: FitResult, data: pd.DataFrame, threshold: float | None = None, runner: Runner = in_turn
) -> pd.DataFrame:
    """One line for each row of `data`, with NaN where the row lacks a value."""
    fitted.require_maximum()
    lowest, highest = fitted.analysis.bounds
    if threshold is not None and not (isinstance(threshold, Real) and lowest < threshold < highest):
        raise InputError(f"The threshold must be a number between the response's bounds, {lowest:g} and {highest:g}.")
    new = read_new_rows(fitted.sample, data)
    starts = range(0, int(new.complete.sum()), ROWS_AT_ONCE)
    tasks = [partial(_predict, fitted, _part(new, slice(start, start + ROWS_AT_ONCE)), threshold) for start in starts]
    table = pd.concat(runner(tasks), ignore_index=True).assign(extrapolated=_extrapolated(fitted, new))
    table = table.set_axis(np.flatnonzero(new.complete)).reindex(range(len(data)))
    table.insert(0, "row", new.rows)
    return table.assign(extrapolated=table["extrapolated"].eq(True)).set_axis(data.index)


def _part(new: NewRows, rows: slice) -> NewRows:
    readings = tuple(each.take(rows) for each in new.readings)
    return NewRows(
        new.rows[:0], new.complete[:0], {}, new.mean.take(rows), new.precision.take(rows), new.given[:, rows], readings
    )


def _extrapolated(fitted: FitResult, new: NewRows) -> Array:
    """Whether a covariate or a measurement lies outside the range that the model was fitted to."""
    pairs = [(seen, new.values[name]) for name, seen in fitted.sample.values.items() if not isinstance(seen, Factor)]
    model = fitted.latent_model
    for j, (seen, own) in enumerate(zip(fitted.design.readings, new.readings, strict=True)):
        truth = fitted.solution.x[j] if model is None else (seen.recorded - model.intercept[j]) / model.slope[j]
        pairs += [(seen.values, values) for values in own.values] + [(truth, np.asarray(own.gold))]
    outside = [(np.asarray(own) < np.nanmin(seen)) | (np.asarray(own) > np.nanmax(seen)) for seen, own in pairs]
    return np.logical_or.reduce([np.zeros(new.given.shape[1], dtype=bool), *outside])


def _loadings(fitted: FitResult, new: NewRows, point: Array) -> Array:
    """The kernel's loadings for the new rows, at `point`: the coefficients followed by δ."""
    split, size, k = len(new.mean.names), len(fitted.estimates), len(new.readings)
    measurement, rows = fitted.solution.measurement, new.given.shape[1]
    factor = np.empty((rows, k, 0))
    if measurement is None:
        x = np.array([each.gold if fitted.analysis.estimator == "gold" else each.recorded for each in new.readings])
    else:
        x, covariance = LatentModel.of(measurement, point[size:]).condition(new.readings, new.given)
        if fitted.analysis.estimator != "rc":  # whose precision already includes the error's scatter
            exact = (np.diagonal(covariance, axis1=1, axis2=2) == 0)[:, :, None] * np.eye(k)
            factor = np.linalg.cholesky(covariance * (1 - exact.sum(axis=1, keepdims=True)) + exact) - exact
    slopes = np.stack([new.mean.slopes(point[:split], k), new.precision.slopes(point[split:size], k)])
    centres = slopes[:, 0] + (slopes[:, 1:] * x.reshape(k, rows)).sum(axis=1)
    return np.concatenate([centres[:, None], np.einsum("ijn,nja->ian", slopes[:, 1:], factor)], axis=1)


def _nudges(fitted: FitResult) -> Array:
    """Small steps in the parameters, whose outer products sum to NUDGE² times their covariance."""
    assert fitted.joint_covariance is not None
    covariance, size = fitted.joint_covariance.copy(), len(fitted.estimates)
    if fitted.analysis.estimator == "rc":  # its bootstrap covariance already carries the first stage
        covariance[:] = 0
        covariance[:size, :size] = fitted.covariance
    errors = np.sqrt(covariance.diagonal())
    errors[errors == 0] = 1
    sizes, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
    return (NUDGE * errors[:, None] * axes * np.sqrt(np.maximum(sizes, 0))).T[sizes > 0]


def _predict(fitted: FitResult, new: NewRows, threshold: float | None) -> pd.DataFrame:
    solution, z = fitted.solution, normal_quantile(fitted.analysis.level)
    family = solution.outcome.family
    point = np.concatenate([fitted.estimates, [] if solution.measurement is None else solution.delta])
    variants = [_loadings(fitted, new, each) for each in (point, *(point + _nudges(fitted)))]
    if not family.precision_link.admits(variants[0][1, 0]):
        raise InputError("The model gives some of these rows a negative precision. Use the log link for the precision.")

    def with_limits(values: list[Array]) -> Array:
        error = np.sqrt(sum((each - values[0]) ** 2 for each in values[1:])) / NUDGE
        return values[0] + np.array([[0], [-z], [z]]) * error

    means = [expected_mean(family.link, each[0, 0], np.linalg.norm(each[0, 1:], axis=0))[0] for each in variants]
    log_odds = list(with_limits([special.logit(np.clip(mean, 1e-300, 1 - 1e-16)) for mean in means]))
    # The estimates' own uncertainty widens the prediction, as further normal terms in the two predictors.
    uncertainty = np.stack([each[:, 0] - variants[0][:, 0] for each in variants[1:]], axis=1) / NUDGE
    log_odds += [
        _quantile(family, np.concatenate([variants[0], uncertainty], axis=1), log_odds[0], side * z) for side in (-1, 1)
    ]
    lowest, highest = fitted.analysis.bounds
    inside = np.clip(
        fitted.in_response_units(special.expit(log_odds)), np.nextafter(lowest, highest), np.nextafter(highest, lowest)
    )
    columns = dict(zip(("mean", "mean_lower", "mean_upper", "lower", "upper"), inside, strict=True))
    if threshold is not None:
        y = Response.of(np.full(len(means[0]), (threshold - lowest) / (highest - lowest)))
        below = special.ndtr(
            with_limits([normal_scores(family, y, each, solution.outcome.dimensions) for each in variants])
        )
        columns |= dict(zip(("below", "below_lower", "below_upper"), below, strict=True))
    return pd.DataFrame(columns)


def _quantile(family: Family, loadings: Array, start: Array, score: float) -> Array:
    """The log-odds of the y whose normal score is `score`."""

    def gap(log_odds: Array, rows: Array) -> Array:
        y = Response(-np.logaddexp(0, -log_odds), -np.logaddexp(0, log_odds))
        return normal_scores(family, y, loadings[..., rows.astype(int)], 2) - score

    # A normal approximation brackets it closely. Far tails would be slow to integrate, and are not needed.
    mean, precision = family.at(*loadings[:, 0])
    own = special.polygamma(1, np.stack([mean.mu, mean.rest]) * precision.phi).sum(axis=0)
    sd = np.sqrt(own + (mean.slope / (mean.mu * mean.rest)) ** 2 * (loadings[0, 1:] ** 2).sum(axis=0))
    guess, margin = np.clip(start + score * sd, -500, 500), np.minimum(0.25 * sd, 100)
    rows, lower, upper = (np.arange(len(start)),), guess - margin, guess + margin
    bracket = elementwise.bracket_root(
        gap, lower, upper, xmin=-LOG_ODDS_LIMIT, xmax=LOG_ODDS_LIMIT, args=rows, maxiter=20
    )
    root = elementwise.find_root(gap, bracket.bracket, args=rows, tolerances={"xatol": 1e-8, "fatol": 1e-5})
    return np.where(root.success, root.x, np.sign(score) * LOG_ODDS_LIMIT)
