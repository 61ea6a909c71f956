"""How a covariate enters a predictor: as it is, as its logarithm, or as a restricted cubic spline."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from betacore.model.arrays import Array


@dataclass(frozen=True)
class Shape:
    kind: Literal["linear", "log", "spline"] = "linear"
    knots: tuple[float, ...] = ()
    floor: float = 0.0  # a log is held here, because a normal x has some tiny chance of being negative

    @property
    def width(self) -> int:
        return max(len(self.knots) - 1, 1)

    @property
    def kinks(self) -> tuple[float, ...]:
        """Where the columns are not smooth."""
        return (self.floor,) if self.floor else self.knots

    def names(self, name: str) -> list[str]:
        return [f"log({name})"] if self.kind == "log" else [name + "'" * index for index in range(self.width)]

    def columns(self, x: Array) -> Array:
        """(width, *x.shape).

        The spline is Harrell's (Regression Modeling Strategies, section 2.4.5), which is straight beyond its outer
        knots. For knots t1 … tk its columns are x and, for j ≤ k − 2,

            [(x − tj)₊³ − (x − tk−1)₊³·(tk − tj)/(tk − tk−1) + (x − tk)₊³·(tk−1 − tj)/(tk − tk−1)] / (tk − t1)²
        """
        if self.kind != "spline":
            return np.log(np.maximum(x, self.floor))[None] if self.kind == "log" else x[None]
        *inner, before, last = self.knots
        # Beyond the last knot the cubes would cancel, and lose their digits: the straight line is written out.
        within, beyond, norm = np.minimum(x, last), np.maximum(x - last, 0), (last - self.knots[0]) ** 2
        shared, result = np.maximum(within - before, 0), np.empty((self.width, *x.shape))
        shared, result[0] = shared * shared * shared / (last - before), x
        for index, knot in enumerate(inner, 1):
            own = np.maximum(within - knot, 0)
            result[index] = (own * own * own + (last - knot) * (3 * (before - knot) * beyond - shared)) / norm
        return result
