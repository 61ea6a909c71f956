"""Point estimates, on arrays. Resampling and simulation reuse them without a table in sight."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from betacore.data.refusals import explained
from betacore.errors import InputError
from betacore.estimators import ESTIMATORS, Estimator, EstimatorKey
from betacore.inference.search import Search, Status
from betacore.model.arrays import Array
from betacore.model.design import Design, Parameter, Response
from betacore.model.likelihood import objectives
from betacore.model.likelihood.objectives import Likelihood
from betacore.model.likelihood.sketches import can_sketch, sketch
from betacore.model.measurement.choice import Measurement, measurement_of
from betacore.model.measurement.latent import LatentModel, Posterior
from betacore.model.measurement.posterior import NormalPosterior
from betacore.model.outcome import Outcome
from betacore.model.solver import (
    FOR_ESTIMATE,
    FOR_HESSIAN,
    FOR_RESAMPLE,
    FOR_SKETCH,
    FOR_START,
    Maximum,
    follow,
    maximise,
)
from betacore.model.threads import one_blas_thread


@dataclass(frozen=True)
class Solution:
    key: EstimatorKey
    design: Design
    outcome: Outcome
    posterior: Posterior  # of x as the estimator sees it, in the outcome's units; empty for a plain fit
    maximum: Maximum  # in θ, or in (θ, δ) for a joint fit
    status: Status
    unresolved: int  # rows whose integral missed the accuracy goal
    measurement: Measurement | None = None
    first_stage: Array | None = None  # δ from ℓ1 alone

    @property
    def estimator(self) -> Estimator:
        return ESTIMATORS[self.key]

    @property
    def theta(self) -> Array:
        return self.maximum.point[: len(self.outcome.start)]

    @property
    def estimates(self) -> Array:
        return self.outcome.to_user @ self.theta

    @cached_property
    def named(self) -> dict[Parameter, float]:
        return dict(zip(self.outcome.parameters, self.estimates.tolist(), strict=True))

    @property
    def is_joint(self) -> bool:
        return len(self.maximum.point) > len(self.outcome.start)

    @property
    def delta(self) -> Array:
        assert self.first_stage is not None
        return self.maximum.point[len(self.outcome.start) :] if self.is_joint else self.first_stage

    @cached_property
    def latent_model(self) -> LatentModel | None:
        return None if self.measurement is None else self.measurement.model(self.delta)

    @property
    def plugs_in(self) -> bool:
        return self.measurement is not None and self.estimator.plugs_in

    @property
    def has_likelihood_ratios(self) -> bool:
        """Whether it maximises, in one stage, a likelihood that its covariance also relies on."""
        one_stage = self.is_joint or self.measurement is None
        return one_stage and self.outcome.family.has_distribution and self.design.sampling is None

    def objective(self) -> Likelihood:
        """The function that `maximum` maximises."""
        if self.measurement is not None and self.is_joint:
            return objectives.joint(self.outcome, self.measurement)
        return objectives.second_stage(self.outcome, self.posterior)

    @property
    def slopes(self) -> Array:
        return self.outcome.slopes(self.theta)

    @property
    def predictors(self) -> Array:
        """(predictors, rows), with x at its predicted value."""
        return self.outcome.predictors(self.theta, self.posterior.mean)


class Effort(NamedTuple):
    """How hard to search."""

    near: Mapping[Parameter, float] | None = None  # a warm start, in the user's units
    tolerance: float = FOR_HESSIAN
    rivals: bool = True  # whether a doubtful maximum is challenged from other starts
    latents: LatentModel | None = None  # a warm start for the first stage


@one_blas_thread
def solve(design: Design, key: EstimatorKey, effort: Effort | None = None) -> Solution:
    estimator, effort = ESTIMATORS[key], effort or Effort()
    design = design.mean_alone() if estimator.mean_only else design
    method = _plain if not (design.readings and estimator.corrects) else _one_stage if estimator.joint else _two_stage
    with explained():
        return method(design, key, effort)


@one_blas_thread
def fit_latents(design: Design) -> LatentModel:
    """The first stage alone."""
    with explained():
        measurement = measurement_of(design)
        return measurement.model(measurement.estimate())


def try_solve(design: Design, like: Solution) -> Solution | None:
    """The estimates for a resampled design, or None if it is refused or has no maximum."""
    try:
        solution = solve(design, like.key, Effort(like.named, FOR_RESAMPLE, False, like.latent_model))
    except InputError:
        return None
    return solution if solution.status == "ok" else None


def refit(solution: Solution, responses: Sequence[Response]) -> list[Solution | None]:
    """The same estimator on each new response, to a small part of a standard error. None where it has no maximum.

    The measurements are unchanged, so the first stage is too.
    """
    designs = [replace(solution.design, response=y) for y in responses]
    moved = {
        index: replace(solution, design=design, outcome=replace(solution.outcome, y=design.response))
        for index, design in enumerate(designs)
        if design.cutpoints == solution.design.cutpoints
    }
    goals = [each.objective() for each in moved.values()]
    searches = [Search(goal, each.outcome, each.posterior) for goal, each in zip(goals, moved.values(), strict=True)]
    ends = sketch(goals, [search.rough_path(solution.maximum.point) for search in searches])
    # The rough rules' error can stall a climb, so only the fine ones may say that there is no maximum.
    ends = [
        end if end.converged or not can_sketch(goal) else follow(search.path(end.point, FOR_SKETCH), goal)
        for end, goal, search in zip(ends, goals, searches, strict=True)
    ]
    found = {index: _at(moved[index], end) if end.converged else None for index, end in zip(moved, ends, strict=True)}
    return [found[index] if index in found else try_solve(each, solution) for index, each in enumerate(designs)]


def _at(earlier: Solution, maximum: Maximum) -> Solution:
    """A joint fit moves the posterior too."""
    moved = replace(earlier, maximum=maximum)
    if moved.measurement is None or not moved.is_joint:
        return moved
    return replace(moved, posterior=moved.measurement.posterior(moved.delta))


def _climb(
    objective: Likelihood, outcome: Outcome, posterior: Posterior, start: Array, effort: Effort
) -> tuple[Maximum, Status, int]:
    search = Search(objective, outcome, posterior, effort.tolerance)
    maximum = search.climb(start)
    if maximum.value == -np.inf:  # a warm start can make some row's φ negative
        maximum = search.climb(start := np.concatenate([outcome.start, start[len(outcome.start) :]]))
    unresolved = objective.unresolved
    if effort.rivals and (best := search.best_from(maximum, start)) is not maximum:
        maximum = search.climb(best.point) if best.converged else best
        unresolved = objective.unresolved
    return maximum, search.status(maximum), unresolved


def _start(outcome: Outcome, effort: Effort) -> Array:
    if effort.near is None:
        return outcome.start
    own = zip(outcome.parameters, outcome.to_user @ outcome.start, strict=True)
    return np.linalg.solve(outcome.to_user, [effort.near.get(parameter, value) for parameter, value in own])


def _plain(design: Design, key: EstimatorKey, effort: Effort) -> Solution:
    stand_in = ESTIMATORS[key].stand_in
    design = design.on_surrogates() if stand_in == "recorded" else design
    x = design.features(np.array([each.stand_in(stand_in) for each in design.readings]).reshape(-1, design.n))
    outcome, posterior = Outcome.of(design.without_error(x), x[:0, :1], x[:0, :1], x[:0]), NormalPosterior.at(x[:0])
    found = _climb(objectives.second_stage(outcome, posterior), outcome, posterior, _start(outcome, effort), effort)
    return Solution(key, design, outcome, posterior, *found)


def _two_stage(design: Design, key: EstimatorKey, effort: Effort) -> Solution:
    measurement, plugs_in = measurement_of(design), ESTIMATORS[key].plugs_in
    delta = measurement.estimate(plugs_in, max(effort.tolerance, FOR_ESTIMATE), effort.latents)
    posterior = measurement.posterior(delta)
    outcome = Outcome.of(design, measurement.centre, measurement.scale, posterior.mean)
    start = _start(outcome, effort)
    if plugs_in:
        posterior = posterior.collapsed()
    else:
        # The covariance takes its own Hessian at the final point.
        effort = effort._replace(tolerance=max(effort.tolerance, FOR_ESTIMATE))
        if effort.near is None:
            calibrated = maximise(objectives.second_stage(outcome, posterior.collapsed()), start, FOR_START)
            start = calibrated.point if calibrated.converged else start
    found = _climb(objectives.second_stage(outcome, posterior), outcome, posterior, start, effort)
    return Solution(key, design, outcome, posterior, *found, measurement, delta)


def _one_stage(design: Design, key: EstimatorKey, effort: Effort) -> Solution:
    pseudo = _two_stage(design, key, effort._replace(tolerance=FOR_START, rivals=False))
    theta = pseudo.theta if pseudo.status == "ok" else _start(pseudo.outcome, effort)
    assert pseudo.measurement is not None
    objective, start = objectives.joint(pseudo.outcome, pseudo.measurement), np.concatenate([theta, pseudo.delta])
    maximum, status, unresolved = _climb(objective, pseudo.outcome, pseudo.posterior, start, effort)
    return replace(_at(pseudo, maximum), status=status, unresolved=unresolved)
