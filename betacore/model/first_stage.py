"""The first stage: the δ that maximises ℓ1, the density of every measurement."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from betacore.latents import Stated
from betacore.model.arrays import ALL, Array
from betacore.model.design import Design
from betacore.model.failures import UnidentifiedError
from betacore.model.groups import Groups
from betacore.model.integration.placement import ROUGHEST
from betacore.model.integration.size import check_size
from betacore.model.measurement import penalties
from betacore.model.measurement.calibration import settled
from betacore.model.measurement.evidence import Evidence
from betacore.model.measurement.latent import LatentModel
from betacore.model.measurement.mixture import MixturePenalty, starting_mixture
from betacore.model.measurement.moments import VANISHING, Moments
from betacore.model.measurement.parameters import Parameters, Penalty, correlated_with
from betacore.model.measurement.study import Measurement
from betacore.model.nested import Nested
from betacore.model.objectives import Joint
from betacore.model.readings import Readings
from betacore.model.settling import settled_maximum
from betacore.model.solver import FOR_ESTIMATE, maximise

NEARLY_VANISHING = 1e-3  # a search that stalls with so little variance in x was on its way to none


def first_stage(
    design: Design, unbiased: bool = False, tolerance: float = FOR_ESTIMATE, near: LatentModel | None = None
) -> tuple[Measurement, Array]:
    """The measurements and their δ. Raises UnidentifiedError if they do not determine it.

    `unbiased` is as in `Moments.model`. Starting `near` an earlier fit keeps a mixture's components in their order.
    """
    if design.per:
        return _of_groups(design.per, *first_stage(design.people, unbiased, tolerance, near))
    check_size(design)
    readings = tuple(settled(each, design.weights) for each in design.readings)
    correlated = [each for each in readings if each.correlated]
    if correlated and not any(correlated_with(j, readings) for j in range(len(readings))):
        raise UnidentifiedError("unknowable_correlation", *correlated)
    moments = Moments(readings, design.given.values, design.weights)
    start = moments.model(_chain(readings), unbiased)
    published = list(_published(readings))
    mixed = [j for j, each in enumerate(readings) if each.spec.components > 1]
    of_mixtures: list[Penalty] = []
    if mixed:
        normal, delta = _maximum(tuple(each.as_normal() for each in readings), moments, start, published, tolerance)
        start, of_mixtures = _with_mixtures(normal.model(delta), mixed, moments, near)
    measurement, delta = _maximum(readings, moments, start, [*published, *of_mixtures], tolerance)
    if design.random and any(each.is_gaussian for each in readings):
        return _with_group_parts(design, measurement, measurement.model(delta), moments, tolerance)
    return measurement, delta


def _of_groups(groups: Groups, people: Measurement, delta: Array) -> tuple[Measurement, Array]:
    """The groups' measurements, copied to their rows."""
    readings = tuple(replace(each.take(groups.codes), per=groups) for each in people.readings)
    weights = (people.weights / groups.sizes)[groups.codes]
    return replace(people, readings=readings, evidence=people.evidence.take(groups.codes), weights=weights), delta


def _with_group_parts(
    design: Design, alone: Measurement, start: LatentModel, moments: Moments, tolerance: float
) -> tuple[Measurement, Array]:
    """From the fit that took the rows as independent. More of what varies within a group is error than of the rest,
    so without these parts the correction would be too small (Wang, Lin, Gutierrez and Carroll, 1998)."""
    assert design.random is not None
    for j in (j for j, each in enumerate(alone.readings) if each.is_gaussian):
        sd = design.random.shared_variance(start.residuals(j, alone.readings[j], moments.given)) ** 0.5
        narrowest = [np.exp(level.latents[j].log_sds.min(keepdims=True)) for level in start.levels]
        levels = zip(start.levels, narrowest, strict=True)
        start = start.with_levels(
            level.with_latent(j, group_sd=np.clip(sd, 0.2 * own, 0.9 * own)) for level, own in levels
        )
    parameters = Parameters.around(start, alone.readings, moments, alone.parameters.penalties)
    measurement = replace(alone, parameters=parameters)
    objective_at, origin = partial(Nested, design, None, measurement, None), np.zeros(len(parameters.steps))
    if len(start.grouped) == 1 and all(each.spec.classes == 1 and not each.is_censored for each in alone.readings):
        # The integrand is normal, and three nodes give even the Hessian exactly.
        best = maximise(objective_at(nesting := ROUGHEST), origin, tolerance)
    else:
        best, nesting, _ = settled_maximum(objective_at, partial(maximise, tolerance=tolerance), origin)
    if not best.converged:
        raise UnidentifiedError("none_within_groups", *alone.readings)
    return replace(measurement, nesting=nesting), best.point


