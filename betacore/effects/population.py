"""The mean response averaged over the analysed rows, with one covariate moved or held."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.data.sample.random_columns import split_of
from betacore.data.sample.sample import free_terms
from betacore.data.sample.terms import Variable, build_terms, in_rows, joined_values, width
from betacore.data.table.category import Category
from betacore.data.table.columns import match
from betacore.effects.stand_ins import StandIns, everyone, with_true_values
from betacore.inference.expectation import Block, Move, expected_response
from betacore.inference.result import FitResult
from betacore.inference.uncertainty.covariance import Covariance, quantiles
from betacore.model.arrays import Array
from betacore.model.design import Terms
from betacore.model.integration.size import STRAIGHT_NODES
from betacore.model.measurement.evidence import Evidence
from betacore.model.readings import Readings


def mean_variables(fitted: FitResult) -> list[Variable]:
    return free_terms(fitted.sample)


def main_variables(fitted: FitResult) -> list[Variable]:
    """What the study is about: its arm, or the covariates measured with error, or else the one listed first."""
    variables = mean_variables(fitted)
    return (
        [each for each in variables if each == fitted.sample.arm]
        or [each for each in variables if each.latent]
        or variables[:1]
    )


def find_variable(fitted: FitResult, name: str) -> Variable:
    variables = mean_variables(fitted)
    found = match(name, (variable.name for variable in variables))[1]
    return next(variable for variable in variables if variable.name == found)


@dataclass(frozen=True)
class Setting:
    """One covariate replaced by factor·itself + step in every row. A factor of 0 holds it at a value or a level's
    code. Without a variable, the rows are as they were."""

    variable: Variable | None = None
    factor: float = 1.0
    step: float = 0.0
    within: "Setting | None" = None  # another covariate that is held meanwhile
    whole_group: bool = False  # a split covariate's group mean moves with it

    @classmethod
    def held(cls, variable: Variable, value: float) -> "Setting":
        return cls(variable, 0.0, value)

    @property
    def move(self) -> Move | None:
        if self.variable and self.variable.latent:
            return Move(self.variable.latent - 1, self.factor, self.step)
        return self.within.move if self.within else None


class Averages(NamedTuple):
    """Some averages, or sums and differences of them, with both sources of their uncertainty."""

    values: Array
    gradient: Array  # in `Covariance.point`: (parameters, values)
    noise: Array  # from averaging over only some rows: (independent parts, values)
    covariance: Covariance

    def combined(self, weights: Array) -> "Averages":
        """`weights` is (values, sums). A vector of them gives one sum, without that axis."""
        return Averages(self.values @ weights, self.gradient @ weights, self.noise @ weights, self.covariance)

    @property
    def errors(self) -> Array:
        return np.hypot(self.covariance.standard_errors(self.gradient), np.linalg.norm(self.noise, axis=0))

    def within_limits(self, level: float) -> dict[str, Array]:
        """Each `mean` with its `lower` and `upper` limit, made on the logit scale to stay inside the bounds."""
        mean = self.values
        reach = self.reach(level) / np.maximum(mean * (1 - mean), 1e-300)
        log_odds = special.logit(np.clip(mean, 1e-300, 1 - 1e-16))
        return {"mean": mean, "lower": special.expit(log_odds - reach), "upper": special.expit(log_odds + reach)}

    def reach(self, level: float) -> Array:
        """The half-width of each one's Wald interval."""
        return quantiles(level, self.covariance.freedom(self.gradient)) * self.errors


class _Rows(NamedTuple):
    """One way to weight a population's rows."""

    shares: Array
    stand_ins: StandIns  # of the first table's, which come first


def _group_means(fitted: FitResult) -> Array:
    """The split covariates' columns, in every row. A latent's is its group's predicted level."""
    design, sample = fitted.solved.study, fitted.sample
    return design.mean.values[1 + sum(width(each, sample.values) for each in sample.formula.mean) :]


def _differs_between(tables: Sequence[FitResult], rows: Array) -> Array:
    """Which of the rows had a gap, or depend on one."""
    if len(tables) == 1:
        return np.zeros(len(rows), dtype=bool)
    seen = np.array(
        [
            np.vstack([each.mean.values, each.given.values, *(own.values for own in each.readings)])[:, rows]
            for each in (table.design for table in tables)
        ]
    )
    return np.asarray((np.ptp(seen, axis=0) > 0).any(axis=0))


