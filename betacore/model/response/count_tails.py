"""The beta-binomial's distribution function, in a few dozen steps however large the total is.

P(K ≤ k) is a tail of the hypergeometric series of the table (a, b − 1; k, m), where m = n − k. That series' partial
factorial moments obey a recurrence of three terms, which gives a continued fraction:

    P(K ≤ k) / P(K = k) = (a + k)·m / (B₀ + A₁ / (B₁ + A₂ / (B₂ + …)))
    Aᵣ = r·(a + b + n − r)·(b − r)·(k − r + 1)
    Bᵣ = (a + r)(m + r) − (r + 1)(b − 1 − r)(k − r) + r·(b − r)(k − r + 1)

It ends at r = k, and converges much sooner where k/n is below (a + 1)/(a + b + 2).
"""

import numpy as np

from betacore.model.arrays import Array

TOLERANCE = 1e-11
STEPS_BETWEEN_LOOKS = 6
MOST_STEPS = 1200


def tail_over_term(a: Array, b: Array, count: Array, total: Array) -> Array:
    """P(K ≤ count) / P(K = count), for a count on that side. The arguments broadcast."""
    shape = np.broadcast_shapes(a.shape, b.shape, count.shape, total.shape)
    a, b, k, m = (np.broadcast_to(each, shape).ravel() for each in (a, b, count, total - count))
    result, pending = (a + k) * m, np.arange(len(a))
    crossed = (b - 1) * k
    fraction = a * m - crossed
    # Steed's method: each step adds a `change`, which is exactly zero once the fraction has ended.
    change, ratio = -np.ones(len(a)), np.zeros(len(a))
    for step in range(1, MOST_STEPS + 1):
        following = (b - 1 - step) * (k - step)
        numerator = step * (a + b + k + m - step) * crossed
        denominator = (a + step) * (m + step) - (step + 1) * following + step * crossed
        earlier, ratio = ratio, 1 / (denominator + numerator * ratio)
        change = numerator * ratio * (-earlier * change if step > 1 else 1.0)
        fraction, crossed = fraction + change, following
        if step % STEPS_BETWEEN_LOOKS == 0:
            going = (np.abs(change) > TOLERANCE * np.abs(fraction)) & (step < MOST_STEPS)
            result[pending[~going]] /= fraction[~going]
            if not going.any():
                break
            kept = a, b, k, m, pending, crossed, fraction, change, ratio
            a, b, k, m, pending, crossed, fraction, change, ratio = (each[going] for each in kept)
    return result.reshape(shape)
