"""The measurement model as equations. Each says that some combination of a row's data and its latents is normal.

An equation has columns, of which some multiply a latent, and its coefficients come from the `LatentModel`. They are
divided by the SD, so the combination is a standardised residual. A new model of the error changes columns and
coefficients here, and needs no derivative.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from betacore.analysis import Known
from betacore.model.arrays import Array, Rows
from betacore.model.measurement.latent import LatentModel
from betacore.model.readings import Readings
from betacore.model.response.links import LOG_ROOT_2PI

STEP_WIDTH = 1e-9  # of a detection limit's size: without error the limit is a step, which a tiny SD stands for


class Coefficients(NamedTuple):
    """One set for each of an equation's variants, such as the components of a mixture."""

    of_columns: Array  # (..., variants, columns)
    log_constant: Array  # of the density: (..., variants)


@dataclass(frozen=True)
class Equation:
    latent: int  # whose equation it is
    columns: Array  # (columns, rows)
    multiplies: tuple[int, ...]  # for each column: 1 + the latent that it multiplies, or 0
    observed: Array  # 1 / the relative SD in the rows where the residual has a density, else 0
    log_jacobian: Array  # the rest of that density's constant, which takes it back to the recorded value
    beyond: Array | None = None  # ±1 / the relative SD in the rows where only the residual's sign is known

    def coefficients(self, model: LatentModel) -> Coefficients:
        raise NotImplementedError

    def variants(self, classes: Array) -> Array | None:
        """Which variant holds (variants, classes, rows), given each latent's component in each class, if several do."""
        return None

    def unobserved(self, rows: int) -> Self:
        """The equation in so many rows that say nothing about it."""
        zeros = np.zeros(rows)
        return replace(
            self, columns=np.zeros((len(self.columns), rows)), observed=zeros, log_jacobian=zeros, beyond=None
        )

    def take(self, rows: Rows) -> Self:
        arrays: dict[str, Any] = {
            name: values[..., rows] for name, values in vars(self).items() if isinstance(values, np.ndarray)
        }
        return replace(self, **arrays)


class TrueValue(Equation):
    """x − regression·(given, the earlier latents) − the component's offset."""

    @classmethod
    def of(cls, j: int, readings: Readings, given: Array, earlier: tuple[int, ...]) -> "TrueValue":
        ones = np.ones(given.shape[1])
        columns = np.array([ones, *given, *(ones for _ in earlier)])
        multiplies = (1 + j, *(0 for _ in given), *(1 + each for each in earlier))
        log_jacobian = -LOG_ROOT_2PI * ones
        if readings.logged and readings.gold is not None:
            log_jacobian -= np.nan_to_num(np.log(readings.gold))
        return cls(j, columns, multiplies, ones, log_jacobian)

    def coefficients(self, model: LatentModel) -> Coefficients:
        own = model.latents[self.latent]
        given = self.multiplies.count(0)
        used = [*range(given), *(given + each - 1 for each in self.multiplies[1 + given :])]
        result = np.ones((*own.offsets.shape, len(self.multiplies)), own.offsets.dtype)
        result[..., 1:] = -own.regression[..., None, used]
        result[..., 1] -= own.offsets
        return Coefficients(result * np.exp(-own.log_sds)[..., None], own.log_shares - own.log_sds)

    def variants(self, classes: Array) -> Array | None:
        components = classes[self.latent]
        return (np.arange(components.max() + 1)[:, None] == components)[..., None] if components.any() else None


class Reading(Equation):
    """reading − line·(1, x, any bias), plus half the error variance if a multiplicative error has a mean of 1."""

    @classmethod
    def of(cls, j: int, readings: Readings, position: int) -> "Reading":
        values = readings.on_error_scale(readings.values[position])
        taken = ~np.isnan(values + readings.relative_sd)
        values = np.where(taken, values, 0.0)
        sd = np.where(taken, readings.relative_sd, 0.0)
        sides = np.zeros(len(values)) if readings.censoring is None else taken * readings.censoring[position]
        seen = taken & (sides == 0)
        has_density = seen & (sd > 0)
        usable_sd = np.where(sd > 0, sd, STEP_WIDTH * np.where(values, np.abs(values), 1))
        log_jacobian = has_density * -(LOG_ROOT_2PI + np.log(usable_sd)) - readings.logged * seen * values
        if isinstance(readings.spec, Known):
            log_jacobian -= readings.is_exact * np.log(abs(readings.spec.slope))
        ones = np.ones(len(values))
        columns = np.array([values, ones, ones, *readings.bias_columns[:, position], *([sd**2] * readings.unbiased)])
        multiplies = (0, 0, 1 + j, *(0 for _ in columns[3:]))
        beyond = -sides / usable_sd if sides.any() else None
        return cls(j, columns, multiplies, has_density / usable_sd, log_jacobian, beyond)

    def coefficients(self, model: LatentModel) -> Coefficients:
        own = model.latents[self.latent]
        sd = np.exp(own.log_error_sd)
        result = np.concatenate([1 / sd, -own.line / sd, sd / 2], axis=-1)
        return Coefficients(result[..., None, : len(self.multiplies)], -own.log_error_sd)
