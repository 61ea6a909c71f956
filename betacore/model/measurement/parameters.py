"""δ, the unknowns of the measurement model in standard units, and the `LatentModel` that each δ stands for.

Every parameter is first linear in δ: start + steps·δ, so that δ = 0 is the start of the search. What a design states
has no step. Variances and shares are on a log scale there, so that no δ leaves the model, and are then mapped back.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from betacore.analysis import Known, LatentDesign
from betacore.model.arrays import Array
from betacore.model.linalg import block_diagonal
from betacore.model.measurement.calibration import Calibration
from betacore.model.measurement.latent import Latent, LatentModel
from betacore.model.measurement.mixture import Penalty


def _reliability(spec: LatentDesign) -> float | None:
    """The stated reliability, if the error follows from it."""
    return spec.reliability if isinstance(spec, Known) and spec.has_error else None


@dataclass(frozen=True)
class Parameters:
    specs: tuple[LatentDesign, ...]
    start: LatentModel  # with each error variance as its log, or as the logit of a stated reliability
    steps: Array  # (δ, the start's vector)
    penalties: dict[int, Penalty] = field(default_factory=dict)  # of each latent that is a mixture

    @classmethod
    def around(
        cls, start: LatentModel, specs: Sequence[LatentDesign], calibrations: Sequence[Calibration], given_basis: Array
    ) -> "Parameters":
        """`given_basis` makes the columns of `given` orthonormal."""
        latents = []
        blocks: list[Array] = []
        for j, (own, spec) in enumerate(zip(start.latents, specs, strict=True)):
            reliability = _reliability(spec)
            error = np.log(own.error_variance) if reliability is None else special.logit([reliability])
            latents.append(own._replace(error_variance=error))
            blocks += _steps(start, j, spec, calibrations, given_basis)
        return cls(tuple(specs), replace(start, latents=tuple(latents)), block_diagonal(blocks).T)

    @property
    def size(self) -> int:
        return len(self.steps)

    def model(self, delta: Array) -> LatentModel:
        """The model at δ, which may have leading axes and be complex."""
        model = self.start.with_vector(self.start.vector + delta @ self.steps)
        model = LatentModel(tuple(map(_normalised, model.latents)), model.chain, model.population)
        latents = (own._replace(error_variance=self._error_variance(model, j)) for j, own in enumerate(model.latents))
        return LatentModel(tuple(latents), model.chain, model.population)

    def _error_variance(self, model: LatentModel, j: int) -> Array:
        own = model.latents[j]
        if _reliability(self.specs[j]) is None:
            return np.exp(own.error_variance)
        signal = own.line[..., 1:] ** 2 * model.variance[..., j, None]
        return signal * np.exp(-own.error_variance) / model.population.relative_variance[j]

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
    return Latent(
        regression=own.scale * np.column_stack([on_given, *on_earlier]),
        offsets=own.scale * components[:, 1:],
        log_sds=components,
        log_shares=components[:, 1:],
        line=line if spec.gold_column else line[:, :0],
        error_variance=np.ones((1, 0 if isinstance(spec, Known) else 1)),
    )


def _normalised(latent: Latent) -> Latent:
    """The latent with shares that sum to 1 and offsets that average 0."""
    if latent.offsets.shape[-1] == 1:
        return latent
    log_shares = latent.log_shares - np.log(np.exp(latent.log_shares).sum(axis=-1, keepdims=True))
    mean = (np.exp(log_shares) * latent.offsets).sum(axis=-1, keepdims=True)
    return latent._replace(offsets=latent.offsets - mean, log_shares=log_shares)
