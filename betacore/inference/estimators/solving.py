"""Runs an estimator on a design. Resampling and simulation do so without a table in sight."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from betacore.data.sample.refusals import explained
from betacore.errors import InputError
from betacore.estimators import ESTIMATORS, EstimatorKey
from betacore.inference.estimators.nested_search import NestedSearch
from betacore.inference.estimators.raking import rake
from betacore.inference.estimators.search import MOST_ROUGH_ROWS, Search, Status
from betacore.inference.estimators.solution import Raked, Solution, Solved, at_maximum, objective_of
from betacore.model.arrays import Array
from betacore.model.design import Design, Parameter
from betacore.model.first_stage import first_stage
from betacore.model.measurement.latent import LatentModel
from betacore.model.measurement.study import Measurement
from betacore.model.nested import Nested
from betacore.model.objectives import SecondStage
from betacore.model.outcome import Outcome
from betacore.model.posterior import Posterior
from betacore.model.solver import FOR_ESTIMATE, FOR_HESSIAN, FOR_RESAMPLE, FOR_ROUGH, FOR_START, Maximum, maximise
from betacore.model.threads import one_blas_thread


class Effort(NamedTuple):
    """How hard to search."""

    near: Mapping[Parameter, float] | None = None  # a warm start, in the user's units
    tolerance: float = FOR_HESSIAN
    rivals: bool = True  # whether a doubtful maximum is challenged from other starts
    latents: LatentModel | None = None  # a warm start for the first stage
    rough: bool = False  # costly integrals may be rough, which moves an estimate by some hundredths of its error
    checks_nesting: bool = True  # not if the coarsest rule has served a like study

    @classmethod
    def from_like(cls, like: Solved, tolerance: float = FOR_HESSIAN, rivals: bool = True) -> "Effort":
        """For a study that differs little from one that has been solved. It is rough where that saves much."""
        plain = like.plain
        needs_finer = plain.nesting.nodes is not None
        costly = plain.measurement is not None and (plain.outcome.is_costly or bool(plain.design.random))
        rough = costly and not (plain.plugs_in or needs_finer) and plain.design.n <= MOST_ROUGH_ROWS
        return cls(like.named, tolerance, rivals, like.latent_model, rough, needs_finer)


@one_blas_thread
def solve(design: Design, key: EstimatorKey, effort: Effort | None = None) -> Solved:
    solved = _solve(design, key, effort := effort or Effort())
    if effort.rough and solved.plain.status != "ok":  # the rough rules' error can stall a climb
        return _solve(design, key, effort._replace(rough=False, near=None))
    return solved


def _solve(design: Design, key: EstimatorKey, effort: Effort) -> Solved:
    estimator = ESTIMATORS[key]
    design = design.with_suited_family(estimator.mean_only)
    method = _plain if not (design.readings and estimator.corrects) else _one_stage if estimator.joint else _two_stage
    with explained():
        if design.random:
            return _with_intercepts(design, key, effort)
        if estimator.rakes and (design.readings or design.true_response is not None):
            raking = rake(design)
            return Raked(_plain(raking.design, key, effort), raking)
        return method(design, key, effort)


@one_blas_thread
def fit_latents(design: Design) -> LatentModel:
    """The first stage alone."""
    with explained():
        measurement, delta = first_stage(design)
        return measurement.model(delta)


def try_solve(design: Design, like: Solved) -> Solution | None:
    """The estimates for a resampled design, or None if it is refused or has no maximum. They are as rough as `like`."""
    effort = Effort.from_like(like, FOR_RESAMPLE, rivals=False)._replace(rough=like.plain.is_rough)
    try:
        solution = solve(design, like.plain.key, effort).plain
    except InputError:
        return None
    return solution if solution.status == "ok" else None


def for_differences(solved: Solved) -> Solved:
    """What to refit and subtract, where only the change in the estimates matters. Rough rules' error then cancels.

    That of a group's rule does not quite, and would move a standard error by up to 1%.
    """
    effort = Effort.from_like(solved, rivals=False)
    if solved.plain.is_rough or solved.plain.design.random or not effort.rough:
        return solved
    rough = solve(solved.study, solved.plain.key, effort)
    return rough if rough.plain.status == "ok" else solved


def _climb(
    measurement: Measurement | None, outcome: Outcome, posterior: Posterior, start: Array, effort: Effort
) -> tuple[Maximum, Status]:
    search = Search(partial(objective_of, measurement, posterior), outcome, posterior, effort.tolerance)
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
        if outcome.is_costly and effort.rough:
            outcome, effort = (
                outcome.roughly(),
                effort._replace(tolerance=max(effort.tolerance, FOR_RESAMPLE), rivals=False),
            )
        elif outcome.is_costly and effort.near is None:
            rough = Search(partial(SecondStage, posterior=posterior), outcome, posterior, FOR_ROUGH).climb_roughly(
                start
            )
            start = rough.point if rough.converged else start
    found = _climb(None, outcome, posterior, start, effort)
    return Solution(key, design, outcome, posterior, *found, measurement, delta)


def _one_stage(design: Design, key: EstimatorKey, effort: Effort) -> Solution:
    pseudo = _two_stage(design, key, effort._replace(tolerance=FOR_START, rivals=False))
    theta = pseudo.theta if pseudo.status == "ok" else _start(design, pseudo.outcome, effort)
    assert pseudo.measurement is not None
    start = np.concatenate([theta, pseudo.delta])
    if pseudo.is_rough:
        effort = effort._replace(tolerance=max(effort.tolerance, FOR_RESAMPLE))
    maximum, status = _climb(pseudo.measurement, pseudo.outcome, pseudo.posterior, start, effort)
    return replace(at_maximum(pseudo, maximum), status=status)


def _with_intercepts(design: Design, key: EstimatorKey, effort: Effort) -> Solution:
    """Any estimator that has a likelihood. The fit to the predicted true values gives the others their start."""
    assert design.family.has_distribution and not (design.readings and ESTIMATORS[key].plugs_in)  # see `why_not`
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
    sd = design.blocks.random
    start[sd] = np.maximum(abs(start[sd]), 0.1 * outcome.start[sd])  # at an SD of 0 the likelihood is always flat
    joint = delta is not None and ESTIMATORS[key].joint
    if measurement and not joint:  # the covariance takes its own Hessian at the final point
        effort = effort._replace(tolerance=max(effort.tolerance, FOR_RESAMPLE))
    search = NestedSearch(design, outcome, posterior, measurement, None if joint else delta, effort.tolerance)
    origin = np.r_[start, delta] if joint else start
    found = search.roughly(origin) if effort.rough else None
    if found:
        outcome = outcome.roughly()
    else:
        found = search.settled(origin, effort.rivals) if effort.checks_nesting else search.unchecked(origin)
    maximum, nesting, groups = found
    status = search.status(maximum)
    solution = Solution(key, design, outcome, posterior, maximum, status, measurement, delta, nesting=nesting)
    return replace(solution.given_groups(groups.centre), groups=groups) if groups and status == "ok" else solution
