"""What is left of log Γ once Stirling's leading terms are taken out: R(x) = log Γ(x) − (x − ½) log x + x − ½ log 2π.

The beta density written with this remainder has no cancellation at large φ. R is smooth in log x, so one table of
quintics replaces three special functions, of which SciPy's trigamma is by far the slowest. It is good to 1e-12 in the
value and 1e-8 in the second derivative.
"""

from functools import cached_property

import numpy as np
from scipy import special

from betacore.model.arrays import Array

STEPS = 24  # pieces for each unit of log x
LOWEST, HIGHEST = -36, 30  # of log x. Beyond them R is a straight line, and 0
SERIES_FROM = 15
_POWERS = np.arange(1, 12, 2)
_LOG_GAMMA = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360])


def _exactly(log_x: Array) -> Array:
    """R, and its first two derivatives in log x."""
    x, low = np.exp(log_x), np.minimum(np.exp(log_x), SERIES_FROM)
    series = np.array([_LOG_GAMMA * (-_POWERS) ** order for order in range(3)]) @ np.maximum(x, 1) ** -_POWERS[:, None]
    value = special.gammaln(low) - (low - 0.5) * log_x + low - 0.5 * np.log(2 * np.pi)
    first = low * (special.digamma(low + 1) - log_x) - 0.5
    second = first + 0.5 + low * (low * special.polygamma(1, low + 1) - 1)
    return np.where(x < SERIES_FROM, [value, first, second], series)


def _pieces() -> Array:
    """The coefficients (powers, pieces) of Hermite's quintics, between a straight piece and one of zeros."""
    ends = _exactly(np.arange(LOWEST * STEPS, HIGHEST * STEPS + 1) / STEPS) / (STEPS ** np.arange(3))[:, None]
    start, rise = ends[:, :-1] * [[1], [1], [0.5]], np.diff(ends)
    left = rise - [start[1] + start[2], 2 * start[2], 0 * start[2]]
    pieces = np.vstack([start, np.array([[10, -4, 0.5], [-15, 7, -1], [6, -3, 0.5]]) @ left])
    return np.column_stack([[ends[0, 0] - ends[1, 0], ends[1, 0], 0, 0, 0, 0], pieces, np.zeros(6)])


_PIECES = _pieces()


class Remainder:
    """R at x, in `value`."""

    def __init__(self, log_x: Array) -> None:
        place = log_x * STEPS + (1 - LOWEST * STEPS)
        piece = np.fmax(np.fmin(place, _PIECES.shape[1] - 1), 0).astype(np.intp)
        self._within, self._coefficients = place - piece, _PIECES.take(piece, axis=1, mode="wrap")
        # Horner's rule. Its partial sums are the coefficients that the next derivative needs.
        self.value: Array = self._divided(0)

    def _divided(self, order: int) -> Array:
        own = self._coefficients
        for power in range(len(own) - 2, order - 1, -1):
            own[power] += own[power + 1] * self._within
        return own[order]

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """The first and the second, in log x."""
        return self._divided(1) * STEPS, self._divided(2) * (2 * STEPS**2)
