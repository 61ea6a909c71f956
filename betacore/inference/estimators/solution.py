"""Point estimates, on arrays. Resampling and simulation reuse them without a table in sight."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from betacore.data.sample.refusals import explained
from betacore.errors import InputError
from betacore.estimators import ESTIMATORS, Estimator, EstimatorKey
from betacore.inference.estimators.raking import Raking, rake
from betacore.inference.estimators.search import Search, Status
from betacore.model.arrays import Array
from betacore.model.design import Design, Parameter, Sampling
from betacore.model.differences import JointOnFixedNodes
from betacore.model.first_stage import first_stage
from betacore.model.integration.placement import Placement
from betacore.model.measurement.latent import LatentModel
from betacore.model.measurement.study import Measurement
from betacore.model.nested import Nested, Nesting, settled_maximum
from betacore.model.objectives import Joint, Likelihood, SecondStage
from betacore.model.outcome import Outcome
from betacore.model.posterior import Posterior
from betacore.model.solver import FOR_ESTIMATE, FOR_HESSIAN, FOR_RESAMPLE, FOR_START, Maximum, maximise
from betacore.model.threads import one_blas_thread


@dataclass(frozen=True)
class Solution:
    key: EstimatorKey
    design: Design
    outcome: Outcome
    posterior: Posterior  # of x as the estimator sees it; empty for a plain fit
    maximum: Maximum  # in θ, or in (θ, δ) for a joint fit
    status: Status
    measurement: Measurement | None = None
    first_stage: Array | None = None  # δ from ℓ1 alone
    raking: Raking | None = None  # `design` is then the raked one
    is_pooled: bool = False  # over imputations. θ and the latents' model are then the pooled ones, and no maximum
    pooled_model: LatentModel | None = None
    # With random intercepts: each group's posterior of its unknowns. `outcome` and `posterior` are then at its mean.
    groups: Placement | None = None
    nesting: Nesting = Nesting()  # noqa: RUF009 - it is immutable

    @property
    def study(self) -> Design:
        """The design that was given to the estimator, which is what a resample is drawn from."""
        return self.raking.study if self.raking else self.design

    def df_of(self, sampling: Sampling) -> int:
        return self.raking.df if self.raking else sampling.df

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
        return dict(zip(self.design.parameters, self.estimates.tolist(), strict=True))

    @property
    def is_joint(self) -> bool:
        return len(self.maximum.point) > len(self.outcome.start)

    @property
    def delta(self) -> Array:
        assert self.first_stage is not None
        return self.maximum.point[len(self.outcome.start) :] if self.is_joint else self.first_stage

    @cached_property
    def latent_model(self) -> LatentModel | None:
        return self.pooled_model or (None if self.measurement is None else self.measurement.model(self.delta))

    @property
    def plugs_in(self) -> bool:
        return self.measurement is not None and self.estimator.plugs_in

    def objective(self) -> Likelihood:
        """The function that `maximum` maximises."""
        if self.design.random:
            return self.nested(self.is_joint)
        return _objective(self.measurement if self.is_joint else None, self.posterior, self.outcome)

    def nested(self, joint: bool) -> Nested:
        delta = None if joint or self.measurement is None else self.delta
        objective = Nested(self.design, self.outcome, self.measurement, delta, self.nesting)
        if self.groups:
            objective.start_at(self.groups)
        return objective

    def given_groups(self, unknowns: Array) -> "Solution":
        """With the groups' `unknowns` (dimensions, groups) taken as known, so that the rows are independent."""
        assert self.design.random is not None
        outcome = replace(self.outcome, offset=self.estimates[-1] * unknowns[-1, self.design.random.codes])
        return replace(self, outcome=outcome, posterior=self.nested(False).posterior(self.theta, unknowns))

    def search(self, tolerance: float = FOR_HESSIAN) -> Search:
        if self.design.random:
            return Search(lambda _: self.objective(), self.outcome, self.posterior, tolerance)
        objective = partial(_objective, self.measurement if self.is_joint else None, self.posterior)
        return Search(objective, self.outcome, self.posterior, tolerance)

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
    if design.random and (estimator.mean_only or (estimator.plugs_in and design.readings)):
        raise InputError(
            f"{estimator.name} has no random intercepts. Use pseudo-likelihood or maximum likelihood, or give the "
            'groups as the "cluster" for population averages.',
            "no_random",
        )
    with explained():
        if design.random:
            return _with_intercepts(design, key, effort)
        if estimator.rakes and (design.readings or design.true_response is not None):
            raking = rake(design)
            return replace(_plain(raking.design, key, effort), raking=raking)
        return method(design, key, effort)


@one_blas_thread
def fit_latents(design: Design) -> LatentModel:
    """The first stage alone."""
    with explained():
        measurement, delta = first_stage(design)
        return measurement.model(delta)


def try_solve(design: Design, like: Solution) -> Solution | None:
    """The estimates for a resampled design, or None if it is refused or has no maximum."""
    try:
        solution = solve(design, like.key, Effort(like.named, FOR_RESAMPLE, False, like.latent_model))
    except InputError:
        return None
    return solution if solution.status == "ok" else None


def _objective(measurement: Measurement | None, posterior: Posterior, outcome: Outcome) -> Likelihood:
    """The joint likelihood if a `measurement` is given, and otherwise the second stage."""
    if measurement is None:
        return SecondStage(outcome, posterior)
    return Joint(measurement, outcome) if outcome.accuracy.adapts else JointOnFixedNodes(measurement, outcome)


