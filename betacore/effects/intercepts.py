"""The groups of a random intercept: how much they differ, and where each one lies."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from betacore.errors import NotApplicableError
from betacore.inference.result import FitResult
from betacore.inference.uncertainty.covariance import quantile
from betacore.model.arrays import Array
from betacore.model.design import INTERCEPT_SD
from betacore.model.group_unknowns import INTERCEPT_AXIS
from betacore.text import Worded

NO_SPREAD = 1e-3  # an SD of the intercepts that is as good as zero


class Spread(NamedTuple):
    """Each is an estimate with its limits."""

    sd: Array
    correlation: Array
    p: float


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
    return Spread(sd, 1 - 1 / (1 + odds), float(fitted.intervals.p[place]))


def intercepts_table(fitted: FitResult) -> pd.DataFrame:
    """The limits take the coefficients as known. Imputed tables are pooled by their means and variances."""
    _require_intercepts(fitted)
    assert fitted.design.random is not None
    means, variances = [], []
    for each in fitted.tables or [fitted]:
        assert each.solution.groups is not None
        centre, root = each.solution.groups
        sd = each.solved.named[INTERCEPT_SD]
        means.append(sd * centre[INTERCEPT_AXIS])
        variances.append(sd**2 * (root[:, INTERCEPT_AXIS] ** 2).sum(axis=1))
    mean = np.mean(means, axis=0)
    reach = quantile(fitted.analysis.level) * np.sqrt(np.mean(variances, axis=0) + np.var(means, axis=0))
    columns = {"group": fitted.sample.group_names, "rows": fitted.design.random.sizes, "intercept": mean}
    return pd.DataFrame(columns | {"lower": mean - reach, "upper": mean + reach})


def standardised_intercepts(fitted: FitResult, groups: Array) -> Array:
    """The mean and SD (2, rows) of the intercepts of these groups, or of a new one where the code is −1.

    The mean also carries what a group's responses have told of its true values, which a new row's readings cannot.
    """
    own = fitted.first_table
    design, posterior, sd = own.design, own.solution.groups, own.solved.named[INTERCEPT_SD]
    assert design.random is not None and posterior is not None
    shifts = own.solution.predictors[0] - design.predictors(own.estimates, own.own_posterior.mean)[0]
    means = (
        design.random.means(shifts[None])[0, design.random.leads] / sd
        if sd > NO_SPREAD
        else posterior.centre[INTERCEPT_AXIS]
    )
    return np.array([np.append(means, 0), np.append(posterior.root[:, INTERCEPT_AXIS, INTERCEPT_AXIS], 1)])[:, groups]
