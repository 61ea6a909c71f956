"""The fitted measurement model in the user's units, in which resamples can be compared and new rows read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from betacore.model.design import Array, Readings
from betacore.model.measurement.calibration import Calibration, Line
from betacore.model.measurement.conditional import Block, Conditional
from betacore.model.measurement.parameters import Natural
from betacore.model.measurement.posterior import NormalPosterior, Posterior

Shocks = Callable[[tuple[int, ...]], Array]  # standard normal draws of a given shape, with rows on the last axis


@dataclass(frozen=True)
class LatentModel:
    """x ~ Normal(coefficients·given, covariance), and a reading is intercept + slope·x + error."""

    coefficients: Array  # (k, given)
    covariance: Array  # (k, k)
    intercept: Array  # (k,), as are the rest
    slope: Array
    error_variance: Array  # of one reading; the average, where it varies by row
    mean: Array  # of x over the rows
    variance: Array

    @property
    def vector(self) -> Array:
        """Every parameter, in the order in which a `Covariance` holds them."""
        return np.concatenate([values.ravel() for values in vars(self).values()])

    def at(self, vector: Array) -> "LatentModel":
        old = list(vars(self).values())
        parts = np.split(vector, np.cumsum([values.size for values in old])[:-1])
        moved = LatentModel(*(part.reshape(values.shape) for part, values in zip(parts, old, strict=True)))
        return replace(moved, covariance=(moved.covariance + moved.covariance.T) / 2)

    @property
    def reliability(self) -> Array:
        signal = self.slope**2 * self.variance
        return signal / (signal + self.error_variance)

    def posterior(self, readings: Sequence[Readings], given: Array) -> Posterior:
        """Of any rows, whether or not the model was fitted to them. `given` has the shape (columns, rows)."""
        lines = [Calibration(Line(*line)) for line in zip(self.intercept, self.slope, self.error_variance, strict=True)]
        block = Block([line.observe(each) for line, each in zip(lines, readings, strict=True)], given)
        ones, errors = np.ones(len(lines)), np.array([line.error for line in lines])
        found = Conditional(block, Natural(self.coefficients, 0 * ones, ones, self.covariance, errors))
        return NormalPosterior(found.mean, found.factor)

    def calibrated(self, j: int, readings: Readings) -> Array:
        """Latent j's surrogate on the scale of the true value, error and all."""
        return (readings.recorded - self.intercept[j]) / self.slope[j]

    def residuals(self, j: int, readings: Readings, given: Array) -> Array:
        """What the other covariates leave unexplained of `calibrated`."""
        return self.calibrated(j, readings) - self.coefficients[j] @ given

    def expected_reading(self, j: int, x: Array) -> Array:
        return self.intercept[j] + self.slope[j] * x

    def draw(
        self, like: Sequence[Readings], given: Array, rng: np.random.Generator, shocks: Sequence[Shocks] = ()
    ) -> tuple[Array, tuple[Readings, ...]]:
        """New true values, and their measurements taken in the same pattern as `like`.

        `shocks` may give the draws behind x and behind the errors, for rows that are not independent.
        """
        of_x, of_error = shocks or (rng.standard_normal, rng.standard_normal)
        x = self.coefficients @ given + np.linalg.cholesky(self.covariance) @ of_x((len(like), given.shape[1]))
        drawn = []
        for j, old in enumerate(like):
            sd = np.sqrt(self.error_variance[j]) if old.error_sd is None else old.error_sd
            values = self.expected_reading(j, x[j]) + sd * of_error(old.values.shape)
            new = replace(old, values=np.where(np.isnan(old.values), np.nan, values))
            if old.gold is not None:
                new = replace(new, gold=np.where(np.isnan(old.gold), np.nan, x[j]))
            if old.external is not None:
                truth = old.external[1]
                surrogate = self.expected_reading(j, truth) + sd * rng.standard_normal(len(truth))
                new = replace(new, external=np.stack([surrogate, truth]))
            drawn.append(new)
        return x, tuple(drawn)
