"""The first stage: the δ that maximises ℓ1, the density of every measurement."""

from dataclasses import replace

import numpy as np

from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.failures import UnidentifiedError
from betacore.model.integration.size import check_size
from betacore.model.measurement.calibration import Calibration, settled
from betacore.model.measurement.evidence import Evidence
from betacore.model.measurement.latent import LatentModel
from betacore.model.measurement.mixture import Penalty, starting_mixture
from betacore.model.measurement.moments import VANISHING, Moments
from betacore.model.measurement.parameters import Parameters
from betacore.model.measurement.study import Measurement
from betacore.model.objectives import Joint
from betacore.model.readings import Readings
from betacore.model.solver import FOR_ESTIMATE, maximise

NEARLY_VANISHING = 1e-3  # a search that stalls with so little variance in x was on its way to none


def first_stage(
    design: Design, unbiased: bool = False, tolerance: float = FOR_ESTIMATE, near: LatentModel | None = None
) -> tuple[Measurement, Array]:
    """The measurements and their δ. Raises UnidentifiedError if they do not determine it.

    `unbiased` is as in `Moments.model`. Starting `near` an earlier fit keeps a mixture's components in their order.
    """
    check_size(design)
    readings = tuple(settled(each, design.weights) for each in design.readings)
    weights = np.ones(design.n) if design.weights is None else design.weights
    moments = Moments(readings, design.given.values, design.weights)
    # A mixture comes early in the chain, so that it describes its latent and not a residual on the others.
    chain = tuple(sorted(range(len(readings)), key=lambda j: readings[j].spec.components == 1))

    def maximum(
        own: tuple[Readings, ...], start: LatentModel, penalties: dict[int, Penalty]
    ) -> tuple[Measurement, Array]:
        parameters = Parameters.around(start, [each.spec for each in own], moments.calibrations, moments.given_basis)
        evidence = Evidence.of(own, design.given.values, chain)
        measurement = Measurement(own, evidence, weights, replace(parameters, penalties=penalties))
        if moments.are_the_maximum:
            return measurement, np.zeros(len(parameters.steps))
        best = maximise(Joint(measurement), np.zeros(len(parameters.steps)), tolerance)
        moments.check(measurement.model(best.point), VANISHING if best.converged else NEARLY_VANISHING)
        if not best.converged:
            raise UnidentifiedError("undetermined", *readings)
        return measurement, best.point

    start = moments.model(chain, unbiased)
    mixed = [j for j, each in enumerate(readings) if each.spec.components > 1]
    if not mixed:
        return maximum(readings, start, {})
    normal, delta = maximum(tuple(each.as_normal() for each in readings), start, {})
    start = normal.model(delta)
    latents = list(start.latents)
    penalties = {
        j: Penalty(readings[j].spec.components, start.mean[j], float(latents[j].residual_variance)) for j in mixed
    }
    for j in mixed:
        mixture = near.latents[j][1:4] if near else _mixture(start, j, moments.calibrations, design, penalties[j])
        latents[j] = latents[j]._replace(offsets=mixture[0], log_sds=mixture[1], log_shares=mixture[2])
    return maximum(readings, replace(start, latents=tuple(latents)), penalties)


def _mixture(normal: LatentModel, j: int, calibrations: list[Calibration], design: Design, penalty: Penalty) -> Array:
    """(offsets, log SDs, log shares) to start latent j's mixture from, given the fit of one normal."""
    columns = np.vstack([design.given.values, *(each.values for each in calibrations)])
    residuals = calibrations[j].values - normal.latents[j].regression @ columns
    weights = np.ones(design.n) if design.weights is None else design.weights
    return starting_mixture(residuals, calibrations[j].noise, weights, replace(penalty, mean=0.0))
