"""What differs at random between groups of rows: an intercept, perhaps a slope, and perhaps a wider group's intercept.

The *effects* are in that order, and add Σ effect·column to η. They are root·t for a standard normal t. The root is
linear in the solver's parameters θ, so a variance of 0 and a correlation of ±1 are ordinary points for a search.
Users see SDs and a correlation instead, which are called the *coefficients* here.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array, Rows
from betacore.model.groups import Groups
from betacore.model.linalg import block_diagonal, jacobian

CORRELATION = "correlation"
TINY = 1e-40  # stands for a variance of exactly 0, where a direction is still needed


class Slope(NamedTuple):
    term: str  # the column of the mean that it multiplies
    centre: float  # of that column, where θ takes the intercept to be
    scale: float


class Split(NamedTuple):
    """A covariate whose group mean is a column of the mean too (Mundlak, 1978). Such columns come last."""

    name: str  # of that column
    term: str  # the covariate's own column
    variable: str
    latent: int  # as in `Terms`


class Wider(NamedTuple):
    name: str
    groups: Groups


@dataclass(frozen=True)
class RandomEffects(Groups):
    slope: Slope | None = None
    wider: Wider | None = None
    splits: tuple[Split, ...] = ()

    @property
    def levels(self) -> list[tuple[str, int]]:
        """Each column of the mean that is a group's true level, and whose it is."""
        return [(each.name, each.latent - 1) for each in self.splits if each.latent]

    def take(self, rows: Rows) -> "RandomEffects":
        wider = self.wider and self.wider._replace(groups=self.wider.groups.take(rows))
        return replace(self, codes=Groups.of(self.codes[rows]).codes, wider=wider)

    @property
    def units(self) -> Groups:
        """The groups that are independent of each other."""
        return self.wider.groups if self.wider else self

    @property
    def own(self) -> int:
        """How many effects belong to one group alone."""
        return 1 + bool(self.slope)

    @property
    def names(self) -> tuple[str, ...]:
        of_slope = (f"sd[{self.slope.term}]", CORRELATION) if self.slope else ()
        return "sd", *of_slope, *([f"sd[{self.wider.name}]"] if self.wider else [])

    def columns(self, names: tuple[str, ...], values: Array) -> Array:
        """What each effect multiplies (effects, rows), from the mean's columns."""
        columns = np.ones((self.own + bool(self.wider), values.shape[1]))
        if self.slope:
            columns[1] = values[names.index(self.slope.term)]
        return columns

    @cached_property
    def basis(self) -> Array:
        """The root's derivative in each element of θ: (θ, effects, t). It is Cholesky's, for a standardised slope."""
        size = self.own + bool(self.wider)
        cells = [(0, 0), *([(1, 0), (1, 1)] if self.slope else []), *([(-1, -1)] if self.wider else [])]
        basis = np.zeros((len(cells), size, size))
        for own, cell in zip(basis, cells, strict=True):
            own[cell] = 1
        return self._unstandardised @ basis

    @property
    def _unstandardised(self) -> Array:
        own = np.array([[1, -self.slope.centre / self.slope.scale], [0, 1 / self.slope.scale]]) if self.slope else None
        return block_diagonal([np.eye(1) if own is None else own, np.eye(int(bool(self.wider)))])

    def root(self, theta: Array) -> Array:
        """θ may have leading axes and be complex, here and in `coefficients`."""
        return np.tensordot(theta, self.basis, 1)

    def coefficients(self, theta: Array) -> Array:
        root = self.root(theta + TINY**0.5 * (np.abs(theta.real) < TINY**0.5))
        covariance = root @ root.mT
        sds = np.sqrt(covariance.diagonal(axis1=-2, axis2=-1))
        if not self.slope:
            return sds
        return np.insert(sds, 2, covariance[..., 0, 1] / (sds[..., 0] * sds[..., 1]), axis=-1)

    def covariance(self, coefficients: Array) -> Array:
        """Of the effects."""
        sds = np.delete(coefficients, 2) if self.slope else coefficients
        covariance = np.diag(sds**2)
        if self.slope:
            covariance[0, 1] = covariance[1, 0] = np.clip(coefficients[2], -1, 1) * sds[0] * sds[1]
        return covariance

    def theta(self, coefficients: Array) -> Array:
        back = np.linalg.inv(self._unstandardised)
        covariance = back @ self.covariance(coefficients) @ back.T
        theta = np.sqrt(np.maximum(covariance.diagonal(), TINY))
        if not self.slope:
            return theta
        shared = covariance[0, 1] / theta[0]
        return np.r_[theta[0], shared, max(covariance[1, 1] - shared**2, TINY) ** 0.5, theta[2:]]

    def typical(self, sd: float) -> Array:
        """A θ at which the intercepts together have about this SD."""
        return sd * np.array([0.8 if self.wider else 1, *[0, 0.3] * bool(self.slope), *[0.6] * bool(self.wider)])

    def spread(self, coefficients: Array, columns: Array) -> Array:
        """Each row's SD of all that the effects add to η."""
        return np.sqrt(np.maximum((columns * (self.covariance(coefficients) @ columns)).sum(axis=0), TINY))

    def spread_rates(self, coefficients: Array, columns: Array) -> Array:
        """The derivatives of `spread`: (coefficients, rows)."""
        halves = coefficients[:, None] * np.ones(columns.shape[1])  # of the variance's
        if self.slope:
            (sd, of_slope, correlation), time = coefficients[:3], columns[1]
            halves[0] += correlation * of_slope * time
            halves[1] = (of_slope * time + correlation * sd) * time
            halves[2] = sd * of_slope * time
        return halves / self.spread(coefficients, columns)

    def draw(self, rng: np.random.Generator) -> Array:
        """Standardised effects for new groups: (effects, groups)."""
        own, units = rng.standard_normal((self.own, self.count)), self.units
        return np.vstack([own, rng.standard_normal(units.count)[units.codes[self.leads]]]) if self.wider else own

    def correlation_variance(self, theta: Array, covariance: Array) -> float:
        """Given θ's `covariance`. The correlation is the cosine of an angle, so at ±1 it has none to first order."""

        def across_and_along(moved: Array) -> Array:
            root = self.root(moved)[..., :2, :2]
            return np.stack(
                [
                    root[..., 0, 0] * root[..., 1, 1] - root[..., 0, 1] * root[..., 1, 0],
                    (root[..., 0, :] * root[..., 1, :]).sum(axis=-1),
                ],
                axis=-1,
            )

        (across, along), rates = jacobian(across_and_along, theta)
        size = across**2 + along**2 + TINY
        of_angle = (gradient := rates @ [along, -across] / size) @ covariance @ gradient
        return min(max(of_angle * across**2 / size, of_angle**2 / 2), 1.0) if size > 2 * TINY else 1.0

    def null(self, place: int) -> Array:
        """The combinations of θ (count, θ) that vanish when the SD at this place among the coefficients does."""
        if self.slope and place < 2:
            return np.array([self.basis[:, place, 0], np.eye(len(self.basis))[2]])
        return np.eye(len(self.basis))[[place]]
