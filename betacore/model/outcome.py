"""The beta regression of y on the true covariates, in the coordinates θ that the solver works in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from betacore.model.design import Array, Design, Response, Rows, Terms
from betacore.model.linalg import whitening
from betacore.model.measurement.normal import Posterior
from betacore.model.response.links import Family


@dataclass(frozen=True)
class Outcome:
    """Submodel i has the linear predictor Σ θ_c · columns[i][c]·(1, x), with x in standard units."""

    family: Family
    y: Response
    columns: tuple[Array, Array]  # each (coefficients, 1 + k, rows)
    to_user: Array  # the user's coefficients are to_user·θ
    start: Array
    dimensions: int  # of the integral
    nodes: int | None  # the plain Gauss–Hermite rule, if asked for

    @classmethod
    def of(cls, design: Design, centre: Array, scale: Array, expected: Array) -> "Outcome":
        """x = centre + scale·(standard x), and θ is orthonormal where the standard x equals `expected`."""
        family = Family(design.link, design.precision_link)
        x = centre + scale * expected
        mean_matrix = design.mean.at(x)
        mean_basis, precision_basis = whitening(mean_matrix), whitening(design.precision.at(x))
        mean_start, phi = _least_squares_start(family, design.response, mean_basis.T @ mean_matrix)
        precision_start = np.zeros(len(precision_basis))
        precision_start[0] = family.precision_link.predictor(phi)
        if family.precision_link.power is not None:  # ζ has the units of φ or √φ, so make θ relative
            precision_basis, precision_start[0] = precision_basis * precision_start[0], 1.0
        split = len(mean_basis)
        to_user = np.zeros((split + len(precision_basis),) * 2)
        to_user[:split, :split], to_user[split:, split:] = mean_basis, precision_basis
        columns = (
            _expand(design.mean, mean_basis, centre, scale),
            _expand(design.precision, precision_basis, centre, scale),
        )
        in_mean, in_precision = set(design.mean.latent) - {0}, set(design.precision.latent) - {0}
        dimensions = 2 if in_mean and in_precision and len(in_mean | in_precision) > 1 else 1
        nodes = None if design.quadrature == "adaptive" else design.quadrature
        start = np.concatenate([mean_start, precision_start])
        return cls(family, design.response, columns, to_user, start, dimensions, nodes)

    @cached_property
    def parts(self) -> tuple[slice, slice]:
        """Where each submodel's coefficients are in θ."""
        split = len(self.columns[0])
        return slice(0, split), slice(split, len(self.start))

    def jacobians(self, posterior: Posterior, rows: Rows = slice(None)) -> list[Array]:
        """∂(loadings)/∂θ of each submodel, (coefficients, 1 + dimensions of s, rows), for the given rows."""
        frame = np.concatenate([posterior.mean[:, None], posterior.factor], axis=1)
        result = []
        for columns in self.columns:
            jacobian = np.einsum("pjn,jan->pan", columns[:, 1:, rows], frame)
            jacobian[:, 0] += columns[:, 0, rows]
            result.append(jacobian)
        return result

    def combine(self, theta: Array, tensors: tuple[Array, Array] | list[Array]) -> Array:
        """Σ θ_c · tensors[i][c] for each submodel i, stacked."""
        result = np.empty((2, *tensors[0].shape[1:]))
        for index, (part, tensor) in enumerate(zip(self.parts, tensors, strict=True)):
            np.einsum("p,pan->an", theta[part], tensor, out=result[index])
        return result

    def loadings(self, theta: Array, posterior: Posterior) -> Array:
        """The kernel's loadings (2, 1 + dimensions of s, rows). [:, 0] holds η and ζ at the mean of x."""
        slopes = self.combine(theta, self.columns)
        centres = slopes[:, 0] + (slopes[:, 1:] * posterior.mean).sum(axis=1)
        spreads = np.einsum("ijn,jan->ian", slopes[:, 1:], posterior.factor)
        return np.concatenate([centres[:, None], spreads], axis=1)


def _expand(terms: Terms, basis: Array, centre: Array, scale: Array) -> Array:
    count = len(terms.latent)
    weights = np.zeros((count, 1 + len(centre)))
    weights[:, 0] = 1
    for column, number in enumerate(terms.latent):
        if number:
            weights[column, 0], weights[column, number] = centre[number - 1, 0], scale[number - 1, 0]
    mixing = basis.T[:, None, :] * weights.T
    return (mixing.reshape(-1, count) @ terms.values).reshape(count, 1 + len(centre), -1)


def _least_squares_start(family: Family, response: Response, columns: Array) -> tuple[Array, float]:
    """Mean coefficients on orthonormal columns, and one φ for all rows."""
    tails = np.exp(response)
    # Drawn a little toward the mean, so that a value next to a limit cannot dominate.
    eased = np.log(0.98 * tails + 0.02 * tails.mean(axis=1, keepdims=True))
    coefficients = columns @ family.link.predictor(Response(*eased)) / columns.shape[1]
    mean = family.link.mean(coefficients @ columns)
    squares = float(((tails[0] - mean.mu) ** 2).sum())
    return coefficients, min(max(float(mean.mu @ mean.rest) / max(squares, 1e-300) - 1, 0.5), 1e14)
