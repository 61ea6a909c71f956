"""The arrays that a model is fitted to, in the user's units. Rows are the last axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from betacore.analysis import LinkName, PrecisionLinkName
from betacore.model.arrays import Array, Rows
from betacore.model.groups import Groups
from betacore.model.linalg import consecutive
from betacore.model.readings import Readings

SUBMODELS = ("mean", "precision", "limits", "random")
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
    """The columns of one linear predictor: column c is values[c] times the feature numbered feature[c].

    The *features* are the latents' own columns: x itself, its log, or its spline's. They and the latents that they
    belong to count from 1; 0 marks an error-free column.
    """

    names: tuple[str, ...]
    values: Array  # (columns, rows)
    latent: tuple[int, ...]
    feature: tuple[int, ...]

    @classmethod
    def error_free(cls, names: tuple[str, ...], values: Array) -> "Terms":
        return cls(names, values, (0,) * len(names), (0,) * len(names))

    @classmethod
    def constant(cls, rows: int) -> "Terms":
        return cls.error_free(("Intercept",), np.ones((1, rows)))

    def at(self, features: Array) -> Array:
        """The design matrix (columns, rows) at these features (features, rows)."""
        matrix = self.values.copy()
        for column, number in enumerate(self.feature):
            if number:
                matrix[column] *= features[number - 1]
        return matrix

    def slopes(self, coefficients: Array, features: int) -> Array:
        """The predictor as a linear function of (1, the features): (1 + features, rows)."""
        return ((np.arange(1 + features)[:, None] == self.feature) * coefficients) @ self.values

    def take(self, rows: Rows) -> "Terms":
        return replace(self, values=self.values[:, rows])

    def emptied(self) -> "Terms":
        return Terms.error_free((), self.values[:0])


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
    validation_chance: Array | None = None
    true_response: Array | None = None  # as `response`, in the rows where it was checked; NaN elsewhere
    random: Groups | None = None  # the rows that share an intercept. Its SD is the last coefficient

    @property
    def per(self) -> Groups | None:
        """The rows that share their true values."""
        return self.readings[0].per if self.readings else None

    @property
    def people(self) -> "Design":
        """With one row for each group that shares its true values: its first, with the mean weight of them all."""
        if (groups := self.per) is None:
            return self
        weighted = self if self.weights is None else replace(self, weights=groups.means(self.weights[None])[0])
        units = self.sampling
        wider = units is not None and units.analysed[0] < groups.count
        sampling = replace(units, cluster=units.cluster[groups.leads]) if units and wider else None
        readings = tuple(each.people for each in self.readings)
        return replace(weighted.take(groups.leads), readings=readings, sampling=sampling, random=None)

    @property
    def validated(self) -> Array:
        """The rows that have every true value that any row has."""
        truths = [each.gold for each in self.readings if each.gold is not None]
        truths += [] if self.true_response is None else [self.true_response[0]]
        return np.asarray(~np.isnan(truths).any(axis=0)) if truths else np.zeros(self.n, dtype=bool)

    @property
    def n(self) -> int:
        return len(self.response.log_y)

    @property
    def independent(self) -> bool:
        """Whether the rows, or the groups of a random intercept, are a simple random sample.

        The objective is then their likelihood.
        """
        if self.random:
            return self.sampling is None or self.sampling.analysed[0] == self.random.count
        grouped = self.sampling is not None and (self.sampling.clustered or self.sampling.stratified)
        return self.weights is None and not grouped

    @cached_property
    def cutpoints(self) -> tuple[str, ...]:
        return self.response.limits if self.precision.names else ()

    @property
    def parameters(self) -> list[Parameter]:
        """The submodel and the term of each coefficient, in order."""
        sd = ("sd",) if self.random else ()
        terms = zip(SUBMODELS, (self.mean.names, self.precision.names, self.cutpoints, sd), strict=True)
        return [(submodel, name) for submodel, names in terms for name in names]

    def terms(self, cutpoints: int) -> tuple[Terms, ...]:
        """The columns of each predictor: η, then ζ if there is a precision, then each cutpoint."""
        precision = (self.precision,) if self.precision.names else ()
        return self.mean, *precision, *(Terms.constant(self.n) for _ in range(cutpoints))

    @property
    def width(self) -> int:
        """How many features there are."""
        return sum(each.shape.width for each in self.readings)

    def features(self, x: Array) -> Array:
        """(features, ...) from the latents' values (latents, ...)."""
        if all(each.shape.kind == "linear" for each in self.readings):
            return x
        return np.concatenate([each.shape.columns(own) for each, own in zip(self.readings, x, strict=True)])

    def slopes(self, coefficients: Array) -> Array:
        """As `slopes_of`. A standardised random intercept is one more feature, after those of the latents."""
        cutpoints = len(coefficients[self.cutpoint_positions])
        slopes = slopes_of(self.terms(cutpoints), coefficients, self.width + bool(self.random))
        if self.random:
            slopes[0, -1] = coefficients[-1]
        return slopes

    @property
    def cutpoint_positions(self) -> slice:
        return slice(len(self.mean.names) + len(self.precision.names), -1 if self.random else None)

    def predictors(self, coefficients: Array, features: Array) -> Array:
        """(predictors, rows). A random intercept is 0 unless it is among the features."""
        return evaluate(self.slopes(coefficients)[:, : 1 + len(features)], features)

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
            validation_chance=None if self.validation_chance is None else self.validation_chance[rows],
            true_response=None if self.true_response is None else self.true_response[:, rows],
            random=self.random and self.random.take(rows),
        )

    def mean_alone(self) -> "Design":
        return replace(self, precision=self.precision.emptied())

    def on_surrogates(self) -> "Design":
        return replace(
            self, readings=tuple(replace(each, shape=each.recorded_shape or each.shape) for each in self.readings)
        )

    def without_error(self, features: Array) -> "Design":
        """The plain regression in which the latents' features are taken as known."""
        mean, precision = (Terms.error_free(terms.names, terms.at(features)) for terms in (self.mean, self.precision))
        return replace(self, mean=mean, precision=precision, readings=())


def slopes_of(terms: Sequence[Terms], coefficients: Array, features: int) -> Array:
    """Each predictor as a linear function of (1, the features): (predictors, 1 + features, rows)."""
    parts = consecutive(len(each.names) for each in terms)
    return np.array([each.slopes(coefficients[part], features) for each, part in zip(terms, parts, strict=True)])


def evaluate(slopes: Array, features: Array) -> Array:
    """The predictors (predictors, rows) from their slopes (predictors, 1 + features, rows)."""
    return slopes[:, 0] + (slopes[:, 1:] * features).sum(axis=1)
