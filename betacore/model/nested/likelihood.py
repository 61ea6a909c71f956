"""The likelihood of rows that share unknowns with the rest of their group.

    Σ over groups of weight · log ∫ p(t) · Π over its rows of f(row | t) dt

`unknowns.py` says what t holds, `guide.py` where its nodes go, and `rule.py` how they are summed. At a node, t is one
more covariate that is known, so the rows are stacked once for each node and given to the engine. Louis's identity then
applies again, to the groups. With S the sum of a group's scores at a node, and E the mean over its nodes:

    gradient = E S      Hessian = E(Σ the rows' Hessians) + the covariance of S
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.engine import differentiate
from betacore.model.integration.integral import Integral
from betacore.model.linalg import BLOCK_NODES, Expansion, inner, jacobian, log_sum_exp
from betacore.model.measurement.study import Measurement
from betacore.model.nested.guide import Guide, grid_for
from betacore.model.nested.members import Members
from betacore.model.nested.placement import Placement, standard_normal
from betacore.model.nested.responses import Point, Responses
from betacore.model.nested.rule import Grid, Summed
from betacore.model.nested.rungs import COARSEST, ROUGHEST, RUNGS, Nesting
from betacore.model.nested.unknowns import AtDelta, GivenUnknowns, unknowns_of
from betacore.model.objectives import Joint
from betacore.model.outcome import Outcome
from betacore.model.penalty import Penalties
from betacore.model.solver import Evaluation
from betacore.model.threads import map_blocks

Found = TypeVar("Found")
NODES_IN_A_BLOCK = 4 * BLOCK_NODES
NODES_OF_A_PLAIN_ROW = 4  # what a row weighs in a block, if it has no integral of its own
MOST_MOVES = 8
MISPLACED = 0.06  # for each node along the first axis: the distance from a group's mass at which its nodes are moved


class Posteriors(NamedTuple):
    """Of each group's t."""

    placement: Placement  # its mean, and a triangular root of its covariance
    drift: Array  # how that mean moves with θ: (θ, dimensions, groups). It is t's covariance with S


class _Rule(NamedTuple):
    """The integral of a block."""

    summed: Summed
    of_rows: Integral  # each stacked row's own, over whatever of its x is still unknown
    given: GivenUnknowns


class _Part(NamedTuple):
    evaluation: Evaluation  # with scores (parameters, the block's rows)
    pulls: Array  # the gradient in the evidence's coefficients
    posteriors: Posteriors


