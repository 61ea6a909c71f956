"""The expected response of rows, over each one's posterior of x, with its gradient in the coefficients."""

from typing import NamedTuple

import numpy as np

from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.model.design import Terms
from betacore.model.measurement.latent import Posterior
from betacore.model.measurement.posterior import Nodes


class Move(NamedTuple):
    """Replaces one latent by factor·x + step in every row. A factor of 0 holds it at `step`."""

    latent: int  # counted from 0
    factor: float
    step: float


def _at_nodes(
    fitted: FitResult, slopes: Array, coefficients: Array, posterior: Posterior, move: Move | None
) -> tuple[Nodes, list[Array]]:
    """The nodes, with the features in place of x, and the predictors there. No mean depends on ζ, so η stands in."""
    design, direction, plugs_in = fitted.solution.design, slopes[1:].copy(), fitted.solution.plugs_in
    held = move is not None and not move.factor
    if move is not None and held and len(design.readings) == 1:
        nodes = Nodes(np.zeros((1, 1, slopes.shape[1])), np.ones((1, 1)), slice(None))
    else:
        if move is not None and held and len(direction) == len(design.readings):
            direction[move.latent] = 0
        nodes = posterior.nodes(0 * direction if plugs_in else direction)
    x = nodes.x
    if move is not None:
        x = x.copy()
        x[move.latent] = move.factor * x[move.latent] + move.step
    nodes = nodes._replace(x=design.features(x))
    if plugs_in:
        nodes = Nodes(np.array([nodes.by_row(each) for each in nodes.x])[:, None], np.ones((1, 1)), slice(None))
    own = slopes[:, nodes.rows]
    eta = own[0] + np.einsum("jg,jng->ng", own[1:], nodes.x)
    return nodes, [eta, eta, *coefficients[len(coefficients) - len(fitted.family.cutpoints) :]]


def mean_slopes(fitted: FitResult, terms: Terms, coefficients: Array) -> Array:
    """η as a linear function of (1, the features): (1 + features, rows)."""
    return terms.slopes(coefficients[: len(terms.names)], fitted.design.width)


def expected_response(
    fitted: FitResult, slopes: Array, coefficients: Array, posterior: Posterior, move: Move | None = None
) -> Array:
    """E y in each row, on the (0, 1) scale."""
    nodes, predictors = _at_nodes(fitted, slopes, coefficients, posterior, move)
    return nodes.by_row(fitted.family.expected(predictors)[0])


def average_gradient(fitted: FitResult, terms: Terms, posterior: Posterior, move: Move | None, shares: Array) -> Array:
    """Of shares·(E y) in the coefficients, at their estimates."""
    estimates = fitted.estimates
    nodes, predictors = _at_nodes(fitted, mean_slopes(fitted, terms, estimates), estimates, posterior, move)
    by_eta, *by_cutpoints = fitted.family.expected(predictors)[1]
    by_slope = np.array([nodes.by_row(by_eta * each) for each in (1.0, *nodes.x)])
    gradient = np.zeros(len(estimates))
    gradient[: len(terms.names)] = (terms.values * by_slope[list(terms.feature)]) @ shares
    gradient[len(estimates) - len(by_cutpoints) :] = [nodes.by_row(each) @ shares for each in by_cutpoints]
    return gradient
