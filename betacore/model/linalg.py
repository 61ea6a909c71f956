"""Orthonormal coordinates, so that the solver never sees the user's units."""

import numpy as np
from scipy.linalg import lapack

from betacore.model.design import Array

BLOCK_CELLS = 200_000


def whitening(columns: Array) -> Array:
    """Upper-triangular U for which U′·columns has orthogonal rows of mean square 1, the first positive."""
    count, rows = columns.shape
    triangle = np.triu(lapack.dgeqrf(columns.T)[0][:count])
    diagonal = triangle.diagonal()
    if rows < count or not (np.abs(diagonal) > 1e-13 * np.abs(triangle).max(axis=0)).all():
        raise np.linalg.LinAlgError("the columns are linearly dependent")
    return lapack.dtrtri(triangle)[0] * (np.sign(diagonal) * np.sqrt(rows))


def row_blocks(rows: int, cells_per_row: int) -> list[slice]:
    """Consecutive blocks of rows, small enough that memory does not grow with the data."""
    size = max(500, BLOCK_CELLS // cells_per_row)
    return [slice(start, start + size) for start in range(0, rows, size)]