class Nested:
    """ℓ1 + ℓ2 at the point (θ, δ); or at θ if `delta` is given; or ℓ1 at δ if there is no outcome.

    A unit's score stands in its first row. Scores end with those of the external pairs, if δ is free.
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
        self._design, self._effects, self.nesting = design, design.random, nesting
        self._measurement, self._delta = measurement, delta
        self.rows, self.groups = design.n, design.random.count
        self.unknowns = unknowns = unknowns_of(design, measurement)
        self._head = len(outcome.start) if outcome else 0  # the length of θ
        self._penalties = outcome.penalties if outcome else Penalties()
        own = self._effects.own if outcome else 0
        skewed = 0 if outcome and unknowns.is_smooth and nesting.rung == ROUGHEST.rung else unknowns.skewed
        self._sizes = nesting.sizes(own, unknowns.axes, skewed, in_delta=delta is None)
        self._outer_size = RUNGS[nesting.rung].wider if outcome and self._effects.wider else 1
        self.nodes = int(np.prod(self._sizes)) * self._outer_size * unknowns.classes  # of a group
        self.nodes_per_row = self.nodes * (outcome.nodes_per_row if outcome and unknowns.rows_have_integrals else 1)
        weight = max(self.nodes_per_row, NODES_OF_A_PLAIN_ROW * self.nodes)
        units = self._effects.units if outcome else self._effects
        self._blocks = Members.in_blocks(self._effects, units, NODES_IN_A_BLOCK // weight)
        self._responses = (
            [Responses(design, outcome, each, unknowns.levels) for each in self._blocks] if outcome else []
        )
        self._standing: list[Grid] = []
        self.latest: tuple[Array, Posteriors] | None = None  # θ at the last evaluation, and what that found

    @property
    def is_costly(self) -> bool:
        """Whether the roughest rule would save much."""
        return self.nodes_per_row > RUNGS[COARSEST.rung].sharp

    def __call__(self, point: Array, scores: bool = False) -> Evaluation | None:
        head, delta = self._head, self._delta_of(point)
        if not self.unknowns.admits(delta):
            return None
        if len(point) == head:
            return self._summed(self._at(point), delta, scores)[0]
        assert self._measurement is not None
        expansion = Expansion(self.unknowns.coefficients, delta)
        at = Point(point[:head], AtDelta(expansion.values, expansion.jacobian, head), len(point))
        whole, pulls = self._summed(at, delta, scores)
        if whole is None:
            return None
        whole.hessian[head:, head:] += expansion.hessian(pulls)
        return _with_the_rest(whole, self._measurement, delta) if self._measurement.has_more_than_rows else whole

    def with_cross(self, theta: Array, scores: bool = True) -> Evaluation | None:
        """At θ, with the scores. The Hessian has the columns of δ too, as the covariance of two stages needs."""
        assert self._delta is not None
        values, rates = jacobian(self.unknowns.coefficients, self._delta)
        return self._summed(Point(theta, AtDelta(values, rates, self._head), self._head), self._delta, scores)[0]

    def value(self, point: Array) -> float:
        """Without derivatives. Raises LinAlgError if the point lies outside the model."""
        at, guide = self._at(point), self._prepared(delta := self._delta_of(point))

        def of_block(index: int) -> float | None:
            rule = self._rule(index, at, guide)
            return rule and float(self._weights(self._blocks[index]) @ rule.summed.log_value)

        with np.errstate(all="ignore"):
            value = sum(_all(map_blocks(of_block, len(self._blocks)))) + self.nesting.shortfall
        if len(point) > self._head and self._measurement and self._measurement.has_more_than_rows:
            value += _all([Joint(self._measurement.without_rows())(delta)])[0].value
        return value + self._penalties.value(point)

    def posteriors(self, point: Array) -> Posteriors:
        """At a point that lies one short step from the last evaluation."""
        assert self.latest is not None
        theta, ((centre, root), drift) = self.latest
        return Posteriors(Placement(centre + np.tensordot(point[: self._head] - theta, drift, 1), root), drift)

    def guide(self, delta: Array) -> Guide:
        """What the measurements say at δ. It is kept with them, since every search at that δ needs it."""
        if (measurement := self._measurement) is None:
            return Guide.without_latents(self._effects.count, self._design.n)
        if (guide := measurement.kept.get(key := delta.tobytes())) is None:
            alone = Nested(self._design, None, measurement, None, COARSEST if self.unknowns.skewed else ROUGHEST)
            parts = _all([alone._guide_of(index, alone._at(delta)) for index in range(len(alone._blocks))])
            measurement.kept.clear()
            guide = measurement.kept[key] = Guide.joined(parts, alone._blocks)
        return guide

    def _guide_of(self, index: int, at: Point) -> Guide | None:
        with np.errstate(all="ignore"):
            rule = self._rule(index, at, None)
        return rule and Guide.of(rule.summed, *rule.given.moments(self._blocks[index]))

    def _delta_of(self, point: Array) -> Array:
        return point[self._head :] if self._delta is None else self._delta

    def _at(self, point: Array) -> Point:
        return Point(point[: self._head], AtDelta(self.unknowns.coefficients(self._delta_of(point))), self._head)

    def _weights(self, block: Members) -> Array:
        """Of the units. Only resampling gives them any."""
        weights = self._design.weights
        return np.ones(block.units.count) if weights is None else weights[block.rows[block.first_of_units]]

    def _prepared(self, delta: Array) -> Guide | None:
        """Places any nodes that are to stand still. Others need the guide, if there are responses."""
        if (anchor := self.nesting.anchor) is None:
            return self.guide(delta) if self._responses else None
        if not self._standing:
            at, guide = self._at(anchor), self.guide(self._delta_of(anchor)) if self._responses else None
            self._standing = [self._at_rest(index, at, guide) for index in range(len(self._blocks))]
        return None

    def _at_rest(self, index: int, at: Point, guide: Guide | None) -> Grid:
        """At each group's own mean and covariance, whatever the first guess was."""
        rule = self._rule(index, at, guide)
        for _ in range(MOST_MOVES):
            grid, distances = _all([rule])[0].summed.matched()
            if distances.max() < MISPLACED:
                break
            rule = self._on(index, at, grid)
        return grid

    def _first_grid(self, index: int, at: Point, guide: Guide | None) -> Grid | None:
        block, unknowns = self._blocks[index], self.unknowns
        if guide is not None:
            own, responses = guide.take(block.numbers, block.rows), self._responses[index]
            return grid_for(own, block, responses.outcome, responses.linear(at.theta), self._sizes, self._outer_size)

        def log_integrand(t: Array) -> Array:
            given = unknowns.given(block, t.reshape(len(t), -1, t.shape[-1]), AtDelta(at.delta.values))
            return (given.log_density + block.sums(given.posterior.log_evidence)).reshape(t.shape[1:])

        return Grid(
            block, unknowns.standard(len(block.numbers)).adapted(log_integrand, not unknowns.skewed), self._sizes
        )

    def _rule(self, index: int, at: Point, guide: Guide | None) -> _Rule | None:
        """None if the point lies outside the model. Nodes that turn out to miss their group's mass are moved."""
        if self._standing:
            return self._on(index, at, self._standing[index])
        grid, rule, worst = self._first_grid(index, at, guide), None, np.inf
        for _ in range(MOST_MOVES):
            if grid is None or (rule := self._on(index, at, grid)) is None:
                return None
            if not (self._responses or self.unknowns.skewed):
                break
            grid, distances = rule.summed.matched()
            tolerated, before, worst = MISPLACED * self._sizes[0], worst, float(distances.max())
            # Several peaks never look normal, so a move that brought little is not repeated.
            if (worst < 3 * tolerated and (distances**2).mean() < tolerated**2) or 1.2 > worst > 0.7 * before:
                break
        return rule

    def _on(self, index: int, at: Point, grid: Grid) -> _Rule | None:
        block, t, latents = self._blocks[index], grid.nodes, self.unknowns.latents
        given = self.unknowns.given(block, t[:latents], at.delta)
        of_rows = self._responses[index].integral(at, t, given) if self._responses else given.posterior.evidence()
        if of_rows is None:
            return None
        of_effects = standard_normal(t[latents : latents + self._effects.own]).sum(axis=0)
        summed = grid.summed(given.log_density + of_effects + block.sums(of_rows.log_value))
        return _Rule(summed, of_rows, given) if np.isfinite(summed.log_value).all() else None

    def _differentiated(self, index: int, at: Point, guide: Guide | None) -> _Part | None:
        if (rule := self._rule(index, at, guide)) is None:
            return None
        block, (summed, of_rows, given), in_delta = self._blocks[index], rule, at.delta.rates is not None
        weights = self._weights(block)
        weighted = summed.shares * weights[block.units.codes]  # (nodes, groups)

        exact = given.of_rows if in_delta else None
        row_scores, hessian, pulls = differentiate(of_rows, block.spread(weighted), at.size, exact, wanted=at.wanted)
        sums = block.sums(row_scores)  # S: (parameters, nodes, groups)
        if given.of_groups and in_delta:
            readings, exact = given.of_groups
            own_scores, own_hessian, pulls = differentiate(readings, weighted.ravel(), at.size, exact, wanted=at.wanted)
            sums, hessian = sums + own_scores.reshape(sums.shape), hessian + own_hessian
        if given.levels and in_delta and self._responses:
            self._responses[index].add_curvature(at, given.levels, weighted * sums[0], hessian, pulls)

        gradients, by_outer, by_own = summed.spread_of(sums)
        hessian += inner(by_own[: at.wanted] * weighted, by_own)
        apart = by_own
        if summed.grid.outer:
            hessian += inner(by_outer[: at.wanted] * (summed.outer * weights), by_outer)
            apart = by_own + summed.from_outer(by_outer)

        if self.nesting.by_row:
            scores = _lost_without_each_row(block, rule, apart, row_scores)
        else:
            scores = np.zeros((at.size, len(block.rows)))
            scores[:, block.first_of_units] = gradients * weights
        t = summed.grid.nodes
        drift = np.einsum("png,dng->pdg", apart[: self._head], t * summed.shares)
        evaluation = Evaluation(float(weights @ summed.log_value), gradients @ weights, hessian, scores)
        return _Part(evaluation, pulls, Posteriors(Placement.of_nodes(t, summed.shares), drift))

    def _summed(self, at: Point, delta: Array, scores: bool) -> tuple[Evaluation | None, Array]:
        """Over the blocks, with the gradient in the evidence's coefficients."""
        try:
            guide = self._prepared(delta)
            parts = _all(map_blocks(lambda index: self._differentiated(index, at, guide), len(self._blocks)))
        except np.linalg.LinAlgError:
            return None, np.empty(0)
        evaluations, pulls, posteriors = zip(*parts, strict=True)
        values, gradients, hessians, by_row, _ = zip(*evaluations, strict=True)
        placements, drifts = zip(*posteriors, strict=True)
        order = np.argsort(np.concatenate([each.numbers for each in self._blocks]))
        self.latest = at.theta, Posteriors(Placement.joined(placements).take(order), np.dstack(drifts)[..., order])
        rows = np.argsort(np.concatenate([each.rows for each in self._blocks]))
        own = np.hstack(by_row)[: at.wanted, rows] if scores else None
        value = sum(values) + self.nesting.shortfall
        whole = Evaluation(value, sum(gradients)[: at.wanted], sum(hessians), own)
        return self._penalties.added_to(whole, at.theta), np.sum(pulls, axis=0)


