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
from betacore.model.integration.size import check_size
from betacore.model.measurement import penalties
from betacore.model.measurement.calibration import settled
from betacore.model.measurement.evidence import Evidence
from betacore.model.measurement.latent import Latent, LatentModel, Level
from betacore.model.measurement.mixture import MixturePenalty, starting_mixture
from betacore.model.measurement.moments import VANISHING, Moments
from betacore.model.measurement.parameters import Parameters, Penalty, correlated_with
from betacore.model.measurement.study import Measurement
from betacore.model.nested.likelihood import Nested
from betacore.model.nested.rungs import COARSEST
from betacore.model.nested.settling import settled_maximum
from betacore.model.objectives import Joint
from betacore.model.readings import Readings
from betacore.model.solver import FOR_ESTIMATE, FOR_RESAMPLE, FOR_ROUGH, Maximum, maximise

SLIGHT = 0.02  # of a variance: a rough search that leaves so little within groups is given up
NEARLY_VANISHING = 1e-3  # a search that stalls with so little variance in x was on its way to none


def first_stage(
    design: Design,
    unbiased: bool = False,
    tolerance: float = FOR_ESTIMATE,
    near: LatentModel | None = None,
    keeps: bool = False,
) -> tuple[Measurement, Array]:
    """The measurements and their δ. Raises UnidentifiedError if they do not determine it.

    `unbiased` is as in `Moments.model`. Starting `near` an earlier fit keeps a mixture's components in their order.
    If it `keeps` its last evaluation, a covariance need make no other.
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
    extra = list(_published(readings))
    grouped = bool(design.random) and any(each.is_gaussian for each in readings)
    mixed = [j for j, each in enumerate(readings) if each.spec.components > 1]
    if near and not mixed and (grouped or not moments.are_the_maximum):
        try:
            warm = _started_from(near, start, readings)
            if grouped:
                return _with_group_parts(design, _measurement(readings, moments, warm, extra), tolerance, moments)
            return _maximum(readings, moments, warm, extra, tolerance, keeps, steadies=False)
        except UnidentifiedError as failure:  # anything else may be the start's fault
            if failure.facts.get("at_the_edge"):
                raise
    if mixed:
        normal, delta = _maximum(tuple(each.as_normal() for each in readings), moments, start, extra, tolerance)
        start, of_mixtures = _with_mixtures(normal.model(delta), mixed, moments, near)
        extra += of_mixtures
    measurement, delta = _maximum(readings, moments, start, extra, FOR_ROUGH if grouped else tolerance, keeps)
    if not grouped:
        return measurement, delta
    start, penalties = _guessing_group_parts(design, measurement.model(delta)), measurement.parameters.penalties
    measurement = replace(_measurement(readings, moments, start, penalties), steadied=measurement.steadied)
    return _with_group_parts(design, measurement, tolerance, moments)


def _started_from(near: LatentModel, own: LatentModel, readings: Sequence[Readings]) -> LatentModel:
    """The model `own`, with what is to be estimated as it was in a like study. What is stated or held may differ."""

    def moved(new: Latent, old: Latent, each: Readings) -> Latent:
        if not each.spec.is_binary:
            fields = ["regression", "log_sds", "group_sd"] * each.is_gaussian
            fields += ["line", "log_error_sd"] * (not isinstance(each.spec, Stated))
        else:
            fields = ["log_odds", *["read_as_one"] * (not isinstance(each.spec, Stated))]
        if any(getattr(new, name).shape != getattr(old, name).shape for name in fields if name != "group_sd"):
            raise UnidentifiedError("undetermined", each)
        return new._replace(**{name: getattr(old, name) for name in fields if name not in (each.held or ())})

    if near.chain != own.chain or len(near.levels) != len(own.levels):
        raise UnidentifiedError("undetermined", *readings)
    return own.with_levels(
        Level(tuple(map(moved, new.latents, old.latents, readings)), new.population)
        for new, old in zip(own.levels, near.levels, strict=True)
    )


def _of_groups(groups: Groups, people: Measurement, delta: Array) -> tuple[Measurement, Array]:
    """The groups' measurements, copied to their rows."""
    readings = tuple(replace(each.take(groups.codes), per=groups) for each in people.readings)
    weights = (people.weights / groups.sizes)[groups.codes]
    return replace(people, readings=readings, evidence=people.evidence.take(groups.codes), weights=weights), delta


