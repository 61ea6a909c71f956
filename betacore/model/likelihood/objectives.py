"""The one place that builds an objective.

With ℓ1(δ) the density of the measurements and ℓ2(θ, δ) that of y given them, each a weighted sum over rows.
"""

from typing import Protocol

import numpy as np

from betacore.model.arrays import Array
from betacore.model.likelihood.curved import CurvedJoint, CurvedSecondStage
from betacore.model.likelihood.linear import LinearJoint, LinearSecondStage
from betacore.model.measurement.choice import Measurement
from betacore.model.measurement.flexible import FlexibleMeasurement
from betacore.model.measurement.grid import GridPosterior
from betacore.model.measurement.latent import Posterior
from betacore.model.outcome import Outcome
from betacore.model.solver import Evaluation

STEP = 1e-5  # δ is in standard units


class Likelihood(Protocol):
    @property
    def unresolved(self) -> int:
        """How many rows missed the accuracy goal at the last evaluation."""

    def __call__(self, point: Array, /, scores: bool = False) -> Evaluation | None:
        """None where the point lies outside the model."""


def second_stage(outcome: Outcome, posterior: Posterior) -> Likelihood:
    """ℓ2(θ) for a given distribution of x. With a collapsed posterior it is that of a plain regression."""
    if isinstance(posterior, GridPosterior):
        return CurvedSecondStage(outcome, posterior)
    return LinearSecondStage(outcome, posterior)


def joint(outcome: Outcome, measurement: Measurement, first_stage: bool = True) -> Likelihood:
    """ℓ1 + ℓ2 at the point (θ, δ). Without `first_stage` it is ℓ2, and only its derivatives in θ and θδ hold."""
    if isinstance(measurement, FlexibleMeasurement):
        return CurvedJoint(outcome, measurement, first_stage)
    return LinearJoint(outcome, measurement, first_stage)


def plug_in_sensitivity(outcome: Outcome, measurement: Measurement, theta: Array, delta: Array) -> Array:
    """∂²ℓ2/∂θ∂δ when the features are replaced by their posterior means, by central differences: (θ, δ)."""

    def gradient(moved: Array) -> Array:
        return at(second_stage(outcome, measurement.posterior(moved).collapsed()), theta).gradient

    steps = STEP * np.eye(len(delta))
    return np.array([gradient(delta + step) - gradient(delta - step) for step in steps]).T / (2 * STEP)


def at(objective: Likelihood, point: Array, scores: bool = False) -> Evaluation:
    """The objective at a maximum. Raises LinAlgError if that lies on the edge of the model."""
    with np.errstate(all="ignore"):
        found = objective(point, scores)
    if found is None or not np.isfinite(found.hessian).all():
        raise np.linalg.LinAlgError("the maximum is on the edge of the model")
    return found
