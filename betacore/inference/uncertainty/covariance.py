"""The one covariance of a fit, from which every interval, effect, curve, prediction and test is computed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from betacore.inference.estimators.solution import Solved
from betacore.model.arrays import Array
from betacore.model.design import WiderColumns
from betacore.model.linalg import block_diagonal, jacobian
from betacore.model.measurement.latent import LatentModel

Method = Literal["model", "sandwich", "jackknife", "bootstrap"]
AS_GOOD_AS_NORMAL = 1e9  # degrees of freedom
STEP = 1e-3  # standard errors, for the delta method's differences


def quantiles(level: float, df: Array | float | None) -> Array:
    """The multiple of a standard error that spans a two-sided interval: from t, or from the normal without `df`."""
    return -special.ndtri((1 - level) / 2) if df is None else -special.stdtrit(df, (1 - level) / 2)


def quantile(level: float, df: float | None = None) -> float:
    return float(quantiles(level, df))


def two_sided_p(z: Array, df: Array | float | None) -> Array:
    return 2 * (special.ndtr(-np.abs(z)) if df is None else special.stdtr(df, -np.abs(z)))


class Imputed(NamedTuple):
    """What a pooled covariance knows of its imputations."""

    tables: int
    between: Array  # the part of the covariance that the gaps cause: (1 + 1/m)·B
    complete_df: int  # that there would be without gaps

    def freedom(self, share: Array) -> Array:
        """Barnard and Rubin's (1999), for an estimate that has this share of its variance from the gaps."""
        df = self.complete_df
        return 1 / (share**2 / (self.tables - 1) + (df + 3) / ((df + 1) * df * np.maximum(1 - share, 1e-9)))


@dataclass(frozen=True)
class Covariance:
    """Of the coefficients in the user's units, followed by the measurement model's parameters."""

    solved: Solved
    matrix: Array
    method: Method = "model"
    df: int | None = None  # of a sandwich, or of resampled clusters
    imputed: Imputed | None = None

    @property
    def resampled(self) -> bool:
        """Resamples and imputations do not share a δ, so their `matrix` is in `LatentModel.vector`, and not in δ."""
        return self.method in ("jackknife", "bootstrap") or self.imputed is not None

    @property
    def coefficients(self) -> Array:
        size = len(self.solved.estimates)
        return self.matrix[:size, :size]

    @cached_property
    def whole(self) -> Array:
        """Of the coefficients and `LatentModel.vector`."""
        measurement, head = self.solved.plain.measurement, len(self.solved.estimates)
        if measurement is None or self.resampled:
            return self.matrix
        rates = jacobian(lambda delta: measurement.model(delta).vector, self.solved.plain.delta)[1]
        both = block_diagonal([np.eye(head), rates])
        return both.T @ self.matrix @ both

    def split(self, point: Array) -> tuple[Array, LatentModel | None]:
        model, head = self.solved.latent_model, len(self.solved.estimates)
        return point[:head], None if model is None else model.at(point[head:])

    @property
    def point(self) -> Array:
        """The estimates that `whole` is the covariance of."""
        model = self.solved.latent_model
        return np.concatenate([self.solved.estimates, [] if model is None else model.vector])

    def gradient(
        self, function: Callable[[Array, LatentModel | None], Array], coefficients: bool = True, step: float = STEP
    ) -> Array:
        """∂function/∂point by differences: (parameters, values). The `coefficients`' part may be left at zero."""
        point, steps = self.point, step * np.sqrt(np.maximum(self.whole.diagonal(), 0))
        head, model = len(self.solved.estimates), self.solved.latent_model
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

    def _share_from_gaps(self, gradient: Array) -> Array:
        assert self.imputed is not None
        between = (gradient * (self.imputed.between @ gradient)).sum(axis=0)
        return np.clip(between / np.maximum(self.standard_errors(gradient) ** 2, 1e-300), 0, 1)

    def freedom(self, gradient: Array) -> Array | int | None:
        """The degrees of freedom of each value whose gradient this is."""
        own = self.imputed.freedom(self._share_from_gaps(gradient)) if self.imputed else self.df
        if (wider := self.of_wider) is None:
            return own
        part = np.zeros(gradient.shape)
        part[wider.positions] = gradient[wider.positions]
        share = np.minimum(self.standard_errors(part) / np.maximum(self.standard_errors(gradient), 1e-300), 1) ** 2
        return 1 / (share**2 / wider.df + 1 / (AS_GOOD_AS_NORMAL if own is None else own))  # after Satterthwaite

    @property
    def of_wider(self) -> WiderColumns | None:
        """The coefficients that have the wider groups' degrees of freedom, unless a sandwich gives those to all."""
        return self.solved.plain.design.wider_columns if self.df is None else None

    def df_of(self, positions: list[int]) -> int | None:
        """For a joint test of these coefficients."""
        wider = self.of_wider
        return wider.df if wider and set(positions) <= set(wider.positions) else self.df

    def reach(self, gradient: Array, level: float) -> Array:
        """The half-width of each value's Wald interval."""
        return quantiles(level, self.freedom(gradient)) * self.standard_errors(gradient)

    @property
    def coefficient_gradient(self) -> Array:
        return np.eye(len(self.whole), len(self.solved.estimates))

    @property
    def missing_information(self) -> Array:
        """Each pooled coefficient's fraction of it."""
        assert self.imputed is not None
        share = self._share_from_gaps(self.coefficient_gradient)
        return share + (1 - share) * 2 / (self.imputed.freedom(share) + 3)
