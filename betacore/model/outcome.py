"""The regression of y on the true covariates, in the coordinates θ that the solver works in."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy import special

from betacore.model.arrays import Array, Rows
from betacore.model.design import Design, Parameter, Response, Terms, evaluate
from betacore.model.linalg import whitening
from betacore.model.response.choice import family_of
from betacore.model.response.family import Family


@dataclass(frozen=True)
class Outcome:
    """Predictor i is Σ θ_c · columns[i][c]·(1, features), in standard units. A cutpoint has one constant column."""

    family: Family
    y: Response
    weights: Array | None
    columns: tuple[Array, ...]  # each (coefficients, 1 + features, rows)
    parameters: list[Parameter]
    to_user: Array  # the user's coefficients are to_user·θ
    start: Array
    nodes: int | None  # the plain Gauss–Hermite rule, if asked for

    @classmethod
    def of(cls, design: Design, centre: Array, scale: Array, expected: Array) -> "Outcome":
        """A feature is centre + scale·(its standard value), and θ is orthonormal where those equal `expected`."""
        family, weights, x = family_of(design), design.weights, centre + scale * expected
        mean_matrix = design.mean.at(x)
        bases = [whitening(mean_matrix, weights)]
        mean_start, phi, log_odds = _least_squares_start(family, design, bases[0].T @ mean_matrix)
        starts, columns = [mean_start], [_expand(design.mean, bases[0], centre, scale)]
        if family.has_distribution:
            basis, level = whitening(design.precision.at(x), weights), family.precision_link.predictor(phi)
            if family.precision_link.power is not None:  # ζ has the units of φ or √φ, so make θ relative
                basis, level = basis * level, 1.0
            bases.append(basis)
            starts.append(level * np.eye(len(basis))[0])
            columns.append(_expand(design.precision, basis, centre, scale))
        else:  # any multiple has the same maximum, and this one puts the solver's tolerances in standard errors
            weights = (1 + phi) * (np.ones(design.n) if weights is None else weights)
        for name in family.cutpoints:
            side, logs = (1, design.response.log_y) if name == "lower" else (-1, design.response.log_rest)
            bases.append(np.ones((1, 1)))
            starts.append(np.array([log_odds + side * special.logit((logs == -np.inf).mean())]))
            columns.append(np.broadcast_to(np.eye(1 + len(x))[:1, :, None], (1, 1 + len(x), design.n)))
        start = np.concatenate(starts)
        to_user = np.zeros((len(start), len(start)))
        for part, basis in zip(_parts(columns), bases, strict=True):
            to_user[part, part] = basis
        nodes = None if design.quadrature == "adaptive" else design.quadrature
        return cls(family, design.response, weights, tuple(columns), design.parameters, to_user, start, nodes)

    @cached_property
    def parts(self) -> list[slice]:
        """Where each predictor's coefficients are in θ."""
        return _parts(self.columns)

    def combine(self, theta: Array, tensors: tuple[Array, ...] | list[Array]) -> Array:
        """Σ θ_c · tensors[i][c] for each predictor i, stacked."""
        result = np.empty((len(tensors), *tensors[0].shape[1:]))
        for index, (part, tensor) in enumerate(zip(self.parts, tensors, strict=True)):
            np.einsum("p,pan->an", theta[part], tensor, out=result[index])
        return result

    def slopes(self, theta: Array, rows: Rows = slice(None)) -> Array:
        """Each predictor as a linear function of (1, the features): (predictors, 1 + features, rows)."""
        return self.combine(theta, [each[..., rows] for each in self.columns])

    def predictors(self, theta: Array, x: Array) -> Array:
        return evaluate(self.slopes(theta), x)


def _parts(columns: tuple[Array, ...] | list[Array]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(map(len, columns), initial=0))]


def _expand(terms: Terms, basis: Array, centre: Array, scale: Array) -> Array:
    count = len(terms.feature)
    weights = np.zeros((count, 1 + len(centre)))
    weights[:, 0] = 1
    for column, number in enumerate(terms.feature):
        if number:
            weights[column, 0], weights[column, number] = centre[number - 1, 0], scale[number - 1, 0]
    mixing = basis.T[:, None, :] * weights.T
    return (mixing.reshape(-1, count) @ terms.values).reshape(count, 1 + len(centre), -1)


def _least_squares_start(family: Family, design: Design, columns: Array) -> tuple[Array, float, float]:
    """Mean coefficients on orthonormal columns, one φ for all rows, and the average of logit μ."""
    weights = 1.0 if design.weights is None else design.weights
    coefficients = columns @ (weights * family.link.predictor(design.response.eased())) / design.n
    mean = family.link.mean(coefficients @ columns)
    squares = float(((np.exp(design.response.log_y) - mean.mu) ** 2).sum())
    phi = min(max(float(mean.mu @ mean.rest) / max(squares, 1e-300) - 1, 0.5), 1e14)
    return coefficients, phi, float((mean.log_mu - mean.log_rest).mean())
