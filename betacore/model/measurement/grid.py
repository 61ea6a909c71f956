"""The posterior of one latent as nodes with weights, for any distribution, detection limit and shape."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.model.arrays import Array, Rows
from betacore.model.design import Response
from betacore.model.integration.panels import Integral, Panels, Spikes, integrate
from betacore.model.linalg import row_blocks
from betacore.model.measurement.complete import CompleteData
from betacore.model.measurement.posterior import Nodes, NormalPosterior, Tangent
from betacore.model.response.family import Differenced, Family
from betacore.model.shapes import Shape

LOG_TAIL = 21.0  # a component is followed until its density has fallen by this much
LIMIT_REACH = 6.5  # error SDs either side of a detection limit
INNER_EDGES = np.array([[-2.3], [0.0], [2.3]])  # posterior SDs
TAIL_TOLERANCE = 5e-4  # a tail has no peak of its own, and a normal score needs fewer digits than a likelihood
CELLS_PER_ROW = 400


@dataclass(frozen=True)
class Basis:
    """From the standard t to x, and to the columns that the predictors are linear in."""

    shape: Shape
    logged: bool
    centre: float = 0.0
    scale: float = 1.0

    def x(self, t: Array) -> Array:
        value = self.centre + self.scale * t
        return np.exp(np.minimum(value, 200)) if self.logged else value

    def features(self, t: Array) -> Array:
        return self.shape.columns(self.x(t))

    @property
    def kinks(self) -> Array:
        kinks = np.array(self.shape.kinks)
        return ((np.log(kinks[kinks > 0]) if self.logged else kinks) - self.centre) / self.scale


class _LogValue(NamedTuple):
    value: Array
    spikes: Spikes | None = None


class _Tail(NamedTuple):
    value: Array
    tail: Differenced
    features: Array
    spikes: None = None


def predictors_at(slopes: Array, features: Array, row: Array) -> list[Array]:
    """Each predictor at the nodes (nodes, groups), or for each group if it does not depend on x."""
    return [
        own[0, row] + np.einsum("fg,fng->ng", own[1:].take(row, axis=1), features)
        if index == 0 or own[1:].any()
        else own[0, row]
        for index, own in enumerate(slopes)
    ]


@dataclass(frozen=True)
class GridPosterior:
    data: CompleteData
    basis: Basis
    uncertain = True

    def __getstate__(self) -> dict[str, object]:
        """The nodes are quicker to find again than to send to another process."""
        return {key: value for key, value in vars(self).items() if key in ("data", "basis", "_summaries")}

    def take(self, rows: Rows) -> "GridPosterior":
        return GridPosterior(self.data.take(rows), self.basis)

    @property
    def size(self) -> int:
        return len(self.data.observed)

    @property
    def blocks(self) -> list[slice]:
        return row_blocks(self.size, CELLS_PER_ROW)

    @cached_property
    def panels(self) -> Panels:
        """A first guess, which `integrate` improves."""
        data, (log_joint, means, sds) = self.data, self.data.components
        log_shares = special.log_softmax(log_joint, axis=0)
        shares, reach = np.exp(log_shares), sds * np.sqrt(2 * np.maximum(log_shares + LOG_TAIL, 0))
        centre = (shares * means).sum(axis=0)
        sd = np.sqrt((shares * (sds**2 + (means - centre) ** 2)).sum(axis=0))
        lowest = np.where(reach > 0, means - reach, centre).min(axis=0)
        highest, edges = np.where(reach > 0, means + reach, centre).max(axis=0), [centre + sd * INNER_EDGES]
        known, margin = sds[0] == 0, LIMIT_REACH * data.reading_sd
        for sides, limits in zip(data.seen.sides, data.limits, strict=True):
            highest = np.where(sides > 0, np.minimum(highest, limits + margin), highest)
            lowest = np.where(sides < 0, np.maximum(lowest, limits - margin), lowest)
            edges.append(np.where(sides, limits + margin * np.array([[-1], [0], [1]]), centre))
        lowest, highest = np.minimum(lowest, highest - sd), np.maximum(highest, lowest + sd)
        edges += [
            lowest[None],
            highest[None],
            np.broadcast_to(self.basis.kinks[:, None], (len(self.basis.kinks), len(sd))),
        ]
        return Panels.between(np.where(known, means[0], np.clip(np.vstack(edges), lowest, highest)))

    def integral(self) -> Integral[_LogValue]:
        """Of the joint density, which gives each row's ℓ1 and its posterior weights."""
        return integrate(self.panels, lambda panels: _LogValue(self.data.log_density(panels.nodes, panels.row)))

    def _rules(self) -> Iterable[tuple[slice, Integral[_LogValue]]]:
        return self._kept_rules or ((rows, self.take(rows).integral()) for rows in self.blocks)

    @cached_property
    def _kept_rules(self) -> list[tuple[slice, Integral[_LogValue]]]:
        """The nodes of many rows would take too much memory to keep."""
        return [(rows, self.take(rows).integral()) for rows in self.blocks] if len(self.blocks) <= 10 else []

    @cached_property
    def _summaries(self) -> list[Array]:
        """ℓ1 by row, E x, and the features' mean (features, rows) and covariance (features, features, rows)."""
        parts = []
        for _, rule in self._rules():
            x, firsts = self.basis.x(rule.panels.nodes), rule.panels.firsts
            values = np.concatenate([x[None], self.basis.shape.columns(x)])
            means = np.add.reduceat((rule.shares * values).sum(axis=1), firsts, axis=1)
            centred = values[1:] - means[1:, None, rule.panels.row]
            products = np.einsum("ing,jng->ijg", centred * rule.shares, centred)
            parts.append((rule.log_value, means[:1], means[1:], np.add.reduceat(products, firsts, axis=2)))
        return [np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)]

    @property
    def log_evidence(self) -> Array:
        return self._summaries[0]

    @property
    def expected_x(self) -> Array:
        return self._summaries[1]

    @property
    def mean(self) -> Array:
        return self._summaries[2]

    def collapsed(self) -> NormalPosterior:
        return NormalPosterior.at(self.mean)

    def variance(self, direction: Array) -> Array:
        return np.einsum("in,ijn,jn->n", direction, self._summaries[3], direction)

    def nodes(self, direction: Array) -> Nodes:
        return self._nodes

    @cached_property
    def _nodes(self) -> Nodes:
        rules = list(self._rules())
        x = np.hstack([self.basis.x(rule.panels.nodes) for _, rule in rules])[None]
        rows = np.concatenate([rows.start + rule.panels.row for rows, rule in rules])
        return Nodes(x, np.hstack([rule.shares for _, rule in rules]), rows)

    def draw(self, rng: np.random.Generator) -> Array:
        """Exact for a row without a censored reading. One with such a reading gets one of some hundred nodes."""
        (log_joint, means, sds), rows = self.data.components, np.arange(self.size)
        component = (log_joint + rng.gumbel(size=log_joint.shape)).argmax(axis=0)
        t = means[component, rows] + sds[component, rows] * rng.standard_normal(self.size)
        if self.data.censored.any():
            nodes, cumulative = self._fine_nodes
            targets = np.arange(self.data.censored.sum()) + rng.random(self.data.censored.sum())
            t[self.data.censored] = nodes[np.minimum(np.searchsorted(cumulative, targets), len(nodes) - 1)]
        return self.basis.features(t)

    @cached_property
    def _fine_nodes(self) -> tuple[Array, Array]:
        own = self.take(np.flatnonzero(self.data.censored))
        panels = own.panels.divided(np.full(len(own.panels.row), 3))[0]
        rule = integrate(panels, lambda each: _LogValue(own.data.log_density(each.nodes, each.row)))
        return rule.panels.nodes.T.ravel(), rule.shares.T.cumsum()

    def log_tail(self, family: Family, y: Response, slopes: Array, upper: Array) -> Array:
        return np.concatenate(
            [
                self.take(rows)._tail(rule, family, y.take(rows), slopes[..., rows], upper[rows]).log_value
                - rule.log_value
                for rows, rule in self._rules()
            ]
        )

    def _tail(
        self, rule: Integral[_LogValue], family: Family, y: Response, slopes: Array, upper: Array
    ) -> Integral[_Tail]:
        def integrand(panels: Panels) -> _Tail:
            features, row = self.basis.features(panels.nodes), panels.row
            tail = Differenced(
                lambda at: family.log_tail(y.take(row), at, upper[row]), predictors_at(slopes, features, row)
            )
            return _Tail(tail.value + self.data.log_density(panels.nodes, row), tail, features)

        return integrate(rule.panels, integrand, TAIL_TOLERANCE)

    def tail_tangent(self, family: Family, y: Response, slopes: Array, upper: Array) -> Tangent:
        """The nodes stay at their x, so another posterior changes only their weights. For one block of rows."""
        ((_, rule),) = self._rules()
        found = self._tail(rule, family, y, slopes, upper)
        panels, at, value = found.panels, found.integrand, found.log_value - rule.log_value
        rates = at.tail.derivatives()[: len(slopes)] * found.shares
        by_panel = np.concatenate([rates.sum(axis=1)[:, None], np.einsum("ing,fng->ifg", rates, at.features)], axis=1)
        gradient, log_density = np.add.reduceat(by_panel, panels.firsts, axis=2), at.value - at.tail.value
        excess = found.shares - np.exp(log_density + panels.log_weights - rule.log_value[panels.row])

        def tangent(moved: Array, other: GridPosterior) -> Array:
            result = value + np.einsum("ifn,ifn->n", gradient, moved - slopes)
            if other is self:
                return result
            t = (self.basis.centre - other.basis.centre + self.basis.scale * panels.nodes) / other.basis.scale
            change = other.data.log_density(t, panels.row) - log_density
            return result + np.add.reduceat((excess * change).sum(axis=0), panels.firsts)

        return tangent
