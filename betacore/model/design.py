"""The arrays that a model is fitted to, in the user's units. Rows are the last axis."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from betacore.analysis import LatentDesign, LinkName, PrecisionLinkName

Array = NDArray[Any]
Rows = Array | slice


class Response(NamedTuple):
    """log y and log(1 − y): y itself would lose every digit next to 1."""

    log_y: Array
    log_rest: Array

    @classmethod
    def of(cls, y: Array) -> "Response":
        return cls(np.log(y), np.log1p(-y))

    def take(self, rows: Rows) -> "Response":
        return Response(self.log_y[rows], self.log_rest[rows])


@dataclass(frozen=True)
class Terms:
    """The columns of one linear predictor: column c is values[c] times the latent numbered latent[c].

    Latents count from 1; 0 marks an error-free column.
    """

    names: tuple[str, ...]
    values: Array
    latent: tuple[int, ...]

    def at(self, x: Array) -> Array:
        """The design matrix (columns, rows) when the latents equal x (latents, rows)."""
        matrix = self.values.copy()
        for column, number in enumerate(self.latent):
            if number:
                matrix[column] *= x[number - 1]
        return matrix

    def slopes(self, coefficients: Array, latents: int) -> Array:
        """The predictor as a linear function of (1, x): (1 + latents, rows)."""
        return ((np.arange(1 + latents)[:, None] == self.latent) * coefficients) @ self.values

    def take(self, rows: Rows) -> "Terms":
        return Terms(self.names, self.values[:, rows], self.latent)


@dataclass(frozen=True)
class Readings:
    """Everything that was measured of one latent covariate. NaN marks a reading that was not taken."""

    name: str
    spec: LatentDesign
    values: Array  # (surrogates, rows)
    gold: Array | None = None
    error_sd: Array | None = None
    external: Array | None = None  # (2, pairs): the surrogate, then the true value

    @property
    def recorded(self) -> Array:
        """The surrogate as an uncorrected analysis would use it."""
        return self.values[0] if len(self.values) == 1 else np.nanmean(self.values, axis=0)

    @property
    def pairs(self) -> Array:
        """(2, pairs): the surrogate and the true value, wherever both were seen."""
        if self.external is not None:
            return self.external
        if self.gold is None:
            return np.empty((2, 0))
        both = np.stack([self.values[0], self.gold])
        return both[:, ~np.isnan(both).any(axis=0)]

    def take(self, rows: Rows) -> "Readings":
        return replace(
            self,
            values=self.values[:, rows],
            gold=None if self.gold is None else self.gold[rows],
            error_sd=None if self.error_sd is None else self.error_sd[rows],
        )


@dataclass(frozen=True)
class Design:
    response: Response
    mean: Terms
    precision: Terms
    given: Terms
    readings: tuple[Readings, ...]
    link: LinkName = "logit"
    precision_link: PrecisionLinkName = "log"
    quadrature: Literal["adaptive"] | int = "adaptive"

    @property
    def n(self) -> int:
        return len(self.response.log_y)

    @property
    def parameters(self) -> list[tuple[str, str]]:
        """(submodel, term) of each coefficient, in order."""
        return [("mean", name) for name in self.mean.names] + [("precision", name) for name in self.precision.names]

    def predictors(self, coefficients: Array, x: Array) -> tuple[Array, Array]:
        """η and ζ when the latents equal x."""
        split = len(self.mean.names)
        return coefficients[:split] @ self.mean.at(x), coefficients[split:] @ self.precision.at(x)

    def take(self, rows: Rows) -> "Design":
        return replace(
            self,
            response=self.response.take(rows),
            mean=self.mean.take(rows),
            precision=self.precision.take(rows),
            given=self.given.take(rows),
            readings=tuple(readings.take(rows) for readings in self.readings),
        )

    def without_error(self, x: Array) -> "Design":
        """The plain beta regression in which the latents are taken to equal x."""
        mean, precision = (
            Terms(terms.names, terms.at(x), (0,) * len(terms.names)) for terms in (self.mean, self.precision)
        )
        return replace(self, mean=mean, precision=precision, readings=())
