"""Small pieces of linear algebra that several parts of the model share."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import lapack

from betacore.model.arrays import ALL, Array

BLOCK_NODES = 40_000  # keeps a block's temporaries near the processor
COMPLEX_STEP = 1e-30
STEP = 1e-6


def whitening(columns: Array, weights: Array | None = None) -> Array:
    """Upper-triangular U for which U′·columns has orthogonal rows of (weighted) mean square 1, the first positive.

    The solver works in these coordinates, so that it never sees the user's units.
    """
    count, rows = columns.shape
    triangle = np.triu(lapack.dgeqrf((columns if weights is None else columns * np.sqrt(weights)).T)[0][:count])
    diagonal = triangle.diagonal()
    if rows < count or not (np.abs(diagonal) > 1e-13 * np.abs(triangle).max(axis=0)).all():
        raise np.linalg.LinAlgError("the columns are linearly dependent")
    return lapack.dtrtri(triangle)[0] * (np.sign(diagonal) * np.sqrt(rows))


def spanning(columns: Array) -> Array:
    """As `whitening`, for columns that start with a constant and may be dependent: (columns, their rank)."""
    means = columns[1:].mean(axis=1)
    centred = columns[1:] - means[:, None]
    sizes = np.where(np.ptp(columns[1:], axis=1), np.abs(centred).max(axis=1), np.inf)[:, None]
    variances, axes = np.linalg.eigh((centred / sizes) @ (centred / sizes).T / columns.shape[1])
    kept = variances > 1e-14
    result = block_diagonal([np.ones((1, 1)), axes[:, kept] / np.sqrt(variances[kept]) / sizes])
    result[0, 1:] = -means @ result[1:, 1:]
    return result


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """As SciPy's `block_diag`, which would take a tenth of a small fit's time."""
    result = np.zeros((sum(len(each) for each in blocks), sum(each.shape[1] for each in blocks)))
    row = column = 0
    for block in blocks:
        result[row : row + len(block), column : column + block.shape[1]] = block
        row += len(block)
        column += block.shape[1]
    return result


def inner(left: Array, right: Array) -> Array:
    """Sum over every axis but the first of each."""
    size = math.prod(left.shape[1:])
    return left.reshape(len(left), size) @ right.reshape(len(right), size).T


def log_sum_exp(logs: Array) -> tuple[Array, Array]:
    """log Σ exp over the first axis, and each term's share of that sum."""
    largest = logs.max(axis=0)
    shares = np.exp(logs - largest)
    total = shares.sum(axis=0)
    shares /= total
    return largest + np.log(total), shares


def turned_toward(root: Array, direction: Array) -> Array:
    """Another root (latents, axes, rows) of the same covariances, whose first axis is the `direction` (axes, rows).

    It is Householder's reflection, and leaves a row as it is if its direction is zero.
    """
    if len(direction) == 1:
        return root
    normal = direction.copy()
    normal[0] += np.copysign(np.sqrt((direction * direction).sum(axis=0)), direction[0])
    squares = (normal * normal).sum(axis=0)
    return root - np.einsum("jan,an->jn", root, normal)[:, None] * (2 * normal / np.where(squares, squares, 1))


def moments(values: Array, weights: Array | None) -> tuple[float, float]:
    """The mean, and the variance with the divisor n, of the values that are not NaN."""
    if np.isnan(values.sum()):
        seen = ~np.isnan(values)
        values, weights = values[seen], None if weights is None else weights[seen]
    if weights is None:
        centred = values - (mean := values.sum() / len(values))
        return float(mean), float(centred @ centred / len(values))
    mean = weights @ values / weights.sum()
    return float(mean), float(weights @ (values - mean) ** 2 / weights.sum())


def totals(values: Array, groups: Array, count: int) -> Array:
    """Sums of the columns of `values` within groups: (len(values), count)."""
    return np.array([np.bincount(groups, each, count) for each in values])


def consecutive(sizes: Iterable[int]) -> list[slice]:
    """Slices of these sizes, one after another."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def row_blocks(rows: int, nodes_per_row: int) -> list[slice]:
    """Consecutive blocks of rows, small enough that memory does not grow with the data."""
    size = max(10, BLOCK_NODES // nodes_per_row)
    return [ALL] if rows <= size else [slice(start, start + size) for start in range(0, rows, size)]


def jacobian(function: Callable[[Array], Array], point: Array) -> tuple[Array, Array]:
    """A function's values and their derivatives (parameters, values), exact to rounding, by complex steps.

    The function must be analytic, and take any leading axes.
    """
    found = function(point + 1j * COMPLEX_STEP * np.eye(len(point) + 1, len(point)))
    return found[-1].real, found[:-1].imag / COMPLEX_STEP


class Expansion:
    """A function's values, Jacobian and second derivatives at a point. Those are differences of complex steps."""

    def __init__(self, function: Callable[[Array], Array], point: Array) -> None:
        size = len(point)
        steps = np.eye(size + 1, size)
        self._function = function
        self._points = point + STEP * steps[::-1, None]  # the point itself, and then its neighbours from last to first
        self._steps = 1j * COMPLEX_STEP * steps
        self._blocks = row_blocks(
            size + 1, max(size * size // 10, 1)
        )  # with many parameters, all would not fit at once
        self._first = function(self._points[self._blocks[0]] + self._steps)
        self.values: Array = self._first[0, -1].real
        self.jacobian: Array = self._first[0, :-1].imag / COMPLEX_STEP

    def hessian(self, weights: Array) -> Array:
        """The second derivatives of weights·values."""
        others = (self._function(self._points[block] + self._steps).imag @ weights for block in self._blocks[1:])
        gradients = np.vstack([self._first.imag @ weights, *others])[:, :-1]
        second = (gradients[:0:-1] - gradients[0]) / (STEP * COMPLEX_STEP)
        return (second + second.T) / 2
