"""What the rest of the model asks of a response family.

A family sees a row only through its *predictors*: η for the mean, then ζ for the precision if it has one, then its
cutpoints. They come as a sequence of arrays that broadcast, with rows on the last axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from betacore.analysis import LinkName, PrecisionLinkName
from betacore.model.arrays import Array
from betacore.model.design import Response
from betacore.model.response.links import LINKS, PRECISION_LINKS, Link, Mean, Precision, PrecisionLink

Predictors = Sequence[Array] | Array
DIFFERENCE = 1e-7


class LogDensity(Protocol):
    @property
    def value(self) -> Array: ...

    def derivatives(self) -> Sequence[Array] | Array:
        """The first derivative in each predictor, then the second ones in the order of `pairs`, stacked."""


class NumericalDensity:
    """A log function of the predictors, with first derivatives by differences. Its second ones are left at zero."""

    def __init__(self, function: Callable[[Predictors], Array], predictors: Predictors) -> None:
        self._function, self._predictors, self.value = function, predictors, function(predictors)

    def derivatives(self) -> Array:
        size = len(self._predictors)
        result = np.zeros((size + len(pairs(size)[0]), *self.value.shape))
        for index, own in enumerate(self._predictors):
            moved, step = list(self._predictors), DIFFERENCE * (1 + np.abs(own))
            moved[index] = own + step
            result[index] = (self._function(moved) - self.value) / step
        return result


class Transformed(NamedTuple):
    """A function of a row's log integral, with its first two derivatives."""

    value: Array
    first: Array | float
    second: Array | float


@cache
def pairs(predictors: int) -> tuple[Array, Array, Array]:
    """The two predictors of each second derivative, and the matrix that says where each stands in the stack."""
    left, right = np.triu_indices(predictors)
    position = np.empty((predictors, predictors), dtype=np.intp)
    position[left, right] = position[right, left] = predictors + np.arange(len(left))
    return left, right, position


@dataclass(frozen=True)
class Family:
    """The links are held by name, so that a family can be sent to another process."""

    link_name: LinkName
    precision_link_name: PrecisionLinkName
    cutpoints: tuple[str, ...] = ()
    has_distribution: ClassVar[bool] = True  # and so a precision, a likelihood, quantiles and draws

    @property
    def link(self) -> Link:
        return LINKS[self.link_name]

    @property
    def precision_link(self) -> PrecisionLink:
        return PRECISION_LINKS[self.precision_link_name]

    def at(self, eta: Array, zeta: Array) -> tuple[Mean, Precision]:
        return self.link.mean(eta), self.precision_link.precision(zeta)

    def admits(self, predictors: Predictors) -> bool:
        """Whether these values lie inside the model."""
        return self.precision_link.admits(predictors[1])

    def density(self, y: Response, predictors: Predictors) -> LogDensity:
        """The log of what is integrated over x."""
        raise NotImplementedError

    def transform(self, y: Response, log_integral: Array) -> Transformed:
        """The row's term of the objective, which for a distribution is the log integral itself."""
        return Transformed(log_integral, 1.0, 0.0)

    def expected(self, predictors: Predictors) -> tuple[Array, list[Array]]:
        """E y, and its derivatives in η and in each cutpoint. It never depends on ζ."""
        mean = self.link.mean(predictors[0])
        return mean.mu, [mean.slope]

    def mean_score(self, y: Response, predictors: Predictors) -> tuple[Array, Array]:
        """The score of η and its variance, for residuals and leverages."""
        raise NotImplementedError

    def log_tail(self, y: Response, predictors: Predictors, upper: Array) -> Array:
        """log P(Y ≤ y), or log P(Y ≥ y) in the rows marked `upper`."""
        raise NotImplementedError

    def draw(self, predictors: Predictors, rng: np.random.Generator) -> Response:
        raise NotImplementedError

    def quantile(self, predictors: Predictors, probability: Array) -> Response:
        raise NotImplementedError
