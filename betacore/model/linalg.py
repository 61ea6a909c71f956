"""Small pieces of linear algebra that several parts of the model share."""

import numpy as np
from scipy.linalg import lapack

from betacore.model.arrays import Array

BLOCK_CELLS = 200_000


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


def inner(left: Array, right: Array) -> Array:
    """Sum over every axis but the first of each."""
    return left.reshape(len(left), -1) @ right.reshape(len(right), -1).T


def moments(values: Array, weights: Array | None) -> tuple[float, float]:
    """The mean, and the variance with the divisor n."""
    if weights is None:
        centred = values - (mean := values.sum() / len(values))
        return float(mean), float(centred @ centred / len(values))
    mean = weights @ values / weights.sum()
    return float(mean), float(weights @ (values - mean) ** 2 / weights.sum())


def row_blocks(rows: int, cells_per_row: int) -> list[slice]:
    """Consecutive blocks of rows, small enough that memory does not grow with the data."""
    size = max(500, BLOCK_CELLS // cells_per_row)
    return [slice(start, start + size) for start in range(0, rows, size)]
