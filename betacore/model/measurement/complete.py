"""The joint density of one latent and its readings, in standard units, for a mixture and for detection limits.

With t the true value, component c has t ~ Normal(mean_c + slopes·given, sd_c²). Each reading r is normal in
shift + stretch·r about t, and one beyond a detection limit gives the probability of being there instead.

Derivatives are in ω = (slopes, means, log sds, log shares, shift, stretch, error). Integrating them over t gives
those of ℓ1 (Louis, 1982). Arrays over nodes have the shape (nodes, groups), and each group belongs to one row.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.model.arrays import Array, Rows
from betacore.model.linalg import inner
from betacore.model.measurement.calibration import Observations
from betacore.model.response.links import LOG_ROOT_2PI

SMALLEST_ERROR = 1e-14  # without error, a detection limit is a step


class Parameters(NamedTuple):
    slopes: Array
    means: Array
    log_sds: Array
    log_shares: Array
    shift: float
    stretch: float
    error: float

    @classmethod
    def of(cls, omega: Array, components: int) -> "Parameters":
        means, log_sds, log_shares = omega[-3 - 3 * components : -3].reshape(3, components)
        return cls(omega[: -3 - 3 * components], means, log_sds, log_shares, *omega[-3:])


class Components(NamedTuple):
    """The posterior given the readings that were not censored: (components, rows)."""

    log_joint: Array  # of the component and those readings, leaving out what no component changes
    means: Array
    sds: Array  # 0 where t is known


@dataclass(frozen=True)
class CompleteData:
    seen: Observations
    given: Array  # (columns, rows), without the constant
    omega: Parameters

    def take(self, rows: Rows) -> "CompleteData":
        return CompleteData(self.seen.take(rows), self.given[:, rows], self.omega)

    @cached_property
    def prior_means(self) -> Array:
        return self.omega.means[:, None] + self.omega.slopes @ self.given

    @cached_property
    def observed(self) -> Array:
        return self.omega.shift + self.omega.stretch * self.seen.reading

    @cached_property
    def censored(self) -> Array:
        return (self.seen.sides != 0).any(axis=0)

    @cached_property
    def reading_sd(self) -> Array:
        return np.sqrt(np.maximum(self.seen.relative * self.omega.error, SMALLEST_ERROR))

    @cached_property
    def limits(self) -> Array:
        """On the scale of t: (surrogates, rows)."""
        return self.omega.shift + self.omega.stretch * self.seen.limits

    @cached_property
    def components(self) -> Components:
        seen, omega = self.seen, self.omega
        informed, variances = (seen.count > 0) | (seen.paired > 0), np.exp(2 * omega.log_sds)[:, None]
        noise, value = seen.noise * omega.error, np.where(seen.paired, seen.truth, self.observed)
        total, miss = variances + noise, informed * (value - self.prior_means)
        log_joint = omega.log_shares[:, None] - 0.5 * informed * (np.log(total) + miss * miss / total)
        kept = np.where(informed, noise / total, 1.0)
        means = np.where(informed, value, self.prior_means) - kept * miss
        return Components(log_joint, means, np.sqrt(variances * kept))

    def _standardised(self, t: Array, row: Rows) -> Array:
        u = t - np.ascontiguousarray(self.prior_means[:, row])[:, None]
        u *= np.exp(-self.omega.log_sds)[:, None, None]
        return u

    def log_priors(self, t: Array, row: Rows) -> Array:
        """Of t and each component: (components, nodes, groups)."""
        return self._log_priors_at(self._standardised(t, row))

    def _log_priors_at(self, u: Array) -> Array:
        return (self.omega.log_shares - self.omega.log_sds - LOG_ROOT_2PI)[:, None, None] - 0.5 * u * u

    def log_density(self, t: Array, row: Rows) -> Array:
        priors = self.log_priors(t, row)
        if len(priors) == 1:
            return priors[0] + self.log_readings(t, row)
        largest, relative = _relative(priors)
        return largest + np.log(relative.sum(axis=0)) + self.log_readings(t, row)

    @cached_property
    def _measured(self) -> tuple[Array, Array]:
        """1 where a row has a reading with an error, and 1 / the SD of its mean reading there."""
        active = (self.seen.count > 0) & (self.seen.relative * self.omega.error > 0)
        return 1.0 * active, active * np.sqrt(self.seen.count) / self.reading_sd

    @cached_property
    def _constants(self) -> Array:
        (active, _), seen, omega = self._measured, self.seen, self.omega
        scatter = seen.count * (LOG_ROOT_2PI + np.log(self.reading_sd)) + 0.5 * seen.within / self.reading_sd**2
        # The mean of the readings has its own Jacobian in `Observations`.
        return active * (seen.count * np.log(abs(omega.stretch)) + 0.5 * np.log(np.maximum(seen.count, 1)) - scatter)

    def _beyond_limits(self, t: Array, row: Rows) -> Iterator[tuple[Array, Array, Array, Array]]:
        """For each surrogate: its censored groups, z with P(beyond the limit) = Φ(z), ∂z/∂shift, and the limits."""
        for sides, limits, own in zip(self.seen.sides, self.limits, self.seen.limits, strict=True):
            if len(groups := np.flatnonzero(sides[row])):
                rate = (sides / self.reading_sd)[row][groups]
                yield groups, rate * (limits[row][groups] - t[:, groups]), rate, own[row][groups]

    def log_readings(self, t: Array, row: Rows) -> Array:
        z = self._measured[1][row] * (self.observed[row] - t)
        result = self._constants[row] - 0.5 * z * z
        for groups, z, _, _ in self._beyond_limits(t, row):
            result[:, groups] += special.log_ndtr(z)
        return result

    def reading_derivatives(self, t: Array, row: Rows, weights: Array) -> tuple[Array, Array]:
        """In (shift, stretch, error): the scores (3, nodes, groups), and the weighted sum of the Hessians."""
        seen, (stretch, error), (active, rate) = self.seen, self.omega[-2:], self._measured
        scores, hessian, error = np.zeros((3, *t.shape)), np.zeros((3, 3)), max(error, SMALLEST_ERROR)

        def add(groups: Rows, z: Array, rate: Array, reading: Array, first: Array, second: Array | float) -> None:
            """A term ψ(z), with z = rate·(shift + stretch·reading − t) and rate ∝ 1/√error."""
            steps = np.empty((3, *z.shape))
            steps[0], steps[1], steps[2] = rate, rate * reading, z / (-2 * error)
            own = first * steps
            scores[..., groups] += own
            cross = inner(own, weights[None, :, groups])[:, 0] / (-2 * error)
            hessian[:] += inner(steps * (second * weights[:, groups]), steps)
            hessian[2] += cross * [1, 1, 2]
            hessian[:, 2] += cross

        z = rate[row] * (self.observed[row] - t)
        add(slice(None), z, rate[row], seen.reading[row], -z, -1.0)
        for groups, z, own_rate, limit in self._beyond_limits(t, row):
            ratio = np.exp(-0.5 * z * z - LOG_ROOT_2PI - special.log_ndtr(z))
            add(groups, z, own_rate, limit, ratio, -ratio * (z + ratio))
        count, within, mass = (active * seen.count)[row], seen.within[row], weights.sum(axis=0)
        scores[1] += count / stretch
        scores[2] += (within / error - count) / (2 * error)
        hessian[1, 1] -= mass @ count / stretch**2
        hessian[2, 2] += mass @ (0.5 * count - within / error) / error**2
        return scores, hessian

    def derivatives(self, t: Array, row: Rows, weights: Array, memberships: Array | None = None) -> tuple[Array, Array]:
        """The scores (ω, nodes, groups), and Σ weights·∂²f/f.

        `memberships` (components, nodes, groups) says which component each node stands for; by default, all in turn.
        """
        u, given, count = self._standardised(t, row), np.ascontiguousarray(self.given[:, row]), len(self.omega.means)
        if memberships is None:
            memberships = _relative(self._log_priors_at(u))[1] if count > 1 else np.ones((1, 1, 1))
            memberships /= memberships.sum(axis=0)
        rates, slopes, size = np.exp(-self.omega.log_sds), len(given), len(given) + 3 * count
        scores = np.empty((size + 3, *t.shape))
        by_mean, by_sd, by_share = scores[slopes:size].reshape(3, *u.shape)
        by_share[:] = memberships
        by_mean[:] = by_share * u
        by_sd[:] = by_mean * u - by_share
        by_mean *= rates[:, None, None]
        scores[:slopes] = given[:, None] * by_mean.sum(axis=0)
        scores[size:], of_readings = self.reading_derivatives(t, row, weights)
        second = np.zeros((size + 3, size + 3))
        second[size:] = inner(scores[size:] * weights, scores)
        second[:, size:] = second[size:].T
        second[size:, size:] += of_readings
        powers, moments = by_share * weights, []
        for _ in range(5):  # within a component, ∂²f/f is a polynomial in u
            moments.append(powers.sum(axis=1))
            powers = powers * u
        columns = np.vstack([given, np.ones(t.shape[1])])
        for c, (m0, m1, m2, m3, m4) in enumerate(zip(*moments, strict=True)):
            mean, rest = np.r_[:slopes, slopes + c], np.array([slopes + count + c, slopes + 2 * count + c])
            cross = rates[c] * columns @ np.stack([m3 - 3 * m1, m1], axis=1)
            second[mean[:, None], mean] += rates[c] ** 2 * (columns * (m2 - m0)) @ columns.T
            second[mean[:, None], rest], second[rest[:, None], mean] = cross, cross.T
            s0, s2 = m0.sum(), m2.sum()
            second[rest[:, None], rest] = [[m4.sum() - 4 * s2 + s0, s2 - s0], [s2 - s0, s0]]
        return scores, second


def _relative(logs: Array) -> tuple[Array, Array]:
    """The largest along the first axis, and each as a multiple of it. `logs` is overwritten."""
    largest = logs.max(axis=0)
    logs -= largest
    return largest, np.exp(logs, out=logs)