class Population:
    """Some or all of the analysed rows. Averages over them are weighted.

    A pooled fit averages over every completed table, so a row with a gap is there once for each.
    """

    def __init__(self, fitted: FitResult, most: int) -> None:
        """Beyond `most` rows, a fixed random sample of them stands for all."""
        self.fitted, tables = fitted, fitted.tables or (fitted,)
        kinds = (everyone, with_true_values) if fitted.raking else (everyone,)
        stand_ins = [[kind(table, most) for table in tables] for kind in kinds]
        rows = np.flatnonzero(sum(each[0].shares for each in stand_ins))
        differs = _differs_between(tables, rows)
        parts = [(table, rows[differs] if at else rows) for at, table in enumerate(tables)]

        self._ways = []
        for own in stand_ins:
            shares = np.array([each.shares[rows] for each in own]) / len(tables)
            first = np.where(differs, shares[0], shares.sum(axis=0))
            self._ways.append(_Rows(np.append(first, shares[1:, differs]), own[0].take(rows)))
        self._values = joined_values([in_rows({**t.sample.values, **t.sample.free_values}, own) for t, own in parts])
        self._group_means = np.hstack([_group_means(table)[:, own] for table, own in parts])
        self._given = np.hstack([table.design.given.values[:, own] for table, own in parts])
        readings = ([each.take(own) for each in table.readings] for table, own in parts)
        self._readings = [Readings.joined(each) for each in zip(*readings, strict=True)]

    def _way(self, setting: Setting) -> _Rows:
        """Under raking, all rows serve only if the setting gives each its true value."""
        held = setting.move.latent + 1 if setting.move and not setting.move.factor else 0
        return self._ways[-1 if set(self.fitted.design.mean.latent) - {0, held} else 0]

    @cached_property
    def _evidence(self) -> list[tuple[slice, Evidence]]:
        assert self.fitted.latent_model is not None
        whole = Evidence.of(self._readings, self._given, self.fitted.latent_model.chain)
        return whole.blocks(whole.layout.nodes * STRAIGHT_NODES)

    def _blocks(self, with_rates: bool) -> Iterator[tuple[slice, Block]]:
        fitted, model = self.fitted, self.fitted.latent_model
        if model is None:
            for rows, part in fitted.posterior_of_x(self._readings, self._given, None).blocks():
                yield rows, Block(fitted, part)
            return
        first = self._evidence[0][1]
        values, rates = first.linearised(model) if with_rates else (first.coefficients(model), None)
        for rows, evidence in self._evidence:
            yield rows, Block(fitted, *evidence.at(values, rates))

    def _terms(self, setting: Setting, rows: slice) -> Terms:
        sample, values, size = self.fitted.sample, dict(in_rows(self._values, rows)), self._given[0, rows].size
        for each in (setting, setting.within):
            if each and each.variable and not each.variable.latent:
                name = each.variable.column
                if isinstance(column := values[name], Category):
                    values[name] = column._replace(codes=np.full(size, int(each.step)))
                else:
                    values[name] = each.factor * column + each.step
                for group in (group for group in sample.dependents if name in group.bases):
                    values |= group.at(values)
        terms = build_terms(sample.formula.mean, values, size)
        if not len(means := self._group_means[:, rows]):
            return terms
        terms = terms.extended(self.fitted.design.mean.names[len(terms.names) :], means)
        if setting.whole_group and (variable := setting.variable):
            level = terms.values[terms.names.index(split_of(variable).name)]
            level[:] = (
                level + np.log(setting.factor)
                if variable.shape.kind == "log"
                else setting.factor * level + setting.step
            )
        return terms

    def averages(self, settings: Sequence[Setting], coefficients: Sequence[Array] | None = None) -> Array:
        """E y under each setting, at the estimates or at other `coefficients` for each."""
        fitted, totals = self.fitted, np.zeros(len(settings))
        pairs = list(zip(settings, coefficients or [fitted.estimates] * len(settings), strict=True))
        for rows, block in self._blocks(with_rates=False) if settings else ():
            terms = cache(partial(self._terms, rows=rows))
            for at, (setting, own) in enumerate(pairs):
                slopes = fitted.design.mean_slopes(own, terms(setting))
                by_row = expected_response(fitted, slopes, own, block.posterior, setting.move)
                totals[at] += self._way(setting).shares[rows] @ by_row
        return totals

    def estimated(self, settings: Sequence[Setting]) -> Averages:
        """The measurement model matters too, because it says where each row's x lies."""
        covariance, ways = self.fitted.covariance, [self._way(each) for each in settings]
        by_row, gradient = (
            np.empty((len(settings), self._given.shape[1])),
            np.zeros((len(covariance.whole), len(settings))),
        )
        for rows, block in self._blocks(with_rates=True):
            for at, (setting, way) in enumerate(zip(settings, ways, strict=True)):
                by_row[at, rows], own = block.expected(self._terms(setting, rows), setting.move, way.shares[rows])
                gradient[:, at] += own
        noise = [np.empty((0, len(settings)))]
        for way in (each for each in self._ways if not each.stand_ins.are_all):
            used = np.array([[each is way] for each in ways])
            noise.append(way.stand_ins.noise(used * by_row[:, : len(way.stand_ins.shares)]))
        values = np.array([way.shares @ own for way, own in zip(ways, by_row, strict=True)])
        return Averages(values, gradient, np.vstack(noise), covariance)
