"""The parameters of the measurement model, in two forms.

The *natural* vector ω holds, in order: B (latents × given), each latent's shift and stretch, the lower
triangle of Σ, and each latent's error. Means and covariances are linear in it, which keeps the derivatives
short. The *free* vector δ holds only the unknowns, with Σ as a Cholesky factor and errors as SDs, so that
no step leaves the model. Every entry of ω is then at most quadratic in δ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array
from betacore.model.measurement.calibration import Calibration
from betacore.model.solver import Evaluation


class Natural(NamedTuple):
    coefficients: Array  # B
    shift: Array
    stretch: Array
    covariance: Array  # Σ
    error: Array


class Layout:
    """Where each parameter stands in ω, and the map from δ to ω."""

    def __init__(self, calibrations: Sequence[Calibration], given: int) -> None:
        """The `given` columns must be orthonormal, with the constant first."""
        self.k, self.given = k, _ = len(calibrations), given
        self._lower = [(i, j) for i in range(k) for j in range(i + 1)]
        self.shift = k * given  # where each part of ω starts
        self.stretch = self.shift + k
        self.variances = self.stretch + k
        self.error = self.variances + len(self._lower)
        self.size = self.error + k
        self.units = np.zeros((len(self._lower), k, k))  # ∂Σ/∂ω
        for index, (i, j) in enumerate(self._lower):
            self.units[index, i, j] = self.units[index, j, i] = 1

        lines = [j for j, each in enumerate(calibrations) if each.estimates_line]
        self._copied = [*range(self.shift), *(start + j for j in lines for start in (self.shift, self.stretch))]
        self.estimated = [j for j, each in enumerate(calibrations) if each.error_source == "estimated"]
        self.free = len(self._copied) + len(self._lower) + len(self.estimated)
        self._linear = np.zeros((self.size, self.free))
        self._linear[self._copied, range(len(self._copied))] = 1
        self._constant = np.zeros(self.size)
        for j, each in enumerate(calibrations):
            self._constant[self.stretch + j] = not each.estimates_line
            self._constant[self.error + j] = each.error if each.error_source == "known" else 0
        self._curvature = self._second_derivatives(calibrations)

    def _second_derivatives(self, calibrations: Sequence[Calibration]) -> Array:
        """∂²ω/∂δ² for the entries after B, the only ones that have any."""
        whole = np.zeros((self.size - self.shift, self.free, self.free))
        result = whole[self.variances - self.shift :]
        factor = {cell: len(self._copied) + index for index, cell in enumerate(self._lower)}
        for index, (i, j) in enumerate(self._lower):
            for column in range(j + 1):
                result[index, factor[i, column], factor[j, column]] += 1
                result[index, factor[j, column], factor[i, column]] += 1
        errors = result[len(self._lower) :]
        for position, j in enumerate(self.estimated, self.free - len(self.estimated)):
            errors[j, position, position] = 2
        for j, each in enumerate(calibrations):
            if each.reliability is not None:
                # error = Var(x)·(1 − k)/k, and Var(x) is Σ_jj plus the squared slopes on `given`.
                slopes = np.arange(j * self.given + 1, (j + 1) * self.given)
                errors[j] = result[self._lower.index((j, j))]
                errors[j, slopes, slopes] = 2
                errors[j] *= (1 - each.reliability) / each.reliability
            whole[j] = each.bias * errors[j]
        return whole

    def pack(self, coefficients: Array, covariance: Array, error: Array) -> Array:
        """δ, with every estimated line at its starting value."""
        factor = np.linalg.cholesky(covariance)
        lines = [0.0, 1.0] * ((len(self._copied) - self.shift) // 2)
        lower = [factor[cell] for cell in self._lower]
        return np.concatenate([coefficients.ravel(), lines, lower, np.sqrt(error[self.estimated])])

    def natural(self, delta: Array) -> Natural:
        omega = self._constant + self._linear @ delta
        omega[self.shift :] += 0.5 * (self._curvature @ delta) @ delta
        return Natural(
            omega[: self.shift].reshape(self.k, self.given),
            omega[self.shift : self.stretch],
            omega[self.stretch : self.variances],
            (self.units.T @ omega[self.variances : self.error]),
            omega[self.error :],
        )

    def jacobian(self, delta: Array) -> Array:
        result = self._linear.copy()
        result[self.shift :] += self._curvature @ delta
        return result

    def to_free(self, delta: Array, natural: Evaluation) -> Evaluation:
        """Turn derivatives in (θ, ω) into derivatives in (θ, δ). θ may be empty."""
        return natural.through(self.jacobian(delta), self._curvature.T @ natural.gradient[self.shift - self.size :])
