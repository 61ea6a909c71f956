"""A count k out of n trials: the beta-binomial with mean share μ and precision φ, and the binomial that it ends in.

With a = μφ, b = (1 − μ)φ and D(a, k) = log[a(a + 1)…(a + k − 1) / aᵏ], which vanishes as a grows:

    log f = log C(n, k) + k·log μ + (n − k)·log(1 − μ) + D(a, k) + D(b, n − k) − D(φ, n)

Nothing here costs more for a large n.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from betacore.model.arrays import Array
from betacore.model.response.count_tails import tail_over_term
from betacore.model.response.family import Family, LogDensity, Peak, Predictors, Start, zeta_of
from betacore.model.response.links import Mean
from betacore.model.response.response import Response
from betacore.model.response.stirling import Remainder

AS_GOOD_AS_BINOMIAL = 0.04  # standard errors of the scatter beyond the binomial's
RUNAWAY = 1e12  # a precision that some rows reach only if its slopes grow without limit
INFINITE = 1e18  # a precision that leaves nothing of that scatter in double precision


class _Rising:
    """D(a, k) in `value`. By `stirling`'s R it is (a + k − ½)·log(1 + k/a) − k + R(a + k) − R(a)."""

    def __init__(self, log_a: Array, k: Array) -> None:
        self._a, self._k = np.exp(log_a), k
        growth = np.log1p(k / self._a)
        self._before, self._after = Remainder(log_a), Remainder(log_a + growth)
        self._leading = self._a * growth
        self.value: Array = self._leading - k + (k - 0.5) * growth + self._after.value - self._before.value

    def derivatives(self) -> tuple[Array, Array]:
        """The first and the second, in log a."""
        added = self._k / (self._a + self._k)
        kept, before, after = self._a / (self._a + self._k), self._before.derivatives, self._after.derivatives
        first = self._leading - self._k + 0.5 * added + kept * after[0] - before[0]
        second = self._leading - self._a * added + kept * (added * (after[0] - 0.5) + kept * after[1]) - before[1]
        return first, second


class BinomialDensity:
    def __init__(self, mean: Mean, y: Response) -> None:
        self.mean, self.hits = mean, y.count
        self.misses = y.trials - self.hits
        ways = -np.log1p(y.trials) - special.betaln(self.hits + 1, self.misses + 1)
        self.value: Array = ways + self.hits * mean.log_mu + self.misses * mean.log_rest

    def derivatives(self) -> Array:
        up, down = self.mean.slope / self.mean.mu, self.mean.slope / self.mean.rest
        first = up * self.hits - down * self.misses
        return np.stack([first, self.mean.curvature * first - up * up * self.hits - down * down * self.misses])


class BetaBinomialDensity:
    def __init__(self, family: Family, y: Response, eta: Array, zeta: Array) -> None:
        mean, self._precision = family.at(eta, zeta)
        self._binomial, log_phi = BinomialDensity(mean, y), self._precision.log_phi
        self._parts = (
            _Rising(mean.log_mu + log_phi, self._binomial.hits),
            _Rising(mean.log_rest + log_phi, self._binomial.misses),
            _Rising(log_phi, y.trials),
        )
        self.value: Array = self._binomial.value + self._parts[0].value + self._parts[1].value - self._parts[2].value

    def derivatives(self) -> Array:
        """The derivatives of log f in η, ζ, ηη, ηζ and ζζ, stacked."""
        mean, (of_a, of_b, of_phi) = self._binomial.mean, (each.derivatives() for each in self._parts)
        up, down = mean.slope / mean.mu, mean.slope / mean.rest
        hits, misses = self._binomial.hits + of_a[0], self._binomial.misses + of_b[0]  # as many as they are worth
        result = np.empty((5, *self.value.shape))
        result[0] = up * hits - down * misses
        result[1] = of_a[0] + of_b[0] - of_phi[0]
        result[2] = mean.curvature * result[0] + up * up * (of_a[1] - hits) + down * down * (of_b[1] - misses)
        result[3] = up * of_a[1] - down * of_b[1]
        result[4] = of_a[1] + of_b[1] - of_phi[1]
        return self._precision.in_zeta(result)


