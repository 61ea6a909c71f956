"""The expected response of rows, over each one's posterior of x, with its gradient."""

from typing import NamedTuple

import numpy as np

from betacore.inference.result import FitResult
from betacore.model.arrays import ALL, Array, Rows
from betacore.model.design import Terms
from betacore.model.engine import Scores
from betacore.model.factors import ExactFactors
from betacore.model.integration.integral import Integral
from betacore.model.integration.rules import normal_nodes
from betacore.model.posterior import Nodes, Posterior, nodes_for_a_mean


class Move(NamedTuple):
    """Replaces one latent by factor·x + step in every row. A factor of 0 holds it at `step`."""

    latent: int  # counted from 0
    factor: float
    step: float


class _Predictor:
    """η at any nodes. No mean depends on ζ, so η stands in for it."""

    def __init__(
        self, fitted: FitResult, slopes: Array, coefficients: Array, posterior: Posterior, move: Move | None
    ) -> None:
        self._family, self._cutpoints = fitted.family, coefficients[fitted.design.blocks.limits]
        self._slopes, self._move, self._basis = slopes, move, posterior.layout.basis
        self.direction, self.posterior = slopes.copy(), posterior
        self.is_free = move is None or bool(move.factor) or len(fitted.design.readings) > 1
        if move is not None and not move.factor:
            self.direction[self._basis.firsts[move.latent]] = 0
        if not self.is_free:  # a lone latent that is held needs no nodes
            self.posterior = Posterior.at(np.ones((1, posterior.rows)), self._basis.shapes[:1])
            self.posterior = self.posterior.with_normal() if fitted.design.random else self.posterior

    def variables(self, nodes: Nodes) -> Array:
        """(1, the features), once a latent has been moved."""
        own, basis, move = nodes.variables[: len(self._slopes)], self._basis, self._move
        if move is None:
            return own
        j = move.latent
        x = move.factor * basis.x(j, nodes.variables[j - len(basis.shapes)]) + move.step
        own = own.copy()
        own[basis.firsts[j] : basis.firsts[j + 1]] = basis.shapes[j].columns(x)
        return own

    def eta(self, variables: Array, rows: Rows) -> Array:
        return np.einsum("vg,vng->ng", self._slopes[:, rows], variables)

    def mean(self, variables: Array, rows: Rows) -> Array:
        eta = self.eta(variables, rows)
        return self._family.expected_value([eta, eta, *self._cutpoints])[None]

    def mean_along_the_rest(self, nodes: Nodes) -> Array:
        """At nodes of the curved latents. The others add one normal to η, whose own nodes are found here."""
        spread = np.einsum("vg,vag->ag", self.direction[:, nodes.rows], nodes.spread[: len(self.direction)])
        sd = np.sqrt((spread**2).sum(axis=0))
        z, weights = normal_nodes(nodes_for_a_mean(sd.max() * self._family.link.sharpness) if sd.any() else 1)
        eta = self.eta(self.variables(nodes), nodes.rows) + z[:, None, None] * sd
        return np.tensordot(weights[None], self._family.expected_value([eta, eta, *self._cutpoints]), 1)

    def mean_and_rates(self, variables: Array, rows: Rows) -> Array:
        """E y, then its derivatives in each slope and each cutpoint."""
        eta = self.eta(variables, rows)
        mean, (by_eta, *by_cutpoints) = self._family.expected([eta, eta, *self._cutpoints])
        return np.array([mean, *(by_eta * variables), *by_cutpoints])


def expected_response(
    fitted: FitResult, slopes: Array, coefficients: Array, posterior: Posterior, move: Move | None = None
) -> Array:
    """E y in each row, on the (0, 1) scale."""
    own = _Predictor(fitted, slopes, coefficients, posterior, move)
    if fitted.solution.plugs_in:
        return own.mean(own.posterior.average(own.variables)[:, None], ALL)[0, 0]
    return own.posterior.average(own.mean_along_the_rest)[0]


class Block:
    """Few enough rows for their nodes to be kept, with what x's posterior owes to the measurement model."""

    def __init__(self, fitted: FitResult, posterior: Posterior, exact: ExactFactors | None = None) -> None:
        self.posterior = posterior.with_normal() if fitted.design.random else posterior
        if exact and fitted.design.random:
            exact = exact._replace(residuals=[each.before_another_latent() for each in exact.residuals])
        self._fitted, self._exact = fitted, exact
        self._latest: tuple[Integral, Scores] | None = None

    def expected(self, terms: Terms, move: Move | None, shares: Array) -> tuple[Array, Array]:
        """E y in each row, and the gradient of shares·(E y) in `Covariance.point`."""
        fitted, estimates = self._fitted, self._fitted.estimates
        slopes = fitted.design.mean_slopes(estimates, terms)
        own = _Predictor(fitted, slopes, estimates, self.posterior, move)
        plugs_in = fitted.solution.plugs_in

        def at(nodes: Nodes) -> Array:
            variables = own.variables(nodes)
            if plugs_in:
                return np.concatenate([own.eta(variables, nodes.rows)[None], variables])
            return own.mean_and_rates(variables, nodes.rows)

        ((integral, values),) = own.posterior.evaluated(at, own.direction, fitted.family.link.sharpness)
        means = integral.mean(values)
        found = own.mean_and_rates(means[1:, None], ALL)[:, 0] if plugs_in else means
        by_slope, by_cutpoint = np.split(found[1:], [len(slopes)])

        gradient, blocks = np.zeros(len(fitted.covariance.whole)), fitted.design.blocks
        gradient[blocks.mean] = (terms.values * by_slope[list(terms.feature)]) @ shares
        gradient[blocks.limits] = by_cutpoint @ shares
        if random := fitted.design.random:
            rates = random.spread_rates(estimates[blocks.random], fitted.design.effect_columns(terms))
            gradient[blocks.random] = rates @ (by_slope[-1] * shares)
        if self._exact and own.is_free:
            if self._latest is None or self._latest[0] is not integral:
                self._latest = integral, Scores(integral, len(gradient) - len(estimates), self._exact)
            weights = shares * by_slope[0] if plugs_in else shares
            gradient[len(estimates) :] = self._latest[1].gradient([each[0] for each in values], means[0], weights)
        return found[0], gradient
