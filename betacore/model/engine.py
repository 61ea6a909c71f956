"""The derivatives of log ∫ Π factors dx for each row. Every gradient, Hessian and score of a fit comes from here.

The nodes stay where they are. With s and h the first and second derivatives of the sum of the log factors, and E the
mean over a row's nodes by their shares of its integral (Louis, 1982):

    gradient = E s      Hessian = E(h + s·s′) − gradient·gradient′

A factor's score is its derivative in a predictor, times that predictor's *design*, which is linear in the coordinates
of an `Integral`. A residual's derivative is itself linear in them. So the whole score is

    s = Σ multiplier_i · design[:, i, a] · coordinate_a

where the multipliers are 1, each axis, and the other factors' derivatives. The nodes are needed only for the moments
of multipliers and coordinates, however many parameters there are. The coordinates that have no nodes are standard
normal, and their moments are exact.

Indices in the sums below: p parameters; i, j multipliers; a, b coordinates; n nodes; g groups; u units.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from betacore.model.arrays import Array
from betacore.model.factors import Chain, ExactFactors
from betacore.model.integration.integral import Integral
from betacore.model.linalg import inner
from betacore.model.response.family import pairs


class Derivatives(NamedTuple):
    by_row: Array  # each row's own gradient, without its weight: (parameters, rows)
    hessian: Array  # of the weighted sum, as if every coefficient were linear in the parameters
    on_coefficients: Array  # that sum's gradient in the coefficients that are not, for the rest of the chain rule


def differentiate(
    integral: Integral, weights: Array, parameters: int, exact: ExactFactors | None = None, studies: int | None = None
) -> Derivatives:
    """The derivatives of the rows' log integrals in so many `parameters`. `weights` has the shape (rows,).

    They pass through each of the integral's factors that has a `Chain`, and through the `exact` ones if given.
    If the rows are those of several `studies` in turn, each gets a Hessian of its own.
    """
    frame = integral.frame
    moving, first = _multipliers(integral, exact)
    moments = _moments(integral, moving, first)
    weighted = moments * frame.by_unit(weights)
    designs, sums = _designs(integral, weighted[0], parameters, exact)

    def summed(left: Array, right: Array) -> Array:
        if studies is None:
            return inner(left, right)
        shape = parameters, -1, studies, frame.rows // studies
        return np.einsum("pxsr,qxsr->spq", left.reshape(shape), right.reshape(shape))

    seen, unseen = designs[:, :, : frame.seen], designs[:, :, frame.seen :]
    by_row = frame.by_row(np.einsum("piau,iau->pu", seen, moments[0, :, frame.constant]))
    hessian = sums.hessian + summed(seen, np.einsum("ijabu,pjbu->piau", weighted, seen))
    if unseen.size:
        hessian += summed(unseen, np.einsum("iju,pjau->piau", weighted[:, :, frame.constant, frame.constant], unseen))
    return Derivatives(by_row, hessian - summed(by_row * weights, by_row), sums.on_coefficients)


class Scores:
    """The score s at each node. The derivative of a function's mean over a row's nodes is its covariance with s."""

    def __init__(self, integral: Integral, parameters: int, exact: ExactFactors) -> None:
        frame, (moving, first) = integral.frame, _multipliers(integral, exact)
        self._integral, self._products = integral, []
        for patch in integral.patches:
            own: list[Any] = [patch.coordinates[frame.constant : frame.constant + first]]
            own += [patch.densities[at].derivatives()[: len(integral.factors[at].predictors)] for at in moving]
            self._products.append(np.concatenate(own)[:, None] * (patch.coordinates * patch.shares))
        no_moments = np.zeros((len(self._products[0]), frame.seen, frame.seen, frame.loadings.shape[-1]))
        self._designs = _designs(integral, no_moments, parameters, exact)[0][:, :, : frame.seen].reshape(parameters, -1)

    def gradient(self, values: Sequence[Array], means: Array, weights: Array) -> Array:
        """Of weights·means, where `means` are the rows' own of the `values` (nodes, groups) in each patch."""
        frame = self._integral.frame
        means, weights, parts = frame.by_unit(means), frame.by_unit(weights), []
        for own, products, patch in zip(values, self._products, self._integral.patches, strict=True):
            centred = (own - means[patch.units]) * weights[patch.units]
            parts.append(frame.sum_by_unit(np.einsum("iang,ng->iag", products, centred), patch.units))
        return self._designs @ reduce(np.add, parts).ravel()


def _multipliers(integral: Integral, exact: ExactFactors | None) -> tuple[list[int], int]:
    """The factors that the parameters move, and the first multiplier that is a derivative of one."""
    moving = [index for index, factor in enumerate(integral.factors) if factor.predictors[0].chain]
    return moving, 1 + integral.frame.axes * (exact is not None)


