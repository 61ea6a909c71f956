"""What is left of log Γ and its derivatives once Stirling's leading terms are taken out.

The beta density written with these remainders has no cancellation at large φ, and one short series
replaces three special functions, of which SciPy's trigamma is by far the slowest.
"""

import numpy as np

from betacore.model.arrays import Array

SERIES_FROM = 6  # `_recur` is written for this value. Five terms are then good to 1e-9 or better in each remainder
_POWERS = np.arange(1, 10, 2)
_LOG_GAMMA = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])
_SERIES = np.stack([_LOG_GAMMA, -_POWERS * _LOG_GAMMA, _POWERS * (_POWERS + 1) * _LOG_GAMMA])


def remainders(x: Array) -> Array:
    """R(x), x·R′(x) and x²·R″(x), stacked, where R(x) = log Γ(x) − (x − ½) log x + x − ½ log 2π."""
    flat = x.ravel()
    if flat.min() >= SERIES_FROM:
        return _series(flat).reshape(3, *x.shape)
    small = np.flatnonzero(flat < SERIES_FROM)
    low, shifted = flat[small], flat.copy()
    shifted[small] = high = low + SERIES_FROM
    result = _series(shifted)
    for values, recurred in zip(result, _recur(low, high, result.take(small, axis=1)), strict=True):
        values[small] = recurred
    return result.reshape(3, *x.shape)


def _recur(x: Array, high: Array, at_high: Array) -> tuple[Array, Array, Array]:
    """From x + 6 down to x, by Γ(x + 6) = Γ(x)·q(q + 4)(q + 6) with q = x(x + 5)."""
    q, slope = x * (x + 5), x + x + 5
    a, b, c = 1 / q, 1 / (q + 4), 1 / (q + 6)
    total, log_ratio, inverse = a + b + c, np.log(high / x), 1 / high
    cube = high * high * high
    value = at_high[0] + (x - 0.5) * log_ratio + np.log(cube * cube * a * b * c) - SERIES_FROM
    digamma = log_ratio + (at_high[1] - 0.5) * inverse - slope * total
    trigamma = ((at_high[2] + 0.5) * inverse + 1) * inverse + slope * slope * (a * a + b * b + c * c) - 2 * total
    return value, x * digamma + 0.5, x * (x * trigamma - 1) - 0.5


def _series(x: Array) -> Array:
    powers = np.empty((len(_POWERS), len(x)))
    np.divide(1.0, x, out=powers[0])
    square = powers[0] * powers[0]
    for order in range(1, len(_POWERS)):
        np.multiply(powers[order - 1], square, out=powers[order])
    return _SERIES @ powers
