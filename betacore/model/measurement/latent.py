"""The fitted measurement model in the user's units: for reports, for new rows and for simulation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from betacore.model.design import Array, Readings
from betacore.model.measurement.normal import Measurement


@dataclass(frozen=True)
class LatentModel:
    """x ~ Normal(coefficients·given, covariance), and a reading is intercept + slope·x + error."""

    coefficients: Array  # (k, given)
    covariance: Array
    intercept: Array  # (k,), as are the rest
    slope: Array
    error_variance: Array  # of one reading; the average, where it varies by row
    mean: Array  # of x over the rows
    variance: Array

    @classmethod
    def of(cls, measurement: Measurement, delta: Array) -> "LatentModel":
        omega = measurement.layout.natural(delta)
        centre, scale = measurement.centre[:, 0], measurement.scale[:, 0]
        intercept, slope, _ = np.array([gauge.line for gauge in measurement.gauges]).T
        true_slope = slope / omega.stretch
        coefficients = scale[:, None] * omega.coefficients @ measurement.given_basis.T
        coefficients[:, 0] += centre
        return cls(
            coefficients,
            omega.covariance * np.outer(scale, scale),
            intercept + slope * centre - true_slope * (centre + scale * omega.shift),
            true_slope,
            omega.error * (true_slope * scale) ** 2,
            centre + scale * omega.coefficients[:, 0],
            (omega.covariance.diagonal() + (omega.coefficients[:, 1:] ** 2).sum(axis=1)) * scale**2,
        )

    @property
    def reliability(self) -> Array:
        signal = self.slope**2 * self.variance
        return signal / (signal + self.error_variance)

    def draw(
        self, like: Sequence[Readings], given: Array, rng: np.random.Generator
    ) -> tuple[Array, tuple[Readings, ...]]:
        """New true values, and their measurements taken in the same pattern as `like`."""
        shocks = rng.standard_normal((len(like), given.shape[1]))
        x = self.coefficients @ given + np.linalg.cholesky(self.covariance) @ shocks
        drawn = []
        for j, old in enumerate(like):
            sd = np.sqrt(self.error_variance[j]) if old.error_sd is None else old.error_sd
            values = self.intercept[j] + self.slope[j] * x[j] + sd * rng.standard_normal(old.values.shape)
            new = replace(old, values=np.where(np.isnan(old.values), np.nan, values))
            if old.gold is not None:
                new = replace(new, gold=np.where(np.isnan(old.gold), np.nan, x[j]))
            if old.external is not None:
                truth = old.external[1]
                surrogate = self.intercept[j] + self.slope[j] * truth + sd * rng.standard_normal(len(truth))
                new = replace(new, external=np.stack([surrogate, truth]))
            drawn.append(new)
        return x, tuple(drawn)

    def condition(self, readings: Sequence[Readings], given: Array) -> tuple[Array, Array]:
        """The mean (k, rows) and covariance (rows, k, k) of x, given rows that the model was not fitted to."""
        observed, noise = np.empty((2, len(readings), given.shape[1]))
        for j, each in enumerate(readings):
            taken = np.maximum((~np.isnan(each.values)).sum(axis=0), 1)
            observed[j] = (np.nansum(each.values, axis=0) / taken - self.intercept[j]) / self.slope[j]
            variance = self.error_variance[j] if each.error_sd is None else each.error_sd**2
            noise[j] = variance / (taken * self.slope[j] ** 2)
            if each.gold is not None:
                seen = ~np.isnan(each.gold)
                observed[j, seen], noise[j, seen] = each.gold[seen], 0
        errors = noise.T[:, :, None] * np.eye(len(readings))
        shrinkage = errors @ np.linalg.inv(self.covariance + errors)
        residuals = observed - self.coefficients @ given
        return observed - np.einsum("nij,jn->in", shrinkage, residuals), shrinkage @ self.covariance
