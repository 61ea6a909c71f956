"""How a covariate enters a predictor: as it is, as its logarithm, or as a restricted cubic spline."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from betacore.model.arrays import Array


@dataclass(frozen=True)
class Shape:
    kind: Literal["linear", "log", "spline", "levels"] = "linear"
    knots: tuple[float, ...] = ()
    floor: float = 0.0  # a log is held here, because a normal x has some tiny chance of being negative
    levels: tuple[str, ...] = ()  # of a latent category, whose x is the place of its level

    @property
    def width(self) -> int:
        return max(len(self.knots or self.levels) - 1, 1)

    @property
    def kinks(self) -> tuple[float, ...]:
        """Where the columns are not smooth."""
        return (self.floor,) if self.floor else self.knots

    def is_straight(self, logged: bool) -> bool:
        """Whether its one column is x on the scale of its error, which is log x if that is `logged`."""
        return self.kind == ("log" if logged else "linear")

    def names(self, name: str) -> list[str]:
        if self.levels:
            return [f"{name}[{level}]" for level in self.levels[1:]]
        return [f"log({name})"] if self.kind == "log" else [name + "'" * index for index in range(self.width)]

    def columns(self, x: Array) -> Array:
        """(width, *x.shape).

        The spline is Harrell's (Regression Modeling Strategies, section 2.4.5), which is straight beyond its outer
        knots. For knots t1 … tk its columns are x and, for j ≤ k − 2,

            [(x − tj)₊³ − (x − tk−1)₊³·(tk − tj)/(tk − tk−1) + (x − tk)₊³·(tk−1 − tj)/(tk − tk−1)] / (tk − t1)²
        """
        if self.levels:
            return 1.0 * np.equal.outer(np.arange(1, len(self.levels)), x)
        if self.kind != "spline":
            return np.log(np.maximum(x, self.floor))[None] if self.kind == "log" else x[None]
        *inner, before, last = self.knots
        # Beyond the last knot the cubes would cancel, and lose their digits: the straight line is written out.
        within = np.minimum(x, last)
        beyond = x - within
        norm = (last - self.knots[0]) ** 2
        shared = np.maximum(within - before, 0)
        shared = shared * shared * shared / (last - before)
        result = np.empty((self.width, *x.shape))
        result[0] = x
        for index, knot in enumerate(inner, 1):
            own = np.maximum(within - knot, 0)
            result[index] = (own * own * own + (last - knot) * (3 * (before - knot) * beyond - shared)) / norm
        return result


@dataclass(frozen=True)
class Basis:
    """From the latents on the scale of their error, to x and to the variables that factors are linear in."""

    shapes: tuple[Shape, ...]
    logged: tuple[bool, ...]  # whether each one's error is multiplicative, so that the latent is log x

    @cached_property
    def curved(self) -> list[int]:
        """The latents whose features are not the latent itself."""
        return [j for j, shape in enumerate(self.shapes) if not shape.is_straight(self.logged[j])]

    @cached_property
    def firsts(self) -> list[int]:
        """The variable that is each latent's first feature. The last entry is one past the features."""
        return np.cumsum([1, *(each.width for each in self.shapes)]).tolist()

    def x(self, j: int, latent: Array) -> Array:
        return np.exp(np.minimum(latent, 200)) if self.logged[j] else latent

    def kinks(self, j: int) -> Array:
        """Where latent j's features are not smooth in it."""
        kinks = np.array(self.shapes[j].kinks)
        return np.log(kinks[kinks > 0]) if self.logged[j] else kinks

    def features(self, j: int, latent: Array) -> Array:
        return self.shapes[j].columns(self.x(j, latent)) if j in self.curved else latent[None]

    def all_features(self, latents: Array) -> Array:
        return np.concatenate([self.features(*each) for each in enumerate(latents)]) if self.curved else latents

    def loadings(self, latents: Array, with_features: bool) -> Array:
        """The variables as linear functions of the curved features and of (1, z): (variables, coordinates, units).

        `latents` holds the latents' own slopes in (1, z). The curved features are left out unless asked for.
        """
        curved = [place for j in self.curved * with_features for place in range(*self.firsts[j : j + 2])]
        variables = self.firsts[-1] + len(latents) * bool(self.curved)
        result = np.zeros((variables, len(curved) + latents.shape[1], latents.shape[2]))
        result[0, len(curved)] = 1
        result[variables - len(latents) :, len(curved) :] = latents
        if self.curved:
            straight = [j for j in range(len(latents)) if j not in self.curved]
            result[[self.firsts[j] for j in straight], len(curved) :] = latents[straight]
            result[curved, range(len(curved))] = 1
        return result
