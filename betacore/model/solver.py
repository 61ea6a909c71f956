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
FOR_HESSIAN = 1e-6
FOR_ESTIMATE = 1e-4
FOR_RESAMPLE = 3e-3
FOR_ROUGH = 0.03
FOR_START = 1.0
RIDGE = 1e-5


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    hessian: Array  # it may have further columns, for parameters that are held
    scores: Array | None = None  # (parameters, rows): each row's part of the gradient, on request
    unresolved: int = 0  # rows whose integral missed the accuracy goal


def total(parts: Sequence[Evaluation | None]) -> Evaluation | None:
    """The sum over consecutive blocks of rows, or None if any part is."""
    found = [part for part in parts if part is not None]
    if len(found) < len(parts):
        return None
    if len(found) == 1:
        return found[0]
    values, gradients, hessians, scores, unresolved = zip(*found, strict=True)
    by_row = None if scores[0] is None else np.hstack(scores)
    return Evaluation(sum(values), sum(gradients), sum(hessians), by_row, sum(unresolved))


Objective = Callable[[Array], Evaluation | None]  # None: the point is outside the model
Hopeless = Callable[[Array, float, int], bool]  # given the point, the value and the count of steps


class Maximum(NamedTuple):
    point: Array
    value: float
    hessian: Array
    converged: bool  # a small decrement and a positive-definite information
    unresolved: int = 0
    last: Evaluation | None = None  # before the last step, if it converged and has scores


def maximise(
    objective: Objective, start: Array, tolerance: float = FOR_HESSIAN, hopeless: Hopeless | None = None
) -> Maximum:
    """Climbs from `start`, and gives up once the climb is `hopeless`."""
    return maximise_together(lambda points: [objective(points[0])], [start], tolerance, hopeless)[0]


@one_blas_thread
def maximise_together(
    objectives: Callable[[dict[int, Array]], Sequence[Evaluation | None]],
    starts: Sequence[Array],
    tolerance: float,
    hopeless: Hopeless | None = None,
) -> list[Maximum]:
    """Several climbs in step. `objectives` is given the next point of each that is still going, by its place."""
    climbs = [_climb(start, tolerance, hopeless) for start in starts]
    points = dict(enumerate(map(next, climbs)))
    ends: dict[int, Maximum] = {}
    while points:
        with np.errstate(all="ignore"):
            found = [each if each and _is_finite(each) else None for each in objectives(points)]
        for place, evaluation in zip(list(points), found, strict=True):
            try:
                points[place] = climbs[place].send(evaluation)
            except StopIteration as end:
                ends[place] = end.value
                del points[place]
    return [ends[place] for place in range(len(starts))]


def _is_finite(at: Evaluation) -> bool:
    return math.isfinite(at.value + at.gradient.sum() + at.hessian.sum())


def _climb(start: Array, tolerance: float, hopeless: Hopeless | None) -> Generator[Array, Evaluation | None, Maximum]:
    """Yields each point that it needs, and is sent the objective there."""
    point = start
    current = yield start
    if current is None:
        return Maximum(start, -np.inf, np.full((len(start), len(start)), np.nan), False)
    length = 1.0
    for steps in range(MAX_STEPS):
        step, concave = _newton_step(current)
        decrement = float(current.gradient @ step)
        scale = max(1.0, float(np.abs(point).max()))
        stride = float(np.abs(step).max()) / scale
        # On a ridge that rises for ever the decrement vanishes too, but the steps stay long.
        # After a step that had to be shortened, the quadratic is trusted only very close to the top.
        near_top = decrement < (tolerance if length == 1 else min(tolerance, FOR_RESAMPLE))
        if concave and near_top and stride < min(tolerance**0.5, 0.02):
            last = None if current.scores is None else current
            return Maximum(point + step, current.value + decrement / 2, _own(current), True, current.unresolved, last)
        if (decrement < RIDGE and stride > 0.02) or (steps > 2 and hopeless and hopeless(point, current.value, steps)):
            break
        length = min(1.0, 2.0 / max(stride * np.sqrt(scale), 1e-300))
        # Close to the top, the gain can be smaller than the error of the integrals.
        slack = 1e-4 + 1e-10 * abs(current.value) if concave and decrement < 1e-3 else 0.0
        loss = np.inf
        for _ in range(MAX_HALVINGS):
            trial = yield point + length * step
            if trial is not None and trial.value + slack > current.value + 1e-4 * length * decrement:
                point = point + length * step
                current = trial
                break
            length /= 2
            before, loss = loss, np.inf if trial is None else current.value - trial.value
            # Half a step loses under a quarter as much if the function is smooth. So this is the integrals' error.
            if concave and 10 * length * decrement < tolerance and before / 2 < loss < min(tolerance, FOR_ROUGH):
                return Maximum(point, current.value, _own(current), False, current.unresolved)
        else:
            break
    return Maximum(point, current.value, _own(current), False, current.unresolved)


def _own(at: Evaluation) -> Array:
    return at.hessian[:, : len(at.gradient)]


def _newton_step(at: Evaluation) -> tuple[Array, bool]:
    """An uphill step, and whether the information is positive definite."""
    _, step, failed = lapack.dposv(-_own(at), at.gradient)
    if not failed:
        return step, True
    curvatures, directions = np.linalg.eigh(-_own(at))
    sizes = np.maximum(np.abs(curvatures), 1e-10 * np.abs(curvatures).max() + 1e-300)
    return directions @ (directions.T @ at.gradient / sizes), False
