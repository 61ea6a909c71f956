"""The arrays that a model is fitted to, in the user's units. Rows are the last axis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from betacore.model.arrays import Array, Rows
from betacore.model.groups import Groups
from betacore.model.linalg import consecutive
from betacore.model.random_effects import RandomEffects, Split
from betacore.model.readings import Readings
from betacore.model.response.families import family_for
from betacore.model.response.family import Family
from betacore.model.response.response import Response

Parameter = tuple[str, str]  # (submodel, term)


class Blocks(NamedTuple):
    """Where each submodel's coefficients stand among all. That of a submodel which the model lacks is empty."""

    mean: slice
    precision: slice
    limits: slice
    random: slice


class WiderColumns(NamedTuple):
    positions: list[int]
    df: int


SUBMODELS = Blocks._fields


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

    def extended(self, names: Sequence[str], values: Array) -> "Terms":
        """With more error-free columns."""
        none = (0,) * len(names)
        return Terms((*self.names, *names), np.vstack([self.values, values]), self.latent + none, self.feature + none)

    def with_columns(self, columns: Mapping[str, Array]) -> "Terms":
        """With these values in whichever of those columns it has."""
        return replace(
            self, values=np.array([columns.get(*each) for each in zip(self.names, self.values, strict=True)])
        )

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

    @classmethod
    def of_groups(cls, groups: Groups) -> "Sampling":
        return cls(groups.codes, np.zeros(groups.count, dtype=np.intp), clustered=True)

    @cached_property
    def analysed(self) -> tuple[int, int]:
        """How many units, and how many strata, have analysed rows."""
        used = np.bincount(self.cluster, minlength=len(self.stratum)) > 0
        return int(used.sum()), int(np.count_nonzero(np.bincount(self.stratum[used])))

    @property
    def is_grouped(self) -> bool:
        return self.clustered or self.stratified

    @property
    def df(self) -> int:
        return self.analysed[0] - self.analysed[1]


