"""Where the response makes the integrand peak along a line, so that a rule can be centred there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import ALL, Array, Rows
from betacore.model.integration.rules import REACH
from betacore.model.response.family import Family, zeta_of
from betacore.model.response.response import Response

NEWTON_STEPS = 15
_DIFFERENCE = np.array([[0.0], [1e-4]])
_SURVEY = np.linspace(-4, 4, 5)[:, None]


class Targets(NamedTuple):
    """A family with its `Peak` in each row."""

    family: Family
    y: Array
    eta: Array
    sharpness: Array
    log_slope: Array

    @classmethod
    def of(cls, family: Family, y: Response) -> "Targets | None":
        return None if (peak := family.peak(y)) is None else cls(family, *peak)

    def take(self, units: Rows, count: int) -> "Targets":
        """The targets of `count` units, each of which has its row's."""
        if isinstance(units, slice) and count == len(self.eta):
            return self
        rows = (np.arange(count) if isinstance(units, slice) else units) % len(self.eta)
        return Targets(self.family, self.y[:, rows], self.eta[rows], self.sharpness[rows], self.log_slope[rows])


class Tangent(NamedTuple):
    """η and ζ at a point of each line, and their slopes along it."""

    u: Array
    eta: Array
    zeta: Array
    eta_slope: Array
    zeta_slope: Array


class HiddenPeaks(NamedTuple):
    """Where an integrand may have a peak too narrow for the nodes to show: wherever `gap` comes near zero."""

    gap: Array
    sharpness: Array  # 1 / the peak's standard deviation, in the units of `gap`
    log_mass: Array  # of a peak at this node, if `gap` rose by 1 for each unit of the line


class Peaks:
    """The peaks along some lines, on each of which u is standard normal before the response is seen."""

    def __init__(
        self, targets: Targets, predictors: Callable[[Rows, Array], list[Array]], blur: Array | None, straight: bool
    ) -> None:
        """`predictors` gives η and ζ at points u (nodes, lines). `blur` is the variance that inner lines add to η."""
        self._targets = targets
        self._predictors = predictors
        self._blur = blur
        self._straight = straight
        self._at_zero = self._by_differences(ALL, np.zeros(len(targets.eta)))

    def _tangent(self, lines: Rows, u: Array) -> Tangent:
        if not self._straight:
            return self._by_differences(lines, u)
        _, eta, zeta, eta_slope, zeta_slope = (each[lines] for each in self._at_zero)
        return Tangent(u, eta + eta_slope * u, zeta + zeta_slope * u, eta_slope, zeta_slope)

    def _by_differences(self, lines: Rows, u: Array) -> Tangent:
        eta, zeta = self._predictors(lines, u + _DIFFERENCE)
        step = _DIFFERENCE[1, 0]
        return Tangent(u, eta[0], zeta[0], (eta[-1] - eta[0]) / step, (zeta[-1] - zeta[0]) / step)

    def _precision(self, lines: Rows, zeta: Array) -> Array:
        """The precision of g(y) as a reading of η along the line."""
        family, y, _, sharpness, _ = self._targets
        precision = family.worth(Response(*y[:, lines]), zeta) * sharpness[lines]
        return precision if self._blur is None else precision / (1 + precision * self._blur[lines])

    def _normal_peak(self, lines: Rows, at: Tangent, zeta: Array) -> tuple[Array, Array]:
        gain = self._precision(lines, zeta) * at.eta_slope
        variance = 1 / (1 + gain * at.eta_slope)
        gap = self._targets.eta[lines] - at.eta + at.eta_slope * at.u
        return gain * gap * variance, np.sqrt(variance)

    def _may_hide_mass(self, lines: Rows, at: Tangent, centre: Array) -> Array:
        """Where φ changes so much that a second peak could lie beyond a Gauss–Hermite rule's nodes."""
        change = np.abs(at.zeta_slope) * (np.abs(centre) + 4)
        allowed = 3 if self._targets.family.precision_link.power is None else np.abs(at.zeta - at.zeta_slope * at.u)
        return (change > allowed) & (self._targets.sharpness[lines] > 0)

    def may_be_sharp(self) -> Array:
        """Where, somewhere along a curved line, the response could say more about u than was known before."""
        eta, zeta = self._predictors(ALL, _SURVEY * np.ones(len(self._targets.eta)))
        steepest = np.abs(np.diff(eta, axis=0)).max(axis=0, initial=0) / np.diff(_SURVEY[:2, 0])
        return self._precision(ALL, zeta.max(axis=0)) * steepest**2 > 1

    def guess(self) -> tuple[Array, Array, Array]:
        """The centre and spread of each line's peak, and whether mass may hide far from it."""
        at = self._at_zero
        centre, spread = self._normal_peak(ALL, at, at.zeta)
        if not self._straight:
            at = self._tangent(ALL, np.clip(centre, -2, 2))
            centre, spread = self._normal_peak(ALL, at, at.zeta)
        return centre, spread, self._may_hide_mass(ALL, at, centre)

    def locate(self, lines: Array, centre: Array) -> tuple[Array, Array, Array]:
        """As `guess`, but by Newton steps on log f(y | u) − u²/2."""
        at = self._tangent(lines, np.clip(centre, -REACH, REACH))
        # Start on the spike where μ = y, if it is in reach: a rule can find a shoulder unaided, but not a spike.
        with np.errstate(divide="ignore", invalid="ignore"):
            to_spike = (self._targets.eta[lines] - at.eta) / at.eta_slope
        to_spike = np.where(np.abs(at.u + to_spike) < REACH + 1, to_spike, 0)
        centre, spread = self._normal_peak(lines, at, at.zeta + at.zeta_slope * to_spike)
        moving = np.flatnonzero(self._targets.sharpness[lines] * (self._blur is None))
        for _ in range(NEWTON_STEPS):
            if not len(moving):
                break
            step, spread[moving] = self._newton_step(lines[moving], centre[moving])
            centre[moving] += step
            moving = moving[np.abs(step) >= 0.5 * spread[moving]]
        return centre, spread, self._may_hide_mass(lines, at, centre)

    def _newton_step(self, lines: Array, u: Array) -> tuple[Array, Array]:
        """The step and the peak's spread. Neither trusts less curvature than is expected."""
        _, eta, zeta, eta_slope, zeta_slope = self._tangent(lines, u)
        (by_eta, by_zeta, *second), information = self._targets.family.along_peak(self._targets.y[:, lines], eta, zeta)
        observed = -(eta_slope * (eta_slope * second[0] + 2 * zeta_slope * second[1]) + zeta_slope**2 * second[2])
        variance = 1 / (1 + np.maximum(observed, eta_slope**2 * information))
        return np.clip((eta_slope * by_eta + zeta_slope * by_zeta - u) * variance, -2, 2), np.sqrt(variance)

    def hidden(self, lines: Array, predictors: list[Array], log_prior: Array) -> HiddenPeaks:
        """What may hide between nodes. All factors but the response have the log density `log_prior` there."""
        gap = predictors[0] - self._targets.eta[lines]
        sharpness = np.sqrt(self._precision(lines, zeta_of(predictors)))
        return HiddenPeaks(*np.broadcast_arrays(gap, sharpness, log_prior - self._targets.log_slope[lines]))
