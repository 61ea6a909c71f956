"""Likelihood ratios: tests of linear restrictions, and profile intervals."""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from betacore.inference.search import too_sharp
from betacore.inference.solution import Solution
from betacore.model.arrays import Array
from betacore.model.solver import Evaluation, maximise

FARTHEST = 200.0  # standard errors; a limit beyond this is reported as infinite
ROOT_TOLERANCE = 1e-3
MAX_ROOT_STEPS = 30


class Profile:
    """The likelihood, maximised while some coefficients are held."""

    def __init__(self, solution: Solution, positions: list[int]) -> None:
        self._solution, self._top, self._objective = solution, solution.maximum, solution.objective()
        to_user = solution.outcome.to_user
        held = np.zeros((len(positions), len(self._top.point)))
        held[:, : len(to_user)] = to_user[positions]
        covariance = np.linalg.inv(-self._top.hessian)
        self.standard_errors: Array = np.sqrt((held @ covariance @ held.T).diagonal())
        self._held = held = held / self.standard_errors[:, None]
        self.estimates: Array = solution.estimates[positions]
        self._free = linalg.null_space(held / np.linalg.norm(held, axis=1, keepdims=True))
        # Where the other parameters would follow if the likelihood were quadratic.
        self._follow = covariance @ held.T @ np.linalg.inv(held @ covariance @ held.T)
        self._fallback = np.concatenate([solution.outcome.start, self._top.point[len(to_user) :]])
        self._last = self._top.point

    def deviance(self, values: Array) -> float:
        """Twice the drop in log-likelihood; infinite where the values lie outside the model."""
        target = self._held @ self._top.point + (values - self.estimates) / self.standard_errors
        best = -np.inf
        # A long extrapolation can land outside the model or on a lesser maximum, so doubt brings more starts.
        starts = [point + self._follow @ (target - self._held @ point) for point in (self._last, self._top.point)]
        starts += [
            p + np.linalg.pinv(self._held) @ (target - self._held @ p) for p in (self._top.point, self._fallback)
        ]
        for start in starts:
            maximum = maximise(self._restricted(start), self._free.T @ start)
            if maximum.value > best:
                best, self._last = maximum.value, start + self._free @ (maximum.point - self._free.T @ start)
            if maximum.converged:
                break
        return max(2 * (self._top.value - best), 0.0)

    def _restricted(self, through: Array) -> Callable[[Array], Evaluation | None]:
        free, origin = self._free, through - self._free @ (self._free.T @ through)

        def objective(position: Array) -> Evaluation | None:
            full = self._objective(origin + free @ position)
            return full and Evaluation(full.value, full.gradient @ free, free.T @ full.hessian @ free)

        return objective

    def limit(self, root: float) -> float:
        """The value of the one held coefficient at which the signed root of the deviance equals `root`."""
        self._last = self._top.point
        step, goal = math.copysign(self.standard_errors[0], root), abs(root)
        inside, outside = (0.0, 0.0), (math.inf, math.inf)  # (distance in standard errors, root there)
        distance = goal
        for attempt in range(MAX_ROOT_STEPS):
            reached = math.sqrt(self.deviance(self.estimates + distance * step))
            if abs(reached - goal) < ROOT_TOLERANCE or outside[0] - inside[0] < ROOT_TOLERANCE:
                break
            if reached < goal and distance >= FARTHEST:
                return math.copysign(math.inf, root)
            before = inside
            inside, outside = ((distance, reached), outside) if reached < goal else (inside, (distance, reached))
            if outside[0] == math.inf:
                slope = max((reached - before[1]) / (distance - before[0]), 1e-9)
                distance = min(distance + (goal - reached) / slope, 2 * distance, FARTHEST)
            elif outside[1] == math.inf or attempt % 4 == 3:
                distance = (inside[0] + outside[0]) / 2
            else:
                distance = inside[0] + (goal - inside[1]) * (outside[0] - inside[0]) / (outside[1] - inside[1])
        if too_sharp(self._solution.outcome, self._solution.posterior, self._last):
            return math.copysign(math.inf, root)  # only rounding ended a ridge that runs to infinite precision
        return float(self.estimates[0] + distance * step)


def profile_limits(solution: Solution, position: int, cutoff: float) -> tuple[float, float]:
    profile = Profile(solution, [position])
    return profile.limit(-cutoff), profile.limit(cutoff)


def signed_root(solution: Solution, position: int) -> float:
    """Of the likelihood ratio against a coefficient of zero."""
    profile = Profile(solution, [position])
    # Zero is outside the model for some intercepts; the ratio is then beyond any threshold.
    return math.copysign(math.sqrt(min(profile.deviance(np.zeros(1)), 1e12)), profile.estimates[0])
