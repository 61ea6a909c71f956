"""The likelihood of rows that share unknowns with the rest of their group.

    Σ over groups of weight · log ∫ p(t) · Π over its rows of f(row | t) dt

`group_unknowns.py` says what t holds, and how rows are stacked. At a node, t is one more covariate that is known, so
the rows are stacked once for each node and given to the engine. Louis's identity then applies again, to the groups.
With S the sum of a group's scores at a node, and E the mean over its nodes by their shares:

    gradient = E S      Hessian = E(Σ the rows' Hessians + S·S′) − gradient·gradient′
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array
from betacore.model.design import Design, Terms
from betacore.model.engine import differentiate
from betacore.model.group_unknowns import INTERCEPT_AXIS, AtDelta, GivenUnknowns, Members, standard_normal, unknowns_of
from betacore.model.integration.integral import Integral
from betacore.model.integration.placement import COARSEST, Nesting, Placement, node_count
from betacore.model.linalg import BLOCK_NODES, Expansion, log_sum_exp
from betacore.model.measurement.study import Measurement
from betacore.model.objectives import Joint, with_response
from betacore.model.outcome import Outcome
from betacore.model.posterior import Posterior
from betacore.model.solver import Evaluation, total
from betacore.model.threads import map_blocks

NODES_IN_A_BLOCK = 4 * BLOCK_NODES
CLOSE_BY = 0.03  # in any parameter: so short a step moves no group far enough for its nodes to need to follow
NODES_OF_A_PLAIN_ROW = 4  # what a row weighs in a block, if it has no integral of its own


class Integrated(NamedTuple):
    value: float  # the rows' log-likelihood
    posterior: Placement  # of each group's t: its mean, and a triangular root of its covariance
    nodes: Placement  # the same mean and covariance, along the axes that suit a finer rule


class _Point(NamedTuple):
    theta: Array  # in the order of `Nested._stacked_outcome`
    coefficients: AtDelta
    whole: Array  # the free parameters, in their own order

    @property
    def size(self) -> int:
        return len(self.whole)


class _AtNodes(NamedTuple):
    """The integrand of some groups, at some nodes."""

    log_value: Array  # (nodes, groups)
    log_prior: Array  # the same without the responses
    of_rows: Integral  # each stacked row's own, over whatever of its x is still unknown
    given: GivenUnknowns


class _Rule(NamedTuple):
    """The integral of some groups."""

    log_value: Array  # (groups,)
    nodes: Array  # (dimensions, nodes, groups)
    shares: Array  # each node's part of its group's integral: (nodes, groups)
    integrand: _AtNodes


class Nested:
    """ℓ1 + ℓ2 at the point (θ, δ); or at θ if `delta` is given; or ℓ1 at δ if there is no outcome.

    A group's score stands in its first row. Scores end with those of the external pairs. Unless the `nesting` holds
    the nodes still, they follow the point, from wherever the last evaluation left them.
    """

    def __init__(
        self,
        design: Design,
        outcome: Outcome | None,
        measurement: Measurement | None,
        delta: Array | None = None,
        nesting: Nesting = COARSEST,
    ) -> None:
        assert design.random is not None
        self._design, self._groups, self._nesting = design, design.random, nesting
        self._outcome, self._measurement, self._delta = outcome, measurement, delta
        self.rows = design.n
        self.unknowns = unknowns_of(design, measurement)
        self._dimensions = self.unknowns.latents + (outcome is not None)
        self._head = len(outcome.start) if outcome else 0  # the length of θ
        places, blocks = np.arange(self._head), design.blocks
        self._order = np.r_[places[blocks.mean], places[blocks.random], places[blocks.precision], places[blocks.limits]]
        self._blocks = self._in_blocks()
        self.start_at(nesting.nodes or Placement.standard(self._dimensions, self._groups.count))

    def _in_blocks(self) -> list[Members]:
        """Whole groups, with few enough nodes in each block for the cache."""
        groups, outcome = self._groups, self._outcome
        inner = outcome.nodes_per_row if outcome and self.unknowns.rows_have_integrals else NODES_OF_A_PLAIN_ROW
        rows_in_a_block = max(NODES_IN_A_BLOCK // (inner * node_count(self._dimensions, self._nesting.rung)), 1)
        block_of_group = (groups.sizes.cumsum() - groups.sizes) // rows_in_a_block
        ordered = np.argsort(groups.codes, kind="stable")
        starts = np.flatnonzero(np.diff(block_of_group[groups.codes[ordered]])) + 1
        return [Members(np.unique(groups.codes[rows]), rows, groups.take(rows)) for rows in np.split(ordered, starts)]

    def start_at(self, placement: Placement, point: Array | None = None) -> None:
        """`point` is one that this placement is known to suit."""
        self._placements = [placement.take(block.numbers) for block in self._blocks]
        self._suited = [point] * len(self._blocks)

    @property
    def placement(self) -> Placement:
        """Where the last evaluation left the nodes."""
        return Placement.joined(self._placements)

    def _delta_of(self, point: Array) -> Array:
        return point[self._head :] if self._delta is None else self._delta

    def _weights(self, block: Members) -> Array:
        """Of the groups. Only resampling gives them any."""
        weights = self._design.weights
        return np.ones(len(block.numbers)) if weights is None else weights[block.leads]

    def _stacked_outcome(self, rows: Array, intercepts: Array) -> Outcome:
        """The standardised intercept is one more column of the mean, whose coefficient is its SD."""
        assert self._outcome is not None
        own = self._outcome.take(rows)
        mean, *others = own.terms
        mean = Terms((*mean.names, "sd"), np.vstack([mean.values, intercepts]), (*mean.latent, 0), (*mean.feature, 0))
        return replace(own, terms=(mean, *others), to_user=own.to_user[np.ix_(self._order, self._order)], offset=None)

    def _integrand(self, block: Members, at: _Point, t: Array) -> _AtNodes | None:
        """At the nodes t (dimensions, nodes, groups). None if θ lies outside the model."""
        latents = self.unknowns.latents
        given = self.unknowns.given(block, t[:latents], at.coefficients)
        if self._outcome is None:
            of_rows: Integral | None = given.posterior.evidence()
        else:
            outcome = self._stacked_outcome(block.stacked_rows(t.shape[1]), block.spread(t[INTERCEPT_AXIS]))
            of_rows = with_response(outcome, at.theta, given.posterior)
        if of_rows is None:
            return None
        of_group = given.log_density + standard_normal(t[latents:]).sum(axis=0)
        log_prior = of_group + block.sums(given.posterior.log_evidence)
        return _AtNodes(of_group + block.sums(of_rows.log_value), log_prior, of_rows, given)

    def _integral(self, index: int, at: _Point) -> _Rule | None:
        """Of the block with this index."""
        block, placement = self._blocks[index], self._placements[index]
        suited = self._suited[index]
        close_by = CLOSE_BY if self._outcome else 0.0  # without the responses, moving them costs little
        if self._nesting.nodes is None and (suited is None or np.abs(at.whole - suited).max() > close_by):
            moved = placement.adapted(lambda t: (found := self._integrand(block, at, t)) and found[:2])
            if moved is None:
                return None
            self._placements[index] = placement = moved
            self._suited[index] = at.whole
        nodes, log_weights = placement.nodes(self._nesting.rung)
        if (integrand := self._integrand(block, at, nodes)) is None:
            return None
        log_value, shares = log_sum_exp(integrand.log_value + log_weights)
        return _Rule(log_value, nodes, shares, integrand)

    def _differentiated(self, index: int, at: _Point) -> tuple[Evaluation, Array] | None:
        """A block's part, with scores (parameters, its rows), and its gradient in the evidence's coefficients."""
        if (rule := self._integral(index, at)) is None:
            return None
        block, given, delta_is_free = self._blocks[index], rule.integrand.given, at.coefficients.rates is not None
        weights = self._weights(block)
        weighted = rule.shares * weights  # (nodes, groups)

        exact = given.of_rows if delta_is_free else None
        row_scores, hessian, pulls = differentiate(rule.integrand.of_rows, block.spread(weighted), at.size, exact)
        sums = block.sums(row_scores)  # S: (parameters, nodes, groups)
        if given.of_groups and delta_is_free:
            readings, exact = given.of_groups
            own_scores, own_hessian, pulls = differentiate(readings, weighted.ravel(), at.size, exact)
            sums, hessian = sums + own_scores.reshape(sums.shape), hessian + own_hessian

        gradients = (sums * rule.shares).sum(axis=1)  # (parameters, groups)
        apart = (sums - gradients[:, None]).reshape(at.size, -1)
        hessian = hessian + (apart * weighted.ravel()) @ apart.T

        if self._nesting.by_row:
            scores = _lost_without_each_row(block, rule, gradients, sums, row_scores)
        else:
            scores = np.zeros((at.size, len(block.rows)))
            scores[:, block.groups.leads] = gradients * weights
        return Evaluation(float(weights @ rule.log_value), gradients @ weights, hessian, scores), pulls

    def __call__(self, point: Array, scores: bool = False) -> Evaluation | None:
        head, delta = self._head, self._delta_of(point)
        if not self.unknowns.admits(delta):
            return None
        expansion = Expansion(self.unknowns.coefficients, delta) if len(point) > head else None
        values = expansion.values if expansion else self.unknowns.coefficients(delta)
        at = _Point(point[self._order], AtDelta(values, expansion.jacobian if expansion else None, head), point)

        found = map_blocks(lambda index: self._differentiated(index, at), len(self._blocks))
        if len(parts := [each for each in found if each is not None]) < len(found):
            return None
        whole = total([each._replace(scores=None) for each, _ in parts])
        assert whole is not None
        value, gradient, hessian = whole.value + self._nesting.shortfall, whole.gradient, whole.hessian
        by_row = np.empty((len(point), self._design.n))
        for block, (each, _) in zip(self._blocks, parts, strict=True):
            by_row[:, block.rows] = each.scores

        if expansion and self._measurement:  # the external pairs and the penalties belong to no group
            rest = Joint(self._measurement.without_rows())(delta, True)
            if rest is None or rest.scores is None:
                return None
            value += rest.value
            gradient[head:] += rest.gradient
            hessian[head:, head:] += rest.hessian + expansion.hessian(np.sum([pulls for _, pulls in parts], axis=0))
            by_row = np.hstack([by_row, np.pad(rest.scores[:, 1:], ((head, 0), (0, 0)))])

        back = np.r_[np.argsort(self._order), head : len(point)].astype(int)
        return Evaluation(value, gradient[back], hessian[np.ix_(back, back)], by_row[back] if scores else None)

    def integrate(self, point: Array) -> Integrated:
        """Without derivatives. Raises LinAlgError if the point lies outside the model."""
        at = _Point(point[self._order], AtDelta(self.unknowns.coefficients(self._delta_of(point))), point)
        value, parts = 0.0, []
        for index, block in enumerate(self._blocks):
            if (rule := self._integral(index, at)) is None:
                raise np.linalg.LinAlgError("the point is on the edge of the model")
            value += float(self._weights(block) @ rule.log_value)
            parts.append(Placement.of_nodes(rule.nodes, rule.shares))
        posterior = Placement.joined(parts)
        if self.unknowns.have_several_peaks:  # a triangular root's first axis, which has the most nodes, crosses them
            return Integrated(value, posterior, posterior)
        return Integrated(value, posterior, self.placement.matched_to(posterior))

    def drift(self, theta: Array) -> Array:
        """How the mean of each group's t moves with θ: (θ, dimensions, groups). It is t's covariance with S."""
        at = _Point(theta[self._order], AtDelta(self.unknowns.coefficients(self._delta_of(theta))), theta)
        parts = []
        for index, block in enumerate(self._blocks):
            rule = self._integral(index, at)
            assert rule is not None
            sums = block.sums(differentiate(rule.integrand.of_rows, block.spread(rule.shares), at.size, None)[0])
            apart = rule.nodes - (rule.nodes * rule.shares).sum(axis=1, keepdims=True)
            parts.append(np.einsum("png,dng->pdg", sums * rule.shares, apart))
        return np.concatenate(parts, axis=-1)[np.argsort(self._order)]

    def posterior(self, point: Array, t: Array) -> Posterior:
        """Of each row's x, given its measurements and its group's t (dimensions, groups)."""
        return self.unknowns.posterior(t[: self.unknowns.latents, self._groups.codes], self._delta_of(point))


def _lost_without_each_row(block: Members, rule: _Rule, gradients: Array, sums: Array, row_scores: Array) -> Array:
    """What the gradient would lose without each row: (parameters, rows). The arguments are `_differentiated`'s.

    Without a row, the shares of its group's nodes are divided by its factor.
    """
    codes, nodes = block.groups.codes, len(rule.shares)
    log_shares = np.log(rule.shares[:, codes] + 1e-300) - rule.integrand.of_rows.log_value.reshape(nodes, -1)
    of_the_others = sums[..., codes] - row_scores.reshape(len(sums), nodes, -1)
    return gradients[:, codes] - (of_the_others * log_sum_exp(log_shares)[1]).sum(axis=1)
