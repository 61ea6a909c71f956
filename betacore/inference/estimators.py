"""The five estimators, on arrays. Resampling and simulation reuse them without a table in sight."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from betacore.analysis import Estimator
from betacore.errors import InputError
from betacore.inference.search import Search, Status
from betacore.model.design import Array, Design, Response
from betacore.model.measurement.normal import Measurement, Posterior
from betacore.model.objective import JointLikelihood, OutcomeLikelihood
from betacore.model.outcome import Outcome
from betacore.model.solver import FOR_ESTIMATE, FOR_HESSIAN, FOR_RESAMPLE, FOR_START, Maximum, maximise
from betacore.model.threads import one_blas_thread

ESTIMATOR_NAMES: dict[Estimator, str] = {
    "pml": "Pseudo-likelihood",
    "ml": "Maximum likelihood",
    "rc": "Regression calibration",
    "naive": "Naive",
    "gold": "Gold standard",
}


@dataclass(frozen=True)
class Solution:
    estimator: Estimator
    outcome: Outcome
    posterior: Posterior  # of x as the estimator sees it: collapsed for rc, empty for a plain fit
    x: Array  # (k, rows): the value that stands in for each latent, in the user's units
    maximum: Maximum  # in θ, or in (θ, δ) for ml
    status: Status
    unresolved: int  # rows whose integral missed the accuracy goal
    measurement: Measurement | None = None
    first_stage: Array | None = None  # δ from ℓ1 alone

    @property
    def theta(self) -> Array:
        return self.maximum.point[: len(self.outcome.start)]

    @property
    def estimates(self) -> Array:
        return self.outcome.to_user @ self.theta

    @property
    def is_joint(self) -> bool:
        return len(self.maximum.point) > len(self.outcome.start)

    @property
    def delta(self) -> Array:
        assert self.first_stage is not None
        return self.maximum.point[len(self.outcome.start) :] if self.is_joint else self.first_stage

    @property
    def maximises_likelihood(self) -> bool:
        """True for ml and for a plain regression. The two-stage estimators have no likelihood ratios."""
        return self.is_joint or self.measurement is None

    def objective(self) -> OutcomeLikelihood | JointLikelihood:
        """The function that `maximum` maximises."""
        if self.measurement is not None and self.is_joint:
            return JointLikelihood(self.outcome, self.measurement)
        return OutcomeLikelihood(self.outcome, self.posterior)

    @property
    def x_factor(self) -> Array:
        """(k, dimensions, rows): x is `x` plus this times a standard normal vector."""
        if self.measurement is None:
            return np.empty((len(self.x), 0, self.x.shape[1]))
        return self.measurement.scale[:, :, None] * self.posterior.factor

    @property
    def loadings(self) -> Array:
        return self.outcome.loadings(self.theta, self.posterior)


class Effort(NamedTuple):
    """How hard to search."""

    near: Array | None = None  # a warm start, in the user's units
    tolerance: float = FOR_HESSIAN
    rivals: bool = True  # whether a doubtful maximum is challenged from other starts


@one_blas_thread
def solve(design: Design, estimator: Estimator, effort: Effort | None = None) -> Solution:
    try:
        return _SOLVERS[estimator if design.readings else "naive"](design, estimator, effort or Effort())
    except np.linalg.LinAlgError:
        raise InputError(
            "The covariates cannot be told apart once the measurement error is allowed for. "
            "Remove a term, or assume a smaller error."
        ) from None


def try_solve(design: Design, estimator: Estimator, near: Array) -> Solution | None:
    """The estimates for a resampled design, or None if it is refused or has no maximum."""
    try:
        solution = solve(design, estimator, Effort(near, FOR_RESAMPLE, rivals=False))
    except InputError:
        return None
    return solution if solution.status == "ok" else None


def refit(solution: Solution, y: Response) -> Solution:
    """The same estimator on a new response. The measurements are unchanged, so the first stage is too."""
    moved, effort = replace(solution, outcome=replace(solution.outcome, y=y)), Effort(None, FOR_RESAMPLE, rivals=False)
    if solution.is_joint:
        return _jointly(moved, solution.maximum.point, effort)
    maximum, status, unresolved = _climb(moved.objective(), moved.outcome, moved.posterior, solution.theta, effort)
    return replace(moved, maximum=maximum, status=status, unresolved=unresolved)


def _climb(
    objective: OutcomeLikelihood | JointLikelihood, outcome: Outcome, posterior: Posterior, start: Array, effort: Effort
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
    return outcome.start if effort.near is None else np.linalg.solve(outcome.to_user, effort.near)


def _plain(design: Design, estimator: Estimator, effort: Effort) -> Solution:
    columns = [each.gold if estimator == "gold" else each.recorded for each in design.readings]
    x, none = np.array(columns).reshape(-1, design.n), np.empty((0, design.n))
    outcome = Outcome.of(design.without_error(x), none[:, :1], none[:, :1], none)
    posterior = Posterior(none, np.empty((0, 0, design.n)))
    found = _climb(OutcomeLikelihood(outcome, posterior), outcome, posterior, _start(outcome, effort), effort)
    return Solution(estimator, outcome, posterior, x, *found)


def _two_stage(design: Design, estimator: Estimator, effort: Effort) -> Solution:
    measurement = Measurement(design.readings, design.given)
    delta = measurement.estimate(unbiased=estimator == "rc")
    posterior = measurement.posterior(delta)
    outcome = Outcome.of(design, measurement.centre, measurement.scale, posterior.mean)
    start = _start(outcome, effort)
    if estimator == "rc":
        posterior = posterior.collapsed()
    else:
        # The covariance of pml takes its own Hessian at the final point.
        effort = effort._replace(tolerance=max(effort.tolerance, FOR_ESTIMATE))
        if effort.near is None:
            calibrated = maximise(OutcomeLikelihood(outcome, posterior.collapsed()), start, FOR_START)
            start = calibrated.point if calibrated.converged else start
    x = measurement.centre + measurement.scale * posterior.mean
    found = _climb(OutcomeLikelihood(outcome, posterior), outcome, posterior, start, effort)
    return Solution(estimator, outcome, posterior, x, *found, measurement, delta)


def _maximum_likelihood(design: Design, estimator: Estimator, effort: Effort) -> Solution:
    pseudo = _two_stage(design, estimator, effort._replace(tolerance=FOR_START, rivals=False))
    theta = pseudo.theta if pseudo.status == "ok" else _start(pseudo.outcome, effort)
    return _jointly(pseudo, np.concatenate([theta, pseudo.delta]), effort)


def _jointly(earlier: Solution, start: Array, effort: Effort) -> Solution:
    measurement, outcome = earlier.measurement, earlier.outcome
    assert measurement is not None
    maximum, status, unresolved = _climb(
        JointLikelihood(outcome, measurement), outcome, earlier.posterior, start, effort
    )
    posterior = measurement.posterior(maximum.point[len(outcome.start) :])
    x = measurement.centre + measurement.scale * posterior.mean
    return replace(earlier, posterior=posterior, x=x, maximum=maximum, status=status, unresolved=unresolved)


_SOLVERS: dict[Estimator, Callable[[Design, Estimator, Effort], Solution]] = {
    "pml": _two_stage,
    "ml": _maximum_likelihood,
    "rc": _two_stage,
    "naive": _plain,
    "gold": _plain,
}
