"""The objectives: ℓ2 in θ for a given distribution of x, and ℓ1 + ℓ2 in θ and δ together."""

from functools import partial

import numpy as np

from betacore.model.design import Array
from betacore.model.integration.ladder import Integrator
from betacore.model.integration.linear import RowLikelihood, row_likelihood
from betacore.model.linalg import row_blocks
from betacore.model.measurement.conditional import Conditional, inner
from betacore.model.measurement.normal import Measurement, Posterior
from betacore.model.measurement.parameters import Natural
from betacore.model.outcome import Outcome
from betacore.model.solver import Evaluation, total
from betacore.model.threads import map_blocks


class _Likelihood:
    def __init__(self, outcome: Outcome, blocks: list[slice]) -> None:
        self.outcome = outcome
        self._integrators = [Integrator(outcome.family, outcome.y.take(rows), outcome.nodes) for rows in blocks]

    @property
    def unresolved(self) -> int:
        """How many rows missed the accuracy goal at the last evaluation."""
        return sum(int(integrator.unresolved.sum()) for integrator in self._integrators)

    def _rows(self, block: int, theta: Array, jacobians: list[Array]) -> RowLikelihood | None:
        loadings = self.outcome.combine(theta, jacobians)
        if not self.outcome.family.precision_link.admits(loadings[1, 0]):
            return None
        return row_likelihood(self._integrators[block], loadings, self.outcome.dimensions)

    def _in_theta(self, rows: RowLikelihood, jacobians: list[Array], size: int) -> Evaluation:
        """With room for `size` parameters, of which θ comes first."""
        parts, gradient, hessian = self.outcome.parts, np.zeros(size), np.zeros((size, size))
        for i, part in enumerate(parts):
            gradient[part] += jacobians[i].reshape(len(jacobians[i]), -1) @ rows.gradient[i].ravel()
            for j in range(i, 2):
                block = inner(jacobians[i], _through(rows.hessian[i, j], jacobians[j]))
                hessian[part, parts[j]] += block
                if j > i:
                    hessian[parts[j], part] += block.T
        return Evaluation(float(rows.value.sum()), gradient, hessian)


def _through(hessian: Array, jacobian: Array) -> Array:
    return np.einsum("abn,pbn->pan", hessian, jacobian)


class OutcomeLikelihood(_Likelihood):
    """ℓ2(θ). With a collapsed posterior it is the likelihood of a plain beta regression."""

    def __init__(self, outcome: Outcome, posterior: Posterior) -> None:
        blocks = row_blocks(len(outcome.y.log_y), len(outcome.start) * (1 + posterior.factor.shape[1]))
        super().__init__(outcome, blocks)
        self._jacobians = [
            outcome.jacobians(Posterior(posterior.mean[:, rows], posterior.factor[..., rows]), rows) for rows in blocks
        ]

    def __call__(self, theta: Array) -> Evaluation | None:
        return total(map_blocks(partial(self._block, theta), len(self._jacobians)))

    def _block(self, theta: Array, block: int) -> Evaluation | None:
        rows = self._rows(block, theta, self._jacobians[block])
        return rows and self._in_theta(rows, self._jacobians[block], len(theta))

    def row_scores(self, theta: Array) -> Array:
        """(coefficients, rows)."""
        scores = []
        for block, jacobians in enumerate(self._jacobians):
            rows = self._rows(block, theta, jacobians)
            assert rows is not None
            scores.append(np.vstack([np.einsum("pan,an->pn", jacobians[i], rows.gradient[i]) for i in (0, 1)]))
        return np.hstack(scores)


def _with_first_stage(result: Evaluation, value: float, scores: Array, hessian: Array) -> Evaluation:
    """Adds a part of ℓ1, to the arrays in place."""
    tail = slice(-len(scores), None)
    result.gradient[tail] += scores.sum(axis=1)
    result.hessian[tail, tail] += hessian
    return result._replace(value=result.value + value)


class JointLikelihood(_Likelihood):
    """ℓ1(δ) + ℓ2(θ, δ), at the point (θ, δ)."""

    def __init__(self, outcome: Outcome, measurement: Measurement, second_stage_only: bool = False) -> None:
        """`second_stage_only` leaves out ℓ1 and the δδ block of the Hessian, which pml has no use for."""
        self._whole = not second_stage_only
        super().__init__(outcome, [block.rows for block in measurement.blocks])
        self._measurement = measurement

    def __call__(self, point: Array) -> Evaluation | None:
        measurement, head = self._measurement, len(self.outcome.start)
        theta, delta = point[:head], point[head:]
        try:
            whole = total(
                map_blocks(partial(self._block, theta, measurement.layout.natural(delta)), len(measurement.blocks))
            )
        except np.linalg.LinAlgError:
            return None
        if whole is None:
            return None
        if self._whole:
            whole = whole._replace(value=whole.value + measurement.log_jacobian)
            for part in measurement.external_parts(delta):
                whole = _with_first_stage(whole, *part)
        whole.hessian[head:, :head] = whole.hessian[:head, head:].T
        return measurement.layout.to_free(delta, whole)

    def _block(self, theta: Array, omega: Natural, block: int) -> Evaluation | None:
        layout = self._measurement.layout
        conditional = Conditional(self._measurement.blocks[block], layout, omega)
        jacobians = self.outcome.jacobians(Posterior(conditional.mean, conditional.factor), conditional.block.rows)
        rows = self._rows(block, theta, jacobians)
        if rows is None:
            return None
        result = self._in_theta(rows, jacobians, len(theta) + layout.size)
        self._add_nuisance(rows, jacobians, theta, conditional, result.gradient, result.hessian)
        return _with_first_stage(result, *conditional.loglik()) if self._whole else result

    def _add_nuisance(
        self,
        rows: RowLikelihood,
        jacobians: list[Array],
        theta: Array,
        conditional: Conditional,
        gradient: Array,
        hessian: Array,
    ) -> None:
        """The chain rule for ℓ2 in ω, which reaches the loadings through x = m + F·s."""
        head, variances = len(theta), self._measurement.layout.variances
        columns = [each[:, 1:, conditional.block.rows] for each in self.outcome.columns]
        slopes = self.outcome.combine(theta, columns)  # of each predictor in x: (2, k, rows)
        mean_steps, factor_steps = conditional.mean_steps, conditional.factor_steps
        steps = np.zeros((len(mean_steps), *rows.gradient.shape))  # ∂(loadings)/∂ω
        steps[:, :, 0] = np.einsum("pjn,ijn->pin", mean_steps, slopes)
        steps[variances:, :, 1:] = np.einsum("pjan,ijn->pian", factor_steps, slopes)
        bent = np.einsum("ijabn,pjbn->pian", rows.hessian, steps)
        gradient[head:] += steps.reshape(len(steps), -1) @ rows.gradient.ravel()
        if self._whole:
            on_mean = (slopes * rows.gradient[:, :1]).sum(axis=0)
            on_factor = np.einsum("ijn,ian->jan", slopes, rows.gradient[:, 1:])
            hessian[head:, head:] += inner(steps, bent) + conditional.curvature(on_mean, on_factor)
        for i, part in enumerate(self.outcome.parts):
            moved = mean_steps * rows.gradient[i, 0]
            moved[variances:] += np.einsum("pjan,an->pjn", factor_steps, rows.gradient[i, 1:])
            hessian[part, head:] += inner(jacobians[i], bent[:, i]) + inner(columns[i], moved)
