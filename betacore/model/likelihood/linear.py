"""The objectives when the predictors are linear in a normal x.

With x = m + F·s given the measurements, the kernel differentiates each row in its *loadings* on (1, s). What is left
here is the chain rule, to θ through the columns and to ω through m and F.

Indices in the sums below: i, j predictors or latents; a, b loadings; p parameters; n rows.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array, Rows
from betacore.model.integration.ladder import Integrator
from betacore.model.integration.linear import RowLikelihood, row_likelihood
from betacore.model.linalg import inner, row_blocks
from betacore.model.measurement.conditional import Differentiated
from betacore.model.measurement.normal import NormalMeasurement
from betacore.model.measurement.posterior import NormalPosterior
from betacore.model.outcome import Outcome
from betacore.model.solver import Evaluation, added, total
from betacore.model.threads import map_blocks


class Request(NamedTuple):
    """What an objective needs from the kernel for a block of rows, and what it makes of the answer."""

    loadings: Array
    finish: Callable[[RowLikelihood], Evaluation]


class Linear:
    def __init__(self, outcome: Outcome, blocks: list[slice]) -> None:
        self.outcome, self.blocks = outcome, blocks
        self._integrators: dict[int, Integrator] = {}

    @property
    def unresolved(self) -> int:
        return sum(int(integrator.unresolved.sum()) for integrator in self._integrators.values())

    def request(self, point: Array, scores: bool = False, block: int = 0) -> Request | None:
        """None where the point lies outside the model."""
        raise NotImplementedError

    def completed(self, point: Array, whole: Evaluation) -> Evaluation:
        """From the sum over the blocks to the objective."""
        return whole

    def __call__(self, point: Array, scores: bool = False) -> Evaluation | None:
        whole = total(map_blocks(partial(self._block, point, scores), len(self.blocks)))
        return whole and self.completed(point, whole)

    def _block(self, point: Array, scores: bool, block: int) -> Evaluation | None:
        if (request := self.request(point, scores, block)) is None:
            return None
        if block not in self._integrators:
            outcome = self.outcome
            self._integrators[block] = Integrator(outcome.family, outcome.y.take(self.blocks[block]), outcome.nodes)
        return request.finish(row_likelihood(self._integrators[block], request.loadings))

    def _jacobians(self, mean: Array, factor: Array, rows: Rows) -> list[Array]:
        """∂(loadings)/∂θ of each predictor: (coefficients, loadings, rows)."""
        frame, result = np.concatenate([mean[:, None], factor], axis=1), []
        for columns in self.outcome.columns:
            jacobian = np.einsum("pjn,jan->pan", columns[:, 1:, rows], frame)
            jacobian[:, 0] += columns[:, 0, rows]
            result.append(jacobian)
        return result

    def _asking(
        self, theta: Array, jacobians: list[Array], block: int, finish: Callable[[RowLikelihood], Evaluation]
    ) -> Request | None:
        """`finish` gets the rows weighted, so that everything built from them is too."""
        loadings, weights = self.outcome.combine(theta, jacobians), self.outcome.weights
        if not self.outcome.family.admits(loadings[:, 0]):
            return None
        if weights is None:
            return Request(loadings, finish)
        own = weights[self.blocks[block]]
        return Request(loadings, lambda rows: finish(RowLikelihood(*(each * own for each in rows))))

    def _in_theta(self, rows: RowLikelihood, jacobians: list[Array], size: int, scores: bool) -> Evaluation:
        """With room for `size` parameters, of which θ comes first."""
        parts, gradient, hessian = self.outcome.parts, np.zeros(size), np.zeros((size, size))
        by_row = np.zeros((size, len(rows.value))) if scores else None
        for i, part in enumerate(parts):
            gradient[part] += jacobians[i].reshape(len(jacobians[i]), -1) @ rows.gradient[i].ravel()
            if by_row is not None:
                by_row[part] = np.einsum("pan,an->pn", jacobians[i], rows.gradient[i])
            for j in range(i, len(parts)):
                block = inner(jacobians[i], np.einsum("abn,pbn->pan", rows.hessian[i, j], jacobians[j]))
                hessian[part, parts[j]] += block
                if j > i:
                    hessian[parts[j], part] += block.T
        return Evaluation(float(rows.value.sum()), gradient, hessian, by_row)


class LinearSecondStage(Linear):
    def __init__(self, outcome: Outcome, posterior: NormalPosterior) -> None:
        blocks = row_blocks(len(outcome.y.log_y), len(outcome.start) * (1 + posterior.factor.shape[1]))
        super().__init__(outcome, blocks)
        self._fixed = [self._jacobians(posterior.mean[:, rows], posterior.factor[..., rows], rows) for rows in blocks]

    def request(self, point: Array, scores: bool = False, block: int = 0) -> Request | None:
        jacobians = self._fixed[block]
        return self._asking(point, jacobians, block, lambda rows: self._in_theta(rows, jacobians, len(point), scores))


class LinearJoint(Linear):
    def __init__(self, outcome: Outcome, measurement: NormalMeasurement, first_stage: bool) -> None:
        super().__init__(outcome, [block.rows for block in measurement.blocks])
        self._measurement, self._whole = measurement, first_stage

    def request(self, point: Array, scores: bool = False, block: int = 0) -> Request | None:
        layout, head = self._measurement.layout, len(self.outcome.start)
        try:
            conditional = Differentiated(self._measurement.blocks[block], layout.natural(point[head:]), layout)
            theta, jacobians = point[:head], self._jacobians(conditional.mean, conditional.factor, self.blocks[block])
        except np.linalg.LinAlgError:
            return None

        def finish(rows: RowLikelihood) -> Evaluation:
            result = self._in_theta(rows, jacobians, head + layout.size, scores)
            self._add_measurement(rows, jacobians, theta, conditional, result)
            return result.plus_last(conditional.loglik(scores)) if self._whole else result

        return self._asking(theta, jacobians, block, finish)

    def completed(self, point: Array, whole: Evaluation) -> Evaluation:
        measurement, head = self._measurement, len(self.outcome.start)
        if self._whole:
            whole = added([whole, measurement.beyond_rows(point[head:], whole.scores is not None).after(head)])
        whole.hessian[head:, :head] = whole.hessian[:head, head:].T
        return measurement.layout.to_free(point[head:], whole)

    def _add_measurement(
        self, rows: RowLikelihood, jacobians: list[Array], theta: Array, conditional: Differentiated, to: Evaluation
    ) -> None:
        """The derivatives of ℓ2 in ω, added in place."""
        head, variances = len(theta), self._measurement.layout.variances
        columns = [each[:, 1:, conditional.block.rows] for each in self.outcome.columns]
        slopes = self.outcome.combine(theta, columns)  # of each predictor in x: (predictors, k, rows)
        mean_steps, factor_steps = conditional.mean_steps, conditional.factor_steps
        steps = np.zeros((len(mean_steps), *rows.gradient.shape))  # ∂(loadings)/∂ω: (ω, predictors, loadings, rows)
        steps[:, :, 0] = np.einsum("pjn,ijn->pin", mean_steps, slopes)
        steps[variances:, :, 1:] = np.einsum("pjan,ijn->pian", factor_steps, slopes)
        gradient_steps = np.einsum("ijabn,pjbn->pian", rows.hessian, steps)  # ∂(the kernel's gradient)/∂ω
        if self._whole:
            to.gradient[head:] += steps.reshape(len(steps), -1) @ rows.gradient.ravel()
            if to.scores is not None:
                to.scores[head:] = np.einsum("pian,ian->pn", steps, rows.gradient)
            on_mean = (slopes * rows.gradient[:, :1]).sum(axis=0)
            on_factor = np.einsum("ijn,ian->jan", slopes, rows.gradient[:, 1:])
            to.hessian[head:, head:] += inner(steps, gradient_steps) + conditional.curvature(on_mean, on_factor)
        for i, part in enumerate(self.outcome.parts):
            moved = mean_steps * rows.gradient[i, 0]
            moved[variances:] += np.einsum("pjan,an->pjn", factor_steps, rows.gradient[i, 1:])
            to.hessian[part, head:] += inner(jacobians[i], gradient_steps[:, i]) + inner(columns[i], moved)
