"""The measurement model as equations. Each is a linear predictor in a row's data and its latents.

Most say that the predictor is a standard normal residual. Those of a yes-or-no latent say that it is the log odds of
what happened. An equation has columns, of which some multiply a latent, and takes its coefficients from the model. So
a new model of the error changes columns and coefficients here, and needs no derivative.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from betacore.latents import Stated
from betacore.model.arrays import Array, Rows
from betacore.model.measurement.latent import Level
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
    observed: Array  # whether it holds in each row
    log_jacobian: Array  # the rest of its density's constant, which takes it back to the recorded value
    beyond: Array | None = None  # ±1 in the rows where only the residual's sign is known, else 0
    is_logistic: ClassVar[bool] = False

    def coefficients(self, level: Level) -> Coefficients:
        raise NotImplementedError

    def variants(self, classes: Array) -> Array | None:
        """The weight of each variant (variants, classes or 1, rows or 1), given the latents' classes (latents, ·)."""
        return None

    def _by_row(self) -> dict[str, Any]:
        return {name: values for name, values in vars(self).items() if isinstance(values, np.ndarray)}

    def unobserved(self, rows: int) -> Self:
        """The equation in so many rows that say nothing about it."""
        zeros: dict[str, Any] = {
            name: np.zeros((*values.shape[:-1], rows), values.dtype) for name, values in self._by_row().items()
        }
        return replace(replace(self, **zeros), beyond=None)

    def take(self, rows: Rows) -> Self:
        return replace(self, **{name: values[..., rows] for name, values in self._by_row().items()})


def _one_hot(classes: Array) -> Array:
    return (np.arange(classes.max() + 1)[:, None] == classes)[..., None]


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
        return cls(j, columns, multiplies, ones > 0, log_jacobian)

    def coefficients(self, level: Level) -> Coefficients:
        own = level.latents[self.latent]
        given = self.multiplies.count(0)
        used = [*range(given), *(given + each - 1 for each in self.multiplies[1 + given :])]
        result = np.ones((*own.offsets.shape, len(self.multiplies)), own.offsets.dtype)
        result[..., 1:] = -own.regression[..., None, used]
        result[..., 1] -= own.offsets
        return Coefficients(result * np.exp(-own.log_sds)[..., None], own.log_shares - own.log_sds)

    def variants(self, classes: Array) -> Array | None:
        return _one_hot(classes[self.latent]) if classes[self.latent, -1] else None


@dataclass(frozen=True)
class Reading(Equation):
    """reading − line·(1, x, any bias) + its shortfall. A reference's line is 0 + 1·x."""

    kind: int = 0  # 1 for a reference

    @classmethod
    def of(cls, j: int, readings: Readings, position: int, kind: int = 0) -> "Reading":
        values = readings.on_error_scale(readings.values[position])
        taken = ~np.isnan(values + readings.relative_sd)
        values = np.where(taken, values, 0.0)
        sd = np.where(taken, readings.relative_sd, 0.0)
        sides = 0 * sd if readings.censoring is None else taken * readings.censoring[position]
        seen = taken & (sides == 0)
        observed = seen & (sd > 0)
        usable_sd = sd if sd.all() else np.where(sd > 0, sd, STEP_WIDTH * np.where(values, np.abs(values), 1))
        log_jacobian = observed * -(LOG_ROOT_2PI + np.log(usable_sd))
        if readings.is_gaussian:  # an assigned value is not random
            log_jacobian -= readings.logged * seen * values
        if isinstance(readings.spec, Stated):
            log_jacobian -= readings.is_exact * np.log(abs(readings.spec.line[1]))
        ones = np.ones(len(values))
        shortfall = [readings.shortfall * sd**2] * readings.unbiased
        columns = np.array([values, ones, ones, *readings.bias_columns[:, position], *shortfall]) / usable_sd
        multiplies = (0, 0, 1 + j, *(0 for _ in columns[3:]))
        return cls(j, columns, multiplies, observed, log_jacobian, -sides if sides.any() else None, kind)

    def coefficients(self, level: Level) -> Coefficients:
        own = level.latents[self.latent]
        log_sd = own.log_error_sd[..., self.kind, None]
        sd = np.exp(log_sd)
        line = np.array([0, 1]) if self.kind else own.line
        result = np.concatenate([1 / sd, -line / sd, sd], axis=-1)
        return Coefficients(result[..., None, : len(self.multiplies)], -log_sd)


