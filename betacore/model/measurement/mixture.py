"""The penalty that keeps a mixture's components from collapsing, and the search for its starting values.

With K components and V the variance of one normal fitted in their place, the penalty is

    SHARE_WEIGHT·Σ log(K·share) − SPREAD_WEIGHT·Σ (V/(K·sd²) + log(K·sd²/V) − 1) − Σ (mean − m)²/(2·MEAN_RANGE²·V)

after Chen, Tan and Zhang (Statistica Sinica, 2008). It is worth about half a row for each component, so it fades as the
sample grows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from betacore.model.arrays import Array
from betacore.model.solver import Evaluation

SHARE_WEIGHT, SPREAD_WEIGHT, MEAN_RANGE = 0.5, 0.25, 4.0
EM_STEPS, EM_ROWS = 25, 4_000


@dataclass(frozen=True)
class Penalty:
    components: int
    mean: float
    variance: float

    @property
    def typical_variance(self) -> float:
        return self.variance / self.components

    def __call__(self, mixture: Array) -> Evaluation:
        """Of (means, log sds, log shares)."""
        means, log_sds, log_shares = mixture.reshape(3, -1)
        ratio, rate = self.typical_variance * np.exp(-2 * log_sds), 1 / (MEAN_RANGE**2 * self.variance)
        value = SHARE_WEIGHT * (log_shares + np.log(self.components)) - 0.5 * rate * (means - self.mean) ** 2
        value -= SPREAD_WEIGHT * (ratio - np.log(ratio) - 1)
        ones = np.ones(self.components)
        gradient = np.concatenate([rate * (self.mean - means), 2 * SPREAD_WEIGHT * (ratio - 1), SHARE_WEIGHT * ones])
        curvature = np.concatenate([rate * ones, 4 * SPREAD_WEIGHT * ratio, 0 * ones])
        return Evaluation(float(value.sum()), gradient, np.diag(-curvature))


def starting_mixture(values: Array, noise: Array, weights: Array, penalty: Penalty) -> Array:
    """(means, log sds, log shares) for `values` that carry errors of variance `noise`.

    EM runs from an even split, a split toward each tail, and a common centre; the best is kept.
    """
    if len(values) > EM_ROWS:
        rows = np.argsort(values)[np.linspace(0, len(values) - 1, EM_ROWS).astype(int)]
        values, noise, weights = values[rows], noise[rows], weights[rows]
    count, order = penalty.components, np.argsort(values)
    falling = 0.4 ** np.arange(count)
    shares = np.array([np.ones(count), falling, falling[::-1], falling])
    shares /= shares.sum(axis=1, keepdims=True)
    shrunk = penalty.mean + (values - penalty.mean) * np.sqrt(penalty.variance / (penalty.variance + noise.mean()))
    means = np.interp(shares.cumsum(axis=1) - shares / 2, weights[order].cumsum() / weights.sum(), shrunk[order])
    variances = penalty.typical_variance / (count * shares)
    means[-1], variances[-1] = penalty.mean, count * variances[-1]
    for _ in range(EM_STEPS):  # arrays are (starts, components, rows)
        total, miss = variances[..., None] + noise, values - means[..., None]
        logs = np.log(shares)[..., None] - 0.5 * (np.log(total) + miss * miss / total)
        largest = logs.max(axis=1, keepdims=True)
        member = np.exp(logs - largest)
        sums = member.sum(axis=1, keepdims=True)
        member *= weights / sums
        sizes, precision, gain = member.sum(axis=2), member / total, variances[..., None] / total
        squares = (member * gain * (gain * miss * miss + noise)).sum(axis=2)
        rate = 1 / (MEAN_RANGE**2 * penalty.variance)
        means = (precision @ values + rate * penalty.mean) / (precision.sum(axis=2) + rate)
        variances = (squares + 2 * SPREAD_WEIGHT * penalty.typical_variance) / (sizes + 2 * SPREAD_WEIGHT)
        shares = special.softmax(np.log(sizes + SHARE_WEIGHT), axis=1)
    mixtures = np.hstack([means, 0.5 * np.log(variances), np.log(shares)])
    heights = (largest + np.log(sums))[:, 0] @ weights + [penalty(each).value for each in mixtures]
    return mixtures[np.argmax(heights)]
