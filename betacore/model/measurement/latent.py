"""The parameters of the measurement model, in the user's units.

The latents form a chain. Each is a regression on `given` and on those before it, and its readings are lines in it:

    x = regression·(given, the latents) + a normal residual, or a mixture of them
    reading = intercept + slope·x + any bias + a normal error

Under multiplicative error, all of it is about log x and the log readings. A yes-or-no latent is logistic instead, and
an assigned one has no distribution; their `regression` and residual then only describe them, for means and variances.

Every array may have leading axes and be complex, so that many models near one can be evaluated at once.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array
from betacore.model.linalg import consecutive
from betacore.model.readings import Readings

NONE = np.empty(0)
ERROR_FIELDS = ("line", "log_error_sd", "correlations", "read_as_one")  # those of a `Latent` that are about its error


class Latent(NamedTuple):
    regression: Array  # (given + latents,), with zeros for the latents that do not come before it
    offsets: Array  # of each component of the residual, which average zero
    log_sds: Array
    log_shares: Array
    line: Array  # the intercept, the slope, and the coefficients of `Readings.bias_columns`
    log_error_sd: Array  # of a surrogate whose relative SD is 1, and then of a reference if it has any
    correlations: Array = NONE  # of those errors with each earlier latent's, as Fisher's z: (latents,) for each kind
    log_odds: Array = NONE  # that a yes-or-no latent is 1, like `regression`
    read_as_one: Array = NONE  # the log odds that it is recorded as 1, when it is 0 and when it is 1
    group_sd: Array = NONE  # of the part of the residual that the rows of a random intercept share, with either sign

    @property
    def residual_variance(self) -> Array:
        return (np.exp(self.log_shares) * (np.exp(2 * self.log_sds) + self.offsets**2)).sum(axis=-1)


def _with_more_given(coefficients: Array, more: Array, latents: int) -> Array:
    return np.concatenate([coefficients[..., :-latents], more, coefficients[..., -latents:]], axis=-1)


class Population(NamedTuple):
    """The moments of some fitted rows, which turn the parameters into means, variances and reliabilities."""

    share: float  # of all the rows
    given_mean: Array
    given_covariance: Array
    relative_variance: Array  # each latent's mean square of `Readings.relative_sd`


@dataclass(frozen=True)
class Level:
    """The model in one level of the category that latents are estimated `by`. Without one, it is the whole model."""

    latents: tuple[Latent, ...]
    population: Population

    def with_latent(self, j: int, **fields: Array) -> "Level":
        return Level((*self.latents[:j], self.latents[j]._replace(**fields), *self.latents[j + 1 :]), self.population)

    def _each(self, part: Callable[[Latent], Array]) -> Array:
        return np.concatenate([part(each)[..., None] for each in self.latents], axis=-1)

    @cached_property
    def inheritance(self) -> Array:
        """How much of each residual reaches each latent, down the chain: (latents, latents)."""
        count = len(self.latents)
        if count == 1:
            return np.ones((1, 1))
        return np.linalg.inv(np.eye(count) - self._each(lambda each: each.regression[..., -count:]).mT)

    @cached_property
    def coefficients(self) -> Array:
        """Each latent's regression on `given` alone: (latents, given)."""
        return self.inheritance @ self._each(lambda each: each.regression[..., : -len(self.latents)]).mT

    @cached_property
    def covariance(self) -> Array:
        """The covariance of what that regression leaves: (latents, latents)."""
        own = self._each(lambda each: each.residual_variance)
        return (self.inheritance * own[..., None, :]) @ self.inheritance.mT

    @property
    def mean(self) -> Array:
        """Each latent's mean over the rows. This and the next four have the shape (latents,)."""
        return self.coefficients @ self.population.given_mean

    @property
    def variance(self) -> Array:
        explained = (self.coefficients @ self.population.given_covariance * self.coefficients).sum(axis=-1)
        return explained + self.covariance.diagonal(axis1=-2, axis2=-1)

    @property
    def intercept(self) -> Array:
        return self._each(lambda each: each.line[..., 0])

    @property
    def slope(self) -> Array:
        return self._each(lambda each: each.line[..., 1])

    @property
    def error_variance(self) -> Array:
        """The error variance of one reading; the average, where it varies by row."""
        return np.exp(2 * self._each(lambda each: each.log_error_sd[..., 0])) * self.population.relative_variance

    def components(self, j: int) -> Array:
        """(offsets, log SDs, log shares) of latent j given `given` alone, with what it inherits taken as normal."""
        own = self.latents[j]
        inherited = max(self.covariance[j, j] - own.residual_variance, 0)
        return np.array([own.offsets, 0.5 * np.log(np.exp(2 * own.log_sds) + inherited), own.log_shares])

    def error_correlations(self, kind: int = 0) -> Array:
        """The correlations (latents, latents) of the errors of surrogates, or for `kind` 1 of references."""
        count = len(self.latents)
        lower = np.tanh(self._each(lambda each: each.correlations[..., kind * count : (kind + 1) * count]))
        return lower + lower.mT + np.eye(count)


