"""All of a study's measurements, with the parameters that describe them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from betacore.model.arrays import Array
from betacore.model.linalg import Expansion
from betacore.model.measurement.evidence import Evidence
from betacore.model.measurement.latent import LatentModel
from betacore.model.measurement.parameters import Parameters
from betacore.model.nested.rungs import COARSEST, Nesting
from betacore.model.posterior import Posterior
from betacore.model.readings import Readings
from betacore.model.solver import Evaluation


@dataclass(frozen=True)
class Measurement:
    readings: tuple[Readings, ...]  # as they are used: a `fixed` calibration has become a known design
    evidence: Evidence
    weights: Array  # of the rows in ℓ1. Those that share their measurements share one weight between them
    parameters: Parameters
    steadied: bool = False  # whether a penalty had to keep a yes-or-no latent's chances off 0 and 1
    nesting: Nesting = COARSEST  # the rule that integrates over any group parts
    at_maximum: Evaluation | None = None  # ℓ1 with its scores, one short step from its maximum, if that was kept
    kept: dict[bytes, Any] = field(default_factory=dict, init=False)  # what a nested likelihood found at some δ

    @cached_property
    def external(self) -> list[Evidence]:
        """The evidence of each latent's external pairs."""
        return [self.evidence.of_pairs(j, each.external) for j, each in enumerate(self.readings) if each.external]

    @property
    def has_more_than_rows(self) -> bool:
        return bool(self.external or self.parameters.penalties)

    def without_rows(self) -> "Measurement":
        """The external pairs and the penalties alone, after one row of no weight."""
        return replace(self, evidence=self.evidence.take(slice(1)), weights=np.zeros(1))

    def coefficients(self, delta: Array) -> Array:
        """The coefficients of the evidence, and lastly the penalty: (..., coefficients + 1)."""
        model = self.model(delta)
        penalty = np.zeros(delta.shape[:-1]) + self.parameters.penalty(model)
        return np.concatenate([self.evidence.coefficients(model), penalty[..., None]], axis=-1)

    def model(self, delta: Array) -> LatentModel:
        return self.parameters.model(delta)

    def posterior(self, delta: Array) -> Posterior:
        return self.evidence.posterior(self.model(delta))

    def penalty(self, delta: Array) -> Array | float:
        return self.parameters.penalty(self.model(delta)) if self.parameters.penalties else 0.0

    def penalty_information(self, delta: Array) -> Array:
        """−∂²penalty/∂δ²."""
        if not self.parameters.penalties:
            return np.zeros((len(delta), len(delta)))
        return -Expansion(lambda moved: np.asarray(self.penalty(moved))[..., None], delta).hessian(np.ones(1))
