"""Predictions for new rows, from their surrogates or their true values."""

from collections.abc import Callable
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize import elementwise

from betacore.data.columns import Factor
from betacore.data.new_rows import NewRows, read_new_rows
from betacore.errors import InputError, NotApplicableError
from betacore.inference.batches import Runner, in_turn
from betacore.inference.covariance import quantile
from betacore.inference.expectation import expected_response
from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.model.design import Design, Response, evaluate
from betacore.model.measurement.latent import LatentModel, Posterior, normal_scores

ROWS_AT_ONCE = 500
STEP = 0.01  # standard errors: the differences must stand well above the error of the integrals
LOG_ODDS_LIMIT = 700.0
LIMIT_COLUMNS = {"lower": "at_minimum", "upper": "at_maximum"}
NO_DISTRIBUTION = (
    "Quasi-likelihood models only the mean, so it has no prediction interval and no probability for one patient. "
    "Pseudo-likelihood has both."
)


def predict(
    fitted: FitResult,
    data: pd.DataFrame,
    threshold: float | None = None,
    runner: Runner = in_turn,
    derived: bool = False,
) -> pd.DataFrame:
    """One line for each row of `data`, or each person if rows are combined. It has NaN where a value is lacking.

    `derived` says that a column which has a formula is already its result.
    """
    fitted.require_maximum()
    lowest, highest = fitted.analysis.bounds
    if threshold is not None and not fitted.family.has_distribution:
        raise NotApplicableError(NO_DISTRIBUTION, "not_applicable")
    if threshold is not None and not (isinstance(threshold, Real) and lowest < threshold < highest):
        raise InputError(f"The threshold must be a number between the response's bounds, {lowest:g} and {highest:g}.")
    new = read_new_rows(fitted.sample.original, data, derived)
    parts = [new.design.take(slice(start, start + ROWS_AT_ONCE)) for start in range(0, new.design.n, ROWS_AT_ONCE)]
    table = pd.concat(runner([partial(_predict, fitted, part, threshold) for part in parts]), ignore_index=True)
    table = table.assign(extrapolated=_extrapolated(fitted, new))
    table = table.set_axis(np.flatnonzero(new.complete)).reindex(range(len(new.index)))
    table.insert(0, "row", new.rows)
    if not fitted.family.has_distribution:
        table["note"] = NO_DISTRIBUTION
    return table.assign(extrapolated=table["extrapolated"].eq(True)).set_axis(new.index)


def _extrapolated(fitted: FitResult, new: NewRows) -> Array:
    """Whether a covariate or a measurement lies outside the range that the model was fitted to."""
    pairs = [(seen, new.values[name]) for name, seen in fitted.sample.values.items() if not isinstance(seen, Factor)]
    model = fitted.latent_model
    for j, (seen, own) in enumerate(zip(fitted.design.readings, new.design.readings, strict=True)):
        truth = fitted.x[j] if model is None else model.calibrated(j, seen)
        pairs += [(seen.values, values) for values in own.values] + [(truth, np.asarray(own.gold))]
    outside = [(np.asarray(own) < np.nanmin(seen)) | (np.asarray(own) > np.nanmax(seen)) for seen, own in pairs]
    return np.logical_or.reduce([np.zeros(new.design.n, dtype=bool), *outside])


