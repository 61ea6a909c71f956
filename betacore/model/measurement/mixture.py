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

SHARE_WEIGHT = 0.5
SPREAD_WEIGHT = 0.25
MEAN_RANGE = 4.0
EM_STEPS = 25
EM_ROWS = 4_000


@dataclass(frozen=True)
class MixturePenalty:
    components: int
    mean: float
    variance: float

    @property
    def typical_variance(self) -> float:
        return self.variance / self.components

    def __call__(self, means: Array, log_sds: Array, log_shares: Array) -> Array:
        """The penalty of mixtures whose components are on the last axis."""
        log_ratio = np.log(self.typical_variance) - 2 * log_sds
        of_shares = SHARE_WEIGHT * (log_shares + np.log(self.components))
        of_spreads = SPREAD_WEIGHT * (np.exp(log_ratio) - log_ratio - 1)
        of_means = (means - self.mean) ** 2 / (2 * MEAN_RANGE**2 * self.variance)
        return (of_shares - of_spreads - of_means).sum(axis=-1)


def starting_mixture(values: Array, noise: Array, weights: Array, penalty: MixturePenalty) -> Array:
    """(means, log sds, log shares) for `values` that carry errors of variance `noise`.

    EM runs from an even split, a split toward each tail, and a common centre; the best is kept.
    """
    if len(values) > EM_ROWS:
        rows = np.argsort(values)[np.linspace(0, len(values) - 1, EM_ROWS).astype(int)]
        values, noise, weights = values[rows], noise[rows], weights[rows]
    count = penalty.components
    order = np.argsort(values)
    falling = 0.4 ** np.arange(count)
    shares = np.array([np.ones(count), falling, falling[::-1], falling])
    shares /= shares.sum(axis=1, keepdims=True)
    shrunk = penalty.mean + (values - penalty.mean) * np.sqrt(penalty.variance / (penalty.variance + noise.mean()))
    means = np.interp(shares.cumsum(axis=1) - shares / 2, weights[order].cumsum() / weights.sum(), shrunk[order])
    variances = penalty.typical_variance / (count * shares)
    means[-1] = penalty.mean
    variances[-1] *= count
    for _ in range(EM_STEPS):  # arrays are (starts, components, rows)
        total = variances[..., None] + noise
        miss = values - means[..., None]
        logs = np.log(shares)[..., None] - 0.5 * (np.log(total) + miss * miss / total)
        largest = logs.max(axis=1, keepdims=True)
        member = np.exp(logs - largest)
        sums = member.sum(axis=1, keepdims=True)
        member *= weights / sums
        sizes = member.sum(axis=2)
        precision = member / total
        gain = variances[..., None] / total
        squares = (member * gain * (gain * miss * miss + noise)).sum(axis=2)
        rate = 1 / (MEAN_RANGE**2 * penalty.variance)
        means = (precision @ values + rate * penalty.mean) / (precision.sum(axis=2) + rate)
        variances = (squares + 2 * SPREAD_WEIGHT * penalty.typical_variance) / (sizes + 2 * SPREAD_WEIGHT)
        shares = special.softmax(np.log(sizes + SHARE_WEIGHT), axis=1)
    mixtures = np.array([means, 0.5 * np.log(variances), np.log(shares)])
    heights = (largest + np.log(sums))[:, 0] @ weights + penalty(*mixtures)
    return mixtures[:, np.argmax(heights)]
