"""The terms of ℓ1 that belong to no row. Each is a function of the model, and counts as one more observation."""

import numpy as np

from betacore.latents import Stated
from betacore.model.arrays import Array
from betacore.model.measurement.latent import LatentModel
from betacore.model.measurement.mixture import MixturePenalty

WEAK_LOG_ODDS_SD = 2.5  # for one SD of a covariate, after Gelman, Jakulin, Pittau and Su (2008)


def of_mixture(penalty: MixturePenalty, j: int, level: int, model: LatentModel) -> Array:
    own = model.levels[level].latents[j]
    return penalty(model.levels[level].mean[..., j, None] + own.offsets, own.log_sds, own.log_shares)


def of_published_figure(spec: Stated, j: int, model: LatentModel) -> Array:
    """A stated error with an interval is one normal observation of the logit or the log of that figure."""
    assert spec.observed_figure is not None
    observed, sd = spec.observed_figure
    variance = model.error_variance[..., j]
    if spec.figure_key == "reliability":
        figure = spec.line[1] ** 2 * model.variance[..., j] / variance
    elif spec.figure_key == "error_cv":
        figure = np.sqrt(np.expm1(variance))
    else:
        figure = variance if spec.figure_key == "error_variance" else np.sqrt(variance)
    return -0.5 * ((np.log(figure) - observed) / sd) ** 2


def of_certainty(j: int, rates: bool, model: LatentModel) -> Array:
    """Keeps a yes-or-no latent's chances off 0 and 1, where the data would put one there.

    Estimated `rates` get half an observation of each kind, and the log odds a wide normal about their mean.
    """
    total = np.zeros(())
    for level in model.levels:
        own = level.latents[j]
        given = len(level.population.given_mean)
        on_given, on_latents = own.log_odds[..., :given], own.log_odds[..., given:]
        spread = (on_given @ level.population.given_covariance * on_given).sum(axis=-1) + (on_latents**2).sum(
            axis=-1
        ) / 4
        mean = on_given @ level.population.given_mean
        total = total - 0.5 * (spread + mean**2 / 4) / WEAK_LOG_ODDS_SD**2
        if rates:
            total = total - np.log(2 * np.cosh(own.read_as_one / 2)).sum(axis=-1)
    return total
