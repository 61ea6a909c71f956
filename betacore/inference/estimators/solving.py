"""Runs an estimator on a design. Resampling and simulation do so without a table in sight."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.data.sample.refusals import explained
from betacore.errors import InputError
from betacore.estimators import ESTIMATORS, EstimatorKey
from betacore.inference.estimators.fractional import with_trials_weighted
from betacore.inference.estimators.nested_search import NestedSearch
from betacore.inference.estimators.raking import rake
from betacore.inference.estimators.search import MOST_ROUGH_ROWS, Search, Status
from betacore.inference.estimators.solution import Raked, Solution, Solved, at_maximum, objective_of
from betacore.model.arrays import Array
from betacore.model.design import Design, Parameter
from betacore.model.first_stage import first_stage
from betacore.model.measurement.latent import LatentModel
from betacore.model.measurement.study import Measurement
from betacore.model.nested.likelihood import Nested
from betacore.model.nested.rungs import ROUGHEST
from betacore.model.objectives import Joint, Likelihood, SecondStage, SecondStageWithCross, at
from betacore.model.outcome import Outcome
from betacore.model.posterior import Posterior
from betacore.model.solver import FOR_ESTIMATE, FOR_HESSIAN, FOR_RESAMPLE, FOR_ROUGH, FOR_START, Maximum, maximise
from betacore.model.threads import one_blas_thread

BEYOND_BINOMIAL = 0.05  # the p-value at which some rows scatter more, though others have an infinite precision


class Effort(NamedTuple):
    """How hard to search."""

    near: Mapping[Parameter, float] | None = None  # a warm start, in the user's units
    tolerance: float = FOR_HESSIAN
    rivals: bool = True  # whether a doubtful maximum is challenged from other starts
    latents: LatentModel | None = None  # a warm start for the first stage
    rough: bool = False  # costly integrals may be rough, which moves an estimate by some hundredths of its error
    brief: bool = False  # a costly climb that wanders is given up early, as a rough one always is
    checks_nesting: bool = True  # not if the coarsest rule has served a like study
    for_covariance: bool = True  # a costly search's last evaluation is then made to serve that too

    @classmethod
    def from_like(cls, like: Solved, tolerance: float = FOR_HESSIAN, rivals: bool = True) -> "Effort":
        """For a study that differs little from one that has been solved. It is rough where that saves much."""
        plain = like.plain
        needs_finer = plain.nesting.anchor is not None
        costly = bool(plain.design.random) or (plain.measurement is not None and plain.outcome.is_costly)
        rough = costly and not (plain.plugs_in or needs_finer) and plain.design.n <= MOST_ROUGH_ROWS
        return cls(like.named, tolerance, rivals, like.latent_model, rough, checks_nesting=needs_finer)


@one_blas_thread
def solve(design: Design, key: EstimatorKey, effort: Effort | None = None) -> Solved:
    """Counts whose precision runs to infinity get the binomial's solution, which has none."""
    solved = _solve_surely(design, key, effort := effort or Effort())
    own = solved.plain
    if own.status == "ok" or (family := own.design.family.at_infinite_precision) is None:
        return solved
    near = solved.named if own.status == "precision_unbounded" else None
    simpler = _solve_surely(design.with_family(family), key, effort._replace(near=near))
    gain = own.maximum.value - simpler.plain.maximum.value
    tolerated = special.chdtri(len(own.design.precision.names), BEYOND_BINOMIAL) / 2
    runs_there = own.status == "precision_unbounded" or abs(gain) < FOR_ROUGH
    return simpler if simpler.plain.status == "ok" and runs_there and gain < tolerated else solved


def _solve_surely(design: Design, key: EstimatorKey, effort: Effort) -> Solved:
    solved = _solve(design, key, effort)
    if solved.plain.is_rough and solved.plain.status == "not_converged":  # the rough rules' error can stall a climb
        return _solve(design, key, effort._replace(rough=False, near=None, brief=True))
    return solved


