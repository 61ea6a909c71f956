"""The frozen result of one estimator on one sample."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from betacore.analysis import Analysis
from betacore.data.design import Array, Design
from betacore.data.sample import Sample
from betacore.errors import InputError, Note
from betacore.inference.estimators import ESTIMATOR_NAMES, Solution
from betacore.inference.search import Status


def normal_quantile(level: float) -> float:
    return float(-special.ndtri((1 - level) / 2))


def two_sided_p(z: Array) -> Array:
    return 2 * special.ndtr(-np.abs(z))


@dataclass(frozen=True)
class Fitted:
    sample: Sample
    solution: Solution
    status: Status
    loglik: float
    covariance: Array  # of the coefficients, in the user's units; NaN unless the status is ok
    notes: tuple[Note, ...]

    @property
    def analysis(self) -> Analysis:
        return self.sample.analysis

    @property
    def design(self) -> Design:
        return self.sample.design

    @property
    def name(self) -> str:
        return ESTIMATOR_NAMES[self.analysis.estimator] if self.design.readings else "Beta regression"

    @property
    def estimates(self) -> Array:
        return self.solution.estimates

    @property
    def standard_errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    def interval(self, level: float) -> Array:
        """(2, coefficients)."""
        return self.estimates + np.array([[-1], [1]]) * normal_quantile(level) * self.standard_errors

    def coefficients(self) -> pd.DataFrame:
        submodels, terms = zip(*self.design.parameters, strict=True)
        z, (lower, upper) = self.estimates / self.standard_errors, self.interval(self.analysis.level)
        numbers = {"estimate": self.estimates, "se": self.standard_errors, "z": z, "p": two_sided_p(z)}
        return pd.DataFrame({"submodel": submodels, "term": terms, **numbers, "lower": lower, "upper": upper})

    def require_maximum(self) -> None:
        if self.status != "ok":
            raise InputError(next(note.message for note in self.notes if note.code == self.status), self.status)
