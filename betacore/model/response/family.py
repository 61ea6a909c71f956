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
from betacore.model.response.links import LINKS, PRECISION_LINKS, Link, Mean, Precision, PrecisionLink
from betacore.model.response.response import Response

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


class Start(NamedTuple):
    """Where a search begins."""

    mean: Array  # the coefficients of orthonormal columns
    phi: float  # one for all rows. For the mean alone, it only gives the size of the scatter
    cutpoints: tuple[float, ...] = ()


class Peak(NamedTuple):
    """Each row's g(y), taken as a normal reading of η. Its precision is `Family.worth` times the sharpness."""

    y: Array  # a stacked response, as `Family.along_peak` takes it
    eta: Array
    sharpness: Array  # 0 where there is no peak
    log_slope: Array  # less the log of the area under the density, along η


@dataclass(frozen=True)
class Family:
    """The links are held by name, so that a family can be sent to another process."""

    link_name: LinkName
    precision_link_name: PrecisionLinkName
    cutpoints: tuple[str, ...] = ()
    name: ClassVar[str]  # of its regression, which is also how a bibliography knows it
    has_distribution: ClassVar[bool] = True  # and so a likelihood, quantiles and draws
    has_precision: ClassVar[bool] = True
    is_discrete: ClassVar[bool] = False
    distribution: ClassVar[str] = "beta"  # for sentences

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
        return not self.has_precision or self.precision_link.admits(predictors[1])

    @property
    def at_infinite_precision(self) -> "Family | None":
        """The family that this one then becomes, if that is an answer."""
        return None

    def is_too_sharp(self, y: Response, predictors: Predictors) -> bool:
        """Whether the precision is as good as infinite."""
        return False

    def worth(self, y: Response, zeta: Array) -> Array:
        """How many independent trials each row is worth: μ(1 − μ) over the variance of y."""
        return 1 + self.precision_link.precision(zeta).phi

    def start(self, y: Response, columns: Array, weights: Array | None) -> Start:
        """By least squares of g(y) on the mean's orthonormal `columns` (columns, rows)."""
        target = self.link.predictor(y.eased())
        coefficients = columns @ (target if weights is None else weights * target) / y.rows
        mean = self.link.mean(coefficients @ columns)
        squares = float(((y.share - mean.mu) ** 2).sum())
        return Start(coefficients, min(max(float(mean.mu @ mean.rest) / max(squares, 1e-300) - 1, 0.5), 1e14))

    def peak(self, y: Response) -> Peak | None:
        """Where each row's density is highest in η. None if it varies only gently, so that no rule need look for it."""
        return None

    def along_peak(self, y: Array, eta: Array, zeta: Array) -> tuple[Array, Array]:
        """The derivatives of the part that peaks, in η, ζ, ηη, ηζ and ζζ, and its expected information about η."""
        raise NotImplementedError

    def density(self, y: Response, predictors: Predictors) -> LogDensity:
        """The log of what is integrated over x."""
        raise NotImplementedError

    def transform(self, y: Response, log_integral: Array) -> Transformed:
        """The row's term of the objective, which for a distribution is the log integral itself."""
        return Transformed(log_integral, 1.0, 0.0)

    def expected_value(self, predictors: Predictors) -> Array:
        return self.link.mean(predictors[0]).mu

    def expected(self, predictors: Predictors) -> tuple[Array, list[Array]]:
        """E y, and its derivatives in η and in each cutpoint. It never depends on ζ."""
        mean = self.link.mean(predictors[0])
        return mean.mu, [mean.slope]

    def variance(self, y: Response, predictors: Predictors) -> Array:
        """Of responses like y, between their limits."""
        mean = self.link.mean(predictors[0])
        return mean.mu * mean.rest / self.worth(y, zeta_of(predictors))

    def log_odds_moments(self, y: Response, predictors: Predictors) -> tuple[Array, Array, Array]:
        """The mean and the variance of logit y between its limits, and d logit μ / dη. By default to first order."""
        mean = self.link.mean(predictors[0])
        spread = mean.mu * mean.rest
        return mean.log_mu - mean.log_rest, self.variance(y, predictors) / spread**2, mean.slope / spread

    def mean_score(self, y: Response, predictors: Predictors) -> tuple[Array, Array]:
        """The score of η and its variance, for residuals and leverages. By default it is the quasi-score."""
        mean = self.link.mean(predictors[0])
        slope = self.worth(y, zeta_of(predictors)) * mean.slope / (mean.mu * mean.rest)
        return (y.share - mean.mu) * slope, mean.slope * slope

    def log_tail(self, y: Response, predictors: Predictors, upper: Array, tied: Array | float = 1.0) -> Array:
        """log P(Y ≤ y), or log P(Y ≥ y) in the rows marked `upper`. Only the share `tied` of P(Y = y) is counted."""
        raise NotImplementedError

    def draw(self, like: Response, predictors: Predictors, rng: np.random.Generator) -> Response:
        """New responses. Any totals are those of `like`."""
        raise NotImplementedError

    def quantile(self, like: Response, predictors: Predictors, probability: Array) -> Response:
        raise NotImplementedError


def zeta_of(predictors: Predictors) -> Array:
    """Zero for a family without a precision, which ignores it."""
    return predictors[1] if len(predictors) > 1 else np.zeros(predictors[0].shape)