@dataclass(frozen=True)
class CorrelatedReading(Equation):
    """A reading's residual, given those of the other latents in the same position. Which of them a row has may vary."""

    readings: tuple[Reading, ...] = ()  # its own, and then the others; only their coefficients are used
    patterns: tuple[tuple[int, ...], ...] = ()  # the others that are conditioned on, in each variant
    pattern: Array | None = None  # of each row

    @classmethod
    def of(cls, own: Reading, others: Sequence[Reading]) -> "CorrelatedReading":
        """A reading that is a number is conditioned on the earlier numbers, and a censored one on all of them."""
        censored = own.beyond is not None and own.beyond != 0
        known = np.array([each.observed & (censored | (each.latent < own.latent)) for each in others])
        patterns, pattern = np.unique(known, axis=1, return_inverse=True)
        readings = (own, *others)
        columns = np.vstack([own.columns, *(each.columns * mask for each, mask in zip(others, known, strict=True))])
        multiplies = tuple(latent for each in readings for latent in each.multiplies)
        places = tuple(tuple((1 + np.flatnonzero(each)).tolist()) for each in patterns.T)
        bare = tuple(each.take(slice(0)) for each in readings)
        return cls(own.latent, columns, multiplies, own.observed, own.log_jacobian, own.beyond, bare, places, pattern)

    def coefficients(self, level: Level) -> Coefficients:
        parts = [each.coefficients(level) for each in self.readings]
        latents = [each.latent for each in self.readings]
        correlations = level.error_correlations(self.readings[0].kind)[..., latents, :][..., latents]
        weights = np.zeros((*correlations.shape[:-2], len(self.patterns), len(latents)), correlations.dtype)
        weights[..., 0] = 1
        for variant, others in enumerate(map(list, self.patterns)):
            among = correlations[..., others, :]
            weights[..., variant, others] = -np.linalg.solve(among[..., others], among[..., :1])[..., 0]
        variance = (weights * correlations[..., :1, :]).sum(axis=-1)
        variance = np.where(variance.real > 0, variance, np.nan)  # the correlations must be possible together
        of_columns = np.concatenate(
            [each.of_columns * weights[..., at, None] for at, each in enumerate(parts)], axis=-1
        )
        return Coefficients(of_columns / np.sqrt(variance)[..., None], parts[0].log_constant - 0.5 * np.log(variance))

    def variants(self, classes: Array) -> Array | None:
        return (np.arange(len(self.patterns))[:, None] == self.pattern)[:, None]


@dataclass(frozen=True)
class YesOrNo(Equation):
    """The log odds of a yes-or-no latent's class. Variant 0 is `given`'s part, and the rest the earlier ones'."""

    earlier: tuple[int, ...] = ()  # the other yes-or-no latents that come before it
    is_logistic = True

    @classmethod
    def of(cls, j: int, given: Array, earlier: tuple[int, ...]) -> "YesOrNo":
        rows = given.shape[1]
        return cls(j, given, (0,) * len(given), np.ones(rows, dtype=bool), np.zeros(rows), None, earlier)

    def coefficients(self, level: Level) -> Coefficients:
        log_odds = level.latents[self.latent].log_odds
        given = len(self.multiplies)
        result = np.zeros((*log_odds.shape[:-1], 1 + len(self.earlier), given), log_odds.dtype)
        result[..., 0, :] = log_odds[..., :given]
        result[..., 1:, 0] = log_odds[..., [given + each for each in self.earlier]]
        return Coefficients(result, result[..., :0, 0])

    def variants(self, classes: Array) -> Array | None:
        signs = 2.0 * classes[self.latent] - 1
        return np.vstack([signs, signs * classes[list(self.earlier)]])[..., None]


class Classification(Equation):
    """The log odds of what was recorded for a yes-or-no latent, in each of its classes."""

    is_logistic = True

    @classmethod
    def of(cls, j: int, readings: Readings) -> "Classification":
        values = readings.values[:1]
        return cls(j, np.nan_to_num(2 * values - 1), (0,), ~np.isnan(values[0]), np.zeros(values.size))

    def coefficients(self, level: Level) -> Coefficients:
        log_odds = level.latents[self.latent].read_as_one
        return Coefficients(log_odds[..., None], log_odds[..., :0])

    def variants(self, classes: Array) -> Array | None:
        return _one_hot(classes[self.latent])


def reading_equation(j: int, readings: Readings, position: int = 0) -> Equation:
    return Classification.of(j, readings) if readings.spec.is_binary else Reading.of(j, readings, position)


def equations_of(readings: Sequence[Readings], given: Array, chain: tuple[int, ...]) -> list[Equation]:
    """Each latent's own equation, then those of its surrogates and its references."""
    equations: list[Equation] = []
    together: dict[tuple[int, int], list[int]] = {}  # the places of the correlated readings, by kind and position
    for j, own in enumerate(readings):
        earlier = chain[: chain.index(j)]
        if own.spec.is_binary:
            equations.append(YesOrNo.of(j, given, earlier))
        elif own.is_gaussian:
            equations.append(TrueValue.of(j, own, given, earlier))
        for kind, each in enumerate(filter(None, (own, own.of_references))):
            for position in range(len(each.values)):
                if own.correlated:
                    together.setdefault((kind, position), []).append(len(equations))
                equations.append(Reading.of(j, each, position, kind) if kind else reading_equation(j, each, position))
    for places in (each for each in together.values() if len(each) > 1):
        group: list[Any] = [equations[place] for place in places]
        for place, reading in zip(places, group, strict=True):
            equations[place] = CorrelatedReading.of(reading, [each for each in group if each is not reading])
    return equations
