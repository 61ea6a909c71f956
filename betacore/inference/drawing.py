"""Simulates true values and their readings from a measurement model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from betacore.latents import Stated
from betacore.model.arrays import Array
from betacore.model.measurement.latent import LatentModel, Level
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
        if like[j].spec.design == "berkson":
            shifted = like[j].mean_reading - model.lines(j, like[j])[0][0]
            truth[j] = shifted + np.sqrt(model.error_variances(j, like[j])) * scores[j]
        else:
            in_each = [_true_values(level, j, np.vstack([given, truth]), scores[j]) for level in model.levels]
            truth[j] = in_each[0] if like[j].level is None else np.choose(np.asarray(like[j].level), in_each)
    x = np.array([each.from_error_scale(own) for each, own in zip(like, truth, strict=True)])
    drawn = []
    errors: tuple[list[Array], list[Array]] = [], []  # the independent scores behind the surrogates' and references'
    for j, old in enumerate(like):
        errors[0].append(of_errors(old.values.shape))
        errors[1].append(np.empty((0, len(x[j]))) if old.references is None else of_errors(old.references.shape))
        new = _measured(model, j, old, truth[j], _correlated(model, old, errors[0], 0))
        if old.gold is not None:
            new = replace(new, gold=np.where(np.isnan(old.gold), np.nan, x[j]))
        if references := old.of_references:
            variance = model.error_variances(j, references, kind=1)
            logs = (
                truth[j] - references.shortfall * variance + np.sqrt(variance) * _correlated(model, old, errors[1], 1)
            )
            new = replace(new, references=_recorded(references, old.from_error_scale(logs)).values)
        if pairs := old.external:
            gold = old.on_error_scale(pairs.pairs[1])
            new = replace(new, external=_measured(model, j, pairs, gold, rng.standard_normal(pairs.values.shape)))
        drawn.append(republished(new, rng))
    return x, tuple(drawn)


def republished(readings: Readings, rng: np.random.Generator) -> Readings:
    """The readings with their published error drawn again, if it came with an interval."""
    if not (isinstance(readings.spec, Stated) and readings.spec.error_interval):
        return readings
    return replace(readings, spec=readings.spec.restated(rng.standard_normal()))


def _true_values(level: Level, j: int, columns: Array, scores: Array) -> Array:
    """Each is an increasing function of its normal score, so that correlated scores give correlated draws."""
    latent = level.latents[j]
    if latent.log_odds.size:
        return 1.0 * (special.ndtr(-scores) < special.expit(latent.log_odds @ columns))
    sds = np.exp(latent.log_sds)
    if len(sds) == 1:
        return latent.regression @ columns + sds * scores
    grid = np.unique(latent.offsets + sds * np.linspace(-7, 7, 561)[:, None])
    below = special.ndtr((grid[:, None] - latent.offsets) / sds) @ special.softmax(latent.log_shares)
    return latent.regression @ columns + np.interp(scores, special.ndtri(np.clip(below, 1e-300, 1 - 1e-16)), grid)


def _correlated(model: LatentModel, readings: Readings, independent: list[Array], kind: int) -> Array:
    """The scores of the latest latent's errors, from its own `independent` ones and those of the earlier latents."""
    result = independent[-1].copy()
    for position in range(len(result)) if readings.correlated else ():
        sharing = [j for j, each in enumerate(independent) if position < len(each)]
        weights = model.by_row(readings, partial(_last_of_root, kind, sharing))
        result[position] = (weights * [independent[j][position] for j in sharing]).sum(axis=0)
    return result


def _last_of_root(kind: int, latents: list[int], level: Level) -> Array:
    return np.linalg.cholesky(level.error_correlations(kind)[np.ix_(latents, latents)])[-1]


def _measured(model: LatentModel, j: int, old: Readings, truth: Array, scores: Array) -> Readings:
    if old.spec.design == "berkson":
        return old
    intercepts, slope = model.lines(j, old)
    if old.spec.is_binary:
        return _recorded(old, 1.0 * (special.ndtr(-scores) < intercepts + slope * truth))
    return _recorded(
        old, old.from_error_scale(intercepts + slope * truth + np.sqrt(model.error_variances(j, old)) * scores)
    )


def _recorded(old: Readings, values: Array) -> Readings:
    """New readings, missing and censored as the old ones were.

    A limit that a row does not show is taken to be the nearest of the others that its reading had passed.
    """
    values = np.where(np.isnan(old.values), np.nan, values)
    if old.censoring is None:
        return replace(old, values=values)
    censoring = np.zeros(values.shape)
    for side in (-1, 1):  # as if every limit were a lower one
        before = -side * old.values
        limits = np.r_[-np.inf, np.unique(before[old.censoring == side])]
        own = limits[np.searchsorted(limits, before, side="right") - 1]
        beyond = -side * values < own
        values = np.where(beyond, -side * own, values)
        censoring[beyond] = side
    return replace(old, values=values, censoring=censoring)