def _all(parts: Sequence[Found | None]) -> list[Found]:
    if len(found := [each for each in parts if each is not None]) < len(parts):
        raise np.linalg.LinAlgError("the point is on the edge of the model")
    return found


def _with_the_rest(whole: Evaluation, measurement: Measurement, delta: Array) -> Evaluation | None:
    """The external pairs and the penalties belong to no group."""
    rest, head = Joint(measurement.without_rows())(delta, True), len(whole.gradient) - len(delta)
    if rest is None or rest.scores is None:
        return None
    whole.gradient[head:] += rest.gradient
    whole.hessian[head:, head:] += rest.hessian
    of_pairs = np.pad(rest.scores[:, 1:], ((head, 0), (0, 0)))
    scores = None if whole.scores is None else np.hstack([whole.scores, of_pairs])
    return whole._replace(value=whole.value + rest.value, scores=scores)


def _lost_without_each_row(block: Members, rule: _Rule, apart: Array, row_scores: Array) -> Array:
    """What the gradient would lose without each row: (parameters, rows). `apart` is S less its mean, at each node.

    Without a row, the shares of its group's nodes are divided by its factor.
    """
    log_shares = np.log(block.by_row(rule.summed.shares) + 1e-300) - block.unstacked(rule.of_rows.log_value)
    return ((block.unstacked(row_scores) - block.by_row(apart)) * log_sum_exp(log_shares)[1]).sum(axis=1)
