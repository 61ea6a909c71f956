"""The mean alone: the quasi-likelihood of fractional regression (Papke and Wooldridge, 1996), with x integrated out.

A row's term is y·log m + (1 − y)·log(1 − m), where m = E(μ | measurements). One integral gives both logs: that of
μ where y < ½, and of 1 − μ elsewhere, so that the smaller tail keeps its digits. With L the log of that integral
and a = min(y, 1 − y), the term is a·L + (1 − a)·log(1 − exp L).
"""

from dataclasses import dataclass

import numpy as np

from betacore.model.arrays import Array
from betacore.model.response.family import Family, Predictors, Transformed
from betacore.model.response.links import Mean
from betacore.model.response.response import Response


class LogTailOfMean:
    def __init__(self, mean: Mean, y: Response) -> None:
        self._mean, self._low = mean, y.log_y < y.log_rest
        self.value: Array = np.where(self._low, mean.log_mu, mean.log_rest)

    def derivatives(self) -> Array:
        first = self._mean.slope / np.where(self._low, self._mean.mu, -self._mean.rest)
        return np.stack([first, first * (self._mean.curvature - first)])


@dataclass(frozen=True)
class MeanOnly(Family):
    correlation: float | None = None  # between two trials of one count, once it has been estimated
    name = "fractional regression"
    has_distribution = has_precision = False

    def worth(self, y: Response, zeta: Array) -> Array:
        """Up to the dispersion, which is the same in every row. That of a count is Williams's (1982)."""
        if y.total is None or self.correlation is None:
            return np.ones(y.rows)
        return y.total / (1 + (y.total - 1) * self.correlation)

    def density(self, y: Response, predictors: Predictors) -> LogTailOfMean:
        return LogTailOfMean(self.link.mean(predictors[0]), y)

    def transform(self, y: Response, log_integral: Array) -> Transformed:
        share, logs = np.exp(y.logs.min(axis=0)), np.minimum(log_integral, -1e-100)
        odds = 1 / np.expm1(-logs)
        value = share * logs + (1 - share) * np.log(-np.expm1(logs))
        return Transformed(value, share - (1 - share) * odds, (share - 1) * odds * (1 + odds))