class _Predictor:
    """Functions of some new rows, at the estimates or near them, on scales where Wald intervals suit them."""

    def __init__(self, fitted: FitResult, design: Design) -> None:
        self.fitted, self._design = fitted, design
        self._own = fitted.posterior(design.readings, design.given.values, fitted.latent_model)

    def posterior(self, model: LatentModel | None) -> Posterior:
        if model is self.fitted.latent_model:
            return self._own
        return self.fitted.posterior(self._design.readings, self._design.given.values, model)

    def _for_response(self, model: LatentModel | None) -> Posterior:
        """Regression calibration's precision already includes the scatter that the error causes."""
        return self.posterior(model).collapsed() if self.fitted.solution.plugs_in else self.posterior(model)

    def log_odds_of_mean(self, coefficients: Array, model: LatentModel | None) -> Array:
        mean = expected_response(self.fitted, self._design.slopes(coefficients)[0], coefficients, self.posterior(model))
        return special.logit(np.clip(mean, 1e-300, 1 - 1e-16))

    def score(self, log_odds: Array, coefficients: Array, model: LatentModel | None) -> Array:
        """Φ⁻¹ of the chance of a response below the one with these log-odds."""
        y, slopes = Response.of_log_odds(log_odds), self._design.slopes(coefficients)
        return normal_scores(self.fitted.family, y, slopes, self._for_response(model))

    def log_odds_of_limit(self, name: str, coefficients: Array, model: LatentModel | None) -> Array:
        upper = np.full(self._design.n, name == "upper")
        y, slopes = Response.of(1.0 * upper), self._design.slopes(coefficients)
        logs = np.minimum(self._for_response(model).log_tail(self.fitted.family, y, slopes, upper), -1e-16)
        return logs - np.log(-np.expm1(logs))

    def with_error(self, function: Callable[[Array, LatentModel | None], Array]) -> tuple[Array, Array]:
        """The function at the estimates, and the half-width of its confidence interval."""
        fitted, covariance = self.fitted, self.fitted.covariance
        errors = covariance.standard_errors(covariance.gradient(function, step=STEP))
        return function(fitted.estimates, fitted.latent_model), covariance.quantile(fitted.analysis.level) * errors

    def with_limits(self, function: Callable[[Array, LatentModel | None], Array]) -> Array:
        value, reach = self.with_error(function)
        return value + np.array([[0], [-1], [1]]) * reach

    def prediction_limit(self, centre: Array, side: int) -> Array:
        """In log-odds: the fitted quantile, moved out for the uncertainty of the estimates.

        Locally y is like a normal variable, whose half-width adds to that of the quantile's interval in quadrature.
        """
        fitted, z = self.fitted, quantile(self.fitted.analysis.level)
        root, found = self._quantile(centre, side * z)
        score, reach = self.with_error(partial(self.score, root))
        spread = np.maximum(np.abs(root - centre), 1e-6)
        rise = self.score(root + 0.01 * spread, fitted.estimates, fitted.latent_model) - score
        # Beside a limit's own probability the distribution is flat, and its local SD would be no guide.
        sd = 0.01 * spread / np.maximum(rise, 0.002)
        return np.where(found, root + side * sd * (np.hypot(z, reach) - z), root)

    def _quantile(self, centre: Array, score: float) -> tuple[Array, Array]:
        """The log-odds of the y with this normal score, and whether there is one. If not, a limit holds the tail."""
        fitted, design = self.fitted, self._design

        def gap(log_odds: Array, rows: Array) -> Array:
            return _Predictor(fitted, design.take(rows.astype(int))).score(log_odds, *estimates) - score

        estimates, slopes = (fitted.estimates, fitted.latent_model), design.slopes(fitted.estimates)
        predictors = evaluate(slopes, self._own.mean)
        if not fitted.family.admits(predictors):
            raise InputError("The model gives some of these rows a negative precision. Use the log link for it.")
        mean, precision = fitted.family.at(*predictors[:2])  # a normal approximation starts the search
        sd = np.sqrt(special.polygamma(1, np.stack([mean.mu, mean.rest]) * precision.phi).sum(axis=0))
        guess, margin = np.clip(centre + score * sd, -500, 500), np.minimum(0.5 * sd, 100)
        rows, ends = (np.arange(design.n),), {"xmin": -LOG_ODDS_LIMIT, "xmax": LOG_ODDS_LIMIT}
        first = elementwise.bracket_root(gap, guess - margin, guess + margin, args=rows, maxiter=5)
        bracket = [np.where(first.success, own, end) for own, end in zip(first.bracket, ends.values(), strict=True)]
        root = elementwise.find_root(gap, bracket, args=rows, tolerances={"xatol": 1e-8, "fatol": 1e-5})
        beyond = np.where(root.f_bracket[0] > 0, -LOG_ODDS_LIMIT, LOG_ODDS_LIMIT)
        return np.where(root.success, root.x, beyond), root.success


def _predict(fitted: FitResult, design: Design, threshold: float | None) -> pd.DataFrame:
    predictor, (lowest, highest) = _Predictor(fitted, design), fitted.analysis.bounds
    log_odds = dict(
        zip(("mean", "mean_lower", "mean_upper"), predictor.with_limits(predictor.log_odds_of_mean), strict=True)
    )
    for name, side in (("lower", -1), ("upper", 1)):
        known = fitted.family.has_distribution
        log_odds[name] = predictor.prediction_limit(log_odds["mean"], side) if known else np.full(design.n, np.nan)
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
        chances = special.expit(predictor.with_limits(partial(predictor.log_odds_of_limit, name)))
        key = LIMIT_COLUMNS[name]
        columns |= dict(zip((key, f"{key}_lower", f"{key}_upper"), chances, strict=True))
    if threshold is not None:
        limit = np.full(design.n, special.logit((threshold - fitted.sample.scale[0]) / np.ptp(fitted.sample.scale)))
        below = special.ndtr(predictor.with_limits(partial(predictor.score, limit)))
        columns |= dict(zip(("below", "below_lower", "below_upper"), below, strict=True))
    return pd.DataFrame(columns)
