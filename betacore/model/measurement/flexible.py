"""The first stage for one latent with a mixture distribution, detection limits or a curved effect."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.failures import UnidentifiedError
from betacore.model.integration.rules import hermite
from betacore.model.linalg import row_blocks
from betacore.model.measurement.complete import CompleteData, Parameters
from betacore.model.measurement.grid import CELLS_PER_ROW, Basis, GridPosterior
from betacore.model.measurement.latent import LatentModel
from betacore.model.measurement.mixture import Penalty, starting_mixture
from betacore.model.measurement.normal import VANISHING, NormalMeasurement
from betacore.model.measurement.parameters import Natural
from betacore.model.response.links import LOG_ROOT_2PI
from betacore.model.solver import FOR_ESTIMATE, Evaluation, maximise, total

COMPLEX_STEP, STEP = 1e-30, 1e-5


class FlexibleMeasurement:
    """δ is the slopes on `given`, the components' means, log sds and log-odds against the last, then whichever of
    shift, stretch and log error are unknown. The normal model supplies the units and the starting values."""

    def __init__(self, design: Design) -> None:
        self._normal = normal = NormalMeasurement(design)
        self.readings, self.calibrations, self.weights = normal.readings, normal.calibrations, normal.weights
        (readings,), (self._calibration,) = self.readings, self.calibrations
        self._seen = self._calibration.observe(readings, censored=True)
        self._external = self._calibration.observe_external(readings, censored=True)
        self._count, self._given = readings.spec.components, normal.given[1:]
        self.basis = Basis(readings.shape, readings.logged, self._calibration.centre, self._calibration.scale)
        self.centre, self.scale = np.zeros((readings.shape.width, 1)), np.ones((readings.shape.width, 1))
        self._mixture = slice(len(self._given), len(self._given) + 3 * self._count)
        self.blocks = row_blocks(design.n, CELLS_PER_ROW)
        self._log_jacobian = self.weights @ self._seen.log_jacobian
        self._log_jacobian += self._external.log_jacobian.sum() if self._external else 0.0

    def _omega(self, delta: Array) -> Array:
        """Over any leading axes, and for complex δ."""
        calibration, count, start = self._calibration, self._count, self._mixture.start
        slopes, means, log_sds, odds, rest = np.split(delta, start + np.array([0, 1, 2, 3]) * count - [0, 0, 0, 1], -1)
        zero = np.zeros_like(means[..., :1])
        odds = np.concatenate([odds, zero], axis=-1)
        log_shares = odds - np.log(np.exp(odds).sum(axis=-1, keepdims=True))
        if calibration.reliability is not None:
            shares = np.exp(log_shares)
            variance = (shares * (np.exp(2 * log_sds) + (means - _sum(shares * means)) ** 2)).sum(
                axis=-1, keepdims=True
            )
            error = (variance + _sum(slopes * slopes)) * (1 - calibration.reliability) / calibration.reliability
        else:
            error = np.exp(rest[..., -1:]) if calibration.error_source == "estimated" else zero + calibration.error
        line = [rest[..., :2]] if calibration.estimates_line else [calibration.bias * error, zero + 1]
        return np.concatenate([slopes, means, log_sds, log_shares, *line, error], axis=-1)

    def to_free(self, delta: Array, natural: Evaluation) -> Evaluation:
        """From derivatives in (θ, ω) to those in (θ, δ). The map is short, so complex steps differentiate it."""
        size, eye = len(delta), np.eye(len(delta))
        points = delta + STEP * np.vstack([np.zeros(size), eye, -eye])
        jacobians = self._omega(points[:, None] + 1j * COMPLEX_STEP * eye).imag / COMPLEX_STEP  # (points, δ, ω)
        slopes = jacobians @ natural.gradient[-jacobians.shape[-1] :]
        curvature = (slopes[1 : 1 + size] - slopes[1 + size :]) / (2 * STEP)
        return natural.through(jacobians[0].T, (curvature + curvature.T) / 2)

    def posterior(self, delta: Array) -> GridPosterior:
        omega = Parameters.of(self._omega(delta), self._count)
        return GridPosterior(CompleteData(self._seen, self._given, omega), self.basis)

    def model(self, delta: Array) -> LatentModel:
        omega, scale = Parameters.of(self._omega(delta), self._count), self._calibration.scale
        shares = np.exp(omega.log_shares)
        offsets = omega.means - (mean := shares @ omega.means)
        variance = shares @ (np.exp(2 * omega.log_sds) + offsets**2)
        shift, stretch, error = np.array(omega[-3:])[:, None]
        model = self._normal.model_of(
            Natural(np.r_[mean, omega.slopes][None], shift, stretch, np.array([[variance]]), error)
        )
        if self._count == 1:
            return model
        return replace(model, mixture=np.array([scale * offsets, omega.log_sds + np.log(scale), omega.log_shares]))

    def by_row(self, posterior: GridPosterior, weights: Array) -> tuple[Array, Evaluation]:
        """Each row's own ℓ1, and their weighted sum with its derivatives in ω and its scores."""
        data, size = posterior.data, self._mixture.stop + 3
        values, scores, hessian = np.empty(len(weights)), np.empty((size, len(weights))), np.zeros((size, size))
        if len(rows := np.flatnonzero(~data.censored)):
            own = data.take(rows) if len(rows) < len(weights) else data
            values[rows], t, shares, memberships = _exact_rule(own)
            at_nodes, hessian = own.derivatives(t, slice(None), shares * weights[rows], memberships)
            scores[:, rows] = np.einsum("png,ng->pg", at_nodes, shares)
        if len(rows := np.flatnonzero(data.censored)):
            rule = (part := posterior.take(rows)).integral()
            row = rule.panels.row
            at_nodes, second = part.data.derivatives(rule.panels.nodes, row, rule.shares * weights[rows][row])
            values[rows], hessian = rule.log_value, hessian + second
            scores[:, rows] = np.add.reduceat(np.einsum("png,ng->pg", at_nodes, rule.shares), rule.panels.firsts, 1)
        weighted = scores * weights
        return values, Evaluation(
            float(weights @ values), weighted.sum(axis=1), hessian - weighted @ scores.T, weighted
        )

    def beyond_rows(self, delta: Array, scores: bool) -> Evaluation:
        """In ω, the rest of ℓ1: the external pairs, the change back to the user's units, and the penalty."""
        omega = self._omega(delta)
        value, own, hessian = self._log_jacobian, np.zeros((len(omega), 0)), np.zeros((len(omega),) * 2)
        if pairs := self._external:
            data, t = CompleteData(pairs, self._given[:, :0], Parameters.of(omega, self._count)), pairs.truth[None]
            own, value = np.zeros((len(omega), t.size)), value + data.log_readings(t, slice(None)).sum()
            own[-3:, None], hessian[-3:, -3:] = data.reading_derivatives(t, slice(None), np.ones(t.shape))
        gradient = own.sum(axis=1)
        if self._count > 1:
            penalty, at = self._penalty(omega[self._mixture]), self._mixture
            value, gradient[at], hessian[at, at] = value + penalty.value, penalty.gradient, penalty.hessian
        return Evaluation(float(value), gradient, hessian, own if scores else None)

    def penalty(self, delta: Array) -> Evaluation | None:
        """In δ. It is part of `loglik`, but of no likelihood that is reported."""
        if self._count == 1:
            return None
        size = self._mixture.stop + 3
        own, whole = (
            self._penalty(self._omega(delta)[self._mixture]),
            Evaluation(0.0, np.zeros(size), np.zeros((size, size))),
        )
        whole.gradient[self._mixture], whole.hessian[self._mixture, self._mixture] = own.gradient, own.hessian
        return self.to_free(delta, whole._replace(value=own.value))

    def loglik(self, delta: Array, scores: bool = False) -> Evaluation | None:
        """ℓ1. Its scores are those of the rows, then of the external pairs."""
        posterior = self.posterior(delta)
        parts = [self.by_row(posterior.take(rows), self.weights[rows])[1] for rows in posterior.blocks]
        parts = [each if scores else each._replace(scores=None) for each in parts]
        whole = total([*parts, self.beyond_rows(delta, scores)])
        return whole and self.to_free(delta, whole)

    @cached_property
    def _as_normal(self) -> Natural:
        return self._normal.layout.natural(self._normal.estimate())

    @cached_property
    def _penalty(self) -> Penalty:
        return Penalty(self._count, self._as_normal.coefficients[0, 0], self._as_normal.covariance[0, 0])

    def estimate(
        self, unbiased: bool = False, tolerance: float = FOR_ESTIMATE, near: LatentModel | None = None
    ) -> Array:
        """The δ that maximises ℓ1. Starting `near` an earlier fit keeps its components in their order."""
        closed = self._count == 1 and not self._seen.sides.any()
        normal = self._normal.layout.natural(self._normal.estimate(unbiased, tolerance)) if closed else self._as_normal
        means, log_sds, log_shares = self._starting_mixture(normal, near).reshape(3, -1)
        line = [normal.shift, normal.stretch] * self._calibration.estimates_line
        error = [np.log(normal.error)] if self._calibration.error_source == "estimated" else []
        start = np.concatenate(
            [normal.coefficients[0, 1:], means, log_sds, log_shares[:-1] - log_shares[-1], *line, *error]
        )
        if closed:
            return start
        best = maximise(self.loglik, start, tolerance)
        if not best.converged or self.model(best.point).covariance[0, 0] < VANISHING * self._calibration.scale**2:
            raise UnidentifiedError("undetermined", *self.readings)
        return best.point

    def _starting_mixture(self, normal: Natural, near: LatentModel | None) -> Array:
        mean, scale = normal.coefficients[0, 0], self._calibration.scale
        if self._count == 1:
            return np.array([mean, 0.5 * np.log(normal.covariance[0, 0]), 0.0])
        if near is not None:
            return np.concatenate([mean + near.mixture[0] / scale, near.mixture[1] - np.log(scale), near.mixture[2]])
        seen = self._normal.observations[0]
        values = np.where(seen.paired, seen.truth, normal.shift + normal.stretch * seen.reading)
        values = values - normal.coefficients[0, 1:] @ self._given
        return starting_mixture(values, seen.noise * normal.error, self.weights, self._penalty)


def _sum(values: Array) -> Array:
    return values.sum(axis=-1, keepdims=True)


def _exact_rule(data: CompleteData) -> tuple[Array, Array, Array, Array]:
    """ℓ1 by row, and nodes, shares and memberships for its derivatives, where no reading is censored.

    Within a component the posterior is normal and ∂²f/f is a quartic in t, so three Gauss–Hermite nodes are exact.
    """
    (log_joint, means, sds), (points, weights) = data.components, hermite(3)
    count, rows = means.shape
    at_mean = data.log_priors(means[:1], slice(None))[0, 0] + data.log_readings(means[:1], slice(None))[0]
    log_shares = special.log_softmax(log_joint, axis=0)
    values = at_mean + np.where(sds[0] > 0, LOG_ROOT_2PI + np.log(np.maximum(sds[0], 1e-300)), 0.0) - log_shares[0]
    t, shares = means[:, None] + sds[:, None] * points, np.exp(log_shares)[:, None] * weights
    return values, t.reshape(-1, rows), shares.reshape(-1, rows), np.repeat(np.eye(count), 3, axis=1)[..., None]
