"""Predictions for new rows, from their surrogates or their true values."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from scipy import special

from betacore.data.sample.new_rows import NewRows, read_new_rows
from betacore.data.sample.refusals import explained
from betacore.data.table.category import Category
from betacore.effects.known_groups import KnownGroups
from betacore.effects.roots import Roots, rising_roots
from betacore.errors import InputError
from betacore.inference.batches import Runner, on_threads
from betacore.inference.expectation import expected_response
from betacore.inference.result import FitResult
from betacore.inference.support import lacks, require, supports
from betacore.inference.tails import log_tail, log_tail_gradient, normal_scores, score_of_tail, upper_is_smaller
from betacore.inference.uncertainty.covariance import quantile
from betacore.model.arrays import Array
from betacore.model.design import Design, evaluate
from betacore.model.measurement.latent import LatentModel
from betacore.model.posterior import Posterior
from betacore.model.response.counts import smallest_count
from betacore.model.response.response import Response

OfEstimates = Callable[[Array, LatentModel | None], Array]  # of the coefficients and the measurement model

ROWS_AT_ONCE = 500
STEP = 2e-3  # standard errors: the differences must stand well above the error of the integrals
LOG_ODDS_LIMIT = 700.0
BELOW = ("below", "below_lower", "below_upper")
SIDES = {"lower": -1, "upper": 1}
LIMIT_COLUMNS = {"lower": "at_minimum", "upper": "at_maximum"}


def predict(
    fitted: FitResult,
    data: pd.DataFrame,
    threshold: float | None = None,
    runner: Runner = on_threads,
    derived: bool = False,
) -> pd.DataFrame:
    """One line for each row of `data`, or each person if rows are combined. It has NaN where a value is lacking.

    `derived` says that a column which has a formula is already its result.
    """
    fitted.require_maximum()
    lowest, highest = fitted.analysis.bounds
    if threshold is not None:
        require(fitted.sample, "distribution")
    if threshold is not None and not (isinstance(threshold, Real) and lowest < threshold < highest):
        raise InputError(f"The threshold must be a number between the response's bounds, {lowest:g} and {highest:g}.")
    new = read_new_rows(fitted.sample, data, derived)
    known = new.groups >= 0
    alike = np.flatnonzero(known), np.flatnonzero(~known)
    parts = [rows[start : start + ROWS_AT_ONCE] for rows in alike for start in range(0, len(rows), ROWS_AT_ONCE)]
    with explained():
        tasks = [
            partial(_predict, fitted, new.design.take(rows), _groups_of(fitted, new, rows), threshold) for rows in parts
        ]
        table = pd.concat(runner(tasks)).set_axis(np.concatenate(parts)).sort_index()
    if new.totals is not None:
        table = _with_counts(table, new.totals)
    if fitted.family.is_discrete:  # a yes or no may be coded otherwise than 1 and 0
        shares = ["mean", "mean_lower", "mean_upper", *SIDES]
        table[shares] = fitted.in_response_units(table[shares].to_numpy())
    table = table.assign(extrapolated=_extrapolated(fitted, new))
    table = table.assign(known_group=known) if fitted.design.random else table
    table = table.set_axis(np.flatnonzero(new.complete)).reindex(range(len(new.index)))
    table.insert(0, "row", new.rows)
    if reason := caveat(fitted):
        table["note"] = reason
    return table.assign(extrapolated=table["extrapolated"].eq(True)).set_axis(new.index)


def _with_counts(table: pd.DataFrame, totals: Array) -> pd.DataFrame:
    """Only the mean share is known without a total."""
    table.loc[np.isnan(totals), [name for name in table if not name.startswith("mean")]] = np.nan
    limits = {f"count_{name}": np.rint(table[name] * totals) for name in ("lower", "upper")}
    return table.assign(total=totals, count=table["mean"] * totals, **limits)


def caveat(fitted: FitResult) -> str:
    """What its estimator does to a fit's predictions."""
    if fitted.solution.plugs_in:
        return (
            "Regression calibration does not correct the precision. From a true value, its prediction interval is too "
            "wide and its probabilities are biased. Pseudo-likelihood corrects both."
        )
    return lacks(fitted.sample, "distribution") or ""


def _extrapolated(fitted: FitResult, new: NewRows) -> Array:
    """Whether a covariate or a measurement lies outside the range that the model was fitted to."""
    pairs = [(seen, new.values[name]) for name, seen in fitted.sample.values.items() if not isinstance(seen, Category)]
    model = fitted.latent_model
    for j, (seen, own) in enumerate(zip(fitted.design.readings, new.design.readings, strict=True)):
        if seen.spec.is_binary:
            continue
        truth = fitted.x[j] if model is None else model.calibrated(j, seen)
        pairs += [(seen.values, values) for values in own.values] + [(truth, np.asarray(own.gold))]
    outside = [(np.asarray(own) < np.nanmin(seen)) | (np.asarray(own) > np.nanmax(seen)) for seen, own in pairs]
    return np.logical_or.reduce([np.zeros(new.design.n, dtype=bool), *outside])


