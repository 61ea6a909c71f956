"""Where to put the nodes of each group's integral: adaptive Gauss–Hermite quadrature in a few dimensions.

A group's unknowns t are placed as centre + root·z, so that its integrand is close to a standard normal in z. The first
axes of z are the directions that the responses say most about, one for each random effect. Often they say nothing about
the others, as when a true value and an intercept enter only as a sum, and three nodes along those are then exact.

Arrays run over *cells*, which may have several axes. A cell is a group, in one class of any yes-or-no true values.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.model.arrays import Array
from betacore.model.response.links import LOG_ROOT_2PI

MOST_ROUNDS = 6
LONGEST_STEP = 2.0  # in t, whose prior SD is about 1
SETTLED = 0.3  # after a step of so many SDs, and such a change in the log curvature, the next would not matter
CURVATURES = 0.05, 1e4  # the range that one round believes
RULED_OUT = -1e20  # a log integrand below this is that of a class which the true value contradicts


def standard_normal(t: Array) -> Array:
    """The log density of each element."""
    return -0.5 * t**2 - LOG_ROOT_2PI


@cache
def product_rule(sizes: tuple[int, ...]) -> tuple[Array, Array]:
    """Nodes (axes, nodes) with so many along each axis, and the logs of their weights in a plain integral."""
    rules = [special.roots_hermitenorm(size) for size in sizes]
    z = np.array(list(itertools.product(*(nodes for nodes, _ in rules)))).T
    weights = reduce(np.multiply.outer, (weights for _, weights in rules), np.ones(1))
    return z, np.log(weights).ravel() + 0.5 * (z**2).sum(axis=0)


@cache
def _stencil(axes: int) -> tuple[Array, Array]:
    """Points around 0 (axes, points), and what turns values there into a gradient and a flattened Hessian."""
    steps = [*np.eye(axes), *(one + other for one, other in itertools.combinations(np.eye(axes), 2))]
    points = np.array([np.zeros(axes), *steps, *(-each for each in steps)])
    squares = 0.5 * (points[:, :, None] * points[:, None]).reshape(len(points), -1)
    return points.T, np.linalg.pinv(np.column_stack([np.ones(len(points)), points, squares]))[1:]


def principal_axes(matrices: Array) -> tuple[Array, Array]:
    """The eigenvalues (..., axes) of symmetric matrices from the largest down, and their vectors (..., axes, axes)."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0], np.ones(matrices.shape)
    values, vectors = np.linalg.eigh(matrices)
    return values[..., ::-1], vectors[..., ::-1]


class Placement(NamedTuple):
    centre: Array  # (dimensions, *cells)
    root: Array  # (*cells, dimensions, axes). A dimension that is known in the cell has a row of zeros

    @classmethod
    def of_nodes(cls, nodes: Array, shares: Array) -> "Placement":
        """The mean and a triangular root of the covariance, from nodes and their shares (nodes, *cells)."""
        centre = (nodes * shares).sum(axis=1)
        apart = nodes - centre[:, None]
        covariance = np.einsum("ik...,jk...->...ij", apart * shares, apart)
        return cls(centre, np.linalg.cholesky(covariance + 1e-12 * np.eye(len(centre))))

    @classmethod
    def joined(cls, parts: Sequence["Placement"]) -> "Placement":
        centres, roots = zip(*parts, strict=True)
        return cls(np.concatenate(centres, axis=-1), np.concatenate(roots, axis=-3))

    def take(self, groups: Array) -> "Placement":
        return Placement(self.centre[..., groups], self.root[..., groups, :, :])

    def at(self, z: Array) -> Array:
        """t (dimensions, points, *cells) at the same points z (axes, points) in every cell."""
        return self.centre[:, None] + np.moveaxis(self.root @ z, (-2, -1), (0, 1))

    def within(self, centre: Array, root: Array) -> "Placement":
        """That of z = centre + root·z′, for a centre (*cells, axes) and a root (*cells, axes, axes)."""
        return Placement(self.centre + np.einsum("...ia,...a->i...", self.root, centre), self.root @ root)

    def gain(self, dimension: int) -> Array:
        """How far each element of t follows this one: (dimensions, groups)."""
        covariances = np.einsum("gia,ga->ig", self.root, self.root[:, dimension])
        return covariances / covariances[dimension]

    def draw(self, rng: np.random.Generator) -> Array:
        return self.centre + np.einsum("gia,ag->ig", self.root, rng.standard_normal(self.root.shape[::-2]))

    def nodes(self, sizes: tuple[int, ...]) -> tuple[Array, Array]:
        """The nodes (dimensions, nodes, *cells), and the logs of their weights (nodes, *cells)."""
        z, log_weights = product_rule(sizes)
        return self.at(z), np.add.outer(log_weights, 0.5 * np.linalg.slogdet(self.root.mT @ self.root)[1])

    def adapted(self, log_integrand: Callable[[Array], Array], is_normal: bool) -> "Placement":
        """By Newton's method, with differences at the scale of the nodes. One round finds a normal integrand."""
        *cells, _, size = self.root.shape
        if not size:
            return self
        points, to_derivatives = _stencil(size)
        placed = self
        for _ in range(1 if is_normal else MOST_ROUNDS):
            values = log_integrand(placed.at(points))
            values = np.where(values[0] > RULED_OUT, values, -0.5 * (points**2).sum(axis=0)[:, None, None])
            derivatives = np.moveaxis(values, 0, -1) @ to_derivatives.T
            curvatures, axes = principal_axes(-derivatives[..., size:].reshape(*cells, size, size))
            curvatures = np.maximum(curvatures, CURVATURES[0]) if is_normal else np.clip(curvatures, *CURVATURES)
            # The first axis stays along the first unknown, which is the one that may not be normal.
            covariance = axes / curvatures[..., None, :] @ axes.mT
            if not np.isfinite(covariance).all():
                break
            step = (covariance @ derivatives[..., :size, None])[..., 0]
            if not is_normal:
                step /= np.maximum(np.abs(placed.root @ step[..., None]).max(axis=-2) / LONGEST_STEP, 1)
            placed = placed.within(step, np.linalg.cholesky(covariance))
            if max(np.abs(step).max(), np.abs(np.log(curvatures)).max()) < SETTLED:
                break
        return placed

    def matched(self, sizes: tuple[int, ...], shares: Array) -> "tuple[Placement, Array]":
        """Moved to the mean and covariance that the nodes' `shares` (nodes, *cells) show, and how far that is in each.

        A distance of 1 is a shift of one SD, or a variance that is out by a factor of e.
        """
        z, size = product_rule(sizes)[0], len(sizes)
        by_node = np.moveaxis(shares, 0, -1)
        mean = by_node @ z.T
        covariance = (by_node @ (z[:, None] * z).reshape(size * size, len(shares)).T).reshape(*mean.shape, size)
        covariance -= mean[..., None] * mean[..., None, :]
        blind = np.array(sizes) < 3  # two nodes show no variance
        covariance[..., blind, blind] = 1
        shift = np.abs(mean).max(axis=-1, initial=0)
        covariance[shift > 1.2] = np.eye(size)  # nor do any, once the mass lies at their edge
        variances, axes = principal_axes(covariance)
        variances = np.clip(variances, 0.1, 4)
        distance = np.maximum(shift, np.abs(np.log(variances)).max(axis=-1, initial=0))
        return self.within(mean, axes * np.sqrt(variances)[..., None, :] @ axes.mT), distance
