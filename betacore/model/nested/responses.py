"""The responses of a block's rows, given their groups' unknowns t.

t adds to η through the random effects, and through any `split` latent's level. Each is then one more known column.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.factors import Chain, Predictor
from betacore.model.integration.integral import Integral
from betacore.model.nested.guide import Linear
from betacore.model.nested.levels import Level
from betacore.model.nested.members import Members
from betacore.model.nested.unknowns import AtDelta, GivenUnknowns
from betacore.model.outcome import Outcome


class Point(NamedTuple):
    theta: Array
    delta: AtDelta
    wanted: int  # the Hessian's rows: θ's alone, or every parameter's

    @property
    def size(self) -> int:
        return len(self.theta) + (0 if self.delta.rates is None else len(self.delta.rates))


class Responses:
    def __init__(self, design: Design, outcome: Outcome, members: Members, levels: tuple[str, ...]) -> None:
        """`levels` names the mean's columns that t gives the true values of."""
        assert design.random is not None
        self._effects, self._block, self._members = design.random, design.blocks.random, members
        mean, *others = outcome.take(members.rows).terms
        self._levels = [mean.names.index(each) for each in levels]
        mean.values[self._levels] = 0
        self.outcome = replace(outcome.take(members.rows), terms=(mean, *others), offset=None)
        self._columns = self._effects.columns(mean.names, mean.values)

    def _level_slopes(self, theta: Array) -> Array:
        return self.outcome.to_user[self._levels] @ theta

    def linear(self, theta: Array) -> Linear:
        slopes = self.outcome.slopes(theta)
        if self._levels:
            of_levels = np.zeros((len(slopes), len(self._levels), slopes.shape[-1]))
            of_levels[0] = self._level_slopes(theta)[:, None]
            slopes = np.concatenate([slopes, of_levels], axis=1)
        rates = self._effects.root(theta[self._block]).T @ self._columns
        return Linear(slopes, rates[: self._effects.own], rates[-1, 0] if self._effects.wider else None)

    @cached_property
    def _rates(self) -> Array:
        """Of η, in each random element of θ times each standardised effect: (θ, effects, rows)."""
        return self._effects.basis.mT @ self._columns

    def integral(self, at: Point, t: Array, given: GivenUnknowns) -> Integral | None:
        """Each stacked row's, over whatever of its x is still unknown. None if θ lies outside the model."""
        outcome, members, nodes = self.outcome, self._members, t.shape[1]
        slopes = outcome.slopes(at.theta)
        if not outcome.admits(
            np.tile(slopes, nodes) if outcome.family.precision_link.power else slopes, given.posterior
        ):
            return None
        effects = members.by_row(t[-len(self._columns) :])
        columns = np.einsum("per,enr->pnr", self._rates, effects).reshape(len(self._rates), -1)
        shared, chain = at.theta[self._block] @ columns, [(columns, np.eye(len(at.theta))[:, self._block])]
        for place, slope, level in zip(self._levels, self._level_slopes(at.theta), given.levels, strict=True):
            shared += slope * (values := members.spread(level.value))
            chain.append((values[None], outcome.to_user[place, :, None]))
            if at.delta.rates is not None:
                rates = np.vstack([np.zeros((len(at.theta), len(level.columns))), at.delta.rates[:, level.place]])
                chain.append((members.spread(level.slope * level.columns), slope * rates))
        factor = outcome.factor(slopes)
        factor = factor._replace(predictors=[_extended(factor.predictors[0], shared, chain), *factor.predictors[1:]])
        return given.posterior.integral(
            factor, outcome.targets if given.posterior.uncertain else None, outcome.accuracy
        )

    def add_curvature(
        self, at: Point, levels: Sequence[Level], on_intercept: Array, hessian: Array, pulls: Array
    ) -> None:
        """What the engine leaves out, since a level's part of η is not linear in the parameters.

        `on_intercept` is the weighted score of θ's first element at each node (nodes, groups).
        """
        assert at.delta.rates is not None
        head, to_user = len(at.theta), self.outcome.to_user
        for place, slope, level in zip(self._levels, self._level_slopes(at.theta), levels, strict=True):
            rates, columns = at.delta.rates[:, level.place], level.columns.reshape(len(level.columns), -1)
            weighted = columns * (on_intercept / to_user[0, 0] * level.slope).ravel()
            hessian[:head, head:] += (cross := np.outer(to_user[place], rates @ weighted.sum(axis=1)))
            if at.wanted > head:
                hessian[head:, :head] += cross.T
                hessian[head:, head:] += level.is_exponential * slope * rates @ weighted @ columns.T @ rates.T
                pulls[level.place] += slope * weighted.sum(axis=1)


def _extended(eta: Predictor, shared: Array, more: list[tuple[Array, Array]]) -> Predictor:
    """η in the stacked rows, with `more` columns and their Jacobians."""
    assert eta.chain is not None
    nodes = len(shared) // eta.slopes.shape[1]
    slopes = np.tile(eta.slopes, nodes)
    slopes[0] += shared
    parts = [(np.tile(eta.chain.columns, nodes), eta.chain.jacobian), *more]
    columns = np.vstack([own for own, _ in parts])
    jacobian, used = np.zeros((max(len(rates) for _, rates in parts), len(columns))), 0
    for own, rates in parts:
        jacobian[: len(rates), used : (used := used + len(own))] = rates
    variables = np.pad(eta.chain.variables, (0, len(columns) - len(eta.chain.variables)))
    return Predictor(slopes, eta.variables, Chain(columns, variables, slice(0, len(jacobian)), jacobian))
