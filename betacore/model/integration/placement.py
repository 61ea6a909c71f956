"""Where to put the nodes of each group's integral: adaptive Gauss–Hermite quadrature in a few dimensions.

A group's unknowns t are placed as centre + root·z, so that its integrand is close to a standard normal in z. The first
axis of z is the direction that the responses say most about. Often they say nothing about the others, as when a true
value and an intercept enter only as a sum, and three nodes along those are then exact.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.model.arrays import Array

RUNGS = ((3, 2), (7, 3), (11, 5), (17, 9), (31, 15))  # nodes along the first axis, and along each other
MOST_ROUNDS = 40
LONGEST_STEP = 2.0  # in t, whose prior SD is about 1
SETTLED = 0.3  # after a step of so many SDs, and such a change in the log curvature, the next would not matter
CURVATURES = 0.05, 1e4  # the range that one round believes

# At points (dimensions, points, groups): the log integrand, and its part without the responses. None outside the model.
Integrand = Callable[[Array], tuple[Array, Array] | None]


@cache
def _product_rule(dimensions: int, rung: int) -> tuple[Array, Array]:
    """Nodes (dimensions, nodes), and the logs of their weights in a plain integral."""
    first, others = RUNGS[rung]
    nodes, weights = zip(*map(special.roots_hermitenorm, [first, *[others] * (dimensions - 1)]), strict=True)
    z = np.array(list(itertools.product(*nodes))).T
    return z, np.log(reduce(np.multiply.outer, weights)).ravel() + 0.5 * (z**2).sum(axis=0)


def node_count(dimensions: int, rung: int) -> int:
    return len(_product_rule(dimensions, rung)[1])


@cache
def _stencil(dimensions: int) -> tuple[Array, Array]:
    """Points around 0 (dimensions, points), and what turns values there into a gradient and a flattened Hessian."""
    axes = np.eye(dimensions)
    steps = [*axes, *(one + other for one, other in itertools.combinations(axes, 2))]
    points = np.array([0 * axes[0], *steps, *(-each for each in steps)])
    squares = 0.5 * (points[:, :, None] * points[:, None]).reshape(len(points), -1)
    return points.T, np.linalg.pinv(np.column_stack([np.ones(len(points)), points, squares]))[1:]


class Placement(NamedTuple):
    centre: Array  # (dimensions, groups)
    root: Array  # (groups, dimensions, axes)

    @classmethod
    def standard(cls, dimensions: int, groups: int) -> "Placement":
        return cls(np.zeros((dimensions, groups)), np.tile(np.eye(dimensions), (groups, 1, 1)))

    @classmethod
    def of_nodes(cls, nodes: Array, shares: Array) -> "Placement":
        """The mean and a triangular root of the covariance, from nodes and their shares (nodes, groups)."""
        centre = (nodes * shares).sum(axis=1)
        apart = nodes - centre[:, None]
        covariance = np.einsum("ikg,jkg->gij", apart * shares, apart)
        return cls(centre, np.linalg.cholesky(covariance + 1e-14 * np.eye(len(centre))))

    @classmethod
    def joined(cls, parts: Sequence["Placement"]) -> "Placement":
        return cls(np.hstack([each.centre for each in parts]), np.vstack([each.root for each in parts]))

    def take(self, groups: Array) -> "Placement":
        return Placement(self.centre[:, groups], self.root[groups])

    def matched_to(self, other: "Placement") -> "Placement":
        """The mean and covariance of the `other`, along axes that are as close to these as can be."""
        left, stretch, _ = np.linalg.svd(np.linalg.solve(self.root, other.root))
        return Placement(other.centre, self.root @ (left * stretch[:, None]) @ left.mT)

    def at(self, z: Array) -> Array:
        """t (dimensions, points, groups) at the same points z (axes, points) in every group."""
        return self.centre[:, None] + np.einsum("gia,ak->ikg", self.root, z)

    def gain(self, dimension: int) -> Array:
        """How far each element of t follows this one: (dimensions, groups)."""
        covariances = np.einsum("gia,ga->ig", self.root, self.root[:, dimension])
        return covariances / covariances[dimension]

    def draw(self, rng: np.random.Generator) -> Array:
        return self.centre + np.einsum("gia,ag->ig", self.root, rng.standard_normal(self.centre.shape))

    def nodes(self, rung: int) -> tuple[Array, Array]:
        """The nodes (dimensions, nodes, groups), and the logs of their weights (nodes, groups)."""
        z, log_weights = _product_rule(len(self.centre), rung)
        return self.at(z), log_weights[:, None] + np.linalg.slogdet(self.root)[1]

    def adapted(self, integrand: Integrand) -> "Placement | None":
        """By Newton's method, with differences at the scale of the nodes. None outside the model."""
        size, groups = self.centre.shape
        points, to_derivatives = _stencil(size)
        placed, reach, highest = self, np.full(groups, LONGEST_STEP), np.full(groups, -np.inf)
        for _ in range(MOST_ROUNDS):
            found = integrand(placed.at(points))
            if found is None or not np.isfinite(found[0]).all():
                return None
            whole, prior = (to_derivatives @ each for each in found)
            curvatures, axes = np.linalg.eigh(-whole[size:].T.reshape(groups, size, size))
            curvatures = np.clip(curvatures, *CURVATURES)
            whitening = axes / np.sqrt(curvatures)[:, None]
            step = np.einsum("gia,ig->ga", whitening, whole[:size])
            move = np.einsum("gia,ga->ig", placed.root @ whitening, step)
            reach = np.where(found[0][0] < highest - 1, reach / 2, reach)  # the last step overshot
            highest = found[0][0]
            move *= np.minimum(reach / np.maximum(np.abs(move).max(axis=0), 1e-300), 1)
            turn = np.linalg.eigh(whitening.mT @ -prior[size:].T.reshape(groups, size, size) @ whitening)[1]
            placed = Placement(placed.centre + move, placed.root @ whitening @ turn)
            if max(np.abs(step).max(), np.abs(np.log(curvatures)).max()) < SETTLED:
                break
        return placed


class Nesting(NamedTuple):
    """The rule for the groups' integrals."""

    rung: int = 1  # of `RUNGS`
    nodes: Placement | None = None  # where they stand still. Without it they follow the point
    by_row: bool = False  # a row's score is then what the gradient would lose without it
    shortfall: float = 0.0  # of its value at the maximum, below that of a finer rule. It is added back


COARSEST = Nesting()
ROUGHEST = Nesting(0)  # for searches whose end is only looked at, or is then refined
