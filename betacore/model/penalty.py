"""Weak penalties on θ, for estimates that would otherwise be infinite. Both take x at its predicted value.

That of the precision follows Chung and others (Psychometrika, 2013): ¼·mean log(1 + φ) + ½·Σ (λ·SD / 2)².
A category that is wholly at a limit gets half an observation from off it, shared between its rows.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.linalg import moments
from betacore.model.response.links import Link
from betacore.model.solver import Evaluation

WEIGHT = 0.25  # benchmarks/few_rows.py compares others
LIKELY_SLOPE = 2.0  # the SD of the change in log φ over one SD of a covariate
HALF = 0.5


class Term(NamedTuple):
    """What a penalty adds to the objective, in its own part of θ."""

    value: float
    gradient: Array
    hessian: Array
    variance: Array  # of that gradient, if the penalty were an observation


class Penalty(Protocol):
    @property
    def part(self) -> slice: ...

    def at(self, theta: Array) -> Term:
        """At its part of θ."""


@dataclass(frozen=True)
class OnPrecision:
    part: slice
    columns: Array  # of log φ: (the part, rows)
    weights: Array
    slopes: Array  # each λ·SD / 2, as a linear function of the part

    @classmethod
    def of(cls, design: Design, features: Array, to_user: Array) -> "OnPrecision":
        part, columns = design.blocks.precision, design.precision.at(features)
        sds = np.sqrt([moments(each, design.weights)[1] for each in columns])
        weights = WEIGHT / design.n * (np.ones(design.n) if design.weights is None else design.weights)
        return cls(part, to_user[part, part].T @ columns, weights, sds[:, None] * to_user[part, part] / LIKELY_SLOPE)

    def at(self, theta: Array) -> Term:
        log_phi, slopes = theta @ self.columns, self.slopes @ theta
        share = special.expit(log_phi)
        value = self.weights @ np.logaddexp(0, log_phi) + slopes @ slopes / 2
        gradient = self.columns @ (self.weights * share) + slopes @ self.slopes
        curvature = (self.columns * (self.weights * share * (1 - share))) @ self.columns.T + self.slopes.T @ self.slopes
        return Term(-float(value), -gradient, -curvature, curvature)


@dataclass(frozen=True)
class OffLimits:
    part: slice
    link: Link
    columns: Array  # of η, in the rows of those categories
    nudges: Array
    worth: Array  # of one response off the limit, in the objective's units

    @classmethod
    def of(cls, design: Design, features: Array, to_user: Array, weights: Array | None) -> "OffLimits":
        """`weights` are those of the objective. The mean alone counts a response by its distance from the limit."""
        assert design.nudges is not None
        part, rows, y = design.blocks.mean, np.flatnonzero(design.nudges), design.response
        worth = np.ones(len(rows)) if weights is None else weights[rows]
        if not design.family.has_distribution:
            usual = np.where(design.nudges[rows] > 0, *(each[each > 0].mean() for each in np.exp(y.logs)))
            worth = worth * (usual if y.total is None else 1 / y.total[rows])
        columns = to_user[part, part].T @ design.mean.at(features)[:, rows]
        return cls(part, design.family.link, columns, design.nudges[rows], worth)

    def at(self, theta: Array) -> Term:
        mean, rises = self.link.mean(theta @ self.columns), self.nudges > 0
        weights = HALF * np.abs(self.nudges) * self.worth
        first = mean.slope / np.where(rises, mean.mu, -mean.rest)
        hessian, variance = (
            (self.columns * (weights * first * each)) @ self.columns.T
            for each in (mean.curvature - first, self.worth * first)
        )
        value = weights @ np.where(rises, mean.log_mu, mean.log_rest)
        return Term(float(value), self.columns @ (weights * first), hessian, variance)


@dataclass(frozen=True)
class Penalties:
    """Those of one outcome, which usually has none."""

    each: tuple[Penalty, ...] = ()

    @classmethod
    def of(cls, design: Design, features: Array, to_user: Array, weights: Array | None) -> "Penalties":
        found: list[Penalty] = []
        if design.penalised and design.family.has_precision:
            found.append(OnPrecision.of(design, features, to_user))
        if design.nudges is not None:
            found.append(OffLimits.of(design, features, to_user, weights))
        return cls(tuple(found))

    def value(self, point: Array) -> float:
        return sum(own.at(point[own.part]).value for own in self.each)

    def variance(self, point: Array) -> Array:
        matrix = np.zeros((len(point), len(point)))
        for own in self.each:
            matrix[own.part, own.part] = own.at(point[own.part]).variance
        return matrix

    def added_to(self, found: Evaluation | None, point: Array) -> Evaluation | None:
        """The point starts with θ."""
        if found is None or not self.each:
            return found
        value, gradient, hessian = found.value, found.gradient.copy(), found.hessian.copy()
        for own in self.each:
            term = own.at(point[own.part])
            value += term.value
            gradient[own.part] += term.gradient
            hessian[own.part, own.part] += term.hessian
        return found._replace(value=value, gradient=gradient, hessian=hessian)
