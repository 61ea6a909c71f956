"""The normal measurement model by the method of moments, and the checks that the data can support one."""

from collections.abc import Sequence

import numpy as np

from betacore.analysis import Known
from betacore.model.arrays import Array
from betacore.model.failures import UnidentifiedError
from betacore.model.linalg import whitening
from betacore.model.measurement.calibration import Calibration, calibrate
from betacore.model.measurement.latent import Latent, LatentModel, Population
from betacore.model.readings import Readings

VANISHING = 1e-7  # a variance of x, as a share of the surrogate's, that counts as none
LEAST_START = 0.05  # of the readings' own variance, for that of x at the start of a search


class Moments:
    """The regression of the calibrated readings on `given`. Covariances are in units of each one's SD."""

    def __init__(self, readings: Sequence[Readings], given: Array, weights: Array | None) -> None:
        self.readings = readings
        self.calibrations: list[Calibration] = [calibrate(each, weights) for each in readings]
        self.given_basis = whitening(given, weights)
        self._given = given
        self._shares = np.full(given.shape[1], 1.0) if weights is None else weights
        self._shares = self._shares / len(self._shares)
        self._scale = np.array([each.scale for each in self.calibrations])
        orthonormal = self.given_basis.T @ given
        values = np.array([each.values for each in self.calibrations])
        fitted = (values * self._shares) @ orthonormal.T
        self._coefficients = fitted @ self.given_basis.T
        residuals = (values - fitted @ orthonormal) / self._scale[:, None]
        self._spread = (residuals * self._shares) @ residuals.T
        self._noise = np.diag([self._shares @ each.noise / each.scale**2 for each in self.calibrations])
        self._stated = np.array([isinstance(each.spec, Known) and each.error_sd is None for each in readings])

    @property
    def are_the_maximum(self) -> bool:
        """Whether the moments maximise ℓ1, as they do for normal latents with one stated error for all rows."""
        return all(self._stated) and not any(each.is_censored or each.spec.components > 1 for each in self.readings)

    def model(self, chain: tuple[int, ...], unbiased: bool = False) -> LatentModel:
        """The estimates, or a start for the search if they are not the maximum.

        `unbiased` asks for regression calibration's variant: with one latent and one known error variance, the residual
        variance of the surrogate gets its least-squares divisor.
        """
        spread = self._spread
        self._check_variances(spread.diagonal() - self._stated * self._noise.diagonal(), VANISHING)
        self._check_separable(spread - self._noise * self._stated.all(), VANISHING)
        if not self.are_the_maximum:
            sizes, axes = np.linalg.eigh(spread - self._noise)
            covariance = (axes * np.maximum(sizes, LEAST_START * np.linalg.eigvalsh(spread)[0])) @ axes.T
        elif unbiased and len(spread) == 1 and getattr(self.readings[0].spec, "reliability", None) in (None, 1):
            columns, rows = self._given.shape
            covariance = spread * rows / (rows - columns) - self._noise
        else:
            covariance = spread - self._noise
        covariance = covariance * np.outer(self._scale, self._scale)
        latents = tuple(self._latent(j, list(chain[: chain.index(j)]), covariance) for j in range(len(spread)))
        return LatentModel(latents, chain, self._population())

    def _latent(self, j: int, earlier: list[int], covariance: Array) -> Latent:
        on_latents = np.zeros(len(covariance))
        if earlier:
            on_latents[earlier] = np.linalg.solve(covariance[np.ix_(earlier, earlier)], covariance[earlier, j])
        regression = np.concatenate([self._coefficients[j] - on_latents @ self._coefficients, on_latents])
        log_sd = 0.5 * np.log(covariance[j, j] - on_latents @ covariance[j])
        *line, variance = self.calibrations[j].line
        bias = np.zeros(len(self.readings[j].bias_columns))
        error = 0.5 * np.log(variance) if variance and self.readings[j].error_sd is None else 0.0
        return Latent(
            regression, np.zeros(1), np.array([log_sd]), np.zeros(1), np.append(line, bias), np.array([error])
        )

    def _population(self) -> Population:
        mean = self._given @ self._shares
        centred = self._given - mean[:, None]
        relative = np.array([self._shares @ each.relative_sd**2 for each in self.readings])
        return Population(mean, (centred * self._shares) @ centred.T, relative)

    def check(self, model: LatentModel, least: float) -> None:
        """Raises UnidentifiedError if a search has left some variance of x below this share of the readings'."""
        covariance = model.covariance / np.outer(self._scale, self._scale)
        self._check_variances(covariance.diagonal(), least)
        self._check_separable(covariance, least)

    def _check_separable(self, covariance: Array, least: float) -> None:
        if len(covariance) > 1 and np.linalg.eigvalsh(covariance)[0] < least:
            raise UnidentifiedError("inseparable", *self.readings)

    def _check_variances(self, variances: Array, least: float) -> None:
        for j in np.flatnonzero(variances < least).tolist():
            share = self._spread[j, j]
            line = self.calibrations[j].line
            raise UnidentifiedError(
                "too_noisy",
                self.readings[j],
                share=share * (share >= VANISHING),
                largest=share * (line.slope * self._scale[j]) ** 2,
                variance=line.variance,
                stated=self._stated[j],
                reliability=getattr(self.readings[j].spec, "reliability", None) or 0.0,
                covariates=len(self._given) - 1,
            )