def _solve(design: Design, key: EstimatorKey, effort: Effort) -> Solved:
    estimator = ESTIMATORS[key]
    design = design.with_suited_family(estimator.mean_only)
    method = _plain if not (design.readings and estimator.corrects) else _one_stage if estimator.joint else _two_stage
    with explained():
        design = with_trials_weighted(design)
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


def try_solve(design: Design, like: Solved, near: Mapping[Parameter, float] | None = None) -> Solution | None:
    """The estimates for a resampled design, or None if it is refused or has no maximum. They are as rough as `like`."""
    effort = Effort.from_like(like, FOR_RESAMPLE, rivals=False)
    effort = effort._replace(near=near or effort.near, rough=like.plain.is_rough, for_covariance=False)
    try:
        solution = solve(design, like.plain.key, effort).plain
    except InputError:
        return None
    return solution if solution.status == "ok" else None


def for_differences(solved: Solved) -> Solved:
    """What to refit and subtract, where only the change in the estimates matters. Rough rules' error then cancels."""
    effort = Effort.from_like(solved, rivals=False)
    if solved.plain.is_rough or not effort.rough:
        return solved
    rough = solve(solved.study, solved.plain.key, effort)
    return rough if rough.plain.status == "ok" else solved


def _climb(
    objective: Callable[[Outcome], Likelihood], outcome: Outcome, posterior: Posterior, start: Array, effort: Effort
) -> tuple[Maximum, Status]:
    search = Search(objective, outcome, posterior, effort.tolerance)
    maximum = (search.climb_briefly if effort.brief or outcome.accuracy.is_rough else search.climb)(start)
    if maximum.value == -np.inf:  # a warm start can make some row's φ negative
        start = np.concatenate([outcome.start, start[len(outcome.start) :]])
        maximum = search.climb(start)
    if effort.rivals and (best := search.best_from(maximum, start)) is not maximum:
        maximum = search.climb(best.point) if best.converged else best
    return maximum, search.status(maximum)


def _start(design: Design, outcome: Outcome, effort: Effort) -> Array:
    if effort.near is None:
        return outcome.start
    own = zip(design.parameters, outcome.coefficients(outcome.start), strict=True)
    return outcome.theta_of(np.array([effort.near.get(parameter, value) for parameter, value in own]))


def stand_ins(design: Design, key: EstimatorKey) -> Array:
    """The features, for an estimator that takes some column as the true value."""
    x = [each.stand_in(ESTIMATORS[key].stand_in) for each in design.readings]
    return design.features(np.array(x).reshape(-1, design.n))


def _with_stand_ins(design: Design, key: EstimatorKey) -> tuple[Design, Outcome, Posterior]:
    design = design.on_surrogates() if ESTIMATORS[key].stand_in == "recorded" else design
    design = design.with_levels(design.group_means(x := stand_ins(design, key)))
    return design, Outcome.of(design.without_error(x), x[:0]), Posterior.at(x[:0])


def _plain(design: Design, key: EstimatorKey, effort: Effort) -> Solution:
    design, outcome, posterior = _with_stand_ins(design, key)
    found = _climb(
        partial(SecondStage, posterior=posterior), outcome, posterior, _start(design, outcome, effort), effort
    )
    return Solution(key, design, outcome, posterior, *found)


def _first_stage(design: Design, effort: Effort, unbiased: bool = False) -> tuple[Measurement, Array]:
    keeps = effort.rough and effort.for_covariance
    tolerance = max(effort.tolerance, FOR_ESTIMATE)
    return first_stage(design, unbiased, FOR_RESAMPLE if keeps else tolerance, effort.latents, keeps)


