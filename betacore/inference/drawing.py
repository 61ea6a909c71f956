"""Simulates true values and their readings from a measurement model."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from betacore.model.arrays import Array
from betacore.model.measurement.latent import Latent, LatentModel
from betacore.model.readings import Readings

Normals = Callable[[tuple[int, ...]], Array]  # standard normal draws of a given shape, with rows on the last axis


def draw_measurements(
    model: LatentModel,
    like: Sequence[Readings],
    given: Array,
    rng: np.random.Generator,
    normals: Sequence[Normals] = (),
) -> tuple[Array, tuple[Readings, ...]]:
    """New true values (latents, rows), and their measurements taken in the same pattern as `like`.

    `normals` may give the draws behind x and behind the errors, for rows that are not independent.
    """
    of_x, of_errors = normals or (rng.standard_normal, rng.standard_normal)
    scores = of_x((len(like), given.shape[1]))
    truth = np.zeros(scores.shape)
    for j in model.chain:
        truth[j] = model.latents[j].regression @ np.vstack([given, truth]) + _residuals(model.latents[j], scores[j])
    x = np.array([each.from_error_scale(own) for each, own in zip(like, truth, strict=True)])
    drawn = []
    for j, old in enumerate(like):
        new = _measured(model, j, old, truth[j], of_errors(old.values.shape))
        if old.gold is not None:
            new = replace(new, gold=np.where(np.isnan(old.gold), np.nan, x[j]))
        if (pairs := old.external_rows) is not None:
            gold = pairs.pairs[1]
            pairs = _measured(model, j, pairs, old.on_error_scale(gold), rng.standard_normal(pairs.values.shape))
            censoring = 0 * gold if pairs.censoring is None else pairs.censoring
            new = replace(new, external=np.vstack([pairs.values, gold, censoring]))
        drawn.append(new)
    return x, tuple(drawn)


def _residuals(latent: Latent, scores: Array) -> Array:
    """Each is an increasing function of its normal score, so that correlated scores give correlated draws."""
    sds = np.exp(latent.log_sds)
    if len(sds) == 1:
        return sds * scores
    grid = np.unique(latent.offsets + sds * np.linspace(-7, 7, 561)[:, None])
    below = special.ndtr((grid[:, None] - latent.offsets) / sds) @ special.softmax(latent.log_shares)
    return np.interp(scores, special.ndtri(np.clip(below, 1e-300, 1 - 1e-16)), grid)


def _measured(model: LatentModel, j: int, old: Readings, truth: Array, errors: Array) -> Readings:
    values = model.typical_reading(j, old, truth) + np.sqrt(model.error_variances(j, old)) * errors
    return old.redrawn(old.from_error_scale(values))
