"""The frozen result of one estimator on one sample."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from betacore.analysis import Analysis
from betacore.data.sample import Sample
from betacore.errors import InputError, Note
from betacore.inference.estimators import ESTIMATOR_NAMES, Solution
from betacore.inference.intervals import Intervals
from betacore.inference.search import Status
from betacore.model.design import Array, Design
from betacore.model.measurement.latent import LatentModel


@dataclass(frozen=True)
class FitResult:
    sample: Sample
    solution: Solution
    status: Status
    loglik: float
    covariance: Array  # of the coefficients, in the user's units; NaN unless the status is ok
    joint_covariance: Array | None  # the large-sample one of the coefficients and δ
    intervals: Intervals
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

    @property
    def latent_model(self) -> LatentModel | None:
        measurement = self.solution.measurement
        return None if measurement is None else LatentModel.of(measurement, self.solution.delta)

    def in_response_units(self, proportion: Array) -> Array:
        lower, upper = self.analysis.bounds
        return lower + (upper - lower) * proportion

    def coefficients(self) -> pd.DataFrame:
        submodels, terms = zip(*self.design.parameters, strict=True)
        intervals, (lower, upper) = self.intervals, self.intervals.at(self.analysis.level)
        numbers = {"estimate": self.estimates, "se": self.standard_errors, "z": intervals.z, "p": intervals.p}
        return pd.DataFrame({"submodel": submodels, "term": terms, **numbers, "lower": lower, "upper": upper})

    def require_maximum(self) -> None:
        if self.status != "ok":
            raise InputError(next(note.message for note in self.notes if note.code == self.status), self.status)