@dataclass(frozen=True)
class LatentModel:
    """The levels together. Its means, variances and lines are over all rows, and have the shape (latents,)."""

    levels: tuple[Level, ...]
    chain: tuple[int, ...]  # the latents' order in it

    @classmethod
    def of_one_normal(cls, mean: float, variance: float, error_variance: float) -> "LatentModel":
        """The model of one latent with no covariates and an unbiased reading."""
        fields = [mean, 0], [0], [0.5 * np.log(variance)], [0], [0, 1], [0.5 * np.log(error_variance or 1)]
        latent = Latent(*(np.array(each, dtype=float) for each in fields))
        population = Population(1.0, np.ones(1), np.zeros((1, 1)), np.array([1.0 * (error_variance > 0)]))
        return cls((Level((latent,), population),), (0,))

    @cached_property
    def vector(self) -> Array:
        """Every parameter, in the order in which a `Covariance` holds them."""
        return np.concatenate([values for level in self.levels for each in level.latents for values in each], axis=-1)

    @cached_property
    def places(self) -> list[slice]:
        """Where each field of each latent of each level stands in the `vector`."""
        return consecutive(values.shape[-1] for level in self.levels for each in level.latents for values in each)

    def at(self, vector: Array) -> "LatentModel":
        parts = [vector[..., place] for place in self.places]
        size = len(Latent._fields)
        latents = (Latent(*parts[start : start + size]) for start in range(0, len(parts), size))
        return self.with_levels(Level(tuple(next(latents) for _ in self.chain), old.population) for old in self.levels)

    def with_levels(self, levels: Iterable[Level]) -> "LatentModel":
        return LatentModel(tuple(levels), self.chain)

    @property
    def grouped(self) -> list[int]:
        """The latents that have a group part."""
        return [j for j, each in enumerate(self.levels[0].latents) if each.group_sd.size]

    @property
    def share_within_groups(self) -> float:
        """The least that any group part leaves of a residual's variance. The model needs it to be positive."""
        latents = (level.latents[j] for level in self.levels for j in self.grouped)
        return min((1 - each.group_sd[0] ** 2 / np.exp(2 * each.log_sds.min()) for each in latents), default=1.0)

    def given_group_parts(self) -> "LatentModel":
        """The model in which each standardised group part is one more column at the end of `given`."""
        grouped, count = np.array(self.grouped), len(self.chain)

        def conditional(j: int, own: Latent) -> Latent:
            sd = own.group_sd if own.group_sd.size else 0 * own.regression[..., :1]
            regression = _with_more_given(own.regression, sd * (grouped == j), count)
            log_odds = _with_more_given(own.log_odds, 0 * sd * grouped, count) if own.log_odds.size else own.log_odds
            log_sds = 0.5 * np.log(np.exp(2 * own.log_sds) - sd**2)
            return own._replace(regression=regression, log_odds=log_odds, log_sds=log_sds)

        if not len(grouped):
            return self
        return self.with_levels(
            Level(tuple(conditional(*each) for each in enumerate(level.latents)), level.population)
            for level in self.levels
        )

    def average(self, of_level: Callable[[Level], Array]) -> Array:
        """The mean over the rows of something that each level has."""
        first, *others = (each.population.share * of_level(each) for each in self.levels)
        return sum(others, start=first)

    @property
    def mean(self) -> Array:
        return self.average(lambda level: level.mean)

    @cached_property
    def variance(self) -> Array:
        mean = self.mean
        return self.average(lambda level: level.variance + (level.mean - mean) ** 2)

    @property
    def residual_variance(self) -> Array:
        """The part of the variance that `given` leaves."""
        return self.average(lambda level: level.covariance.diagonal())

    @cached_property
    def slope(self) -> Array:
        return self.average(lambda level: level.slope)

    @cached_property
    def error_variance(self) -> Array:
        return self.average(lambda level: level.error_variance)

    @cached_property
    def reliability(self) -> Array:
        """The reliability of one reading."""
        signal = self.slope**2 * self.variance
        return signal / (signal + self.error_variance)

    def by_row(self, readings: Readings, of_level: Callable[[Level], Array]) -> Array:
        """Each row's value (..., rows) of something that each level has, or (..., 1) if there is one level."""
        values = np.stack([of_level(each) for each in self.levels], axis=-1)
        return values if readings.level is None else values[..., readings.level]

    def error_variances(self, j: int, readings: Readings, kind: int = 0) -> Array:
        """The error variance of a surrogate in each row, or for `kind` 1 of a reference."""
        log_sds = self.by_row(readings, lambda level: level.latents[j].log_error_sd[kind])
        return np.exp(2 * log_sds) * readings.relative_sd**2

    def lines(self, j: int, readings: Readings) -> tuple[Array, Array]:
        """The intercept (surrogates, rows) and the slope of each reading's mean, on the scale of the error."""
        intercept, slope, *bias = self.by_row(readings, lambda level: level.latents[j].line)
        shifts = sum(each * column for each, column in zip(bias, readings.bias_columns, strict=True))
        intercepts = intercept + shifts - readings.shortfall * self.error_variances(j, readings)
        return np.broadcast_to(intercepts, readings.values.shape), slope

    def centres(self, j: int, readings: Readings, given: Array) -> Array:
        """Each row's mean of latent j, given the other covariates alone."""
        return (self.by_row(readings, lambda level: level.coefficients[j]) * given).sum(axis=0)

    def _mean_lines(self, j: int, readings: Readings) -> tuple[Array, Array]:
        """As `lines`, but for the mean of a row's readings in their own units, which a log-normal error raises."""
        intercepts, slope = self.lines(j, readings)
        raised = readings.shortfall if readings.unbiased else 0.5 * readings.logged
        return readings.row_means(intercepts) + raised * self.error_variances(j, readings), slope

    def expected_reading(self, j: int, readings: Readings, x: Array) -> Array:
        """E(surrogate | x) for a typical row, in the user's units."""
        intercept = np.nanmean(self._mean_lines(j, readings)[0])
        return readings.from_error_scale(intercept + self.slope[j] * readings.on_error_scale(x))

    def calibrated(self, j: int, readings: Readings) -> Array:
        """Latent j's surrogate on the scale of the true value, error and all."""
        intercept, slope = self._mean_lines(j, readings)
        return readings.from_error_scale((readings.on_error_scale(readings.recorded) - intercept) / slope)

    def residuals(self, j: int, readings: Readings, given: Array) -> Array:
        """What the other covariates leave unexplained of the mean reading, on the scale of the latent model."""
        intercepts, slope = self.lines(j, readings)
        return (readings.mean_reading - readings.row_means(intercepts)) / slope - self.centres(j, readings, given)