@dataclass(frozen=True)
class Design:
    response: Response
    family: Family  # a part of the rows keeps it, even if none of them reaches a limit: see `with_suited_family`
    mean: Terms
    precision: Terms
    given: Terms
    readings: tuple[Readings, ...]
    quadrature: Literal["adaptive"] | int = "adaptive"
    weights: Array | None = None  # with a mean of 1
    sampling: Sampling | None = None  # asks for a covariance that does not rely on the likelihood
    validation_chance: Array | None = None
    true_response: Response | None = None  # in the rows where it was checked; NaN elsewhere
    random: RandomEffects | None = None  # the rows that share an intercept, and what else differs between them
    penalised: bool = False  # the precision is kept finite
    nudges: Array | None = None  # in a category that is wholly at a limit: ±1 / its rows, with the sign of the way in
    by_leverage: bool = False  # a sandwich of the rows is widened for their leverages

    @property
    def per(self) -> Groups | None:
        """The rows that share their true values."""
        return self.readings[0].per if self.readings else None

    def latent_index(self, name: str) -> int:
        return [each.name for each in self.readings].index(name)

    @property
    def latents_in_mean(self) -> list[str]:
        return [each.name for number, each in enumerate(self.readings, 1) if number in self.mean.latent]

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
        truths += [] if self.true_response is None else [self.true_response.share]
        return np.asarray(~np.isnan(truths).any(axis=0)) if truths else np.zeros(self.n, dtype=bool)

    @property
    def n(self) -> int:
        return self.response.rows

    @property
    def independent(self) -> bool:
        """Whether the rows, or the groups of a random intercept, are a simple random sample.

        The objective is then their likelihood.
        """
        if self.random:
            return self.sampling is None or self.sampling.analysed[0] == self.random.units.count
        grouped = self.sampling is not None and self.sampling.is_grouped
        return self.weights is None and not grouped

    @cached_property
    def wider_columns(self) -> "WiderColumns | None":
        """The mean's columns that describe whole wider groups, and so rest on only as many independent values."""
        if self.random is None or self.random.wider is None:
            return None
        units, values = self.random.units, self.mean.values
        constant = (values == values[:, units.lead_of_row]).all(axis=1) & (np.array(self.mean.latent) == 0)
        return WiderColumns(np.flatnonzero(constant).tolist(), max(units.count - int(constant.sum()), 1))

    @property
    def cutpoints(self) -> tuple[str, ...]:
        return self.family.cutpoints

    @property
    def _names(self) -> tuple[tuple[str, ...], ...]:
        """Of the coefficients in each of `SUBMODELS`."""
        return self.mean.names, self.precision.names, self.cutpoints, self.random.names if self.random else ()

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(*consecutive(map(len, self._names)))

    @property
    def parameters(self) -> list[Parameter]:
        """The submodel and the term of each coefficient, in order."""
        return [(submodel, name) for submodel, names in zip(SUBMODELS, self._names, strict=True) for name in names]

    def place(self, parameter: Parameter) -> int:
        return self.parameters.index(parameter)

    @property
    def terms(self) -> tuple[Terms, ...]:
        """The columns of each predictor: η, then ζ if there is a precision, then each cutpoint."""
        precision = (self.precision,) if self.family.has_precision else ()
        return self.mean, *precision, *(Terms.constant(self.n) for _ in self.cutpoints)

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
        """As `slopes_of`. The mean's are those of `mean_slopes`."""
        slopes = slopes_of(self.terms, coefficients, self.width + bool(self.random))
        if self.random:
            slopes[0] = self.mean_slopes(coefficients)
        return slopes

    def mean_slopes(self, coefficients: Array, terms: Terms | None = None) -> Array:
        """η as a linear function of (1, the features): (1 + features, rows), in these rows or in those of `terms`.

        The sum of a row's random effects, standardised, is one more feature, after those of the latents.
        """
        terms = terms or self.mean
        slopes = terms.slopes(coefficients[self.blocks.mean], self.width + bool(self.random))
        if self.random:
            slopes[-1] = self.random.spread(coefficients[self.blocks.random], self.effect_columns(terms))
        return slopes

    def effect_columns(self, terms: Terms | None = None) -> Array:
        """What each random effect multiplies: (effects, rows)."""
        assert self.random is not None
        return self.random.columns(self.mean.names, (terms or self.mean).values)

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
            true_response=None if self.true_response is None else self.true_response.take(rows),
            random=self.random and self.random.take(rows),
            nudges=None if self.nudges is None else self.nudges[rows],
        )

    def with_suited_family(self, mean_only: bool = False) -> "Design":
        """With the family that suits these very rows. One that has given up its precision does not get it back."""
        own = self.family
        if not own.has_precision and not (mean_only and own.has_distribution):
            return self
        return self.with_family(family_for(self.response, own.link_name, own.precision_link_name, mean_only))

    def with_family(self, family: Family) -> "Design":
        if family == self.family:
            return self
        return replace(
            self, family=family, precision=self.precision if family.has_precision else self.precision.emptied()
        )

    def mean_alone(self) -> "Design":
        return self.with_suited_family(mean_only=True)

    def with_splits(self, splits: tuple[Split, ...], in_given: bool = True) -> "Design":
        """With the group means of more covariates. A true value may depend on an error-free one's too."""
        assert self.random is not None
        names = [each.name for each in splits]
        given = [
            each.name
            for each in splits
            if in_given and self.readings and not self.per and each.term in self.given.names
        ]
        wider = replace(
            self,
            mean=self.mean.extended(names, np.zeros((len(names), self.n))),
            given=self.given.extended(given, np.zeros((len(given), self.n))),
            random=replace(self.random, splits=self.random.splits + splits),
        )
        return wider.with_levels(wider.group_means(only=splits))

    def group_means(self, features: Array | None = None, only: Sequence[Split] = ()) -> dict[str, Array]:
        """Of each split covariate, by its column's name. By default a latent's is that of its readings."""
        if self.random is None or not self.random.splits:
            return {}
        if features is None:
            features = self.features(np.array([each.recorded for each in self.readings]).reshape(-1, self.n))
        matrix, splits = self.mean.at(features), only or self.random.splits
        own = matrix[[self.mean.names.index(each.term) for each in splits]]
        own = np.where(
            np.isfinite(own), own, np.nanmean(np.where(np.isfinite(own), own, np.nan), axis=1, keepdims=True)
        )
        return dict(zip((each.name for each in splits), self.random.means(own), strict=True))

    def from_levels(self, names: Sequence[str], levels: Array, coefficients: Array) -> Array:
        """What η gains in each row, if these columns of the mean have those values instead."""
        places = [self.mean.names.index(each) for each in names]
        return coefficients[places] @ (levels - self.mean.values[places])

    def with_levels(self, columns: Mapping[str, Array]) -> "Design":
        return (
            replace(self, mean=self.mean.with_columns(columns), given=self.given.with_columns(columns))
            if columns
            else self
        )

    @property
    def recorded_features(self) -> Array:
        """With the mean reading in a row that has none. For rough regressions, which make no correction."""
        recorded = [np.where(each.taken > 0, each.recorded, np.nanmean(each.recorded)) for each in self.readings]
        return self.on_surrogates().features(np.array(recorded).reshape(-1, self.n))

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
