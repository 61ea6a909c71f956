"""The ordered beta distribution (Kubinec, Political Analysis, 2023), for a response that reaches its limits.

With o = logit μ, whatever the link:

    P(y = 0) = expit(lower − o)      P(y = 1) = expit(o − upper)

and the remaining probability has the beta density. That probability factorises, which keeps the derivatives short:

    1 − P(0) − P(1) = expit(o − lower) · expit(upper − o) · (1 − exp(lower − upper))
"""

import numpy as np
from scipy import special

from betacore.model.arrays import Array
from betacore.model.response.beta import SMALLEST_PROBABILITY, Beta, BetaDensity
from betacore.model.response.family import Family, Predictors, Start, pairs
from betacore.model.response.links import Mean
from betacore.model.response.response import Response

LARGEST_LOG_ODDS = 700.0
_SIDES = {"lower": 1.0, "upper": -1.0}


def _log_odds(mean: Mean) -> tuple[Array, Array]:
    """o, and do/dη."""
    return mean.log_mu - mean.log_rest, mean.slope / (mean.mu * mean.rest)


class OrderedDensity:
    def __init__(self, family: Family, y: Response, predictors: Predictors) -> None:
        self._inside, self._beta = y.inside, BetaDensity(family, y.off_limits(), predictors[0], predictors[1])
        log_odds, self._slope = _log_odds(self._beta.mean)
        self.value: Array = self._inside * self._beta.value
        self._steps = []  # for each cutpoint, a factor expit(z) with z = sign·(o − cutpoint); no factor where sign = 0
        for name, cutpoint in zip(family.cutpoints, predictors[2:], strict=True):
            sign = _SIDES[name] * (1.0 * self._inside - y.at_limit(name))
            against = np.exp(np.minimum(sign * (cutpoint - log_odds), LARGEST_LOG_ODDS)) * np.abs(sign)
            self.value = self.value - np.log(1 + against)
            self._steps.append((sign, against))
        if len(self._steps) == 2:
            self._gap = predictors[3] - predictors[2]
            self.value += self._inside * np.log(-np.expm1(-self._gap))

    def derivatives(self) -> Array:
        size, mean, slope = 2 + len(self._steps), self._beta.mean, self._slope
        at = pairs(size)[2]
        result = np.zeros((at.max() + 1, *self.value.shape))
        for place, of_beta in zip((0, 1, at[0, 0], at[0, 1], at[1, 1]), self._beta.derivatives(), strict=True):
            np.multiply(self._inside, of_beta, out=result[place])
        second_slope = slope * (mean.curvature - mean.slope / mean.mu + mean.slope / mean.rest)
        for index, (sign, against) in enumerate(self._steps, 2):
            other = against / (1 + against)
            first, second = sign * other, other * (other - 1)  # in o
            result[0] += first * slope
            result[at[0, 0]] += first * second_slope + second * slope * slope
            result[index], result[at[0, index]], result[at[index, index]] = -first, -second * slope, second
        if size == 4:
            ratio = self._inside / np.expm1(self._gap)
            result[2] -= ratio
            result[3] += ratio
            result[[at[2, 2], at[3, 3]]] -= ratio * (1 + ratio)
            result[at[2, 3]] = ratio * (1 + ratio)
        return result


class OrderedBeta(Beta):
    name = "ordered beta regression"

    def start(self, y: Response, columns: Array, weights: Array | None) -> Start:
        """Each cutpoint gives the average row the share of all rows that are at its limit."""
        start = super().start(y, columns, weights)
        log_odds = float(_log_odds(self.link.mean(start.mean @ columns))[0].mean())
        gaps = (_SIDES[name] * special.logit(y.at_limit(name).mean()) for name in self.cutpoints)
        return start._replace(cutpoints=tuple(log_odds + gap for gap in gaps))

    def admits(self, predictors: Predictors) -> bool:
        return super().admits(predictors) and (len(predictors) < 4 or bool((predictors[2] < predictors[3]).all()))

    def chances(self, predictors: Predictors) -> tuple[Array, Array]:
        """P(y = 0) and P(y = 1)."""
        return self._chances(self.link.mean(predictors[0]), predictors)

    def _chances(self, mean: Mean, predictors: Predictors) -> tuple[Array, Array]:
        logs = dict(zip(self.cutpoints, predictors[2:], strict=True))
        none, full = (
            own * np.exp(np.minimum(side * logs.get(name, -side * np.inf), LARGEST_LOG_ODDS))
            for own, (name, side) in zip((mean.rest, mean.mu), _SIDES.items(), strict=True)
        )
        return none / (none + mean.mu), full / (full + mean.rest)

    def density(self, y: Response, predictors: Predictors) -> OrderedDensity:
        return OrderedDensity(self, y, predictors)

    def expected_value(self, predictors: Predictors) -> Array:
        none, full = self._chances(mean := self.link.mean(predictors[0]), predictors)
        return full + (1 - none - full) * mean.mu

    def expected(self, predictors: Predictors) -> tuple[Array, list[Array]]:
        none, full = self._chances(mean := self.link.mean(predictors[0]), predictors)
        between = 1 - none - full
        by_cutpoint = {"lower": -mean.mu * none * (1 - none), "upper": -mean.rest * full * (1 - full)}
        by_eta = between * mean.slope - _log_odds(mean)[1] * (by_cutpoint["lower"] + by_cutpoint["upper"])
        return full + between * mean.mu, [by_eta, *(by_cutpoint[name] for name in self.cutpoints)]

    def mean_score(self, y: Response, predictors: Predictors) -> tuple[Array, Array]:
        (none, full), slope = self.chances(predictors), _log_odds(self.link.mean(predictors[0]))[1]
        between = 1 - none - full
        ordinal = none * (1 - none) ** 2 + full * (1 - full) ** 2 + between * (none - full) ** 2
        information = between * super().mean_score(y.off_limits(), predictors)[1] + slope**2 * ordinal
        return self.density(y, predictors).derivatives()[0], information

    def log_tail(self, y: Response, predictors: Predictors, upper: Array, tied: Array | float = 1.0) -> Array:
        none, full = self.chances(predictors)
        within = y.inside * np.exp(super().log_tail(y.off_limits(), predictors, upper))
        at_limit = np.where(upper, full, none) * np.where(y.inside, 1.0, tied)
        return np.log(np.fmax(at_limit + (1 - none - full) * within, SMALLEST_PROBABILITY))

    def draw(self, like: Response, predictors: Predictors, rng: np.random.Generator) -> Response:
        y = super().draw(like, predictors, rng)
        return _with_limits(y, rng.random(y.log_y.shape), *self.chances(predictors))

    def quantile(self, like: Response, predictors: Predictors, probability: Array) -> Response:
        none, full = self.chances(predictors)
        within = np.clip((probability - none) / np.maximum(1 - none - full, SMALLEST_PROBABILITY), 0, 1)
        return _with_limits(super().quantile(like, predictors, within), probability, none, full)


def _with_limits(y: Response, probability: Array, none: Array, full: Array) -> Response:
    limits = [probability < none, probability > 1 - full]
    return Response(np.select(limits, [-np.inf, 0.0], y.log_y), np.select(limits, [0.0, -np.inf], y.log_rest))
