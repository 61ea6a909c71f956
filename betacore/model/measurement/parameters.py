"""δ, the unknowns of the measurement model in standard units, and the `LatentModel` that each δ stands for.

Every parameter is first linear in δ: start + steps·δ, so that δ = 0 is the start of the search. What a design states
has no step. A mixture's shares are then made to sum to 1, and a stated reliability gives its error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from betacore.analysis import Known, LatentDesign
from betacore.model.arrays import Array
from betacore.model.linalg import block_diagonal
from betacore.model.measurement.calibration import Calibration
from betacore.model.measurement.latent import Latent, LatentModel
from betacore.model.measurement.mixture import Penalty


@dataclass(frozen=True)
class Parameters:
    specs: tuple[LatentDesign, ...]
    start: LatentModel
    steps: Array  # (δ, the start's vector)
    penalties: dict[int, Penalty] = field(default_factory=dict)  # of each latent that is a mixture

    @classmethod
    def around(
        cls, start: LatentModel, specs: Sequence[LatentDesign], calibrations: Sequence[Calibration], given_basis: Array
    ) -> "Parameters":
        """`given_basis` makes the columns of `given` orthonormal."""
        blocks = [each for j, spec in enumerate(specs) for each in _steps(start, j, spec, calibrations, given_basis)]
        return cls(tuple(specs), start, block_diagonal(blocks).T)

    def model(self, delta: Array) -> LatentModel:
        """The model at δ, which may have leading axes and be complex."""
        model = self.start.at(self.start.vector + delta @ self.steps)
        for j, spec in enumerate(self.specs):
            if spec.components > 1:
                model = model.with_latent(j, _normalised(model.latents[j]))
        for j, spec in enumerate(self.specs):
            if isinstance(spec, Known) and spec.reliability and spec.has_error:
                signal = spec.slope**2 * model.variance[..., j, None] / model.population.relative_variance[j]
                log_sd = 0.5 * np.log(signal * (1 - spec.reliability) / spec.reliability)
                model = model.with_latent(j, model.latents[j]._replace(log_error_sd=log_sd))
        return model

    def penalty(self, model: LatentModel) -> Array | float:
        """What is added to ℓ1 beyond the rows' own terms. It is no part of any likelihood that is reported."""
        latents = model.latents
        return sum(
            penalty(model.mean[..., j, None] + latents[j].offsets, latents[j].log_sds, latents[j].log_shares)
            for j, penalty in self.penalties.items()
        )


def _steps(
    start: LatentModel, j: int, spec: LatentDesign, calibrations: Sequence[Calibration], given_basis: Array
) -> Latent:
    """For each field of latent j, how a unit of each of its unknowns moves it: (the field's size, unknowns)."""
    own = calibrations[j]
    others = np.eye(len(calibrations))
    on_given = np.vstack([given_basis, np.zeros((len(others), len(given_basis)))])
    on_earlier = [
        np.append(-start.coefficients[i], others[i]) / calibrations[i].scale
        for i in start.chain[: start.chain.index(j)]
    ]
    components = np.eye(spec.components)
    line = own.line.slope * np.array([[own.scale, -own.centre], [0, 1]])
    bias = np.eye(len(start.latents[j].line) - 2)
    return Latent(
        regression=own.scale * np.column_stack([on_given, *on_earlier]),
        offsets=own.scale * components[:, 1:],
        log_sds=components,
        log_shares=components[:, 1:],
        line=block_diagonal([line if spec.gold_column else line[:, :0], own.scale * bias]),
        log_error_sd=np.ones((1, 0 if isinstance(spec, Known) else 1)),
    )


def _normalised(latent: Latent) -> Latent:
    """The latent with shares that sum to 1 and offsets that average 0."""
    log_shares = latent.log_shares - np.log(np.exp(latent.log_shares).sum(axis=-1, keepdims=True))
    mean = (np.exp(log_shares) * latent.offsets).sum(axis=-1, keepdims=True)
    return latent._replace(offsets=latent.offsets - mean, log_shares=log_shares)