def _guessing_group_parts(design: Design, start: LatentModel) -> LatentModel:
    """From the fit that took the rows as independent."""
    assert design.random is not None
    for j in (j for j, each in enumerate(design.readings) if each.is_gaussian):
        sd = design.random.shared_variance(start.residuals(j, design.readings[j], design.given.values)) ** 0.5
        narrowest = [np.exp(level.latents[j].log_sds.min(keepdims=True)) for level in start.levels]
        levels = zip(start.levels, narrowest, strict=True)
        start = start.with_levels(
            level.with_latent(j, group_sd=np.clip(sd, 0.2 * own, 0.9 * own)) for level, own in levels
        )
    return start


def _with_group_parts(
    design: Design, measurement: Measurement, tolerance: float, moments: Moments
) -> tuple[Measurement, Array]:
    """More of what varies within a group is error than of the rest, so without these parts the correction would be too
    small (Wang, Lin, Gutierrez and Carroll, 1998)."""
    objective_at = partial(Nested, design, None, measurement, None)
    origin = np.zeros(len(measurement.parameters.steps))

    def hopeless(delta: Array, *_: float) -> bool:
        return measurement.model(delta).share_within_groups < (NEARLY_VANISHING if tolerance < FOR_RESAMPLE else SLIGHT)

    def climb(objective: Nested, start: Array) -> Maximum:
        return maximise(partial(objective, scores=True), start, tolerance, hopeless)

    objective = objective_at(COARSEST)
    best = None if objective.unknowns.skewed and tolerance < FOR_RESAMPLE else climb(objective, origin)
    if best is None or (objective.unknowns.skewed and not best.converged and not hopeless(best.point)):
        best, objective = settled_maximum(objective_at, climb, origin)
    if not best.converged:
        raise UnidentifiedError("none_within_groups", *measurement.readings, at_the_edge=hopeless(best.point))
    moments.check(measurement.model(best.point), VANISHING)
    last = best.last and best.last._replace(value=best.value)
    return replace(measurement, nesting=objective.nesting, at_maximum=last), best.point


def _chain(readings: Sequence[Readings]) -> tuple[int, ...]:
    """Yes-or-no and assigned latents depend on no continuous one. A mixture comes next, to describe its own latent."""

    def rank(j: int) -> tuple[bool, ...]:
        return not readings[j].spec.is_binary, readings[j].is_gaussian, readings[j].spec.components == 1

    return tuple(sorted(range(len(readings)), key=rank))


def _published(readings: Sequence[Readings]) -> Iterator[Penalty]:
    for j, each in enumerate(readings):
        if isinstance(each.spec, Stated) and each.spec.error_interval and not each.held:
            yield partial(penalties.of_published_figure, each.spec, j)


def _measurement(
    readings: tuple[Readings, ...], moments: Moments, start: LatentModel, extra: Sequence[Penalty]
) -> Measurement:
    parameters = Parameters.around(start, readings, moments, extra)
    return Measurement(readings, Evidence.of(readings, moments.given, start.chain), moments.weights, parameters)


def _maximum(
    readings: tuple[Readings, ...],
    moments: Moments,
    start: LatentModel,
    extra: Sequence[Penalty],
    tolerance: float,
    keeps: bool = False,
    steadies: bool = True,
) -> tuple[Measurement, Array]:
    measurement = _measurement(readings, moments, start, extra)
    origin = np.zeros(len((parameters := measurement.parameters).steps))
    if moments.are_the_maximum or not len(origin):
        return measurement, origin
    best = maximise(partial(Joint(measurement), scores=keeps), origin, tolerance)
    binary = [j for j, each in enumerate(readings) if each.spec.is_binary]
    if binary and steadies and not best.converged:
        steadying = (partial(penalties.of_certainty, j, not isinstance(readings[j].spec, Stated)) for j in binary)
        measurement = replace(
            measurement, parameters=replace(parameters, penalties=(*extra, *steadying)), steadied=True
        )
        best = maximise(Joint(measurement), origin, tolerance)
    moments.check(measurement.model(best.point), VANISHING if best.converged else NEARLY_VANISHING)
    if not best.converged:
        raise UnidentifiedError("undetermined", *readings)
    return replace(measurement, at_maximum=best.last) if best.last else measurement, best.point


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