def _two_stage(design: Design, key: EstimatorKey, effort: Effort) -> Solution:
    plugs_in = ESTIMATORS[key].plugs_in
    measurement, delta = _first_stage(design, effort, plugs_in)
    posterior = measurement.posterior(delta)
    outcome = Outcome.of(design, posterior.mean)
    start = _start(design, outcome, effort)
    posterior = posterior.collapsed() if plugs_in else posterior
    objective: Callable[[Outcome], Likelihood] = partial(SecondStage, posterior=posterior)
    if not plugs_in:
        # The covariance takes its own Hessian at the final point.
        effort = effort._replace(tolerance=max(effort.tolerance, FOR_ESTIMATE))
        if effort.near is None:
            calibrated = maximise(SecondStage(outcome, posterior.collapsed()), start, FOR_START)
            start = calibrated.point if calibrated.converged else start
        if outcome.is_costly and effort.rough:
            outcome, effort = (
                outcome.roughly(),
                effort._replace(rivals=False, tolerance=max(effort.tolerance, FOR_RESAMPLE)),
            )
            if effort.for_covariance:
                first = measurement.at_maximum or at(Joint(measurement), delta, scores=True)
                assert first.scores is not None
                measurement, effort = replace(measurement, at_maximum=first), effort._replace(tolerance=FOR_RESAMPLE)
                objective = partial(
                    SecondStageWithCross, measurement=measurement, delta=delta, first_scores=first.scores
                )
        elif outcome.is_costly and effort.near is None:
            rough = Search(objective, outcome, posterior, FOR_ROUGH).climb_roughly(start)
            start = rough.point if rough.converged else start
    found = _climb(objective, outcome, posterior, start, effort)
    return Solution(key, design, outcome, posterior, *found, measurement, delta)


def _one_stage(design: Design, key: EstimatorKey, effort: Effort) -> Solution:
    pseudo = _two_stage(design, key, effort._replace(tolerance=FOR_START, rivals=False, for_covariance=False))
    theta = pseudo.theta if pseudo.status == "ok" else _start(design, pseudo.outcome, effort)
    assert pseudo.measurement is not None
    start = np.concatenate([theta, pseudo.delta])
    if pseudo.is_rough:
        effort = effort._replace(tolerance=max(effort.tolerance, FOR_RESAMPLE))
    maximum, status = _climb(
        partial(objective_of, pseudo.measurement, pseudo.posterior), pseudo.outcome, pseudo.posterior, start, effort
    )
    return replace(at_maximum(pseudo, maximum), status=status)


def _with_predicted_levels(design: Design, measurement: Measurement, delta: Array) -> Design:
    """The likelihood has each group's true level instead. These serve whatever takes the groups one row at a time."""
    if design.random is None or not (names := [name for name, _ in design.random.levels]):
        return design
    levels = Nested(design, None, measurement).guide(delta).features[-len(names) :, 0]
    return design.with_levels(dict(zip(names, levels, strict=True)))


def _with_intercepts(design: Design, key: EstimatorKey, effort: Effort) -> Solution:
    """Any estimator that has a likelihood. The fit to the predicted true values gives the others their start."""
    assert design.family.has_distribution and not (design.readings and ESTIMATORS[key].plugs_in)  # see `why_not`
    measurement = delta = None
    if design.readings and ESTIMATORS[key].corrects:
        measurement, delta = _first_stage(design, effort)
        design, posterior = _with_predicted_levels(design, measurement, delta), measurement.posterior(delta)
        outcome = Outcome.of(design, posterior.mean)
    else:
        design, outcome, posterior = _with_stand_ins(design, key)
    start = _start(design, outcome, effort)
    if measurement and effort.near is None:
        on_predicted = Outcome.of(design.without_error(posterior.mean), posterior.mean[:0])
        rough = maximise(Nested(design, on_predicted, None, nesting=ROUGHEST), start, FOR_START)
        start = rough.point if rough.converged else start
    joint = delta is not None and ESTIMATORS[key].joint
    held, origin = (None, np.r_[outcome.off_zero(start), delta]) if joint else (delta, outcome.off_zero(start))
    with_cross = held is not None and effort.for_covariance
    tolerance = FOR_RESAMPLE if with_cross else effort.tolerance
    search = NestedSearch(design, outcome, posterior, measurement, held, tolerance, with_cross)
    if effort.rough and (found := search.roughly(origin)):
        outcome = outcome.roughly()
    else:
        found = search.settled(origin, effort.rivals) if effort.checks_nesting else search.unchecked(origin)
    status, nesting = search.status(found), found.objective.nesting
    solution = Solution(key, design, outcome, posterior, found.maximum, status, measurement, delta, nesting=nesting)
    return solution.with_groups(found.objective) if status == "ok" else solution
