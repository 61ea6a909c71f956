"""A factor is one term of a row's complete-data log-likelihood: its true value's distribution, a reading, its response.

A factor sees the row only through a few linear *predictors*, and knows its derivatives in those. The predictors are
linear in the *variables* at a node: a constant, then the features of the latents, then the latents themselves on the
scale of their error. Where every feature is its latent, the last two are the same rows.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from betacore.model.arrays import Array, Rows
from betacore.model.response.family import LogDensity, Predictors
from betacore.model.response.links import LOG_ROOT_2PI


class Chain(NamedTuple):
    """How a predictor depends on the parameters. It is Σ coefficient·column·variable, over its columns."""

    columns: Array  # (columns, rows), or (columns, units) if the classes differ
    variables: Array  # (columns,): the variable that multiplies each
    parameters: slice  # those that move the coefficients
    jacobian: Array  # ∂coefficients/∂parameters: (parameters, columns)
    coefficients: slice | None = None  # where they stand among those that are curved in the parameters, if they are

    @property
    def reach(self) -> Literal["constant", "latents", "features"]:
        """The most that its columns multiply."""
        variables = self.variables.tolist()
        return "features" if max(variables) > 0 else "latents" if min(variables) < 0 else "constant"


class Predictor(NamedTuple):
    slopes: Array  # (its variables, rows or units). The first variable is the constant
    variables: Rows
    chain: Chain | None = None  # None if no parameter moves it

    @classmethod
    def of_features(cls, slopes: Array, chain: Chain | None = None) -> "Predictor":
        """A predictor of the response, from its slopes in (1, the features)."""
        return cls(slopes, slice(len(slopes)), chain)

    def before_another_latent(self) -> "Predictor":
        """A predictor of the measurements, which counts the latents from the end, once one has been added there."""
        variables = np.asarray(self.variables)
        chain = self.chain and self.chain._replace(variables=self.chain.variables - (self.chain.variables < 0))
        return Predictor(self.slopes, variables - (variables < 0), chain)


class Factor(NamedTuple):
    """A factor of any form, which is evaluated at the nodes."""

    density: Callable[[Array, Predictors], LogDensity]  # given `data` and the predictors
    predictors: Sequence[Predictor]
    data: Array  # (..., rows): whatever else the density needs of each row

    def take(self, rows: Rows) -> "Factor":
        """The factor of these rows, for its value alone."""
        predictors = [Predictor(each.slopes[:, rows], each.variables) for each in self.predictors]
        return Factor(self.density, predictors, self.data[..., rows])

    @staticmethod
    def joined(parts: Sequence["Factor"]) -> "Factor":
        """The factor of consecutive blocks of rows, for its value alone."""
        predictors = [
            Predictor(np.hstack([each.slopes for each in own]), own[0].variables)
            for own in zip(*(part.predictors for part in parts), strict=True)
        ]
        return Factor(parts[0].density, predictors, np.concatenate([part.data for part in parts], axis=-1))


class Chance(NamedTuple):
    """A factor that depends on a unit's class but not on its node, with its derivatives in its one predictor."""

    predictor: Predictor
    value: Array  # (rows or units,)
    first: Array | float = 1.0
    second: Array | None = None

    @classmethod
    def of_log(cls, predictor: Predictor) -> "Chance":
        """The predictor is already the log of a probability, or of a density's constant."""
        return cls(predictor, predictor.slopes[0])

    @classmethod
    def of_log_odds(cls, predictor: Predictor, rows: Array) -> "Chance":
        """The predictor is the log odds of what happened, in the `rows` (a mask) where anything did."""
        log_odds = predictor.slopes[0]
        happened = np.tile(rows, len(log_odds) // len(rows))
        otherwise = happened * special.expit(-log_odds)
        return cls(predictor, happened * special.log_expit(log_odds), otherwise, otherwise * (otherwise - 1))


class ExactFactors(NamedTuple):
    """The factors that need no nodes. Their log is Σ chance − ½·Σ residual², which is that of a normal in x."""

    residuals: Sequence[Predictor]  # each is standardised
    chances: Sequence[Chance]
    coefficients: int  # how many coefficients the measurement model has


class BeyondLimit:
    """log Φ(ψ) in the rows marked `censored`: the chance that a reading lay beyond its detection limit."""

    def __init__(self, censored: Array, predictors: Predictors) -> None:
        self._censored = np.flatnonzero(censored)
        self._distance = predictors[0][:, self._censored]
        self.value = np.zeros(predictors[0].shape)
        self.value[:, self._censored] = special.log_ndtr(self._distance)

    def derivatives(self) -> Array:
        distance = self._distance
        mills = np.exp(-0.5 * distance**2 - LOG_ROOT_2PI - self.value[:, self._censored])
        result = np.zeros((2, *self.value.shape))
        result[..., self._censored] = mills, -mills * (distance + mills)
        return result
