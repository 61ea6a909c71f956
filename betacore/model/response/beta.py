"""The beta distribution with mean μ and precision φ (Ferrari and Cribari-Neto, 2004)."""

from functools import cached_property

import numpy as np
from scipy import special

from betacore.model.arrays import Array
from betacore.model.response.family import Family, LogDensity, Peak, Predictors
from betacore.model.response.links import LOG_ROOT_2PI
from betacore.model.response.response import Response
from betacore.model.response.stirling import Remainder

SMALLEST_PROBABILITY = 1e-300
SHARP = 1e4
# Beyond this φ·μ(1 − μ), a row's scatter is below what the density can resolve in double precision.
LOG_SHARPEST = np.log(1e9)


class BetaDensity:
    """log f(y | η, ζ) in `value`, with its derivatives on request. All arguments broadcast.

    With R from `stirling`, a = μφ and b = (1 − μ)φ:

        log f = −φ·KL(μ, y) + ½ log(φ μ (1 − μ) / 2π) − log y(1 − y) + R(φ) − R(a) − R(b)
    """

    def __init__(self, family: Family, y: Response, eta: Array, zeta: Array) -> None:
        self.mean, self._precision = mean, precision = family.at(eta, zeta)
        over, under = y.log_y - mean.log_mu, y.log_rest - mean.log_rest
        self._excess = over - under
        if precision.phi.max() > SHARP:
            # μ·expm1(over) + (1 − μ)·expm1(under) is zero. Taking it off cancels the rounding in the logs,
            # which a large φ would otherwise turn into false maxima.
            over, under = over - np.expm1(over), under - np.expm1(under)
        self._fit = precision.phi * (mean.mu * over + mean.rest * under)
        self._of_shapes = Remainder(np.array([mean.log_mu + precision.log_phi, mean.log_rest + precision.log_phi]))
        self._of_phi = Remainder(precision.log_phi)
        of_row = self._of_phi.value + 0.5 * precision.log_phi - (y.log_y + y.log_rest + LOG_ROOT_2PI)
        of_a, of_b = self._of_shapes.value
        self.value: Array = self._fit + 0.5 * (mean.log_mu + mean.log_rest) - of_a - of_b + of_row

    def derivatives(self) -> Array:
        """The derivatives of log f in η, ζ, ηη, ηζ and ζζ, stacked."""
        mean, precision = self.mean, self._precision
        (first, second), of_phi = self._of_shapes.derivatives, self._of_phi.derivatives
        up, down = self._log_slopes
        pull = precision.phi * (mean.slope * self._excess)
        result = np.empty((5, *self._fit.shape))
        result[0] = pull + up * (0.5 - first[0]) - down * (0.5 - first[1])
        result[1] = self._fit + (0.5 + of_phi[0]) - first[0] - first[1]
        result[2] = mean.curvature * result[0] - self.mean_information()
        result[3] = pull - up * second[0] + down * second[1]
        result[4] = self._fit + of_phi[1] - second[0] - second[1]
        return precision.in_zeta(result)

    @cached_property
    def _log_slopes(self) -> tuple[Array, Array]:
        """Of μ and, without its sign, of 1 − μ."""
        return self.mean.slope / self.mean.mu, self.mean.slope / self.mean.rest

    def mean_information(self) -> Array:
        """The expected information about η: φ²·(ψ′(a) + ψ′(b))·(dμ/dη)²."""
        (first, second), (up, down) = self._of_shapes.derivatives, self._log_slopes
        rest = second - first + 0.5  # of a²ψ′(a) once a is taken off, and likewise for b
        return self._precision.phi * (up * down) + up * up * rest[0] + down * down * rest[1]


class Beta(Family):
    name = "beta regression"

    def is_too_sharp(self, y: Response, predictors: Predictors) -> bool:
        mean, precision = self.at(predictors[0], predictors[1])
        return bool((precision.log_phi + mean.log_mu + mean.log_rest).max() > LOG_SHARPEST)

    def peak(self, y: Response) -> Peak:
        """Near μ = y. The chance of a limit has none."""
        inside = y.inside
        guide = y if inside.all() else y.off_limits()
        eta = self.link.predictor(guide)
        mean = self.link.mean(eta)
        return Peak(guide.logs, eta, inside * mean.slope**2 / (mean.mu * mean.rest), np.log(mean.slope))

    def along_peak(self, y: Array, eta: Array, zeta: Array) -> tuple[Array, Array]:
        density = BetaDensity(self, Response(*y), eta, zeta)
        return density.derivatives(), density.mean_information()

    def density(self, y: Response, predictors: Predictors) -> LogDensity:
        return BetaDensity(self, y, predictors[0], predictors[1])

    def mean_score(self, y: Response, predictors: Predictors) -> tuple[Array, Array]:
        density = BetaDensity(self, y, predictors[0], predictors[1])
        return density.derivatives()[0], density.mean_information()

    def _shapes(self, predictors: Predictors) -> Array:
        mean, precision = self.at(predictors[0], predictors[1])
        return np.stack([mean.mu * precision.phi, mean.rest * precision.phi])

    def log_odds_moments(self, y: Response, predictors: Predictors) -> tuple[Array, Array, Array]:
        shapes, mean = self._shapes(predictors), self.link.mean(predictors[0])
        variance = special.polygamma(1, shapes).sum(axis=0)
        return np.subtract(*special.digamma(shapes)), variance, mean.slope / (mean.mu * mean.rest)

    def log_tail(self, y: Response, predictors: Predictors, upper: Array, tied: Array | float = 1.0) -> Array:
        shapes = self._shapes(predictors)
        near, far = np.where(upper, shapes[::-1], shapes)
        log_limit, log_beyond = np.where(upper, y.logs[::-1], y.logs)
        probability = special.betainc(near, far, np.exp(log_limit))
        rounded = log_beyond < -20  # the limit is too close to 1 for a double to tell them apart
        if rounded.any():
            beyond = np.exp(log_beyond[rounded])
            probability[..., rounded] = special.betaincc(far[..., rounded], near[..., rounded], beyond)
        return np.log(np.fmax(probability, SMALLEST_PROBABILITY))

    def draw(self, like: Response, predictors: Predictors, rng: np.random.Generator) -> Response:
        shapes = self._shapes(predictors)
        # Gamma draws in logs, since a small shape underflows: G(a) = G(a + 1) · U^(1/a).
        logs = np.log(rng.standard_gamma(shapes + 1)) - rng.standard_exponential(shapes.shape) / shapes
        return Response.of_log_odds(np.clip(logs[0] - logs[1], -700, 700))

    def quantile(self, like: Response, predictors: Predictors, probability: Array) -> Response:
        a, b = self._shapes(predictors)
        tails = special.betaincinv(a, b, probability), special.betaincinv(b, a, 1 - probability)
        log_y, log_rest = np.log(np.fmax(tails, SMALLEST_PROBABILITY))
        return Response.of_log_odds(log_y - log_rest)
