"""The frozen result of one estimator on one sample."""

import contextlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from betacore.analysis import Analysis
from betacore.data.sample.sample import Sample
from betacore.errors import InputError, NoMaximumError, Note
from betacore.estimators import Estimator
from betacore.inference.estimators.raking import Raking
from betacore.inference.estimators.search import Status
from betacore.inference.estimators.solution import Solution, Solved
from betacore.inference.estimators.solving import fit_latents
from betacore.inference.group_draws import quantile_scores
from betacore.inference.uncertainty.covariance import Covariance
from betacore.inference.uncertainty.intervals import Intervals
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.measurement.evidence import posterior_of
from betacore.model.measurement.latent import LatentModel
from betacore.model.posterior import Posterior
from betacore.model.readings import Readings
from betacore.model.response.family import Family

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class FitResult:
    sample: Sample
    solved: Solved
    status: Status
    loglik: float  # NaN without a maximum, and where the objective is not a likelihood
    covariance: Covariance  # NaN unless the status is ok
    intervals: Intervals
    own_notes: tuple[Note, ...]  # from the data and the search. A reader gets `advice.catalogue.all_notes`
    tables: tuple["FitResult", ...] = ()  # the fit to each completed table, if this one pools them
    others: "dict[str, FitResult]" = field(default_factory=dict, init=False)  # fits to compare with, once they are made
    found: dict[Hashable, Any] = field(default_factory=dict, init=False)  # costly answers that several readers need

    def __getstate__(self) -> dict[str, Any]:
        """A worker has no use for the answers that were kept."""
        return vars(self) | {"found": {}}

    def kept(self, key: Hashable, work: Callable[[], Answer]) -> Answer:
        if key not in self.found:
            self.found[key] = work()
        return cast(Answer, self.found[key])

    @cached_property
    def first_table(self) -> "FitResult":
        """The fit to one table, which is what residuals and checks need. Without imputation it is this one."""
        return replace(self.tables[0], sample=self.sample, own_notes=self.own_notes) if self.tables else self

    @property
    def solution(self) -> Solution:
        """The plain maximum: that under the raked weights, or that of the first completed table."""
        return self.solved.plain

    @property
    def raking(self) -> Raking | None:
        return self.solved.raking

    @property
    def analysis(self) -> Analysis:
        return self.sample.analysis

    @property
    def design(self) -> Design:
        return self.sample.design

    @property
    def estimator(self) -> Estimator:
        return self.solution.estimator

    @property
    def family(self) -> Family:
        return self.solution.outcome.family

    @property
    def name(self) -> str:
        if self.design.readings or self.estimator.mean_only:
            return self.estimator.name
        return self.model_name.capitalize()

    @property
    def model_name(self) -> str:
        if not self.design.response.is_yes_or_no:
            return self.family.name
        return "logistic regression" if self.analysis.link == "logit" else "binary regression"

    @property
    def estimates(self) -> Array:
        return self.solved.estimates

    @property
    def standard_errors(self) -> Array:
        return np.sqrt(self.covariance.coefficients.diagonal())

    @property
    def latent_model(self) -> LatentModel | None:
        return self.solved.latent_model

    @property
    def readings(self) -> tuple[Readings, ...]:
        """As the estimator used them: a `fixed` calibration makes no further use of its pairs."""
        measurement = self.solution.measurement
        if self.raking:
            return self.solution.design.readings
        return self.design.readings if measurement is None else measurement.readings

    @property
    def weights(self) -> Array | None:
        """Each row's weight in an average over the rows. Under raking the validated rows stand for all."""
        return self.solution.design.weights

    @property
    def corrects(self) -> bool:
        return self.solution.measurement is not None or self.raking is not None

    @cached_property
    def calibration(self) -> LatentModel | None:
        """A model that puts the surrogates on the true values' scale, for comparison with a fit that ignores the error.

        Raking has none of its own, so it borrows the first stage if there can be one.
        """
        if self.raking and self.design.readings:
            with contextlib.suppress(InputError):
                return fit_latents(self.design)
        return self.latent_model

    @property
    def has_naive_counterpart(self) -> bool:
        """Whether there are surrogates, and each is on its true value's scale or can be put there."""
        readings = self.design.readings
        return bool(readings) and (self.calibration is not None or all(each.on_own_scale for each in readings))

    def posterior(self, readings: Sequence[Readings], given: Array, model: LatentModel | None) -> Posterior:
        """Of x in any rows, in the user's units, under the fitted `model` or one near it.

        A random intercept is its last latent, standardised and as for a new group.
        """
        posterior = self.posterior_of_x(readings, given, model)
        return posterior.with_normal() if self.design.random else posterior

    def posterior_of_x(self, readings: Sequence[Readings], given: Array, model: LatentModel | None) -> Posterior:
        if model is not None:
            return posterior_of(model, readings, given)
        x = np.array([each.stand_in(self.estimator.stand_in) for each in readings])
        x = x.reshape(-1, given.shape[1])
        return Posterior.at(x, [each.shape for each in self.solution.design.readings])

    @cached_property
    def own_posterior(self) -> Posterior:
        if self.latent_model is not None and not (self.solution.plugs_in or self.design.random):
            return self.solution.posterior
        return self.posterior(self.readings, self.design.given.values, self.latent_model)

    @property
    def x(self) -> Array:
        """(k, rows): each latent's predicted value, or what stands in for it."""
        return self.own_posterior.expected_x[: len(self.design.readings)]

    @cached_property
    def quantile_residuals(self) -> Array:
        """For a family with a distribution. Kept, because several checks read them."""
        return quantile_scores(self.solution, np.random.default_rng(self.analysis.seed))

    def in_response_units(self, proportion: Array) -> Array:
        lower, upper = self.sample.scale
        return np.clip(lower + (upper - lower) * proportion, *self.analysis.bounds)

    def coefficients(self) -> pd.DataFrame:
        submodels, terms = zip(*self.design.parameters, strict=True)
        intervals, (lower, upper) = self.intervals, self.intervals.at(self.analysis.level)
        numbers = {"estimate": self.estimates, "se": self.standard_errors, "z": intervals.z, "p": intervals.p}
        table = pd.DataFrame({"submodel": submodels, "term": terms, **numbers, "lower": lower, "upper": upper})
        return table.assign(missing_information=self.covariance.missing_information) if self.tables else table

    @property
    def why_no_maximum(self) -> str:
        return next(note.message for note in self.own_notes if note.code == self.status)

    def require_maximum(self) -> None:
        if self.status != "ok":
            raise NoMaximumError(self.why_no_maximum, self.status)