def _chain(readings: Sequence[Readings]) -> tuple[int, ...]:
    """Yes-or-no and assigned latents depend on no continuous one. A mixture comes next, to describe its own latent."""

    def rank(j: int) -> tuple[bool, ...]:
        return not readings[j].spec.is_binary, readings[j].is_gaussian, readings[j].spec.components == 1

    return tuple(sorted(range(len(readings)), key=rank))


def _published(readings: Sequence[Readings]) -> Iterator[Penalty]:
    for j, each in enumerate(readings):
        if isinstance(each.spec, Stated) and each.spec.error_interval and not each.held:
            yield partial(penalties.of_published_figure, each.spec, j)


def _maximum(
    readings: tuple[Readings, ...], moments: Moments, start: LatentModel, extra: Sequence[Penalty], tolerance: float
) -> tuple[Measurement, Array]:
    parameters = Parameters.around(start, readings, moments, extra)
    measurement = Measurement(readings, Evidence.of(readings, moments.given, start.chain), moments.weights, parameters)
    origin = np.zeros(len(parameters.steps))
    if moments.are_the_maximum or not len(origin):
        return measurement, origin
    best = maximise(Joint(measurement), origin, tolerance)
    binary = [j for j, each in enumerate(readings) if each.spec.is_binary]
    if binary and not best.converged:
        steadying = (partial(penalties.of_certainty, j, not isinstance(readings[j].spec, Stated)) for j in binary)
        measurement = replace(
            measurement, parameters=replace(parameters, penalties=(*extra, *steadying)), steadied=True
        )
        best = maximise(Joint(measurement), origin, tolerance)
    moments.check(measurement.model(best.point), VANISHING if best.converged else NEARLY_VANISHING)
    if not best.converged:
        raise UnidentifiedError("undetermined", *readings)
    return measurement, best.point


def _with_mixtures(
    normal: LatentModel, mixed: list[int], moments: Moments, near: LatentModel | None
) -> tuple[LatentModel, list[Penalty]]:
    """The start for the `mixed` latents, given the fit of one normal to each, and their penalties."""
    levels = list(normal.levels)
    found: list[Penalty] = []
    columns = np.vstack([moments.given, *(each.values for each in moments.calibrations)])
    for j in mixed:
        readings = moments.readings[j]
        for index, level in enumerate(normal.levels):
            own = level.latents[j]
            if index and readings.spec.by is None:
                mixture = levels[0].latents[j][1:4]
            else:
                penalty = MixturePenalty(readings.spec.components, level.mean[j], float(own.residual_variance))
                found.append(partial(penalties.of_mixture, penalty, j, index))
                rows = ALL if readings.spec.by is None else readings.in_level(index)
                residuals = (moments.calibrations[j].values - own.regression @ columns)[rows]
                search = (
                    residuals,
                    moments.calibrations[j].noise[rows],
                    moments.weights[rows],
                    replace(penalty, mean=0.0),
                )
                mixture = near.levels[index].latents[j][1:4] if near else tuple(starting_mixture(*search))
            levels[index] = levels[index].with_latent(j, offsets=mixture[0], log_sds=mixture[1], log_shares=mixture[2])
    return normal.with_levels(levels), found
