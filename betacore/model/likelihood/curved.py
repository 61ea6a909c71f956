"""The objectives for one latent of any distribution, whose predictors may be curves in it.

At fixed nodes, with f the joint density of t, the readings and y, and E the mean over a row's nodes (Louis, 1982):

    gradient = E[∂f / f]      Hessian = E[∂²f / f] − gradient·gradient′

Indices in the sums below: p parameters; f features; n nodes; g panels.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from betacore.model.arrays import Array
from betacore.model.design import evaluate
from betacore.model.integration.panels import Integral, Panels, Spikes, integrate
from betacore.model.linalg import inner
from betacore.model.measurement.flexible import FlexibleMeasurement
from betacore.model.measurement.grid import GridPosterior, predictors_at
from betacore.model.outcome import Outcome
from betacore.model.response.family import LogDensity, Transformed, pairs
from betacore.model.solver import Evaluation, total
from betacore.model.threads import map_blocks

MOST_ROWS_KEPT = 20_000  # beyond this, the values at the nodes are not kept from one call to the next
STALE = 2.0  # panels that have multiplied by this much since they were laid suit points that the search has left


@dataclass(frozen=True)
class _AtNodes:
    value: Array
    spikes: Spikes | None
    density: LogDensity
    features: Array


class _Block:
    """Some rows. It remembers their panels from one call to the next, which is quicker and keeps the value smooth."""

    def __init__(self, outcome: Outcome, rows: slice) -> None:
        self.outcome, self.rows, self.y, self.unresolved = outcome, rows, outcome.y.take(rows), 0
        self.weights = np.ones(len(self.y.log_y)) if outcome.weights is None else outcome.weights[rows]
        self._panels: Panels | None = None
        self._last: tuple[GridPosterior, Panels, Array, Array] | None = None  # the second stage never moves x
        self._laid = 0
        self._target = outcome.family.link.predictor(self.y.off_limits())
        at_y = outcome.family.link.mean(self._target)
        self._sharpness = self.y.inside * at_y.slope / np.sqrt(at_y.mu * at_y.rest)
        self._log_slope = np.log(at_y.slope)

    def _at_nodes(self, posterior: GridPosterior, slopes: Array, panels: Panels) -> _AtNodes:
        family, row = self.outcome.family, panels.row
        if self._last is None or self._last[0] is not posterior or self._last[1] is not panels:
            self._last = (
                posterior,
                panels,
                posterior.basis.features(panels.nodes),
                posterior.data.log_density(panels.nodes, row),
            )
        features, log_prior = self._last[2:]
        predictors = predictors_at(slopes, features, row)
        density, spikes = family.density(self.y.take(row), predictors), None
        if family.has_distribution:  # f(y | x) peaks wherever μ = y
            sharpness = self._sharpness[row] * np.sqrt(1 + family.precision_link.precision(predictors[1]).phi)
            spikes = Spikes(
                predictors[0] - self._target[row], sharpness + 0 * log_prior, log_prior - self._log_slope[row]
            )
        return _AtNodes(density.value + log_prior, spikes, density, features)

    def integral(self, posterior: GridPosterior, theta: Array) -> Integral[_AtNodes] | None:
        slopes = self.outcome.slopes(theta, self.rows)
        power = self.outcome.family.precision_link.power  # only then can x take a predictor out of the model
        if not self.outcome.family.admits(slopes[:, 0] if power is None else evaluate(slopes, posterior.mean)):
            return None
        kept = self._panels if self._panels is not None and len(self._panels.row) <= STALE * self._laid else None
        found = integrate(kept or posterior.panels, partial(self._at_nodes, posterior, slopes))
        self._laid = self._laid if kept else len(found.panels.row)
        self._panels, self.unresolved = found.panels if np.isfinite(found.log_value).all() else None, found.unresolved
        return found

    def derivatives(
        self, found: Integral[_AtNodes], log_evidence: Array, posterior: GridPosterior | None = None
    ) -> tuple[Evaluation, Array, Transformed]:
        """Of the sum over rows of the log integral less `log_evidence`, which is treated as a constant.

        They are in θ, and in ω too if the `posterior` is given. Also gives the gradient of each row's log integral,
        and the family's function of it.
        """
        outcome, panels, at = self.outcome, found.panels, found.integrand
        logs, head = found.log_value - log_evidence, len(outcome.start)
        outer = outcome.family.transform(self.y, logs) or Transformed(logs, np.ones(len(logs)), np.zeros(len(logs)))
        weights = found.shares * (self.weights * outer.first)[panels.row]
        columns = [_columns_at(each[..., self.rows], at.features, panels.row) for each in outcome.columns]
        d, position = at.density.derivatives(), pairs(len(columns))[2]
        of_omega, second = None, np.empty((0, 0))
        if posterior is not None:
            of_omega, second = posterior.data.derivatives(panels.nodes, panels.row, weights)
        size = head + len(second)
        by_panel, hessian = np.empty((size, len(panels.row))), np.empty((size, size))
        for i, part in enumerate(outcome.parts):
            by_panel[part] = _by_panel(columns[i], d[i] * found.shares)
            for j in range(i, len(columns)):
                block = _weighted_inner(columns[i], (d[position[i, j]] + d[i] * d[j]) * weights, columns[j])
                hessian[part, outcome.parts[j]], hessian[outcome.parts[j], part] = block, block.T
            if of_omega is not None:
                hessian[part, head:] = _weighted_inner(columns[i], d[i] * weights, of_omega)
        if of_omega is not None:
            by_panel[head:], hessian[head:, head:] = _by_panel(of_omega, found.shares), second
            hessian[head:, :head] = hessian[:head, head:].T
        gradients = np.add.reduceat(by_panel, panels.firsts, axis=1)
        scores = gradients * (self.weights * outer.first)
        hessian += (gradients * (self.weights * (outer.second - outer.first))) @ gradients.T
        if len(self.outcome.y.log_y) > MOST_ROWS_KEPT:
            self._last = None
        return Evaluation(float(self.weights @ outer.value), scores.sum(axis=1), hessian, scores), gradients, outer


def _columns_at(columns: Array, features: Array, row: Array) -> Array:
    """(coefficients, nodes, panels), with one node for all where no column depends on x."""
    own = columns.take(row, axis=2)
    return own[:, :1] + np.einsum("pfg,fng->png", own[:, 1:], features) if columns[:, 1:].any() else own[:, :1]


def _by_panel(columns: Array, weights: Array) -> Array:
    return columns[:, 0] * weights.sum(axis=0) if columns.shape[1] == 1 else np.einsum("png,ng->pg", columns, weights)


def _weighted_inner(left: Array, weights: Array, right: Array) -> Array:
    if left.shape[1] == 1:
        return left[:, 0] @ _by_panel(right, weights).T
    return _by_panel(left, weights) @ right[:, 0].T if right.shape[1] == 1 else inner(left * weights, right)


class _Curved:
    def __init__(self, outcome: Outcome, blocks: list[slice]) -> None:
        self._blocks = [_Block(outcome, rows) for rows in blocks]

    @property
    def unresolved(self) -> int:
        return sum(block.unresolved for block in self._blocks)


class CurvedSecondStage(_Curved):
    def __init__(self, outcome: Outcome, posterior: GridPosterior) -> None:
        super().__init__(outcome, posterior.blocks)
        self._posteriors = [posterior.take(rows) for rows in posterior.blocks]
        self._log_evidence = [posterior.log_evidence[rows] for rows in posterior.blocks]

    def __call__(self, theta: Array, scores: bool = False) -> Evaluation | None:
        return total(map_blocks(partial(self._block, theta, scores), len(self._blocks)))

    def _block(self, theta: Array, scores: bool, index: int) -> Evaluation | None:
        block = self._blocks[index]
        if (found := block.integral(self._posteriors[index], theta)) is None:
            return None
        result = block.derivatives(found, self._log_evidence[index])[0]
        return result if scores else result._replace(scores=None)


class CurvedJoint(_Curved):
    def __init__(self, outcome: Outcome, measurement: FlexibleMeasurement, first_stage: bool) -> None:
        super().__init__(outcome, measurement.blocks)
        self._measurement, self._whole, self._head = measurement, first_stage, len(outcome.start)

    def __call__(self, point: Array, scores: bool = False) -> Evaluation | None:
        theta, delta = point[: self._head], point[self._head :]
        parts = map_blocks(partial(self._block, theta, self._measurement.posterior(delta), scores), len(self._blocks))
        if self._whole:
            parts.append(self._measurement.beyond_rows(delta, scores).after(self._head))
        whole = total(parts)
        return whole and self._measurement.to_free(delta, whole)

    def _block(self, theta: Array, posterior: GridPosterior, scores: bool, index: int) -> Evaluation | None:
        block, head = self._blocks[index], self._head
        posterior = posterior.take(block.rows)
        if (found := block.integral(posterior, theta)) is None:
            return None
        if self._whole:
            result = block.derivatives(found, np.zeros(1), posterior)[0]
        else:  # ℓ2 is a function of the log integral less ℓ1, and ℓ1 moves with δ too
            log_evidence, first = self._measurement.by_row(posterior, np.ones(posterior.size))
            result, gradients, outer = block.derivatives(found, log_evidence, posterior)
            assert first.scores is not None
            result.hessian[:head, head:] -= (gradients[:head] * (block.weights * outer.second)) @ first.scores.T
        return result if scores else result._replace(scores=None)
