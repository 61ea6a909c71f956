"""The likelihood of rows that share unknowns with the rest of their group.

    Σ over groups of log ∫ p(t) · Π over its rows of f(row | t) dt

t ends with the standardised random intercept. Before it stands one unknown for each latent: the true value itself if
the group has just one (`per`), or else the group's part of it. At a node, t is one more covariate that is known, so the
rows are stacked once for each node and given to the engine. Louis's identity then applies again, to the groups. With
S the sum of a group's scores at a node, and E the mean over its nodes by their shares:

    gradient = E S      Hessian = E(Σ the rows' Hessians + S·S′) − gradient·gradient′

Arrays end in (nodes, groups). Stacked rows run through all rows at one node, then at the next.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array
from betacore.model.design import Design, Terms
from betacore.model.engine import Derivatives, differentiate
from betacore.model.groups import Groups
from betacore.model.integration.integral import Integral
from betacore.model.integration.placement import RUNGS, Placement, node_count
from betacore.model.linalg import BLOCK_NODES, Expansion, log_sum_exp
from betacore.model.measurement.equations import TrueValue
from betacore.model.measurement.evidence import Evidence
from betacore.model.measurement.study import Measurement
from betacore.model.objectives import Joint, with_response
from betacore.model.outcome import Outcome
from betacore.model.posterior import Posterior
from betacore.model.response.links import LOG_ROOT_2PI
from betacore.model.solver import Evaluation, Maximum, total
from betacore.model.threads import map_blocks

NODES_IN_A_BLOCK = 4 * BLOCK_NODES
PER_GROUP = 3e-6  # the error that is allowed in the log-likelihood
FEWEST_COUNTED = 100
UNRESOLVED = 0.05  # between the two finest rules


class Nesting(NamedTuple):
    rung: int = 0  # of `placement.RUNGS`
    by_row: bool = False  # a row's score is then what the gradient would lose without it


class _Point(NamedTuple):
    theta: Array  # with the intercepts' SD moved to the end of the mean's coefficients
    coefficients: Array  # of the evidence
    rates: Array | None  # their Jacobian in δ, if δ is free


class _Factors(NamedTuple):
    """Some of the integrand, for stacked rows or stacked groups."""

    integral: Integral
    differentiate: Callable[[Array], Derivatives]  # given their weights


class _Stack(NamedTuple):
    of_rows: _Factors
    of_groups: _Factors | None
    log_value: Array  # of the whole integrand
    log_prior: Array  # the same without the responses


@dataclass
class _Block:
    """Some whole groups. Their placement is kept from one evaluation to the next, as a warm start."""

    numbers: Array  # of the groups
    rows: Array  # in order of group
    groups: Groups  # of those rows
    placement: Placement

    def sums(self, stacked: Array) -> Array:
        """(..., nodes, groups) from values of the stacked rows."""
        return np.add.reduceat(stacked.reshape(*stacked.shape[:-1], -1, len(self.rows)), self.groups.leads, axis=-1)


class Nested:
    """ℓ1 + ℓ2 at the point (θ, δ); or at θ if `delta` is given; or ℓ1 at δ if there is no outcome.

    A group's score stands in its first row. Scores end with those of the external pairs.
    """

    def __init__(
        self,
        design: Design,
        outcome: Outcome | None,
        measurement: Measurement | None,
        delta: Array | None = None,
        nesting: Nesting = Nesting(),  # noqa: B008 - it is immutable
    ) -> None:
        assert design.random is not None
        self._design, self._groups, self._nesting = design, design.random, nesting
        self.rows = design.n
        self._outcome, self._measurement, self._delta = outcome, measurement, delta
        self._head = len(outcome.start) if outcome else 0
        self._order = np.arange(self._head)
        if outcome:
            self._order = np.insert(self._order[:-1], outcome.parts[0].stop, self._head - 1)
        self._latents: list[int] = []  # those with an unknown in t
        self._has_own_values = measurement is not None and design.per is not None
        if measurement:
            self._prepare_latents(measurement)
        self._blocks = self._in_blocks()

    def _prepare_latents(self, measurement: Measurement) -> None:
        start = measurement.parameters.start
        if self._has_own_values:  # t is in the units of its first-stage posterior
            posterior = measurement.evidence.posterior(start)
            self._evidence, self._latents = measurement.evidence, list(range(len(measurement.readings)))
            self._centre = posterior.centre.mean(axis=1)
            self._spread = np.sqrt((posterior.root**2).sum(axis=1).mean(axis=1))
        else:
            self._latents = start.grouped
            given = np.vstack([self._design.given.values, np.zeros((len(self._latents), self._design.n))])
            self._evidence = Evidence.of(measurement.readings, given, start.chain)

    def _in_blocks(self) -> list[_Block]:
        dimensions, groups = len(self._latents) + (self._outcome is not None), self._groups
        inner = self._outcome.nodes_per_row if self._outcome and self._measurement and not self._has_own_values else 4
        rows_in_a_block = max(NODES_IN_A_BLOCK // (inner * node_count(dimensions, self._nesting.rung)), 1)
        block = (groups.sizes.cumsum() - groups.sizes) // rows_in_a_block
        ordered = np.argsort(groups.codes, kind="stable")
        blocks = []
        for rows in np.split(ordered, np.flatnonzero(np.diff(block[groups.codes[ordered]])) + 1):
            numbers = np.unique(groups.codes[rows])
            blocks.append(_Block(numbers, rows, groups.take(rows), Placement.standard(dimensions, len(numbers))))
        return blocks

    def start_at(self, placement: Placement) -> None:
        for block in self._blocks:
            block.placement = Placement(placement.centre[:, block.numbers], placement.root[block.numbers])

    def _coefficients(self, delta: Array) -> Array:
        assert self._measurement is not None
        return self._evidence.coefficients(self._measurement.model(delta).given_group_parts())

    def _read(self, point: Array) -> tuple[_Point, Expansion | None] | None:
        """None if δ lies outside the model."""
        theta, delta = point[self._order], point[self._head :] if self._delta is None else self._delta
        if self._measurement is None:
            return _Point(theta, np.empty(0), None), None
        if not self._measurement.model(delta).varies_within_groups:
            return None
        if self._delta is not None:
            return _Point(theta, self._coefficients(delta), None), None
        expansion = Expansion(self._coefficients, delta)
        return _Point(theta, expansion.values, expansion.jacobian), expansion

    def _stacked_outcome(self, rows: Array, intercepts: Array) -> Outcome:
        """The standardised intercept is one more column of the mean, whose coefficient is its SD."""
        assert self._outcome is not None
        own = self._outcome.take(rows)
        mean, *others = own.terms
        mean = Terms((*mean.names, "sd"), np.vstack([mean.values, intercepts]), (*mean.latent, 0), (*mean.feature, 0))
        return replace(own, terms=(mean, *others), to_user=own.to_user[np.ix_(self._order, self._order)], offset=None)

    def _evidence_at(self, rows: Array, t: Array) -> Evidence:
        """The evidence of these rows, given each one's t (dimensions, rows)."""
        evidence, t = self._evidence.take(rows), t[: len(self._latents)]
        if self._has_own_values:
            return replace(evidence, known=(self._centre[:, rows] + self._spread[:, rows] * t)[:, None])
        first = 1 + len(self._design.given.names)
        for equation in (each for each in evidence.equations if isinstance(each, TrueValue)):
            equation.columns[first : first + len(t)] = t
        return evidence

    def _stack(self, block: _Block, at: _Point, t: Array) -> _Stack | None:
        size, shape = self._head + (0 if at.rates is None else len(at.rates)), t.shape[1:]
        rows, of_rows = np.tile(block.rows, shape[0]), t[..., block.groups.codes].reshape(len(t), -1)
        log_densities, of_groups, exact = -0.5 * t**2 - LOG_ROOT_2PI, None, None
        log_prior: Array | float
        if self._measurement is None:
            posterior, log_prior = Posterior.at(np.empty((0, len(rows)))), 0.0
        elif self._has_own_values:
            leads = block.rows[block.groups.leads]
            evidence = self._evidence_at(np.tile(leads, shape[0]), t.reshape(len(t), -1))
            known, of_evidence = evidence.at(at.coefficients, at.rates, self._head)
            measured, moving = known.evidence(), None if at.rates is None else of_evidence
            of_groups = _Factors(measured, lambda weights: differentiate(measured, weights, size, moving))
            spread = self._spread[:, None, leads]  # a value that was seen keeps a standard normal, which does nothing
            log_densities[:-1] = np.where(spread > 0, np.log(np.maximum(spread, 1e-300)), log_densities[:-1])
            x = evidence.known.reshape(-1, *shape)[..., block.groups.codes].reshape(len(spread), -1)
            posterior, log_prior = self._certain(x), measured.log_value.reshape(shape)
        else:
            posterior, of_evidence = self._evidence_at(rows, of_rows).at(at.coefficients, at.rates, self._head)
            exact, log_prior = None if at.rates is None else of_evidence, block.sums(posterior.log_evidence)
        if self._outcome is None:
            integral = posterior.evidence()
        elif (found := with_response(self._stacked_outcome(rows, of_rows[-1]), at.theta, posterior)) is None:
            return None
        else:
            integral = found
        log_value = block.sums(integral.log_value) + (log_prior if of_groups else 0.0)
        factors = _Factors(integral, lambda weights: differentiate(integral, weights, size, exact))
        return _Stack(factors, of_groups, log_value + log_densities.sum(axis=0), log_prior + log_densities.sum(axis=0))

    def _certain(self, latents: Array) -> Posterior:
        """From the latents on the scale of their error."""
        return Posterior.at(self._evidence.layout.basis.all_features(latents))

    def _integrated(self, block: _Block, at: _Point) -> tuple[_Stack, Array, Array, Array] | None:
        """The stack at the block's nodes, those nodes, their shares, and each group's log integral."""
        placement = block.placement.adapted(lambda t: (stack := self._stack(block, at, t)) and stack[2:])
        if placement is None:
            return None
        block.placement = placement
        nodes, log_weights = placement.nodes(self._nesting.rung)
        if (stack := self._stack(block, at, nodes)) is None:
            return None
        log_value, shares = log_sum_exp(stack.log_value + log_weights)
        return stack, nodes, shares, log_value

    def _weights(self, block: _Block) -> Array:
        """Of the groups. Only resampling gives them any."""
        weights = self._design.weights
        return np.ones(len(block.numbers)) if weights is None else weights[block.rows[block.groups.leads]]

    def _differentiated(self, block: _Block, at: _Point) -> tuple[Evaluation, Array] | None:
        """A block's part, with scores (parameters, its rows), and its gradient in the evidence's coefficients."""
        if (found := self._integrated(block, at)) is None:
            return None
        (stack, _, shares, log_value), weights, codes = found, self._weights(block), block.groups.codes
        of_rows, hessian, pulls = stack.of_rows.differentiate((shares * weights)[:, codes].ravel())
        at_nodes = block.sums(of_rows)
        if stack.of_groups and at.rates is not None:
            of_groups, more, pulls = stack.of_groups.differentiate((shares * weights).ravel())
            at_nodes, hessian = at_nodes + of_groups.reshape(at_nodes.shape), hessian + more
        gradients = (at_nodes * shares).sum(axis=1)
        apart = (at_nodes - gradients[:, None]).reshape(len(gradients), -1)
        hessian = hessian + (apart * (shares * weights).ravel()) @ apart.T
        scores = np.zeros((len(gradients), len(block.rows)))
        scores[:, block.groups.leads] = gradients * weights
        if self._nesting.by_row:  # without a row, the nodes' shares are divided by its factor
            logs = np.log(shares[:, codes] + 1e-300) - stack.of_rows.integral.log_value.reshape(len(shares), -1)
            left = at_nodes[..., codes] - of_rows.reshape(len(scores), len(shares), -1)
            scores = gradients[:, codes] - (left * log_sum_exp(logs)[1]).sum(axis=1)
        return Evaluation(float(weights @ log_value), gradients @ weights, hessian, scores), pulls

    def __call__(self, point: Array, scores: bool = False) -> Evaluation | None:
        if (read := self._read(point)) is None:
            return None
        (at, expansion), head = read, self._head
        found = map_blocks(lambda index: self._differentiated(self._blocks[index], at), len(self._blocks))
        if len(parts := [each for each in found if each is not None]) < len(found):
            return None
        whole = total([each._replace(scores=None) for each, _ in parts])
        assert whole is not None
        value, gradient, hessian = whole[:3]
        by_row = np.empty((len(point), self._design.n))
        for block, (each, _) in zip(self._blocks, parts, strict=True):
            by_row[:, block.rows] = each.scores
        if expansion and self._measurement:
            rest = Joint(self._measurement.without_rows())(point[head:], True)
            if rest is None or rest.scores is None:
                return None
            value += rest.value
            gradient[head:] += rest.gradient
            hessian[head:, head:] += rest.hessian + expansion.hessian(np.sum([pulls for _, pulls in parts], axis=0))
            by_row = np.hstack([by_row, np.pad(rest.scores[:, 1:], ((head, 0), (0, 0)))])
        back = np.r_[np.argsort(self._order), head : len(point)].astype(int)
        return Evaluation(value, gradient[back], hessian[np.ix_(back, back)], by_row[back] if scores else None)

    def integrate(self, point: Array) -> tuple[float, Placement]:
        """The rows' log-likelihood, and the mean and root of each group's posterior of t. The point must be valid."""
        read = self._read(point)
        assert read is not None
        at, value, parts = read[0]._replace(rates=None), 0.0, []
        for block in self._blocks:
            if (found := self._integrated(block, at)) is None:
                raise np.linalg.LinAlgError("the point is on the edge of the model")
            value += float(self._weights(block) @ found[3])
            parts.append(Placement.of_nodes(*found[1:3]))
        return value, Placement(np.hstack([each.centre for each in parts]), np.vstack([each.root for each in parts]))

    def posterior(self, point: Array, t: Array) -> Posterior:
        """Of each row's x, given its measurements and its group's t (dimensions, groups)."""
        if self._measurement is None:
            return Posterior.at(np.empty((0, self._design.n)))
        evidence = self._evidence_at(np.arange(self._design.n), t[:, self._groups.codes])
        if self._has_own_values:
            return self._certain(evidence.known[:, 0])
        delta = point[self._head :] if self._delta is None else self._delta
        return evidence.posterior(self._measurement.model(delta).given_group_parts())


def settled_maximum(
    objective_at: Callable[[Nesting], Nested], climb: Callable[[Nested, Array], Maximum], start: Array
) -> tuple[Maximum, Nesting]:
    """The maximum by the first rule that the next finer one confirms there. A coarse rule's error can stall a climb."""
    objective = objective_at(nesting := Nesting())
    best = climb(objective, start)
    while np.isfinite(best.value) and nesting.rung + 1 < len(RUNGS):
        finer = objective_at(Nesting(nesting.rung + 1))
        coarse, posterior = objective.integrate(best.point)
        finer.start_at(posterior)
        error = abs(finer.integrate(best.point)[0] - coarse)
        if error < PER_GROUP * max(len(posterior.root), FEWEST_COUNTED):
            break
        objective, nesting = finer, Nesting(nesting.rung + 1)
        best = climb(objective, best.point)
        if nesting.rung + 1 == len(RUNGS) and error > UNRESOLVED:
            best = best._replace(unresolved=objective.rows)
    return best, nesting
