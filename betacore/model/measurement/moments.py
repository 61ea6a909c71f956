"""The normal measurement model by the method of moments, and the checks that the data can support one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy import special

from betacore.latents import Stated
from betacore.model.arrays import ALL, Array, Rows
from betacore.model.failures import UnidentifiedError
from betacore.model.linalg import whitening
from betacore.model.measurement.calibration import Calibration, calibrate
from betacore.model.measurement.latent import Latent, LatentModel, Level, Population
from betacore.model.readings import Readings

VANISHING = 1e-7  # a variance of x, as a share of the surrogate's, that counts as none
FEWEST_IN_A_LEVEL = 10
LEAST_START = 0.05  # of the readings' own variance, for that of x at the start of a search


class Moments:
    """The regression of the calibrated readings on `given`. Covariances are in units of each one's SD."""

    def __init__(self, readings: Sequence[Readings], given: Array, weights: Array | None) -> None:
        self.readings = readings
        self.given = given
        self.weights = np.ones(given.shape[1]) if weights is None else weights
        self.calibrations: list[Calibration] = [calibrate(each, weights) for each in readings]
        for each in readings:
            _check_levels(each, self.weights)
        self.given_basis = whitening(given, weights)
        self._shares = self.weights / len(self.weights)
        self._scale = np.array([each.scale for each in self.calibrations])
        orthonormal = self.given_basis.T @ given
        values = np.array([each.values for each in self.calibrations])
        fitted = (values * self._shares) @ orthonormal.T
        self._coefficients = fitted @ self.given_basis.T
        residuals = (values - fitted @ orthonormal) / self._scale[:, None]
        self._spread = (residuals * self._shares) @ residuals.T
        self._noise = np.diag([self._shares @ each.noise / each.scale**2 for each in self.calibrations])
        self._stated = np.array([isinstance(each.spec, Stated) and each.error_sd is None for each in readings])

    @property
    def are_the_maximum(self) -> bool:
        """Whether the moments maximise ℓ1, as they do for normal latents with one stated error for all rows."""
        return all(self._stated) and all(
            each.is_gaussian
            and each.spec.components == 1
            and each.taken.all()
            and not (each.is_censored or each.correlated or each.spec.by or each.held)
            for each in self.readings
        )

    def model(self, chain: tuple[int, ...], unbiased: bool = False) -> LatentModel:
        """The estimates, or a start for the search if they are not the maximum.

        `unbiased` asks for regression calibration's variant: with one latent and one known error variance, the residual
        variance of the surrogate gets its least-squares divisor.
        """
        spread = self._spread
        continuous = np.array([not each.spec.is_binary for each in self.readings])
        self._check_variances(spread.diagonal() - self._stated * continuous * self._noise.diagonal(), VANISHING)
        self._check_separable(
            spread - (self._noise if self._stated.all() and continuous.all() else np.minimum(self._noise, 0)), VANISHING
        )
        if not self.are_the_maximum:
            sizes, axes = np.linalg.eigh(spread - self._noise)
            covariance = (axes * np.maximum(sizes, LEAST_START * np.linalg.eigvalsh(spread)[0] + VANISHING)) @ axes.T
        elif unbiased and len(spread) == 1 and getattr(self.readings[0].spec, "reliability", None) in (None, 1):
            columns, rows = self.given.shape
            covariance = spread * rows / (rows - columns) - self._noise
        else:
            covariance = spread - self._noise
        covariance = covariance * np.outer(self._scale, self._scale)
        latents = tuple(self._latent(j, list(chain[: chain.index(j)]), covariance) for j in range(len(spread)))
        first = self.readings[0]
        levels: list[Rows] = [first.in_level(level) for level in range(len(first.level_names))] or [ALL]
        return LatentModel(tuple(self._level(latents, *each) for each in enumerate(levels)), chain)

    def _level(self, latents: tuple[Latent, ...], index: int, rows: Rows) -> Level:
        level = Level(latents, self._population(rows))
        for j, each in enumerate(self.readings):
            if each.held:
                level = level.with_latent(j, **{name: values[index] for name, values in each.held.items()})
        return level

    def _latent(self, j: int, earlier: list[int], covariance: Array) -> Latent:
        on_latents = np.zeros(len(covariance))
        if earlier:
            on_latents[earlier] = np.linalg.solve(covariance[np.ix_(earlier, earlier)], covariance[earlier, j])
        regression = np.concatenate([self._coefficients[j] - on_latents @ self._coefficients, on_latents])
        log_sd = 0.5 * np.log([covariance[j, j] - on_latents @ covariance[j]])
        readings = self.readings[j]
        line = self.calibrations[j].line
        variances = [line.variance if line.variance and readings.error_sd is None else 1.0]
        variances += [line.reference_variance] if line.reference_variance else []
        correlations = np.zeros(2 * len(covariance) * any(each.correlated for each in self.readings))
        mixture = np.zeros(1), log_sd, np.zeros(1)
        own = np.array([line.intercept, line.slope, *line.bias]), 0.5 * np.log(variances), correlations
        latent = Latent(regression, *mixture, *own)
        return self._as_yes_or_no(j, latent) if readings.spec.is_binary else latent

    def _as_yes_or_no(self, j: int, latent: Latent) -> Latent:
        """The latent with its log odds, which start from the mean alone."""
        share = np.clip(self._shares @ self.calibrations[j].values, 0.02, 0.98)
        margin = 1e-15 if isinstance(self.readings[j].spec, Stated) else 0.01
        log_odds = special.logit(share) * np.eye(len(latent.regression))[0]
        return latent._replace(
            log_odds=log_odds, read_as_one=special.logit(np.clip(latent.line.cumsum(), margin, 1 - margin))
        )

    def _population(self, rows: Rows) -> Population:
        share = float(self._shares[rows].sum())
        if not share:
            raise UnidentifiedError("undetermined", *self.readings)
        shares = self._shares[rows] / share
        mean = self.given[:, rows] @ shares
        centred = self.given[:, rows] - mean[:, None]
        relative = np.array([shares @ np.nan_to_num(each.relative_sd[rows]) ** 2 for each in self.readings])
        return Population(1.0 if rows is ALL else share, mean, (centred * shares) @ centred.T, relative)

    def check(self, model: LatentModel, least: float) -> None:
        """Raises UnidentifiedError if a search has left some variance of x below this share of the readings'."""
        for index, level in enumerate(model.levels):
            covariance = level.covariance / np.outer(self._scale, self._scale)
            with _in_level(self.readings[0], index):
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
                covariates=len(self.given) - 1,
            )


@contextmanager
def _in_level(readings: Readings, level: int) -> Iterator[None]:
    """Names the level of `by` in any failure."""
    try:
        yield
    except UnidentifiedError as failure:
        failure.level = readings.level_names[level] if readings.level_names else None
        raise


def _check_levels(readings: Readings, weights: Array) -> None:
    """Each level of a latent's `by` must be able to stand alone."""
    for level in range(len(readings.level_names)) if readings.spec.by else ():
        rows = readings.in_level(level)
        external = readings.external and readings.external.take(readings.external.in_level(level))
        with _in_level(readings, level):
            if rows.sum() < FEWEST_IN_A_LEVEL:
                raise UnidentifiedError("small_level", readings, rows=rows.sum())
            calibrate(replace(readings.take(rows), external=external), weights[rows])
