"""A group's true level of a `split` latent, which stands in the mean where a group's mean of a covariate would.

On the scale of the error it is B·(the group's mean of `given`) + the group's part. If x is log-normal and enters as it
is, the level is the mean of x around that. So it is Σ coefficient·column, or the exponential of such a sum.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.linalg import totals
from betacore.model.measurement import latent


class Level(NamedTuple):
    """One latent's, at some nodes."""

    value: Array  # (nodes, groups)
    columns: Array  # (columns, nodes, groups)
    place: slice  # of their coefficients, among those of the group's unknowns
    is_exponential: bool

    @property
    def slope(self) -> Array | float:
        """Of the value in the sum."""
        return self.value if self.is_exponential else 1.0


@dataclass(frozen=True)
class Levels:
    names: tuple[str, ...]  # of the mean's columns
    latents: tuple[int, ...]
    exponential: tuple[bool, ...]
    given: Array  # each group's means, apart for each level of `by`: (levels of `by`, given, groups)

    @classmethod
    def of(cls, design: Design) -> "Levels":
        assert design.random is not None
        groups, first = design.random, design.readings[0]
        if not groups.levels:
            return cls((), (), (), np.empty(0))
        names, latents = zip(*groups.levels, strict=True)
        masks = [first.in_level(level) for level in range(len(first.level_names))] or [np.ones(design.n)]
        given = [totals(design.given.values * each, groups.codes, groups.count) / groups.sizes for each in masks]
        exponential = (not design.readings[j].shape.is_straight(design.readings[j].logged) for j in latents)
        return cls(names, latents, tuple(exponential), np.array(given))

    def coefficients(self, model: latent.LatentModel) -> list[Array]:
        """Of each latent in turn, and within it of each level of `by`. The model may be complex."""
        own = zip(self.latents, self.exponential, strict=True)
        return [_coefficients(level, j, model.grouped, is_exp) for j, is_exp in own for level in model.levels]

    def at(self, groups: Array, t: Array, coefficients: Array) -> tuple[Level, ...]:
        """At the latents' part of t (latents, nodes, groups). The `coefficients` end with these levels' own."""
        if not self.names:
            return ()
        given = self.given[:, :, None, groups]
        columns = np.concatenate([given * np.ones((t.shape[1], 1)), given[:, :1] * t], axis=1)
        columns = columns.reshape(-1, *t.shape[1:])
        found, first = [], len(coefficients) - len(self.names) * len(columns)
        for is_exponential in self.exponential:
            place = slice(first, first := first + len(columns))
            value = np.tensordot(coefficients[place], columns, 1)
            found.append(Level(np.exp(value) if is_exponential else value, columns, place, is_exponential))
        return tuple(found)


def _coefficients(level: latent.Level, j: int, grouped: list[int], is_exponential: bool) -> Array:
    """On `given`, and then on each standardised group part."""
    on_given, own = level.coefficients[..., j, :], level.latents[j]
    on_parts = np.concatenate(
        [level.inheritance[..., j, i, None] * level.latents[i].group_sd for i in grouped], axis=-1
    )
    if is_exponential:  # the log of the mean of exp(what is left of x in a row)
        inherited = level.covariance[..., j, j] - own.residual_variance - (on_parts**2).sum(axis=-1)
        of_own = np.exp(own.log_shares + own.offsets + 0.5 * np.exp(2 * own.log_sds)).sum(axis=-1)
        on_given = on_given + np.multiply.outer(np.log(of_own) + 0.5 * inherited, np.eye(on_given.shape[-1])[0])
    return np.concatenate([on_given, on_parts], axis=-1)
