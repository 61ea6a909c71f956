"""Likelihood ratios: tests of linear restrictions, and profile intervals.

A limit is found by following the path of restricted maxima. Each one gives the slope of the profile and the tangent of
the path for free, so Newton's method on the signed root needs few points, and each needs few steps.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from betacore.inference.estimators.search import too_sharp
from betacore.inference.estimators.solution import Solution
from betacore.model.arrays import Array
from betacore.model.solver import FOR_RESAMPLE, Evaluation, maximise

FARTHEST = 200.0  # standard errors; a limit beyond this is reported as infinite
ROOT_TOLERANCE = 1e-3
MAX_ROOT_STEPS = 30
STALLED_STEPS, STALLED_GAIN = 6, 2e-3  # on a ridge the point never settles, but only the height matters


class _OnPath(NamedTuple):
    point: Array
    value: float
    slope: Array  # of the profile, in the held values
    tangent: Array  # ∂point/∂(held values)
    settled: bool


class Profile:
    """The likelihood, maximised while some coefficients are held. They are measured in their standard errors."""

    @classmethod
    def of(cls, solution: Solution, positions: list[int]) -> "Profile":
        return cls(solution, solution.to_user[positions], solution.estimates[positions])

    @classmethod
    def of_combinations(cls, solution: Solution, part: slice, weights: Array) -> "Profile":
        """That of linear combinations (count, the part) of a part of θ."""
        rows = np.zeros((len(weights), len(solution.theta)))
        rows[:, part] = weights
        return cls(solution, rows, rows @ solution.theta)

    def __init__(self, solution: Solution, rows: Array, estimates: Array) -> None:
        """`rows` are the derivatives in θ of what is held."""
        self._solution, self._objective, top = solution, solution.roaming().objective(), solution.maximum
        count, head = rows.shape
        held = np.zeros((count, len(top.point)))
        held[:, :head] = rows
        covariance = np.linalg.inv(-top.hessian)
        self.standard_errors: Array = np.sqrt((held @ covariance @ held.T).diagonal())
        self._held = held = held / self.standard_errors[:, None]
        self.estimates = estimates
        self._free, self._across = (
            linalg.null_space(held / np.linalg.norm(held, axis=1, keepdims=True)),
            np.linalg.pinv(held),
        )
        tangent = covariance @ held.T @ np.linalg.inv(held @ covariance @ held.T)
        self._top = _OnPath(top.point, top.value, np.zeros(count), tangent, True)
        self._fallback = np.concatenate([solution.outcome.start, top.point[head:]])

    def deviance(self, values: Array) -> float:
        """Twice the drop in log-likelihood; infinite where the values lie outside the model."""
        found = self._at((values - self.estimates) / self.standard_errors, self._top, self._top.point, self._fallback)
        return max(2 * (self._top.value - found.value), 0.0)

    def _at(self, offsets: Array, near: _OnPath, *others: Array) -> _OnPath:
        """A long extrapolation can land outside the model or on a lesser maximum, so doubt brings more starts."""
        target = self._held @ self._top.point + offsets
        best = self._climb(near.point + near.tangent @ (target - self._held @ near.point))
        for point in others:
            if not best.settled:
                best = max(
                    best, self._climb(point + self._across @ (target - self._held @ point)), key=lambda each: each.value
                )
        return best

    def _climb(self, start: Array) -> _OnPath:
        free, origin = self._free, start - self._free @ (self._free.T @ start)
        last: list[tuple[Array, Evaluation]] = []
        heights: list[float] = []

        def objective(position: Array) -> Evaluation | None:
            if (full := self._objective(origin + free @ position)) is None:
                return None
            if np.isfinite(full.value + full.hessian.sum()) and (not last or full.value > last[0][1].value - 1e-3):
                last[:] = [(position, full)]
            return Evaluation(full.value, full.gradient @ free, free.T @ full.hessian @ free)

        def stalled(_point: Array, value: float, _steps: int) -> bool:
            heights.append(value)
            return len(heights) > STALLED_STEPS and value - heights[-1 - STALLED_STEPS] < STALLED_GAIN

        found = maximise(objective, free.T @ start, FOR_RESAMPLE, stalled)
        if not last:
            return self._top._replace(value=-np.inf, settled=False)
        (position, full), tangent = last[0], self._across
        if found.converged:
            tangent = tangent - free @ np.linalg.solve(found.hessian, free.T @ full.hessian @ tangent)
        slope = (full.gradient + full.hessian @ free @ (found.point - position)) @ tangent
        settled = found.converged or (len(heights) > 1 and heights[-1] - heights[-2] < STALLED_GAIN / STALLED_STEPS)
        return _OnPath(origin + free @ found.point, found.value, slope, tangent, settled)

    def limit(self, root: float) -> float:
        """The value of the one held coefficient at which the signed root of the deviance equals `root`."""
        side, goal, unbounded = math.copysign(1, root), abs(root), math.copysign(math.inf, root)
        inside, outside, distance, near = 0.0, math.inf, goal, self._top
        for _ in range(MAX_ROOT_STEPS):
            found = self._at(np.array([side * distance]), near, near.point)
            reached = math.sqrt(max(2 * (self._top.value - found.value), 0.0))
            if reached < goal and too_sharp(self._solution.outcome, self._solution.posterior, found.point):
                return unbounded  # a ridge that runs to infinite precision
            rate = -side * found.slope[0] / reached if 0 < reached < math.inf else 0.0
            step = (goal - reached) / rate if rate > 0 else math.copysign(math.inf, goal - reached)
            if abs(reached - goal) < ROOT_TOLERANCE or outside - inside < ROOT_TOLERANCE:
                distance += step if abs(step) < 10 * ROOT_TOLERANCE else 0.0
                break
            # Past a few standard errors a profile that is still inside only flattens, so its tangent bounds it.
            if outside == math.inf and reached < goal and distance > 3 * goal and distance + step > FARTHEST:
                return unbounded
            inside, outside = (distance, outside) if reached < goal else (inside, distance)
            near = found if reached < goal or (found.settled and reached < goal + 0.5) else near
            proposal = min(distance + step, 2 * distance, FARTHEST)
            distance = proposal if inside < proposal < outside else (inside + min(outside, 2 * FARTHEST)) / 2
        return float(self.estimates[0] + side * distance * self.standard_errors[0])


def profile_limits(solution: Solution, position: int, cutoff: float) -> tuple[float, float]:
    profile = Profile.of(solution, [position])
    return profile.limit(-cutoff), profile.limit(cutoff)


def signed_root(solution: Solution, position: int) -> float:
    """Of the likelihood ratio against a coefficient of zero."""
    profile = Profile.of(solution, [position])
    # Zero is outside the model for some intercepts; the ratio is then beyond any threshold.
    return math.copysign(math.sqrt(min(profile.deviance(np.zeros(1)), 1e12)), profile.estimates[0])
