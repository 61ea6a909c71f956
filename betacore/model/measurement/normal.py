"""The first stage for jointly normal latents: ℓ1, the density of every measurement, and its maximum."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.failures import UnidentifiedError
from betacore.model.linalg import row_blocks, whitening
from betacore.model.measurement.calibration import calibrate, settled
from betacore.model.measurement.conditional import Block, Differentiated, add_error_terms
from betacore.model.measurement.latent import LatentModel
from betacore.model.measurement.parameters import Layout, Natural
from betacore.model.measurement.posterior import NormalPosterior
from betacore.model.solver import FOR_ESTIMATE, Evaluation, maximise, total

VANISHING = 1e-7  # a variance of x, as a share of the surrogate's, that counts as none


class NormalMeasurement:
    """Works in standard units, with orthonormal `given` columns. δ is the free vector of `parameters.Layout`."""

    def __init__(self, design: Design) -> None:
        self.weights = np.ones(design.n) if design.weights is None else design.weights
        self.readings = tuple(settled(each, design.weights) for each in design.readings)
        self.calibrations = [calibrate(each, design.weights) for each in self.readings]
        both = list(zip(self.calibrations, self.readings, strict=True))
        self.observations = [calibration.observe(each) for calibration, each in both]
        self.external = [calibration.observe_external(each) for calibration, each in both]
        self.given_basis = whitening(design.given.values, design.weights)
        self.given: Array = self.given_basis.T @ design.given.values
        self.layout = Layout(self.calibrations, len(self.given))
        self.centre = np.array([[each.centre] for each in self.calibrations])
        self.scale = np.array([[each.scale] for each in self.calibrations])
        self._bias = np.array([each.bias for each in self.calibrations])
        self.blocks = [
            Block(self.observations, self.given, rows, self.weights)
            for rows in row_blocks(design.n, self.layout.size * (1 + self.layout.k))
        ]

    def conditionals(self, delta: Array) -> Iterator[Differentiated]:
        omega = self.layout.natural(delta)
        return (Differentiated(block, omega, self.layout) for block in self.blocks)

    def posterior(self, delta: Array) -> NormalPosterior:
        parts = [(part.mean, part.factor) for part in self.conditionals(delta)]
        mean, factor = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        return NormalPosterior(mean, factor)

    def model(self, delta: Array) -> LatentModel:
        return self.model_of(self.layout.natural(delta))

    def model_of(self, omega: Natural) -> LatentModel:
        centre, scale = self.centre[:, 0], self.scale[:, 0]
        intercept, slope, _ = np.array([each.line for each in self.calibrations]).T
        true_slope = slope / omega.stretch
        coefficients = scale[:, None] * omega.coefficients @ self.given_basis.T
        coefficients[:, 0] += centre
        return LatentModel(
            coefficients,
            omega.covariance * np.outer(scale, scale),
            intercept + (slope - true_slope) * centre - true_slope * scale * (omega.shift - self._bias * omega.error),
            true_slope,
            omega.error * (true_slope * scale) ** 2,
            centre + scale * omega.coefficients[:, 0],
            (omega.covariance.diagonal() + (omega.coefficients[:, 1:] ** 2).sum(axis=1)) * scale**2,
        )

    @cached_property
    def _log_jacobian(self) -> float:
        own = sum(self.weights @ each.log_jacobian for each in self.observations)
        return float(own + sum(each.log_jacobian.sum() for each in self.external if each))

    def beyond_rows(self, delta: Array, scores: bool) -> Evaluation:
        """In ω, the rest of ℓ1: the external pairs, and the change back to the user's units."""
        size, value = self.layout.size, self._log_jacobian
        own, hessian = [np.zeros((size, 0))], np.zeros((size, size))
        for j, pairs in enumerate(self.external):
            if pairs:
                own.append(np.zeros((size, len(pairs.reading))))
                omega = self.layout.natural(delta)
                value += add_error_terms(pairs, pairs.paired, j, self.layout, omega, own[-1], hessian)
        stacked = np.hstack(own)
        return Evaluation(value, stacked.sum(axis=1), hessian, stacked if scores else None)

    def penalty(self, delta: Array) -> Evaluation | None:
        return None

    def loglik(self, delta: Array, scores: bool = False) -> Evaluation | None:
        """ℓ1. Its scores are those of the rows, then of each latent's external pairs."""
        try:
            whole = total(
                [*(each.loglik(scores) for each in self.conditionals(delta)), self.beyond_rows(delta, scores)]
            )
        except np.linalg.LinAlgError:
            return None
        return whole and self.layout.to_free(delta, whole)

    def estimate(
        self, unbiased: bool = False, tolerance: float = FOR_ESTIMATE, near: LatentModel | None = None
    ) -> Array:
        """The δ that maximises ℓ1. The moments are a better start than any `near` model.

        `unbiased` asks for regression calibration's variant: with one latent and one known error variance,
        the residual variance of the surrogate gets its least-squares divisor.
        """
        calibrations, (columns, rows) = self.calibrations, self.given.shape
        observed = np.array([np.where(each.paired, each.truth, each.reading) for each in self.observations])
        coefficients = (observed * self.weights) @ self.given.T / rows
        residuals = observed - coefficients @ self.given
        spread = (residuals * self.weights) @ residuals.T / rows
        error = np.array([each.error for each in calibrations])
        coefficients[:, 0] += self._bias * error
        noise = np.diag(error * [self.weights @ each.noise / rows for each in self.observations])
        uniform = [  # then the moments are the maximum
            calibration.error_source != "estimated" and each.error_sd is None
            for calibration, each in zip(calibrations, self.readings, strict=True)
        ]
        self._check_variances(spread.diagonal() - uniform * noise.diagonal(), spread)
        if all(uniform):
            self._check_separable(spread - noise)
            if unbiased and len(calibrations) == 1 and calibrations[0].error_source == "known":
                spread *= rows / (rows - columns)
            return self.layout.pack(coefficients, spread - noise, error)
        self._check_separable(spread)
        sizes, axes = np.linalg.eigh(spread - noise)
        start = (axes * np.maximum(sizes, 0.05 * np.linalg.eigvalsh(spread)[0])) @ axes.T
        best = maximise(self.loglik, self.layout.pack(coefficients, start, error), tolerance)
        covariance = self.layout.natural(best.point).covariance
        self._check_variances(covariance.diagonal(), spread)
        self._check_separable(covariance)
        if not best.converged:
            raise UnidentifiedError("undetermined", *self.readings)
        return best.point

    def _check_separable(self, covariance: Array) -> None:
        if len(covariance) > 1 and np.linalg.eigvalsh(covariance)[0] < VANISHING:
            raise UnidentifiedError("inseparable", *self.readings)

    def _check_variances(self, variances: Array, spread: Array) -> None:
        for j in np.flatnonzero(variances < VANISHING):
            calibration = self.calibrations[j]
            raise UnidentifiedError(
                "too_noisy",
                self.readings[j],
                share=spread[j, j] * (spread[j, j] >= VANISHING),
                largest=spread[j, j] * calibration.unit**2,
                variance=calibration.line.variance,
                stated=calibration.error_source != "estimated" and self.readings[j].error_sd is None,
                reliability=calibration.reliability or 0.0,
                covariates=len(self.given) - 1,
            )
