"""The groups of a random intercept: how much they differ, and where each one lies."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from betacore.effects.known_groups import posteriors_of
from betacore.errors import NotApplicableError
from betacore.inference.result import FitResult
from betacore.inference.uncertainty.covariance import quantile
from betacore.model.arrays import Array
from betacore.model.design import INTERCEPT_SD
from betacore.text import Worded

FAR_FROM_ZERO = 8.0  # standard errors. The likelihood ratio is then above 16, and need not be found
NO_SPREAD = 1e-3  # an SD of the intercepts that is as good as zero


class Spread(NamedTuple):
    """Each is an estimate with its limits."""

    sd: Array
    correlation: Array
    p: float  # to three decimals


def _require_intercepts(fitted: FitResult) -> None:
    fitted.require_maximum()
    if not fitted.design.random:
        raise NotApplicableError(
            (
                "This fit has no random intercepts. Name their groups "
                + Worded('under "random"', "on the Model page")
                + "."
            ),
            "not_applicable",
        )


def spread_of(fitted: FitResult) -> Spread:
    """The intraclass correlation is the groups' share of the variance of logit y that the covariates leave, in the
    median row and between the limits. Its limits follow from those of the SD."""
    _require_intercepts(fitted)
    place = fitted.design.place(INTERCEPT_SD)
    sd = np.r_[fitted.estimates[place], fitted.intervals.at(fitted.analysis.level)[:, place]]
    _, within, rate = fitted.family.log_odds_moments(fitted.solution.predictors_at(fitted.estimates))
    odds = np.median(rate**2 / within) * sd**2
    beyond_doubt = sd[0] > FAR_FROM_ZERO * fitted.standard_errors[place]
    return Spread(sd, 1 - 1 / (1 + odds), 0.0 if beyond_doubt else fitted.intervals.p_of(place))


def intercepts_table(fitted: FitResult) -> pd.DataFrame:
    """The limits allow for the estimated coefficients (Kass and Steffey, 1989).

    Imputed tables are pooled by their means and variances.
    """
    _require_intercepts(fitted)
    assert fitted.design.random is not None
    first = -len(fitted.design.effect_columns())
    posteriors = [posteriors_of(each) for each in fitted.tables or [fitted]]
    means = [each.placement.centre[first] for each in posteriors]
    variances = [(each.placement.root[:, first] ** 2).sum(axis=1) for each in posteriors]
    mean, covariance, level = np.mean(means, axis=0), fitted.first_table.covariance, fitted.analysis.level
    reach = quantile(level) * np.sqrt(np.mean(variances, axis=0) + np.var(means, axis=0))
    reach = np.hypot(reach, covariance.reach(covariance.coefficient_gradient @ posteriors[0].drift[:, first], level))
    columns = {"group": fitted.sample.group_names, "rows": fitted.design.random.sizes, "intercept": mean}
    return pd.DataFrame(columns | {"lower": mean - reach, "upper": mean + reach})
