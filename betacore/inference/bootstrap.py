"""Bootstraps. Each repeats both stages, is seeded, and counts its failures."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from betacore.analysis import Estimator
from betacore.inference.batches import Runner, replicate
from betacore.inference.estimators import Solution, try_solve
from betacore.model.design import Array, Design
from betacore.model.measurement.latent import LatentModel
from betacore.model.response.beta import draw_response
from betacore.model.response.links import Family


class Draws(NamedTuple):
    estimates: Array  # (successful resamples, coefficients)
    failed: int


def calibration_bootstrap(design: Design, solution: Solution, count: int, seed: int, runner: Runner) -> Draws:
    """Regression calibration's parametric bootstrap: new measurements, and a new y at their calibrated x."""
    assert solution.measurement is not None
    model = LatentModel.of(solution.measurement, solution.delta)
    settled = replace(design, readings=solution.measurement.readings)
    return _collect(partial(_recalibrate, settled, model, solution.estimates), design, count, seed, runner)


def _recalibrate(design: Design, model: LatentModel, estimates: Array, rng: np.random.Generator) -> Array | None:
    _, readings = model.draw(design.readings, design.given.values, rng)
    x, _ = model.condition(readings, design.given.values)
    y = draw_response(Family(design.link, design.precision_link), *design.predictors(estimates, x), rng)
    solution = try_solve(replace(design, response=y, readings=readings), "rc", estimates)
    return None if solution is None else solution.estimates


def row_bootstrap(design: Design, solution: Solution, count: int, seed: int, runner: Runner) -> Draws:
    """Resamples rows, apart for each pattern of validation so that the number of pairs stays the same."""
    validated = [~np.isnan(each.gold) for each in design.readings if each.gold is not None]
    pattern = sum((mask * 2**index for index, mask in enumerate(validated)), start=np.zeros(design.n, int))
    strata = [np.flatnonzero(pattern == code) for code in np.unique(pattern)]
    task = partial(_resample, design, strata, solution.estimator, solution.estimates)
    return _collect(task, design, count, seed, runner)


def _resample(
    design: Design, strata: list[Array], estimator: Estimator, estimates: Array, rng: np.random.Generator
) -> Array | None:
    drawn = design.take(np.concatenate([rng.choice(rows, len(rows)) for rows in strata]))
    readings = tuple(
        each
        if each.external is None
        else replace(each, external=rng.choice(each.external, each.external.shape[1], axis=1))
        for each in drawn.readings
    )
    solution = try_solve(replace(drawn, readings=readings), estimator, estimates)
    return None if solution is None else solution.estimates


def _collect(
    task: Callable[[np.random.Generator], Array | None], design: Design, count: int, seed: int, runner: Runner
) -> Draws:
    found = [each for each in replicate(task, count, seed, design.n, runner) if each is not None]
    return Draws(np.array(found).reshape(len(found), len(design.parameters)), count - len(found))
