"""What is left of log Γ and its derivatives once Stirling's leading terms are taken out.

The beta density written with these remainders has no cancellation at large φ, and one short series
replaces three special functions, of which SciPy's trigamma is by far the slowest.
"""

import numpy as np
from scipy import special

from betacore.data.design import Array
from betacore.model.links import LOG_ROOT_2PI

SERIES_FROM = 6  # five terms are then good to 1e-9 or better in each remainder
_POWERS = np.arange(1, 10, 2)
_LOG_GAMMA = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])
_SERIES = np.stack([_LOG_GAMMA, -_POWERS * _LOG_GAMMA, _POWERS * (_POWERS + 1) * _LOG_GAMMA])


def remainders(x: Array) -> Array:
    """R(x), x·R′(x) and x²·R″(x), stacked, where R(x) = log Γ(x) − (x − ½) log x + x − ½ log 2π."""
    flat = x.ravel()
    if flat.min() >= SERIES_FROM:
        return _series(flat).reshape(3, *x.shape)
    small = np.flatnonzero(flat < SERIES_FROM)
    low = flat[small]
    shifted = flat.copy()
    shifted[small] = high = low + SERIES_FROM
    result = _series(shifted)
    # x²ψ′(x) by the recurrence ψ′(x) = 1/x² + ψ′(x + 1), from where the series holds.
    trigamma = (result[2, small] + high + 0.5) / (high * high)
    for step in range(1, SERIES_FROM):
        term = low + step
        trigamma += 1 / (term * term)
    log_low = np.log(low)
    result[0, small] = special.gammaln(low) - (low - 0.5) * log_low + low - LOG_ROOT_2PI
    result[1, small] = low * (special.psi(low) - log_low) + 0.5
    result[2, small] = low * (low * trigamma - 1) + 0.5
    return result.reshape(3, *x.shape)


def _series(x: Array) -> Array:
    powers = np.empty((len(_POWERS), len(x)))
    np.divide(1.0, x, out=powers[0])
    square = powers[0] * powers[0]
    for order in range(1, len(_POWERS)):
        np.multiply(powers[order - 1], square, out=powers[order])
    return _SERIES @ powers