class BetaBinomial(Family):
    name = "beta-binomial regression"
    distribution = "beta-binomial"
    is_discrete = True

    def _phi(self, zeta: Array) -> Array:
        return self.precision_link.precision(zeta).phi

    @property
    def at_infinite_precision(self) -> Family | None:
        return Binomial(self.link_name, self.precision_link_name)

    def is_too_sharp(self, y: Response, predictors: Predictors) -> bool:
        phi = self._phi(zeta_of(predictors))
        return _beyond_binomial(y, 1 / (1 + phi)) < AS_GOOD_AS_BINOMIAL or bool(phi.max() > RUNAWAY)

    def worth(self, y: Response, zeta: Array) -> Array:
        return y.trials / (1 + (y.trials - 1) / (1 + self._phi(zeta)))

    def start(self, y: Response, columns: Array, weights: Array | None) -> Start:
        """The precision is by moments, but leaves a standard error's worth of scatter beyond the binomial's."""
        start = super().start(y, columns, weights)
        mean = self.link.mean(start.mean @ columns)
        excess = (y.share - mean.mu) ** 2 - mean.mu * mean.rest / y.trials
        correlation = excess.sum() / max((mean.mu * mean.rest) @ (1 - 1 / y.trials), 1e-300)
        least = 1 / max(_beyond_binomial(y, np.ones(1)), 1.0)
        return start._replace(phi=1 / min(max(float(correlation), least), 0.6) - 1)

    def peak(self, y: Response) -> Peak:
        """A count of 0 has a soft step in place of a peak, at about half a count."""
        eta = self.link.predictor(y.eased())
        mean = self.link.mean(eta)
        return Peak(y.stacked, eta, mean.slope**2 / (mean.mu * mean.rest), np.log(mean.slope * (y.trials + 1)))

    def along_peak(self, y: Array, eta: Array, zeta: Array) -> tuple[Array, Array]:
        counts = Response(*y)
        return BetaBinomialDensity(self, counts, eta, zeta).derivatives(), self.mean_score(counts, [eta, zeta])[1]

    def density(self, y: Response, predictors: Predictors) -> LogDensity:
        return BetaBinomialDensity(self, y, predictors[0], predictors[1])

    def log_tail(self, y: Response, predictors: Predictors, upper: Array, tied: Array | float = 1.0) -> Array:
        mean, phi = self.link.mean(predictors[0]), self._phi(zeta_of(predictors))
        a, b, count = mean.mu * phi, mean.rest * phi, y.count
        from_above = count * (phi + 2) >= y.trials * (a + 1)  # the side on which the sum converges quickly
        near, far = np.where(from_above, b, a), np.where(from_above, a, b)
        ratio = tail_over_term(near, far, np.where(from_above, y.trials - count, count), y.trials)
        is_asked = from_above == upper
        logs = self.density(y, predictors).value + np.log(np.fmax(ratio - np.where(is_asked, 1 - tied, tied), 1e-300))
        return np.where(is_asked, logs, np.log(np.fmax(-np.expm1(logs), 1e-300)))

    def _chances(self, predictors: Predictors, rng: np.random.Generator) -> Array:
        mean, phi = self.link.mean(predictors[0]), self._phi(predictors[1])
        return rng.beta(mean.mu * phi, mean.rest * phi)

    def draw(self, like: Response, predictors: Predictors, rng: np.random.Generator) -> Response:
        count = rng.binomial(like.trials.astype(np.int64), self._chances(predictors, rng))
        return Response.of_counts(count, like.trials)

    def quantile(self, like: Response, predictors: Predictors, probability: Array) -> Response:
        below = np.zeros(like.rows, dtype=bool)
        return smallest_count(like.trials, lambda y: np.exp(self.log_tail(y, predictors, below)) >= probability)


class Binomial(BetaBinomial):
    name = "binomial regression"
    distribution = "binomial"
    has_precision = False

    def _phi(self, zeta: Array) -> Array:
        return np.full(zeta.shape, INFINITE)

    @property
    def at_infinite_precision(self) -> None:
        return None

    def along_peak(self, y: Array, eta: Array, zeta: Array) -> tuple[Array, Array]:
        counts = Response(*y)
        (first, second), none = self.density(counts, [eta]).derivatives(), np.zeros(eta.shape)
        return np.stack([first, none, second, none, none]), self.mean_score(counts, [eta])[1]

    def density(self, y: Response, predictors: Predictors) -> BinomialDensity:
        return BinomialDensity(self.link.mean(predictors[0]), y)

    def _chances(self, predictors: Predictors, rng: np.random.Generator) -> Array:
        return self.link.mean(predictors[0]).mu


def _beyond_binomial(y: Response, correlation: Array) -> float:
    """How many standard errors from the binomial a correlation between the trials of a row would put these rows."""
    return float(np.sqrt((y.trials * (y.trials - 1) * correlation**2).sum() / 2))


def as_good_as_infinite(y: Response) -> float:
    """A precision at which these counts cannot be told from binomial ones."""
    return _beyond_binomial(y, np.ones(1)) / AS_GOOD_AS_BINOMIAL


def smallest_count(total: Array, suffices: Callable[[Response], Array]) -> Response:
    """By bisection in each row. The total itself is taken to suffice."""
    too_few, enough = np.full(total.shape, -1.0), total
    while (enough - too_few > 1).any():
        middle = np.ceil((too_few + enough) / 2)
        holds = suffices(Response.of_counts(middle, total)) | (middle == enough)
        too_few, enough = np.where(holds, too_few, middle), np.where(holds, middle, enough)
    return Response.of_counts(enough, total)
