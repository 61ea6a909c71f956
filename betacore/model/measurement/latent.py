"""The fitted measurement model in the user's units, in which resamples can be compared and new rows read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from betacore.model.arrays import Array
from betacore.model.design import Response, evaluate
from betacore.model.measurement.calibration import Calibration, Line
from betacore.model.measurement.complete import CompleteData, Parameters
from betacore.model.measurement.conditional import Block, Conditional
from betacore.model.measurement.grid import Basis, GridPosterior
from betacore.model.measurement.parameters import Natural
from betacore.model.measurement.posterior import NormalPosterior
from betacore.model.readings import Readings
from betacore.model.response.family import Family

Posterior = NormalPosterior | GridPosterior
Shocks = Callable[[tuple[int, ...]], Array]  # standard normal draws of a given shape, with rows on the last axis


@dataclass(frozen=True)
class LatentModel:
    """x = coefficients·given + a residual, and a reading is intercept + slope·x + error.

    Under multiplicative error, all of it is about log x and the log readings.
    """

    coefficients: Array  # (k, given)
    covariance: Array  # of the residuals: (k, k)
    intercept: Array  # (k,), as are the next four
    slope: Array
    error_variance: Array  # of one reading; the average, where it varies by row
    mean: Array  # of x over the rows
    variance: Array
    # For one latent whose residual is not normal: each component's mean, log SD and log share.
    mixture: Array = field(default_factory=lambda: np.empty((3, 0)))

    @property
    def vector(self) -> Array:
        """Every parameter, in the order in which a `Covariance` holds them."""
        return np.concatenate([values.ravel() for values in vars(self).values()])

    def at(self, vector: Array) -> "LatentModel":
        """A long step from the estimates can leave the model, so variances are held above zero."""
        old = list(vars(self).values())
        parts = np.split(vector, np.cumsum([values.size for values in old])[:-1])
        moved = LatentModel(*(part.reshape(values.shape) for part, values in zip(parts, old, strict=True)))
        covariance, sds = (moved.covariance + moved.covariance.T) / 2, np.sqrt(self.covariance.diagonal())
        while np.linalg.eigvalsh((covariance - 0.01 * self.covariance) / np.outer(sds, sds))[0] < 0:
            covariance = (covariance + self.covariance) / 2
        held = {
            key: np.maximum(getattr(moved, key), 0.01 * getattr(self, key)) for key in ("error_variance", "variance")
        }
        return replace(moved, covariance=covariance, **held)

    @property
    def reliability(self) -> Array:
        signal = self.slope**2 * self.variance
        return signal / (signal + self.error_variance)

    def reliability_of_mean(self, j: int, readings: float) -> float:
        """Of the mean of so many readings of latent j, by the Spearman–Brown formula."""
        return float(readings * self.reliability[j] / (1 + (readings - 1) * self.reliability[j]))

    def components(self, j: int) -> Array:
        """(means, log SDs, log shares) of latent j's residual. A normal one has one component."""
        return self.mixture if self.mixture.size else np.array([[0.0], [0.5 * np.log(self.covariance[j, j])], [0.0]])

    def posterior(self, readings: Sequence[Readings], given: Array) -> Posterior:
        """Of any rows, whether or not the model was fitted to them. `given` has the shape (columns, rows)."""
        # In standard units, like the fit's own, so that the same tolerances suit it.
        sds, ones = np.sqrt(self.variance), np.ones(len(readings))
        lines = [
            Calibration(Line(*line), scale=sd)
            for *line, sd in zip(self.intercept, self.slope, self.error_variance, sds, strict=True)
        ]
        seen = [line.observe(each, censored=True) for line, each in zip(lines, readings, strict=True)]
        coefficients, errors = self.coefficients / sds[:, None], np.array([line.error for line in lines])
        if not all(each.normal_and_linear for each in readings):
            (own,), (sd,), (means, log_sds, log_shares) = readings, sds, self.components(0)
            mixture = coefficients[0, 0] + means / sd, log_sds - np.log(sd), log_shares
            omega = Parameters(coefficients[0, 1:], *mixture, 0.0, 1.0, errors[0])
            return GridPosterior(CompleteData(seen[0], given[1:], omega), Basis(own.shape, own.logged, 0.0, sd))
        omega_of_all = Natural(coefficients, 0 * ones, ones, self.covariance / np.outer(sds, sds), errors)
        found, logged = Conditional(Block(seen, given), omega_of_all), tuple(each.logged for each in readings)
        return NormalPosterior(sds[:, None] * found.mean, sds[:, None, None] * found.factor, logged)

    def error_variances(self, j: int, readings: Readings) -> Array:
        return self.error_variance[j : j + 1] if readings.error_sd is None else readings.error_sd**2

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

    def _residual_draws(self, shocks: Array) -> Array:
        """Each is an increasing function of its normal shock, so that correlated shocks give correlated draws."""
        if not self.mixture.size:
            return np.linalg.cholesky(self.covariance) @ shocks
        means, sds, shares = self.mixture[0], np.exp(self.mixture[1]), special.softmax(self.mixture[2])
        grid = np.unique(means + sds * np.linspace(-7, 7, 561)[:, None])
        below = special.ndtr((grid[:, None] - means) / sds) @ shares
        return np.interp(shocks, special.ndtri(np.clip(below, 1e-300, 1 - 1e-16)), grid)

    def draw(
        self, like: Sequence[Readings], given: Array, rng: np.random.Generator, shocks: Sequence[Shocks] = ()
    ) -> tuple[Array, tuple[Readings, ...]]:
        """New true values, and their measurements taken in the same pattern as `like`.

        `shocks` may give the draws behind x and behind the errors, for rows that are not independent.
        """
        of_x, of_error = shocks or (rng.standard_normal, rng.standard_normal)
        truth = self.coefficients @ given + self._residual_draws(of_x((len(like), given.shape[1])))

        def measured(j: int, old: Readings, at: Array, errors: Array) -> Readings:
            values = self.typical_reading(j, old, at) + np.sqrt(self.error_variances(j, old)) * errors
            return old.redrawn(old.from_error_scale(values))

        x, drawn = np.array([each.from_error_scale(own) for each, own in zip(like, truth, strict=True)]), []
        for j, old in enumerate(like):
            new = measured(j, old, truth[j], of_error(old.values.shape))
            if old.gold is not None:
                new = replace(new, gold=np.where(np.isnan(old.gold), np.nan, x[j]))
            if (pairs := old.external_rows) is not None:
                gold = pairs.pairs[1]
                pairs = measured(j, pairs, old.on_error_scale(gold), rng.standard_normal(pairs.values.shape))
                new = replace(
                    new,
                    external=np.vstack([pairs.values, gold, 0 * gold if pairs.censoring is None else pairs.censoring]),
                )
            drawn.append(new)
        return x, tuple(drawn)


def normal_scores(
    family: Family, y: Response, slopes: Array, posterior: Posterior, rng: np.random.Generator | None = None
) -> Array:
    """Φ⁻¹ of the distribution function of y, with x integrated out.

    With `rng`, a response at a limit gets a random place within that limit's probability (Dunn and Smyth, 1996).
    """
    upper = upper_is_smaller(family, y, slopes, posterior)
    logs = posterior.log_tail(family, y, slopes, upper)
    if rng is not None and family.cutpoints:
        logs = logs - ~y.inside * rng.standard_exponential(len(logs))
    return score_of_tail(logs, upper)


def upper_is_smaller(family: Family, y: Response, slopes: Array, posterior: Posterior) -> Array:
    """Roughly, which is enough: the smaller tail is the one that keeps its digits."""
    return np.where(y.inside, family.link.predictor(y) > evaluate(slopes[:1], posterior.mean)[0], y.log_y == 0)


def score_of_tail(logs: Array, upper: Array) -> Array:
    return np.where(upper, -1, 1) * special.ndtri_exp(np.minimum(logs, -1e-16))
