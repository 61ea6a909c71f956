"""Newton's method with a safeguard, for objectives whose parameters are all of order one."""

import math
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from betacore.model.arrays import Array
from betacore.model.threads import one_blas_thread

MAX_STEPS = 100
MAX_HALVINGS = 20
# The decrement is the squared distance to the maximum, in standard errors. The last step is still taken, which
# leaves a distance of about the tolerance itself, but the Hessian is that of the point before.
FOR_HESSIAN, FOR_ESTIMATE, FOR_RESAMPLE, FOR_SKETCH, FOR_START = 1e-6, 1e-4, 3e-3, 0.03, 1.0
RIDGE = 1e-5


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    hessian: Array
    scores: Array | None = None  # (parameters, rows): each row's part of the gradient, on request

    def after(self, count: int) -> "Evaluation":
        """As a function of `count` more parameters, which come first and do not matter."""
        size = count + len(self.gradient)
        scores = None if self.scores is None else np.zeros((size, self.scores.shape[1]))
        return Evaluation(0.0, np.zeros(size), np.zeros((size, size)), scores).plus_last(self)

    def through(self, jacobian: Array, curvature: Array) -> "Evaluation":
        """The chain rule, when the last parameters are functions of others. `curvature` is gradient·their Hessians."""
        head = len(self.gradient) - len(jacobian)
        whole = np.zeros((len(self.gradient), head + jacobian.shape[1]))
        whole[:head, :head], whole[head:, head:] = np.eye(head), jacobian
        hessian = whole.T @ self.hessian @ whole
        hessian[head:, head:] += curvature
        return Evaluation(
            self.value, self.gradient @ whole, hessian, None if self.scores is None else whole.T @ self.scores
        )

    def plus_last(self, other: "Evaluation") -> "Evaluation":
        """Adds a function of the last parameters, over the same rows. The arrays are changed in place."""
        last = slice(len(self.gradient) - len(other.gradient), None)
        self.gradient[last] += other.gradient
        self.hessian[last, last] += other.hessian
        if self.scores is not None:
            self.scores[last] += other.scores
        return self._replace(value=self.value + other.value)


def total(parts: Sequence[Evaluation | None]) -> Evaluation | None:
    """The sum over consecutive blocks of rows, or None if any part is."""
    found = [part for part in parts if part is not None]
    return added(found) if len(found) == len(parts) else None


def added(parts: Sequence[Evaluation]) -> Evaluation:
    if len(parts) == 1:
        return parts[0]
    values, gradients, hessians, scores = zip(*parts, strict=True)
    return Evaluation(sum(values), sum(gradients), sum(hessians), None if scores[0] is None else np.hstack(scores))


Objective = Callable[[Array], Evaluation | None]  # None: the point is outside the model


class Maximum(NamedTuple):
    point: Array
    value: float
    hessian: Array
    converged: bool  # a small decrement and a positive-definite information


# Yields each point that it needs and is sent the objective there, so that several can share their evaluations.
Climb = Generator[Array, Evaluation | None, Maximum]
Hopeless = Callable[[Array, float, int], bool]  # given the point, the value and the count of steps


def maximise(
    objective: Objective, start: Array, tolerance: float = FOR_HESSIAN, hopeless: Hopeless | None = None
) -> Maximum:
    return follow(climb(start, tolerance, hopeless), objective)


@one_blas_thread
def follow(path: Climb, objective: Objective) -> Maximum:
    found: Array | Maximum = next(path)
    while not isinstance(found, Maximum):
        with np.errstate(all="ignore"):
            evaluation = objective(found)
        found = advance(path, evaluation)
    return found


def advance(path: Climb, at: Evaluation | None) -> Array | Maximum:
    """The next point that a climb needs, or where it ended."""
    finite = at is not None and np.isfinite(at.hessian).all() and np.isfinite(at.gradient).all()
    try:
        return path.send(at if at is not None and finite and math.isfinite(at.value) else None)
    except StopIteration as end:
        return end.value


def climb(start: Array, tolerance: float = FOR_HESSIAN, hopeless: Hopeless | None = None) -> Climb:
    """Abandoned once it is `hopeless`."""
    point, current = start, (yield start)
    if current is None:
        return Maximum(start, -np.inf, np.full((len(start), len(start)), np.nan), False)
    for steps in range(MAX_STEPS):
        step, concave = _newton_step(current)
        decrement = float(current.gradient @ step)
        scale = max(1.0, float(np.abs(point).max()))
        stride = float(np.abs(step).max()) / scale
        # On a ridge that rises for ever the decrement vanishes too, but the steps stay long.
        if concave and decrement < tolerance and stride < min(tolerance**0.5, 0.02):
            return Maximum(point + step, current.value + decrement / 2, current.hessian, True)
        if (decrement < RIDGE and stride > 0.02) or (steps > 2 and hopeless and hopeless(point, current.value, steps)):
            break
        length = min(1.0, 2.0 / max(stride * np.sqrt(scale), 1e-300))
        # Close to the top, the gain can be smaller than the error of the integrals.
        slack = 1e-4 + 1e-10 * abs(current.value) if concave and decrement < 1e-3 else 0.0
        for _ in range(MAX_HALVINGS):
            trial = yield point + length * step
            if trial is not None and trial.value + slack > current.value + 1e-4 * length * decrement:
                point, current = point + length * step, trial
                break
            length /= 2
        else:
            break
    return Maximum(point, current.value, current.hessian, False)


def _newton_step(at: Evaluation) -> tuple[Array, bool]:
    """An uphill step, and whether the information is positive definite."""
    _, step, failed = lapack.dposv(-at.hessian, at.gradient)
    if not failed:
        return step, True
    curvatures, directions = np.linalg.eigh(-at.hessian)
    sizes = np.maximum(np.abs(curvatures), 1e-10 * np.abs(curvatures).max() + 1e-300)
    return directions @ (directions.T @ at.gradient / sizes), False