class _Predictor:
    """Functions of some new rows, at the estimates or near them, on scales where Wald intervals suit them."""

    def __init__(self, fitted: FitResult, design: Design, known: KnownGroups | None) -> None:
        self.fitted, self._design, self._known = fitted, design, known
        self._nearby: dict[bytes, Posterior] = {}
        self._own = self.posterior(fitted.estimates, fitted.latent_model)
        self._slopes = design.slopes(fitted.estimates)

    def posterior(self, coefficients: Array, model: LatentModel | None) -> Posterior:
        """Only a known group's depends on the coefficients."""
        design, known = self._design, self._known
        key = (model.vector.tobytes() if model else b"") + (coefficients.tobytes() if known else b"")
        if key not in self._nearby:
            self._nearby[key] = (
                known.posterior(coefficients, model)
                if known
                else self.fitted.posterior(design.readings, design.given.values, model)
            )
        return self._nearby[key]

    def _for_response(self, coefficients: Array, model: LatentModel | None) -> Posterior:
        """Regression calibration's precision already includes the scatter that the error causes."""
        posterior = self.posterior(coefficients, model)
        return posterior.collapsed() if self.fitted.solution.plugs_in else posterior

    def log_odds_of_mean(self, coefficients: Array, model: LatentModel | None) -> Array:
        posterior = self.posterior(coefficients, model)
        mean = expected_response(self.fitted, self._design.slopes(coefficients)[0], coefficients, posterior)
        return special.logit(np.clip(mean, 1e-300, 1 - 1e-16))

    def _log_tail(self, y: Response, upper: Array) -> OfEstimates:
        """Under an integral it is to first order, since the tail takes an incomplete beta function at every node."""
        fitted, design = self.fitted, replace(self._design, response=y)
        if fitted.latent_model is None or fitted.solution.plugs_in or design.random:
            return lambda at, model: log_tail(
                fitted.family, y, self._design.slopes(at), self._for_response(at, model), upper
            )
        value, gradient = log_tail_gradient(fitted.family, design, fitted.estimates, fitted.latent_model, upper)
        point = fitted.covariance.point
        return lambda at, model: value + (np.append(at, model.vector if model else []) - point) @ gradient

    def score(self, log_odds: Array) -> OfEstimates:
        """Φ⁻¹ of the chance of a response below the one with these log-odds."""
        y = Response.of_log_odds(log_odds)
        tail = self._log_tail(y, upper := upper_is_smaller(self.fitted.family, y, self._slopes, self._own))
        return lambda *estimates: score_of_tail(tail(*estimates), upper)

    def count_score(self, count: Array) -> OfEstimates:
        """Φ⁻¹ of the chance of a count of at most this."""
        below = np.zeros(self._design.n, dtype=bool)
        tail = self._log_tail(Response.of_counts(count, self._design.response.trials), below)
        return lambda *estimates: score_of_tail(tail(*estimates), below)

    def count_limit(self, side: int) -> Array:
        """As `prediction_limit`. The counts move in steps, so it is the tail's chance that is made smaller."""
        fitted, totals = self.fitted, self._design.response.trials
        posterior, below = self._for_response(fitted.estimates, fitted.latent_model), np.zeros(len(totals), dtype=bool)

        def count_at(z: Array | float) -> Array:
            least = special.log_ndtr(side * z)
            found = smallest_count(
                totals, lambda y: log_tail(fitted.family, y, self._slopes, posterior, below) >= least
            )
            return found.count

        z = quantile(fitted.analysis.level)
        reach = self.with_error(self.count_score(np.minimum(count_at(z), totals - 1)))[1]
        return count_at(np.hypot(z, reach))

    def log_odds_of_limit(self, name: str) -> OfEstimates:
        upper = np.full(self._design.n, name == "upper")
        tail = self._log_tail(Response.of(1.0 * upper), upper)

        def log_odds(coefficients: Array, model: LatentModel | None) -> Array:
            logs = np.minimum(tail(coefficients, model), -1e-16)
            return logs - np.log(-np.expm1(logs))

        return log_odds

    def with_error(self, function: OfEstimates) -> tuple[Array, Array]:
        """The function at the estimates, and the half-width of its confidence interval."""
        fitted, covariance = self.fitted, self.fitted.covariance
        reach = covariance.reach(covariance.gradient(function, step=STEP), fitted.analysis.level)
        return function(fitted.estimates, fitted.latent_model), reach

    def with_limits(self, function: OfEstimates) -> Array:
        value, reach = self.with_error(function)
        return value + np.array([[0], [-1], [1]]) * reach

    def prediction_limit(self, centre: Array, side: int) -> Array:
        """In log-odds: the fitted quantile, moved out for the uncertainty of the estimates.

        Locally y is like a normal variable, whose half-width adds to that of the quantile's interval in quadrature.
        """
        z = quantile(self.fitted.analysis.level)
        root, slope, found = self._quantile(side * z)
        reach = self.with_error(self.score(root))[1]
        # Beside a limit's own probability the distribution is flat, and its local SD would be no guide.
        sd = 1 / np.maximum(slope, 0.2 / np.maximum(np.abs(root - centre), 1e-6))
        return np.where(found, root + side * sd * (np.hypot(z, reach) - z), root)

    def _quantile(self, score: float) -> Roots:
        """The log-odds of the y with this normal score, if there is one. If not, a limit holds the tail."""
        family, design = self.fitted.family, self._design
        own = self._for_response(self.fitted.estimates, self.fitted.latent_model)

        def gap(log_odds: Array, rows: Array) -> Array:
            posterior = own if len(rows) == design.n else own.take(rows)
            return normal_scores(family, Response.of_log_odds(log_odds), self._slopes[..., rows], posterior) - score

        predictors = evaluate(self._slopes, own.mean)
        if not family.admits(predictors):
            raise InputError("The model gives some of these rows a negative precision. Use the log link for it.")
        middle, variance, rate = family.log_odds_moments(design.response, predictors)  # these start the search
        sd = np.minimum(np.sqrt(variance + rate**2 * own.variance(self._slopes[0, 1:])), 100)
        return rising_roots(gap, np.clip(middle + score * sd, -500, 500), 1 / sd, LOG_ODDS_LIMIT)


