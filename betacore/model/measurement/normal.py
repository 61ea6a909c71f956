"""The first stage: the model of the latent covariates and their measurements, over all rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from betacore.analysis import Known
from betacore.errors import InputError, quote, quoted
from betacore.model.design import Array, Readings, Terms
from betacore.model.linalg import row_blocks, whitening
from betacore.model.measurement.calibration import gauge_of, settled
from betacore.model.measurement.conditional import Block, Conditional, add_evidence
from betacore.model.measurement.parameters import Nuisance
from betacore.model.solver import Evaluation, maximise

VANISHING = 1e-7  # a variance of x, as a share of the surrogate's, that counts as none


class Posterior(NamedTuple):
    """x = mean + factor·s given the measurements, with s standard normal. In standard units."""

    mean: Array  # (k, rows)
    factor: Array  # (k, k, rows), or (k, 0, rows) when x is taken to equal its mean

    def collapsed(self) -> "Posterior":
        return Posterior(self.mean, self.factor[:, :0])


class Measurement:
    def __init__(self, readings: tuple[Readings, ...], given: Terms) -> None:
        self.readings = tuple(settled(each) for each in readings)
        self.gauges = [gauge_of(each) for each in self.readings]
        self.given_names, self.given_basis = given.names, whitening(given.values)
        self.given: Array = self.given_basis.T @ given.values
        self.layout = Nuisance(self.gauges, len(self.given))
        self.centre = np.array([[gauge.centre] for gauge in self.gauges])
        self.scale = np.array([[gauge.scale] for gauge in self.gauges])
        self.log_jacobian = sum(gauge.log_jacobian for gauge in self.gauges)
        self.blocks = [
            Block(self.gauges, self.given, rows)
            for rows in row_blocks(self.given.shape[1], self.layout.size * (1 + self.layout.k))
        ]

    def conditionals(self, delta: Array) -> Iterator[Conditional]:
        omega = self.layout.natural(delta)
        return (Conditional(block, self.layout, omega) for block in self.blocks)

    def posterior(self, delta: Array) -> Posterior:
        parts = [(part.mean, part.factor) for part in self.conditionals(delta)]
        return Posterior(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    def external_parts(self, delta: Array) -> Iterator[tuple[float, Array, Array]]:
        """ℓ1 of the external pairs, as `Conditional.loglik` gives it for rows."""
        size = self.layout.size
        for j, gauge in enumerate(self.gauges):
            if gauge.external is not None:
                scores, hessian = np.zeros((size, len(gauge.external.reading))), np.zeros((size, size))
                omega = self.layout.natural(delta)
                yield add_evidence(gauge.external, j, self.layout, omega, scores, hessian), scores, hessian

    def loglik_and_scatter(self, delta: Array) -> tuple[Evaluation, Array]:
        """ℓ1, and the sum of the outer products of the rows' scores."""
        size = self.layout.size
        value = self.log_jacobian
        gradient, hessian, outer = np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
        for parts in ((each.loglik() for each in self.conditionals(delta)), self.external_parts(delta)):
            for part, scores, curvature in parts:
                value += part
                gradient += scores.sum(axis=1)
                hessian += curvature
                outer += scores @ scores.T
        jacobian = self.layout.jacobian(delta)
        return self.layout.to_free(delta, Evaluation(value, gradient, hessian)), jacobian.T @ outer @ jacobian

    def row_scores(self, delta: Array) -> Array:
        """Of ℓ1 in δ: (parameters, rows)."""
        jacobian = self.layout.jacobian(delta)
        return np.hstack([jacobian.T @ part.loglik()[1] for part in self.conditionals(delta)])

    def loglik(self, delta: Array) -> Evaluation | None:
        try:
            return self.loglik_and_scatter(delta)[0]
        except np.linalg.LinAlgError:
            return None

    def estimate(self, unbiased: bool = False) -> Array:
        """The δ that maximises ℓ1.

        `unbiased` asks for regression calibration's variant: with one latent and one known error variance,
        the residual variance of the surrogate gets its least-squares divisor.
        """
        gauges, (columns, rows) = self.gauges, self.given.shape
        observed = np.array([np.where(g.evidence.paired, g.evidence.truth, g.evidence.reading) for g in gauges])
        coefficients = observed @ self.given.T / rows
        residuals = observed - coefficients @ self.given
        total = residuals @ residuals.T / rows
        error = np.array([gauge.error for gauge in gauges])
        noise = np.diag(error * [gauge.weight.mean() for gauge in gauges])
        uniform = [
            isinstance(each.spec, Known) and each.error_sd is None for each in self.readings
        ]  # then the moments are the maximum
        for j in range(len(gauges)):
            if total[j, j] - uniform[j] * noise[j, j] < VANISHING:
                raise self._too_noisy(j, total[j, j])
        if all(uniform):
            self._check_separable(total - noise)
            if unbiased and len(gauges) == 1 and gauges[0].error_source == "known":
                total *= rows / (rows - columns)
            return self.layout.pack(coefficients, total - noise, error)
        self._check_separable(total)
        sizes, axes = np.linalg.eigh(total - noise)
        start = (axes * np.maximum(sizes, 0.05 * np.linalg.eigvalsh(total)[0])) @ axes.T
        best = maximise(self.loglik, self.layout.pack(coefficients, start, error))
        covariance = self.layout.natural(best.point).covariance
        for j in range(len(gauges)):
            if covariance[j, j] < VANISHING:
                raise self._too_noisy(j, total[j, j])
        self._check_separable(covariance)
        if not best.converged:
            raise InputError(
                f"The measurements do not determine the distribution of {quoted(r.name for r in self.readings)}. "
                "Add validation pairs or repeat readings, or state the error as known."
            )
        return best.point

    def _check_separable(self, covariance: Array) -> None:
        if len(covariance) > 1 and np.linalg.eigvalsh(covariance)[0] < VANISHING:
            raise InputError(
                f"Once their error variance is taken out, {quoted(each.name for each in self.readings)} are "
                "perfectly correlated and cannot be told apart. Leave one out, or assume smaller errors."
            )

    def _too_noisy(self, j: int, share: float) -> InputError:
        gauge, readings = self.gauges[j], self.readings[j]
        names, largest = quoted(readings.spec.surrogates), share * (gauge.line.slope * gauge.scale) ** 2
        beyond = " once the other covariates are allowed for" if len(self.given) > 1 else ""
        if share < VANISHING:
            message = f"{names} is determined by the error-free covariates. Remove it from those."
        elif gauge.error_source == "estimated" or readings.error_sd is not None:
            message = (
                f"The error variance of {names} (about {gauge.line.variance:.4g}) accounts for all of its "
                f"variation{beyond}, which leaves none for {quote(readings.name)}. "
                "Check the columns and their units, or use a more reliable measurement."
            )
        else:
            stated = f"A reliability of {gauge.reliability:g} means an" if gauge.reliability else "The"
            message = (
                f"{stated} error variance of {gauge.line.variance:.4g} for {names}"
                f"{', which' if gauge.reliability else ''} is impossible: the column's whole variance"
                f"{beyond} is {largest:.6g}. The largest admissible error variance is just below that "
                f"(an SD of {largest**0.5:.4g}, or a reliability above {max(1 - share, 0):.3g}). "
                "Check the units, or assume a smaller error."
            )
        return InputError(message, "error_too_large")
