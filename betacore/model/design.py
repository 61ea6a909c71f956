"""The arrays that a model is fitted to, in the user's units. Rows are the last axis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from betacore.analysis import LatentDesign, LinkName, PrecisionLinkName

Array = NDArray[Any]
Rows = Array | slice
SUBMODELS = ("mean", "precision", "limits")
Parameter = tuple[str, str]  # (submodel, term)


class Response(NamedTuple):
    """log y and log(1 − y): y itself would lose every digit next to 1. One of them is −∞ at a limit."""

    log_y: Array
    log_rest: Array

    @classmethod
    def of(cls, y: Array) -> "Response":
        with np.errstate(divide="ignore"):
            return cls(np.log(y), np.log1p(-y))

    @classmethod
    def of_log_odds(cls, log_odds: Array) -> "Response":
        return cls(-np.logaddexp(0, -log_odds), -np.logaddexp(0, log_odds))

    @property
    def limits(self) -> tuple[str, ...]:
        """Those that some row reaches."""
        return tuple(name for name, logs in zip(("lower", "upper"), self, strict=True) if logs.min() == -np.inf)

    @property
    def inside(self) -> Array:
        return self.log_y + self.log_rest > -np.inf

    def eased(self) -> "Response":
        """Drawn a little toward the mean, so that a value at or near a limit cannot dominate g(y)."""
        tails = np.exp(self)
        return Response(*np.log(0.98 * tails + 0.02 * tails.mean(axis=1, keepdims=True)))

    def off_limits(self) -> "Response":
        """With ½ in place of 0 and 1, for formulas whose result is then masked."""
        return Response(*np.where(self.inside, self, -np.log(2)))

    def take(self, rows: Rows) -> "Response":
        return Response(self.log_y[rows], self.log_rest[rows])


@dataclass(frozen=True)
class Terms:
    """The columns of one linear predictor: column c is values[c] times the latent numbered latent[c].

    Latents count from 1; 0 marks an error-free column.
    """

    names: tuple[str, ...]
    values: Array  # (columns, rows)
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
        return replace(self, values=self.values[:, rows])

    def emptied(self) -> "Terms":
        return Terms((), self.values[:0], ())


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
    def paired(self) -> Array:
        """Which rows have both the surrogate and the true value."""
        return ~np.isnan(self.values[0] + (np.nan if self.gold is None else self.gold))

    @property
    def pairs(self) -> Array:
        """(2, pairs): the surrogate and the true value, wherever both were seen."""
        if self.external is not None:
            return self.external
        return np.empty((2, 0)) if self.gold is None else np.stack([self.values[0], self.gold])[:, self.paired]

    def with_pairs(self, pairs: Array) -> "Readings":
        """With these of its external pairs."""
        assert self.external is not None
        return replace(self, external=self.external[:, pairs])

    def stand_in(self, kind: Literal["recorded", "gold"] | None) -> Array:
        return self.gold if kind == "gold" and self.gold is not None else self.recorded

    def take(self, rows: Rows) -> "Readings":
        return replace(
            self,
            values=self.values[:, rows],
            gold=None if self.gold is None else self.gold[rows],
            error_sd=None if self.error_sd is None else self.error_sd[rows],
        )


@dataclass(frozen=True)
class Sampling:
    """The independent units of a study. Without clusters, each row is one."""

    cluster: Array  # (rows,): each row's unit
    stratum: Array  # (units,), counted from 0. In a survey, some units have no analysed row
    clustered: bool = False
    stratified: bool = False

    @classmethod
    def of_rows(cls, rows: int) -> "Sampling":
        return cls(np.arange(rows), np.zeros(rows, dtype=np.intp))

    @cached_property
    def analysed(self) -> tuple[int, int]:
        """How many units, and how many strata, have analysed rows."""
        used = np.bincount(self.cluster, minlength=len(self.stratum)) > 0
        return int(used.sum()), int(np.count_nonzero(np.bincount(self.stratum[used])))

    @property
    def df(self) -> int:
        return self.analysed[0] - self.analysed[1]


@dataclass(frozen=True)
class Design:
    response: Response
    mean: Terms
    precision: Terms  # has no columns when the mean alone is modelled
    given: Terms
    readings: tuple[Readings, ...]
    link: LinkName = "logit"
    precision_link: PrecisionLinkName = "log"
    quadrature: Literal["adaptive"] | int = "adaptive"
    weights: Array | None = None  # with a mean of 1
    sampling: Sampling | None = None  # asks for a covariance that does not rely on the likelihood

    @property
    def n(self) -> int:
        return len(self.response.log_y)

    @property
    def independent(self) -> bool:
        """Whether the rows are a simple random sample, so that the objective is their likelihood."""
        grouped = self.sampling is not None and (self.sampling.clustered or self.sampling.stratified)
        return self.weights is None and not grouped

    @cached_property
    def cutpoints(self) -> tuple[str, ...]:
        return self.response.limits if self.precision.names else ()

    @property
    def parameters(self) -> list[Parameter]:
        """Of each coefficient, in order."""
        terms = zip(SUBMODELS, (self.mean.names, self.precision.names, self.cutpoints), strict=True)
        return [(submodel, name) for submodel, names in terms for name in names]

    def slopes(self, coefficients: Array) -> Array:
        """Each predictor as a linear function of (1, x): (predictors, 1 + latents, rows).

        The predictors are η, then ζ if there is a precision, then each cutpoint.
        """
        k, first = len(self.readings), len(self.mean.names)
        second = first + len(self.precision.names)
        result = np.zeros((1 + (second > first) + len(coefficients) - second, 1 + k, self.n))
        result[0] = self.mean.slopes(coefficients[:first], k)
        if second > first:
            result[1] = self.precision.slopes(coefficients[first:second], k)
            result[2:, 0] = coefficients[second:, None]
        return result

    def predictors(self, coefficients: Array, x: Array) -> Array:
        """(predictors, rows), when the latents equal x."""
        return evaluate(self.slopes(coefficients), x)

    def take(self, rows: Rows, factors: Array | None = None) -> "Design":
        """The given rows, with their weights multiplied by `factors`. The sampling units are forgotten."""
        weights = None if self.weights is None else self.weights[rows]
        if factors is not None:
            weights = factors if weights is None else factors * weights
        return replace(
            self,
            response=self.response.take(rows),
            mean=self.mean.take(rows),
            precision=self.precision.take(rows),
            given=self.given.take(rows),
            readings=tuple(readings.take(rows) for readings in self.readings),
            weights=None if weights is None else weights / weights.mean(),
            sampling=None,
        )

    def mean_alone(self) -> "Design":
        return replace(self, precision=self.precision.emptied())

    def without_error(self, x: Array) -> "Design":
        """The plain regression in which the latents are taken to equal x."""
        mean, precision = (
            Terms(terms.names, terms.at(x), (0,) * len(terms.names)) for terms in (self.mean, self.precision)
        )
        return replace(self, mean=mean, precision=precision, readings=())


def evaluate(slopes: Array, x: Array) -> Array:
    """The predictors (predictors, rows) from their slopes (predictors, 1 + latents, rows), at x (latents, rows)."""
    return slopes[:, 0] + (slopes[:, 1:] * x).sum(axis=1)
