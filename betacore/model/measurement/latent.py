"""The parameters of the measurement model, in the user's units.

The latents form a chain. Each is a regression on `given` and on those before it, and its readings are lines in it:

    x = regression·(given, the latents) + a normal residual, or a mixture of them
    reading = intercept + slope·x + a normal error

Under multiplicative error, all of it is about log x and the log readings. Every array may have leading axes and be
complex, so that many models near one can be evaluated at once, for derivatives.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array
from betacore.model.linalg import consecutive
from betacore.model.readings import Readings


class Latent(NamedTuple):
    regression: Array  # (given + latents,), with zeros for the latents that do not come before it
    offsets: Array  # of each component of the residual, which average zero
    log_sds: Array
    log_shares: Array
    line: Array  # the intercept, the slope, and the coefficients of `Readings.bias_columns`
    log_error_sd: Array  # (1,): that of a reading whose relative SD is 1

    @property
    def residual_variance(self) -> Array:
        return (np.exp(self.log_shares) * (np.exp(2 * self.log_sds) + self.offsets**2)).sum(axis=-1)


class Population(NamedTuple):
    """The moments of the fitted rows, which turn the parameters into means, variances and reliabilities."""

    given_mean: Array
    given_covariance: Array
    relative_variance: Array  # each latent's mean square of `Readings.relative_sd`


@dataclass(frozen=True)
class LatentModel:
    latents: tuple[Latent, ...]
    chain: tuple[int, ...]  # the latents' order in it
    population: Population

    @classmethod
    def of_one_normal(cls, mean: float, variance: float, error_variance: float) -> "LatentModel":
        """The model of one latent with no covariates and an unbiased reading."""
        fields = [mean, 0], [0], [0.5 * np.log(variance)], [0], [0, 1], [0.5 * np.log(error_variance or 1)]
        latent = Latent(*(np.array(each, dtype=float) for each in fields))
        return cls((latent,), (0,), Population(np.ones(1), np.zeros((1, 1)), np.array([1.0 * (error_variance > 0)])))

    @cached_property
    def vector(self) -> Array:
        """Every parameter, in the order in which a `Covariance` holds them."""
        return np.concatenate([values for each in self.latents for values in each], axis=-1)

    @cached_property
    def _places(self) -> list[slice]:
        return consecutive(values.shape[-1] for each in self.latents for values in each)

    def at(self, vector: Array) -> "LatentModel":
        parts = iter(vector[..., place] for place in self._places)
        latents = tuple(Latent(*(next(parts) for _ in each)) for each in self.latents)
        return LatentModel(latents, self.chain, self.population)

    def with_latent(self, j: int, latent: Latent) -> "LatentModel":
        return LatentModel((*self.latents[:j], latent, *self.latents[j + 1 :]), self.chain, self.population)

    @cached_property
    def _regressions(self) -> Array:
        return np.stack([each.regression for each in self.latents], axis=-2)

    @cached_property
    def _inheritance(self) -> Array:
        """How much of each residual reaches each latent, down the chain: (latents, latents)."""
        count = len(self.latents)
        return np.linalg.inv(np.eye(count) - self._regressions[..., -count:]) if count > 1 else np.ones((1, 1))

    @cached_property
    def coefficients(self) -> Array:
        """Each latent's regression on `given` alone: (latents, given)."""
        return self._inheritance @ self._regressions[..., : -len(self.latents)]

    @cached_property
    def covariance(self) -> Array:
        """The covariance of what that regression leaves: (latents, latents)."""
        own = np.stack([each.residual_variance for each in self.latents], axis=-1)
        return (self._inheritance * own[..., None, :]) @ self._inheritance.mT

    @property
    def mean(self) -> Array:
        """Each latent's mean over the rows. This and the next five have the shape (latents,)."""
        return self.coefficients @ self.population.given_mean

    @cached_property
    def variance(self) -> Array:
        explained = (self.coefficients @ self.population.given_covariance * self.coefficients).sum(axis=-1)
        return explained + self.covariance.diagonal(axis1=-2, axis2=-1)

    @property
    def intercept(self) -> Array:
        return np.stack([each.line[..., 0] for each in self.latents], axis=-1)

    @cached_property
    def slope(self) -> Array:
        return np.stack([each.line[..., 1] for each in self.latents], axis=-1)

    @cached_property
    def error_variance(self) -> Array:
        """The error variance of one reading; the average, where it varies by row."""
        own = np.exp(2 * np.concatenate([each.log_error_sd for each in self.latents], axis=-1))
        return own * self.population.relative_variance

    @cached_property
    def reliability(self) -> Array:
        """The reliability of one reading."""
        signal = self.slope**2 * self.variance
        return signal / (signal + self.error_variance)

    def reliability_of_mean(self, j: int, readings: float) -> float:
        """The reliability of the mean of so many readings of latent j, by the Spearman–Brown formula."""
        return float(readings * self.reliability[j] / (1 + (readings - 1) * self.reliability[j]))

    def components(self, j: int) -> Array:
        """(offsets, log SDs, log shares) of latent j given `given` alone, with what it inherits taken as normal."""
        own = self.latents[j]
        inherited = max(self.covariance[j, j] - own.residual_variance, 0)
        return np.array([own.offsets, 0.5 * np.log(np.exp(2 * own.log_sds) + inherited), own.log_shares])

    def error_variances(self, j: int, readings: Readings) -> Array:
        """The error variance of a reading in each row."""
        return np.exp(2 * self.latents[j].log_error_sd) * readings.relative_sd**2

    def typical_reading(self, j: int, readings: Readings, truth: Array) -> Array:
        """The mean of a reading given the true value, both on the scale of the error."""
        return self.intercept[j] + self.slope[j] * truth - 0.5 * readings.unbiased * self.error_variances(j, readings)

    def _mean_intercept(self, j: int, readings: Readings) -> float:
        return self.intercept[j] + 0.5 * self.error_variance[j] * (readings.logged and not readings.unbiased)

    def expected_reading(self, j: int, readings: Readings, x: Array) -> Array:
        """E(surrogate | x), in the user's units."""
        return readings.from_error_scale(self._mean_intercept(j, readings) + self.slope[j] * readings.on_error_scale(x))

    def calibrated(self, j: int, readings: Readings) -> Array:
        """Latent j's surrogate on the scale of the true value, error and all."""
        shifted = readings.on_error_scale(readings.recorded) - self._mean_intercept(j, readings)
        return readings.from_error_scale(shifted / self.slope[j])

    def residuals(self, j: int, readings: Readings, given: Array) -> Array:
        """What the other covariates leave unexplained of the mean reading, on the scale of the latent model."""
        return (readings.mean_reading - self.typical_reading(j, readings, self.coefficients[j] @ given)) / self.slope[j]
