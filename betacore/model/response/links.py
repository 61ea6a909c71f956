"""Links for the mean and the precision. Both tails of μ come from the link itself, never from 1 − μ."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.analysis import LinkName, PrecisionLinkName
from betacore.model.arrays import Array
from betacore.model.response.response import Response

LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))
# Far beyond any usable fit, yet small enough that no product overflows.
LOG_PRECISION_LIMIT = 70.0


class Mean(NamedTuple):
    mu: Array
    rest: Array  # 1 − μ
    log_mu: Array
    log_rest: Array
    slope: Array  # dμ/dη
    curvature: Array  # d log(slope)/dη


@dataclass(frozen=True)
class Link:
    _inverse: Callable[[Array], Mean]
    _forward: Callable[[Array, Array], Array]
    lowest: float  # η is held where μ and 1 − μ stay above about 1e-100
    highest: float
    sharpness: float  # of its bend beside the logistic curve's, for choosing the nodes of a mean

    def mean(self, eta: Array) -> Mean:
        return self._inverse(np.minimum(np.maximum(eta, self.lowest), self.highest))

    def predictor(self, y: Response) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return np.minimum(np.maximum(self._forward(y.log_y, y.log_rest), self.lowest), self.highest)


def _logit(eta: Array) -> Mean:
    odds = np.exp(eta)
    rest = 1 / (1 + odds)
    mu = odds * rest
    if np.abs(eta).max(initial=0) < 8:  # one plain logarithm then keeps enough digits of both tails
        log_rest = np.log(rest)
        log_mu = eta + log_rest
    else:
        log_mu, log_rest = -np.log1p(1 / odds), -np.log1p(odds)
    return Mean(mu, rest, log_mu, log_rest, mu * rest, rest - mu)


def _from_tails(mu: Array, rest: Array, slope: Array, curvature: Array) -> Mean:
    small = np.minimum(mu, rest)
    near, far, low = np.log(small), np.log1p(-small), mu < rest
    return Mean(mu, rest, np.where(low, near, far), np.where(low, far, near), slope, curvature)


def _probit(eta: Array) -> Mean:
    return _from_tails(special.ndtr(eta), special.ndtr(-eta), np.exp(-0.5 * eta**2 - LOG_ROOT_2PI), -eta)


def _cloglog(eta: Array) -> Mean:
    hazard = np.exp(eta)
    rest = np.exp(-hazard)
    return _from_tails(-np.expm1(-hazard), rest, hazard * rest, 1 - hazard)


def _loglog(eta: Array) -> Mean:
    mirror = _cloglog(-eta)
    return Mean(mirror.rest, mirror.mu, mirror.log_rest, mirror.log_mu, mirror.slope, -mirror.curvature)


def _cauchit(eta: Array) -> Mean:
    damping = 1 / (1 + eta**2)
    mu, rest = np.arctan2(1, -eta) / np.pi, np.arctan2(1, eta) / np.pi
    return _from_tails(mu, rest, damping / np.pi, -2 * eta * damping)


def _symmetric(lower_tail: Callable[[Array], Array]) -> Callable[[Array, Array], Array]:
    return lambda log_y, log_rest: np.sign(log_rest - log_y) * lower_tail(np.minimum(log_y, log_rest))


LINKS: dict[LinkName, Link] = {
    "logit": Link(_logit, lambda log_y, log_rest: log_y - log_rest, -230, 230, 1),
    "probit": Link(_probit, _symmetric(special.ndtri_exp), -21, 21, 1.3),
    "cloglog": Link(_cloglog, lambda _, log_rest: np.log(-log_rest), -230, 5.4, 1.7),
    "loglog": Link(_loglog, lambda log_y, _: -np.log(-log_y), -5.4, 230, 1.7),
    "cauchit": Link(_cauchit, _symmetric(lambda tail: -1 / np.tan(np.pi * np.exp(tail))), -1e50, 1e50, 2.5),
}


class Precision(NamedTuple):
    phi: Array
    log_phi: Array
    # The first two derivatives of log φ in ζ; None under the log link, where they are 1 and 0.
    slope: Array | None
    curvature: Array | None

    def in_zeta(self, derivatives: Array) -> Array:
        """Turns a density's stacked derivatives in η and log φ into those in η and ζ."""
        if self.slope is not None:
            derivatives[4] = derivatives[4] * self.slope**2 + derivatives[1] * self.curvature
            derivatives[[1, 3]] *= self.slope
        return derivatives


@dataclass(frozen=True)
class PrecisionLink:
    """φ = ζ ** power, or exp(ζ) when there is no power."""

    power: int | None

    def precision(self, zeta: Array) -> Precision:
        if self.power is None:
            log_phi = np.minimum(np.maximum(zeta, -LOG_PRECISION_LIMIT), LOG_PRECISION_LIMIT)
            return Precision(np.exp(log_phi), log_phi, None, None)
        # Where the identity link leaves φ negative there is no density: a tiny φ gives that, to rounding.
        floor = np.exp(-LOG_PRECISION_LIMIT / self.power)
        size = np.clip(zeta if self.power == 1 else np.abs(zeta), floor, 1 / floor)
        slope = np.where(size > floor, self.power * np.sign(zeta) / size, 0.0)
        return Precision(size**self.power, self.power * np.log(size), slope, -(slope**2) / self.power)

    def predictor(self, phi: float) -> float:
        return float(np.log(phi) if self.power is None else phi ** (1 / self.power))

    def admits(self, zeta: Array) -> bool:
        return self.power is None or bool(zeta.min() > 0)


PRECISION_LINKS: dict[PrecisionLinkName, PrecisionLink] = {
    "log": PrecisionLink(None),
    "sqrt": PrecisionLink(2),
    "identity": PrecisionLink(1),
}