def _designs(
    integral: Integral, weighted: Array, parameters: int, exact: ExactFactors | None
) -> tuple[Array, Derivatives]:
    """(p, i, a, units), and the parts of the derivatives that need only the `weighted` moments (i, a, b, units)."""
    frame, (moving, first) = integral.frame, _multipliers(integral, exact)
    chains = [each.chain for index in moving for each in integral.factors[index].predictors if each.chain]
    designs = np.zeros((parameters, len(weighted), *frame.loadings.shape[1:]))
    sums = Derivatives(np.empty(0), np.zeros((parameters, parameters)), np.zeros(exact.coefficients if exact else 0))
    for i, chain in enumerate(chains, first):
        designs[chain.parameters, i] = _design(chain, integral, weighted[i, frame.constant], sums)
    if exact:
        _add_exact(exact, integral, weighted[0], designs[:, :first], sums)
    return designs, sums


def _moments(integral: Integral, moving: Sequence[int], first: int) -> Array:
    """Each unit's part of E[(multiplier_i·multiplier_j + h_ij)·coordinate_a·coordinate_b]: (i, j, a, b, units)."""
    frame = integral.frame
    sizes = [len(integral.factors[index].predictors) for index in moving]
    count = first + sum(sizes)
    left, right, position = pairs(count)
    a, b, place = pairs(frame.seen)
    parts = []
    for patch in integral.patches:
        multipliers = np.empty((count, *patch.shares.shape))
        multipliers[:first] = patch.coordinates[frame.constant : frame.constant + first]
        curvatures: list[tuple[int, Array]] = []
        start = first
        for index, size in zip(moving, sizes, strict=True):
            derivatives = patch.densities[index].derivatives()
            multipliers[start : start + size] = derivatives[:size]
            own = start + np.array(pairs(size)[:2])
            curvatures += zip(position[own[0], own[1]] - count, derivatives[size:], strict=True)
            start += size
        products = multipliers[left] * multipliers[right]
        for pair, curvature in curvatures:
            products[pair] += curvature
        squares = (patch.coordinates * patch.shares)[a] * patch.coordinates[b]
        parts.append(frame.sum_by_unit(np.einsum("fng,ang->fag", products, squares), patch.units))
    return reduce(np.add, parts)[position[:, :, None, None] - count, place - frame.seen]


def _design(chain: Chain, integral: Integral, pull: Array, sums: Derivatives) -> Array:
    """∂predictor/∂parameters, as slopes in the coordinates: (parameters, coordinates, units).

    `pull` is the weighted E[derivative·coordinate], which is carried to the gradient in the predictor's coefficients.
    """
    columns = integral.frame.loadings[chain.variables] * integral.frame.by_unit(chain.columns)[:, None]
    if chain.coefficients and sums.on_coefficients.size:
        sums.on_coefficients[chain.coefficients] += columns[:, : len(pull)].reshape(len(columns), -1) @ pull.ravel()
    return (chain.jacobian @ columns.reshape(len(columns), -1)).reshape(-1, *columns.shape[1:])


def _add_exact(exact: ExactFactors, integral: Integral, moments: Array, designs: Array, sums: Derivatives) -> None:
    """Adds the exact factors' scores to the `designs` of 1 and the axes, and the rest of their part to the `sums`.

    With c the constant and all of the standard normal coordinates, their score is c′·form·c.
    """
    frame = integral.frame
    start = frame.constant
    size = frame.loadings.shape[1] - start
    seen = 1 + frame.axes
    mass = moments[start, start]
    squares = np.eye(size)[:, :, None] * mass  # the weighted E c·c′
    squares[:seen, :seen] = moments[start:, start:]
    form = np.zeros((len(designs), size, size, len(mass)))
    for residual in exact.residuals:
        if chain := residual.chain:
            slopes = frame.slopes(residual)[start:]
            pull = np.zeros(frame.loadings.shape[1:])
            pull[start:] = -np.einsum("abu,bu->au", squares, slopes)
            design = _design(chain, integral, pull, sums)[:, start:]
            form[chain.parameters] -= slopes[:, None] * design[:, None]
            sums.hessian[chain.parameters, chain.parameters] -= inner(
                design, np.einsum("abu,pbu->pau", squares, design)
            )
    for predictor, _, first, second in exact.chances:
        if chain := predictor.chain:
            columns = frame.by_unit(chain.columns)
            design = chain.jacobian @ columns
            form[chain.parameters, 0, 0] += first * design
            sums.on_coefficients[chain.coefficients] += columns @ (first * mass)
            if second is not None:
                sums.hessian[chain.parameters, chain.parameters] += (design * (second * mass)) @ design.T
    designs[:, :, start:] = form[:, :seen]
    if size > seen:
        unseen = form[:, seen:, seen:]
        designs[:, :, frame.seen :] += form[:, seen:, :seen].swapaxes(1, 2)
        designs[:, 0, start] += unseen.trace(axis1=1, axis2=2)
        sums.hessian[:] += inner(unseen * mass, unseen + unseen.swapaxes(1, 2))
