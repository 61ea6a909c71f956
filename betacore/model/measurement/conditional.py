"""The density of the measurements (ℓ1) and the normal distribution of x given them, with derivatives in ω.

With o a row's observation of x, D its diagonal error covariance, T = Σ + D, P = T⁻¹ and α = P(o − B·given):

    ℓ1 = log Normal(o; B·given, T) + the terms about the error         m = o − Dα      V = D − DPD

These forms stay exact where an error is zero. Rows with equal errors share one *pattern* of matrices.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from betacore.model.arrays import Array
from betacore.model.linalg import inner
from betacore.model.measurement.calibration import Observations
from betacore.model.measurement.parameters import Layout, Natural
from betacore.model.response.links import LOG_ROOT_2PI
from betacore.model.solver import Evaluation


class Block:
    """The measurements of some consecutive rows. Arrays over latents have the shape (k, rows)."""

    def __init__(
        self,
        observations: Sequence[Observations],
        given: Array,
        rows: slice = slice(None),
        weights: Array | None = None,
    ) -> None:
        self.rows, self.given = rows, given[:, rows]
        self.weights = np.ones(self.given.shape[1]) if weights is None else weights[rows]
        self.observations = [each if self.given.shape == given.shape else each.take(rows) for each in observations]
        self.noise = np.array([each.noise for each in self.observations])
        self.unpaired = 1 - np.array([each.paired for each in self.observations])
        self.reading = self.unpaired * [each.reading for each in self.observations]
        self.truth = np.array([each.truth for each in self.observations])
        self.pattern, first = np.zeros(self.noise.shape[1], dtype=np.intp), np.zeros(1, dtype=np.intp)
        for noise in self.noise:
            if noise.min() < noise.max():
                codes = (
                    noise if len(first) == 1 else self.pattern * len(noise) + np.unique(noise, return_inverse=True)[1]
                )
                _, first, self.pattern = np.unique(codes, return_index=True, return_inverse=True)
        self.pattern_noise = self.noise[:, first].T  # (patterns, k)
        self.pattern_size = np.bincount(self.pattern, self.weights)

    def by_row(self, matrices: Array) -> Array:
        """(patterns, ...) as (..., rows)."""
        moved = matrices.transpose(*range(1, matrices.ndim), 0)
        return np.take(moved, self.pattern, axis=-1)


def _inverse(matrices: Array) -> Array:
    """LAPACK's overhead would dominate with one latent."""
    return 1 / matrices if matrices.shape[-1] == 1 and matrices.all() else np.linalg.inv(matrices)


def apply(matrices: Array, vectors: Array) -> Array:
    """Each row's matrix (k, k, rows) times its vectors (..., k, rows)."""
    return np.einsum("ijn,...jn->...in", matrices, vectors)


class Conditional:
    """A block at one value of ω. Raises LinAlgError where a covariance is singular."""

    def __init__(self, block: Block, omega: Natural) -> None:
        self.block, self._omega = block, omega
        self._eye = np.eye(len(omega.error))
        self._noise = (block.pattern_noise * omega.error)[:, :, None] * self._eye
        self._total = omega.covariance + self._noise
        self._inverse = _inverse(self._total)
        self._row_inverse = block.by_row(self._inverse)
        self._row_noise = block.noise * omega.error[:, None]
        observed = block.truth + omega.shift[:, None] * block.unpaired + omega.stretch[:, None] * block.reading
        self._residual = observed - omega.coefficients @ block.given
        self._alpha = apply(self._row_inverse, self._residual)
        self.mean: Array = observed - self._row_noise * self._alpha

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """F with V = FF′, and its pseudo-inverse, by pattern. Latents known exactly get zeros."""
        if len(self._eye) == 1:
            factor = np.sqrt(self._noise * self._inverse * self._omega.covariance)
            return factor, 1 / np.where(factor > 0, factor, np.inf)
        exact = (self.block.pattern_noise == 0)[:, :, None] * self._eye
        variance = self._noise @ self._inverse @ self._omega.covariance  # V, with nothing to cancel
        variance *= 1 - exact.sum(axis=1, keepdims=True)
        factor = np.linalg.cholesky(variance + exact)
        return factor - exact, np.linalg.inv(factor) - exact

    @cached_property
    def factor(self) -> Array:
        return self.block.by_row(self._factors[0])


