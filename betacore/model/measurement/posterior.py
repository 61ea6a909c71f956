"""The distribution of x given a row's measurements, when it is normal. `grid` has the general one.

Fitting, residuals, effects and predictions all use these two. `mean`, `variance` and `draw` are of the features, and
`expected_x` and `nodes` of x itself.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from betacore.model.arrays import Array, Rows
from betacore.model.design import Response, evaluate
from betacore.model.integration.linear import log_tail, log_tail_gradient
from betacore.model.integration.rules import normal_rule
from betacore.model.response.family import Family

# `log_tail` to first order, as a function of nearby slopes and of a nearby posterior of the same kind.
Tangent = Callable[[Array, Any], Array]


class Nodes(NamedTuple):
    """A quadrature rule for each row, in groups of nodes. The weights of a row's groups sum to 1."""

    x: Array  # (latents, nodes, groups)
    weights: Array  # (nodes, groups), or (nodes, 1) if they are the same in every group
    rows: Rows  # of each group

    def by_row(self, values: Array) -> Array:
        """The posterior mean of values (nodes, groups)."""
        sums = (self.weights * values).sum(axis=0)
        return sums if isinstance(self.rows, slice) else np.bincount(self.rows, sums)


@dataclass(frozen=True)
class NormalPosterior:
    """The features are mean + factor·s, with s standard normal."""

    mean: Array  # (k, rows)
    factor: Array  # (k, k, rows), or (k, 0, rows) when x is taken to equal its mean
    logged: tuple[bool, ...] = ()  # which features are the log of their x
    x: Array | None = None  # the values behind the features, where they are known

    @classmethod
    def at(cls, features: Array, x: Array | None = None) -> "NormalPosterior":
        return cls(features, np.empty((len(features), 0, features.shape[1])), x=x)

    def take(self, rows: Rows) -> "NormalPosterior":
        x = None if self.x is None else self.x[:, rows]
        return NormalPosterior(self.mean[:, rows], self.factor[..., rows], self.logged, x)

    def _unlogged(self, values: Array) -> Array:
        for j in np.flatnonzero(self.logged):
            values[j] = np.exp(values[j])
        return values

    @property
    def expected_x(self) -> Array:
        if self.x is not None or not any(self.logged):
            return self.mean if self.x is None else self.x
        return self._unlogged(self.mean + 0.5 * np.array(self.logged)[:, None] * (self.factor**2).sum(axis=1))

    @property
    def uncertain(self) -> bool:
        return bool(self.factor.size)

    def collapsed(self) -> "NormalPosterior":
        return NormalPosterior.at(self.mean)

    def loadings(self, slopes: Array) -> Array:
        """Each predictor as a linear function of (1, s), from its slopes in (1, x). Both are (predictors, ·, rows)."""
        spreads = np.einsum("ijn,jan->ian", slopes[:, 1:], self.factor)
        return np.concatenate([evaluate(slopes, self.mean)[:, None], spreads], axis=1)

    def variance(self, direction: Array) -> Array:
        """Of direction·x in each row."""
        return (np.einsum("jn,jan->an", direction, self.factor) ** 2).sum(axis=0)

    def draw(self, rng: np.random.Generator) -> Array:
        return self.mean + (self.factor * rng.standard_normal(self.factor.shape[1:])).sum(axis=1)

    def log_tail(self, family: Family, y: Response, slopes: Array, upper: Array) -> Array:
        return log_tail(family, y, self.loadings(slopes), upper)

    def tail_tangent(self, family: Family, y: Response, slopes: Array, upper: Array) -> Tangent:
        loadings = self.loadings(slopes)
        value, gradient = log_tail_gradient(family, y, loadings, upper)
        return lambda moved, other: value + np.einsum("ian,ian->n", gradient, other.loadings(moved) - loadings)

    def nodes(self, direction: Array) -> Nodes:
        """For functions of η = direction·x, times a linear function of x. One dimension is then enough.

        The nodes are E(x | η) at Gauss–Hermite points of η. `direction` has the shape (k, rows).
        """
        if self.x is not None:
            return Nodes(self.x[:, None], np.ones((1, 1)), slice(None))
        along = np.einsum("jn,jan->an", direction, self.factor)
        sd = np.sqrt((along * along).sum(axis=0))
        points, weights = normal_rule(float(sd.max()))
        step = np.einsum("jan,an->jn", self.factor, along / np.where(sd > 0, sd, 1.0))
        return Nodes(self._unlogged(self.mean[:, None] + step[:, None] * points), weights, slice(None))
