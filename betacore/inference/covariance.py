"""The one covariance of a fit, from which every interval, effect, curve, prediction and test is computed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import special

from betacore.inference.solution import Solution
from betacore.model.arrays import Array
from betacore.model.linalg import block_diagonal, jacobian
from betacore.model.measurement.latent import LatentModel

Method = Literal["model", "sandwich", "jackknife", "bootstrap"]
STEP = 1e-3  # standard errors, for the delta method's differences


def quantile(level: float, df: float | None = None) -> float:
    """The multiple of a standard error that spans a two-sided interval: from t, or from the normal without `df`."""
    return float(-special.ndtri((1 - level) / 2) if df is None else -special.stdtrit(df, (1 - level) / 2))


def two_sided_p(z: Array, df: float | None = None) -> Array:
    return 2 * (special.ndtr(-np.abs(z)) if df is None else special.stdtr(df, -np.abs(z)))


@dataclass(frozen=True)
class Covariance:
    """Of the coefficients in the user's units, followed by the measurement model's parameters."""

    solution: Solution
    matrix: Array
    method: Method = "model"
    df: int | None = None  # of a sandwich, or of resampled clusters

    @property
    def resampled(self) -> bool:
        """Resamples do not share a δ, so their `matrix` is in `LatentModel.vector`. The others' is in δ."""
        return self.method in ("jackknife", "bootstrap")

    @property
    def coefficients(self) -> Array:
        size = len(self.solution.theta)
        return self.matrix[:size, :size]

    @cached_property
    def whole(self) -> Array:
        """Of the coefficients and `LatentModel.vector`."""
        measurement, head = self.solution.measurement, len(self.solution.theta)
        if measurement is None or self.resampled:
            return self.matrix
        rates = jacobian(lambda delta: measurement.model(delta).vector, self.solution.delta)[1]
        both = block_diagonal([np.eye(head), rates])
        return both.T @ self.matrix @ both

    def split(self, point: Array) -> tuple[Array, LatentModel | None]:
        model, head = self.solution.latent_model, len(self.solution.theta)
        return point[:head], None if model is None else model.at(point[head:])

    @property
    def point(self) -> Array:
        """The estimates that `whole` is the covariance of."""
        model = self.solution.latent_model
        return np.concatenate([self.solution.estimates, [] if model is None else model.vector])

    def gradient(
        self, function: Callable[[Array, LatentModel | None], Array], coefficients: bool = True, step: float = STEP
    ) -> Array:
        """∂function/∂point by differences: (parameters, values). The `coefficients`' part may be left at zero."""
        point, steps = self.point, step * np.sqrt(np.maximum(self.whole.diagonal(), 0))
        head, model = len(self.solution.theta), self.solution.latent_model
        steps[: 0 if coefficients else head] = 0
        steps[steps <= 1e-13 * np.abs(point)] = 0
        base = function(point[:head], model)
        result = np.zeros((len(point), len(base)))
        for index in np.flatnonzero(steps):
            moved = point.copy()
            moved[index] += steps[index]
            value = function(moved[:head], model) if index < head else function(*self.split(moved))
            result[index] = (value - base) / (moved[index] - point[index])
        return result

    def standard_errors(self, gradient: Array) -> Array:
        """By the delta method, from a gradient (parameters, values)."""
        return np.sqrt(np.maximum((gradient * (self.whole @ gradient)).sum(axis=0), 0))

    def quantile(self, level: float) -> float:
        return quantile(level, self.df)