class Differentiated(Conditional):
    """With derivatives in ω. A *step* is the derivative along one parameter, and parameters are the first axis."""

    def __init__(self, block: Block, omega: Natural, layout: Layout) -> None:
        super().__init__(block, omega)
        self._layout = layout

    @cached_property
    def _variance_steps(self) -> tuple[Array, Array]:
        """∂Σ and ∂D along each variance parameter: (patterns, parameters, k, k)."""
        layout, noise = self._layout, self.block.pattern_noise
        of_sigma, of_noise = np.zeros((2, len(noise), layout.size - layout.variances, layout.k, layout.k))
        of_sigma[:, : len(layout.units)] = layout.units
        for j in range(layout.k):
            of_noise[:, len(layout.units) + j, j, j] = noise[:, j]
        return of_sigma, of_noise

    def _variance_times(self, of_sigma: Array, of_noise: Array) -> Array:
        """∂Σ·of_sigma + ∂D·of_noise along each variance parameter, row by row."""
        diagonal = self._eye[:, :, None] * (self.block.noise * of_noise)
        return np.concatenate([self._layout.units @ of_sigma, diagonal])

    @cached_property
    def _shocks(self) -> Array:
        """∂(o − B·given) − ∂T·α along each parameter, which is T·∂α: (parameters, k, rows)."""
        layout, block = self._layout, self.block
        shocks = np.zeros((layout.size, *self._alpha.shape))
        for j in range(layout.k):
            shocks[j * layout.given : (j + 1) * layout.given, j] = -block.given
            shocks[layout.shift + j, j] = block.unpaired[j]
            shocks[layout.stretch + j, j] = block.reading[j]
        shocks[layout.variances :] = -self._variance_times(self._alpha, self._alpha)
        return shocks

    @cached_property
    def _alpha_steps(self) -> Array:
        return apply(self._row_inverse, self._shocks)

    def loglik(self, scores: bool = False) -> Evaluation:
        """ℓ1 in standard units."""
        block, layout, variances = self.block, self._layout, slice(self._layout.variances, None)
        weights, weighted = block.weights, block.weights * self._alpha
        value = -0.5 * (block.pattern_size @ np.linalg.slogdet(self._total)[1])
        value -= 0.5 * np.vdot(self._residual, weighted) + layout.k * block.pattern_size.sum() * LOG_ROOT_2PI
        scaled = self._inverse[:, None] @ np.add(*self._variance_steps)
        by_row = -np.einsum("pjn,jn->pn", self._shocks, weighted)
        by_row[variances] = 0.5 * (by_row[variances] - weights * block.by_row(np.einsum("gpii->gp", scaled)))
        hessian = -inner(self._shocks * weights, self._alpha_steps)
        counted = (scaled * block.pattern_size[:, None, None, None]).transpose(1, 0, 2, 3)
        hessian[variances, variances] += 0.5 * inner(counted, scaled.transpose(1, 0, 3, 2))
        for j in layout.estimated:
            value += add_error_terms(block.observations[j], weights, j, layout, self._omega, by_row, hessian)
        return Evaluation(float(value), by_row.sum(axis=1), hessian, by_row if scores else None)

    @cached_property
    def mean_steps(self) -> Array:
        """∂m: (parameters, k, rows)."""
        layout = self._layout
        steps = -self._row_noise * self._alpha_steps
        for direct in (slice(layout.shift, layout.variances), slice(layout.error, None)):
            steps[direct] += self._shocks[direct]
        return steps

    @cached_property
    def _gains(self) -> tuple[Array, Array]:
        """The weights ΣP of the observation and DP of the prior mean."""
        return (self._omega.covariance @ self._inverse)[:, None], (self._noise @ self._inverse)[:, None]

    @cached_property
    def _factor_steps(self) -> Array:
        (of_sigma, of_noise), (gain, loss) = self._variance_steps, self._gains
        variance_steps = gain @ of_noise @ gain.mT + loss @ of_sigma @ loss.mT
        # Any ∂F with ∂F·F′ + F·∂F′ = ∂V will do, since a rotation of s leaves the integral as it is.
        return 0.5 * variance_steps @ self._factors[1].mT[:, None]

    @cached_property
    def factor_steps(self) -> Array:
        """∂F along the variance parameters: (parameters, k, k, rows)."""
        return self.block.by_row(self._factor_steps)

    def curvature(self, on_mean: Array, on_factor: Array) -> Array:
        """The Hessian of Σ (on_mean·m + on_factor·F), with both sets of weights held fixed."""
        layout, block, variances = self._layout, self.block, slice(self._layout.variances, None)
        carried = apply(self._row_inverse, self._row_noise * on_mean)
        result = np.zeros((layout.size, layout.size))
        result[variances] = inner(self._variance_times(carried, carried - on_mean), self._alpha_steps)
        summed = np.array([np.bincount(block.pattern, cell) for cell in on_factor.reshape(layout.k**2, -1)])
        on_variance = summed.T.reshape(-1, layout.k, layout.k) @ self._factors[1]
        on_variance = 0.25 * (on_variance + on_variance.mT)[:, None]
        (of_sigma, of_noise), (gain, loss) = self._variance_steps, self._gains
        tilt = gain @ of_noise - loss @ of_sigma  # ∂²V = −(tilt·P·tilt′ + its transpose)
        for left, right in ((tilt @ self._inverse[:, None], tilt), (self._factor_steps, self._factor_steps)):
            result[variances, variances] -= inner((on_variance @ left).swapaxes(0, 1), right.swapaxes(0, 1))
        return result + result.T


def add_error_terms(
    seen: Observations, weights: Array, j: int, layout: Layout, omega: Natural, scores: Array, hessian: Array
) -> float:
    """The part of ℓ1 from latent j's pairs and spare readings. Adds to `scores` and `hessian` in place."""
    stretch, error, reading, count = omega.stretch[j], omega.error[j], seen.reading, weights.sum()
    paired, miss = weights * seen.paired, omega.shift[j] + stretch * reading - seen.truth
    freedom, squares = paired + weights * (seen.count - 1), paired * miss * miss + weights * seen.within
    where = [layout.shift + j, layout.stretch + j, layout.error + j]
    line = np.stack([np.ones(len(reading)), reading])
    line_scores = line * (paired * miss / -error)
    scores[where[:2]] += line_scores
    scores[where[1]] += weights / stretch
    scores[where[2]] += (squares / error - freedom) / (2 * error)
    part = np.empty((3, 3))
    part[:2, :2] = (line * paired) @ line.T / -error
    part[1, 1] -= count / stretch**2
    part[2, :2] = part[:2, 2] = line_scores.sum(axis=1) / -error
    part[2, 2] = (0.5 * freedom.sum() - squares.sum() / error) / error**2
    hessian[np.ix_(where, where)] += part
    normal = freedom.sum() * (LOG_ROOT_2PI + 0.5 * np.log(error)) + squares.sum() / (2 * error)
    return float(count * np.log(abs(stretch)) - normal)
