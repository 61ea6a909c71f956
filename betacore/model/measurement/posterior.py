"""The distribution of x given a row's measurements. Fitting, residuals, effects and predictions all use it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.model.design import Array, Response, Rows, evaluate
from betacore.model.integration.linear import log_tail
from betacore.model.integration.rules import normal_rule
from betacore.model.response.family import Family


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
    """x = mean + factor·s, with s standard normal."""

    mean: Array  # (k, rows)
    factor: Array  # (k, k, rows), or (k, 0, rows) when x is taken to equal its mean

    @classmethod
    def at(cls, x: Array) -> "NormalPosterior":
        return cls(x, np.empty((len(x), 0, x.shape[1])))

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

    def nodes(self, direction: Array) -> Nodes:
        """For functions of η = direction·x, times a linear function of x. One dimension is then enough.

        The nodes are E(x | η) at Gauss–Hermite points of η. `direction` has the shape (k, rows).
        """
        along = np.einsum("jn,jan->an", direction, self.factor)
        sd = np.sqrt((along * along).sum(axis=0))
        points, weights = normal_rule(float(sd.max()))
        step = np.einsum("jan,an->jn", self.factor, along / np.where(sd > 0, sd, 1.0))
        return Nodes(self.mean[:, None] + step[:, None] * points, weights, slice(None))


Posterior = NormalPosterior


def normal_scores(
    family: Family, y: Response, slopes: Array, posterior: Posterior, rng: np.random.Generator | None = None
) -> Array:
    """Φ⁻¹ of the distribution function of y, with x integrated out.

    With `rng`, a response at a limit gets a random place within that limit's probability (Dunn and Smyth, 1996).
    """
    # The smaller tail is the one that keeps its digits.
    upper = np.where(y.inside, family.link.predictor(y) > evaluate(slopes[:1], posterior.mean)[0], y.log_y == 0)
    logs = posterior.log_tail(family, y, slopes, upper)
    if rng is not None and family.cutpoints:
        logs = logs - ~y.inside * rng.standard_exponential(len(logs))
    return np.where(upper, -1, 1) * special.ndtri_exp(np.minimum(logs, -1e-16))
