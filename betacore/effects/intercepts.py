"""The groups of a random intercept: how much they differ, and where each one lies."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from betacore.effects.known_groups import posteriors_of
from betacore.errors import NotApplicableError
from betacore.inference.result import FitResult
from betacore.inference.uncertainty.covariance import quantile
from betacore.model.arrays import Array
from betacore.model.random_effects import CORRELATION
from betacore.text import Worded

FAR_FROM_ZERO = 8.0  # standard errors. The likelihood ratio is then above 16, and need not be found
NO_SPREAD = 1e-3  # an SD of the intercepts that is as good as zero


class Spread(NamedTuple):
    """How much one kind of effect varies."""

    sd: Array  # with its limits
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


def _with_limits(fitted: FitResult, name: str) -> Array:
    place = fitted.design.place(("random", name))
    return np.r_[fitted.estimates[place], fitted.intervals.at(fitted.analysis.level)[:, place]]


def spread_of(fitted: FitResult, name: str = "sd") -> Spread:
    _require_intercepts(fitted)
    sd, place = _with_limits(fitted, name), fitted.design.place(("random", name))
    beyond_doubt = sd[0] > FAR_FROM_ZERO * fitted.standard_errors[place]
    return Spread(sd, 0.0 if beyond_doubt else fitted.intervals.p_of(place))


def slope_correlation(fitted: FitResult) -> Array:
    return _with_limits(fitted, CORRELATION)


def intraclass_correlation(fitted: FitResult) -> Array:
    """The groups' share of the variance of logit y that the covariates leave, in the median row and between the limits.

    Its limits follow from those of the SD of all that a group adds. With a slope, that is at its column's mean.
    """
    _require_intercepts(fitted)
    design, random, level = fitted.design, fitted.design.random, fitted.analysis.level
    assert random is not None
    sd = _with_limits(fitted, "sd")
    if random.slope or random.wider:
        own = fitted.estimates[design.blocks.random], design.effect_columns().mean(axis=1, keepdims=True)
        gradient = fitted.covariance.coefficient_gradient[:, design.blocks.random] @ random.spread_rates(*own)
        sd = np.maximum(random.spread(*own) + np.array([0, -1, 1]) * fitted.covariance.reach(gradient, level), 0)
    _, within, rate = fitted.family.log_odds_moments(design.response, fitted.solution.predictors_at(fitted.estimates))
    return 1 - 1 / (1 + np.median(rate**2 / within) * sd**2)


def intercepts_table(fitted: FitResult) -> pd.DataFrame:
    """The limits allow for the estimated coefficients (Kass and Steffey, 1989).

    Imputed tables are pooled by their means and variances.
    """
    _require_intercepts(fitted)
    random, level, covariance = fitted.design.random, fitted.analysis.level, fitted.first_table.covariance
    assert random is not None and fitted.sample.unit_names is not None
    posteriors = [posteriors_of(each) for each in fitted.tables or [fitted]]
    columns = {"group": fitted.sample.group_names, "rows": random.sizes}
    effects = ["intercept", *["slope"] * bool(random.slope), *["wider_intercept"] * bool(random.wider)]
    for place, name in enumerate(effects, -len(effects)):
        means = [each.placement.centre[place] for each in posteriors]
        variances = [(each.placement.root[:, place] ** 2).sum(axis=1) for each in posteriors]
        reach = quantile(level) * np.sqrt(np.mean(variances, axis=0) + np.var(means, axis=0))
        reach = np.hypot(
            reach, covariance.reach(covariance.coefficient_gradient @ posteriors[0].drift[:, place], level)
        )
        mean, prefix = np.mean(means, axis=0), name.removesuffix("intercept").replace("slope", "slope_")
        columns |= {"wider_group": fitted.sample.unit_names[random.leads]} if prefix == "wider_" else {}
        columns |= {name: mean, f"{prefix}lower": mean - reach, f"{prefix}upper": mean + reach}
    return pd.DataFrame(columns)
