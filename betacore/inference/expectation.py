"""The expected response of rows, over each one's posterior of x, with its gradient in the coefficients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from betacore.inference.result import FitResult
from betacore.model.arrays import ALL, Array, Rows
from betacore.model.design import Terms
from betacore.model.posterior import Nodes, Posterior


class Move(NamedTuple):
    """Replaces one latent by factor·x + step in every row. A factor of 0 holds it at `step`."""

    latent: int  # counted from 0
    factor: float
    step: float


def _averaged(
    fitted: FitResult,
    function: Callable[[list[Array], Array], Array],
    slopes: Array,
    coefficients: Array,
    posterior: Posterior,
    move: Move | None,
) -> Array:
    """Each row's mean (count, rows) of a function of the predictors and of (1, the features) at the nodes.

    No mean depends on ζ, so η stands in for it.
    """
    basis = posterior.layout.basis
    count = len(basis.shapes)
    cutpoints = coefficients[fitted.design.blocks.limits]
    direction = slopes.copy()
    if move is not None and not move.factor:  # a latent that is held needs no nodes
        direction[basis.firsts[move.latent]] = 0
        posterior = Posterior.at(np.ones((1, posterior.rows)), basis.shapes) if count == 1 else posterior

    def variables(nodes: Nodes) -> Array:
        own = nodes.variables[: len(slopes)]
        if move is not None:
            j = move.latent
            x = move.factor * posterior.layout.basis.x(j, nodes.variables[j - count]) + move.step
            own = own.copy()
            own[basis.firsts[j] : basis.firsts[j + 1]] = basis.shapes[j].columns(x)
        return own

    def at(own: Array, rows: Rows) -> Array:
        eta = np.einsum("vg,vng->ng", slopes[:, rows], own)
        return function([eta, eta, *cutpoints], own)

    if fitted.solution.plugs_in:
        return at(posterior.average(variables)[:, None], ALL)[:, 0]
    return posterior.average(lambda nodes: at(variables(nodes), nodes.rows), direction)


def expected_response(
    fitted: FitResult, slopes: Array, coefficients: Array, posterior: Posterior, move: Move | None = None
) -> Array:
    """E y in each row, on the (0, 1) scale."""

    def expected(predictors: list[Array], _: Array) -> Array:
        return fitted.family.expected(predictors)[0][None]

    return _averaged(fitted, expected, slopes, coefficients, posterior, move)[0]


def average_gradient(fitted: FitResult, terms: Terms, posterior: Posterior, move: Move | None, shares: Array) -> Array:
    """The gradient of shares·(E y) in the coefficients, at their estimates."""

    def rates(predictors: list[Array], variables: Array) -> Array:
        by_eta, *by_cutpoints = fitted.family.expected(predictors)[1]
        return np.array([*(by_eta * variables), *by_cutpoints])

    estimates = fitted.estimates
    slopes = fitted.design.mean_slopes(estimates, terms)
    by_slope, by_cutpoint = np.split(_averaged(fitted, rates, slopes, estimates, posterior, move), [len(slopes)])
    gradient, blocks = np.zeros(len(estimates)), fitted.design.blocks
    gradient[blocks.mean] = (terms.values * by_slope[list(terms.feature)]) @ shares
    gradient[blocks.limits] = by_cutpoint @ shares
    gradient[blocks.random] = by_slope[1 + fitted.design.width :] @ shares
    return gradient