def at_maximum(earlier: Solution, maximum: Maximum) -> Solution:
    """A joint fit moves the posterior too."""
    moved = replace(earlier, maximum=maximum)
    if moved.measurement is None or not moved.is_joint:
        return moved
    return replace(moved, posterior=moved.measurement.posterior(moved.delta))


def _climb(
    measurement: Measurement | None, outcome: Outcome, posterior: Posterior, start: Array, effort: Effort
) -> tuple[Maximum, Status]:
    search = Search(partial(_objective, measurement, posterior), outcome, posterior, effort.tolerance)
    maximum = search.climb(start)
    if maximum.value == -np.inf:  # a warm start can make some row's φ negative
        start = np.concatenate([outcome.start, start[len(outcome.start) :]])
        maximum = search.climb(start)
    if effort.rivals and (best := search.best_from(maximum, start)) is not maximum:
        maximum = search.climb(best.point) if best.converged else best
    return maximum, search.status(maximum)


def _start(design: Design, outcome: Outcome, effort: Effort) -> Array:
    if effort.near is None:
        return outcome.start
    own = zip(design.parameters, outcome.to_user @ outcome.start, strict=True)
    return np.linalg.solve(outcome.to_user, [effort.near.get(parameter, value) for parameter, value in own])


def _with_stand_ins(design: Design, key: EstimatorKey) -> tuple[Design, Outcome, Posterior]:
    stand_in = ESTIMATORS[key].stand_in
    design = design.on_surrogates() if stand_in == "recorded" else design
    x = design.features(np.array([each.stand_in(stand_in) for each in design.readings]).reshape(-1, design.n))
    return design, Outcome.of(design.without_error(x), x[:0]), Posterior.at(x[:0])


def _plain(design: Design, key: EstimatorKey, effort: Effort) -> Solution:
    design, outcome, posterior = _with_stand_ins(design, key)
    found = _climb(None, outcome, posterior, _start(design, outcome, effort), effort)
    return Solution(key, design, outcome, posterior, *found)


def _two_stage(design: Design, key: EstimatorKey, effort: Effort) -> Solution:
    plugs_in = ESTIMATORS[key].plugs_in
    measurement, delta = first_stage(design, plugs_in, max(effort.tolerance, FOR_ESTIMATE), effort.latents)
    posterior = measurement.posterior(delta)
    outcome = Outcome.of(design, posterior.mean)
    start = _start(design, outcome, effort)
    if plugs_in:
        posterior = posterior.collapsed()
    else:
        # The covariance takes its own Hessian at the final point.
        effort = effort._replace(tolerance=max(effort.tolerance, FOR_ESTIMATE))
        if effort.near is None:
            calibrated = maximise(SecondStage(outcome, posterior.collapsed()), start, FOR_START)
            start = calibrated.point if calibrated.converged else start
    found = _climb(None, outcome, posterior, start, effort)
    return Solution(key, design, outcome, posterior, *found, measurement, delta)


def _one_stage(design: Design, key: EstimatorKey, effort: Effort) -> Solution:
    pseudo = _two_stage(design, key, effort._replace(tolerance=FOR_START, rivals=False))
    theta = pseudo.theta if pseudo.status == "ok" else _start(design, pseudo.outcome, effort)
    assert pseudo.measurement is not None
    start = np.concatenate([theta, pseudo.delta])
    maximum, status = _climb(pseudo.measurement, pseudo.outcome, pseudo.posterior, start, effort)
    return replace(at_maximum(pseudo, maximum), status=status)


def _with_intercepts(design: Design, key: EstimatorKey, effort: Effort) -> Solution:
    """Any estimator that has a likelihood. The fit to the predicted true values gives the others their start."""
    measurement = delta = None
    if design.readings and ESTIMATORS[key].corrects:
        measurement, delta = first_stage(design, False, max(effort.tolerance, FOR_ESTIMATE), effort.latents)
        posterior = measurement.posterior(delta)
        outcome = Outcome.of(design, posterior.mean)
    else:
        design, outcome, posterior = _with_stand_ins(design, key)
    start = _start(design, outcome, effort)
    if measurement and effort.near is None:
        calibrated = Nested(design, Outcome.of(design.without_error(posterior.mean), posterior.mean[:0]), None)
        start = rough.point if (rough := maximise(calibrated, start, FOR_START)).converged else start
    start[-1] = max(abs(start[-1]), 0.1 * outcome.start[-1])  # at an SD of 0 the likelihood is always flat
    joint = delta is not None and ESTIMATORS[key].joint

    def search(objective: Nested) -> Search:
        return Search(lambda _: objective, outcome, posterior, effort.tolerance)

    objective_at = partial(Nested, design, outcome, measurement, None if joint else delta)
    origin = np.r_[start, delta] if joint else start
    maximum, nesting = settled_maximum(objective_at, lambda objective, point: search(objective).climb(point), origin)
    objective = objective_at(nesting)
    if effort.rivals:
        maximum = search(objective).best_from(maximum, origin)
    signs = np.where(np.arange(len(maximum.point)) == len(start) - 1, np.copysign(1, maximum.point), 1)
    maximum = maximum._replace(point=signs * maximum.point, hessian=np.outer(signs, signs) * maximum.hessian)
    status = search(objective).status(maximum)
    solution = Solution(key, design, outcome, posterior, maximum, status, measurement, delta, nesting=nesting)
    if status != "ok":
        return solution
    groups = objective.integrate(maximum.point)[1]
    return replace(solution.given_groups(groups.centre), groups=groups)