def _mean_with_limits(predictor: _Predictor, design: Design, known: KnownGroups | None) -> Array:
    """In log odds. A known group's mean is as uncertain as what its rows share, while a new one's is an average."""
    fitted, (mean, reach) = predictor.fitted, predictor.with_error(predictor.log_odds_of_mean)
    for each in known.moved(quantile(fitted.analysis.level)) if known and not known.is_new else ():
        moved = _Predictor(fitted, design, each).log_odds_of_mean(fitted.estimates, fitted.latent_model)
        reach = np.hypot(reach, moved - mean)
    return mean + np.array([[0], [-1], [1]]) * reach


def _groups_of(fitted: FitResult, new: NewRows, rows: Array) -> KnownGroups | None:
    """For rows whose groups were all fitted, or are all new."""
    if new.groups[rows[0]] >= 0:
        return KnownGroups.of(fitted.first_table, new.design.take(rows), new.groups[rows])
    if (random := new.design.random) is None or not (random.levels and fitted.latent_model):
        return None
    whole_groups = np.flatnonzero(np.isin(random.codes, random.codes[rows]))
    return KnownGroups.new(fitted.first_table, new.design.take(whole_groups)).take(np.searchsorted(whole_groups, rows))


def _of_counts(predictor: _Predictor, design: Design, threshold: float | None) -> dict[str, Array]:
    """The limits of the share, and its chance of lying below the threshold."""
    totals = design.response.trials
    columns = {name: predictor.count_limit(side) / totals for name, side in SIDES.items()}
    if threshold is None:
        return columns
    most = np.ceil(threshold * totals * (1 - 1e-12)) - 1
    return columns | dict(zip(BELOW, special.ndtr(predictor.with_limits(predictor.count_score(most))), strict=True))


def _predict(fitted: FitResult, design: Design, known: KnownGroups | None, threshold: float | None) -> pd.DataFrame:
    predictor, (lowest, highest) = _Predictor(fitted, design, known), fitted.analysis.bounds
    log_odds = dict(zip(("mean", "mean_lower", "mean_upper"), _mean_with_limits(predictor, design, known), strict=True))
    if fitted.family.is_discrete:
        share = None if threshold is None else (threshold - lowest) / (highest - lowest)
        return pd.DataFrame(
            {name: special.expit(each) for name, each in log_odds.items()} | _of_counts(predictor, design, share)
        )
    for name, side in SIDES.items():
        possible = supports(fitted.sample, "distribution")
        log_odds[name] = predictor.prediction_limit(log_odds["mean"], side) if possible else np.full(design.n, np.nan)
    # A beta variable never reaches its bounds, so neither may its rounded limits.
    least, most = [
        end if name in fitted.family.cutpoints else np.nextafter(end, other)
        for name, end, other in (("lower", lowest, highest), ("upper", highest, lowest))
    ]
    columns = {
        name: np.clip(fitted.in_response_units(np.where(each <= -LOG_ODDS_LIMIT, 0, special.expit(each))), least, most)
        for name, each in log_odds.items()
    }
    for name in fitted.family.cutpoints:
        chances = special.expit(predictor.with_limits(predictor.log_odds_of_limit(name)))
        key = LIMIT_COLUMNS[name]
        columns |= dict(zip((key, f"{key}_lower", f"{key}_upper"), chances, strict=True))
    if threshold is not None:
        limit = np.full(design.n, special.logit((threshold - fitted.sample.scale[0]) / np.ptp(fitted.sample.scale)))
        below = special.ndtr(predictor.with_limits(predictor.score(limit)))
        columns |= dict(zip(BELOW, below, strict=True))
    return pd.DataFrame(columns)
