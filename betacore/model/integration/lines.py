"""An integral over several standard normal axes, as nested integrals along lines.

Each node on a line along the first axis starts a line along the second, and so on. A smooth line gets the `ladder` of
rules. One with a knot or a detection limit on it, or that the ladder cannot resolve, gets `panels`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import ALL, Array, Rows, within
from betacore.model.factors import BeyondLimit, Factor
from betacore.model.integration.integral import Frame, Patch
from betacore.model.integration.ladder import Limit, climb
from betacore.model.integration.panels import Panels, refine
from betacore.model.integration.peaks import HiddenPeaks, Peaks, Targets
from betacore.model.integration.rules import Accuracy, Trial
from betacore.model.response.family import zeta_of
from betacore.model.shapes import Basis

RANGE = 6.5  # standard deviations: of u at the outset, and of a reading's error either side of its limit
FIRST_EDGES = np.array([[-RANGE], [-2.3], [0.0], [2.3], [RANGE]])

Placed = tuple[Rows, Patch]  # a patch, with the line that each of its groups lies on


class Integrand:
    """The factors that are not normal in x, as functions of a point on the axes. The response's is the first."""

    def __init__(
        self, factors: Sequence[Factor], frame: Frame, basis: Basis, accuracy: Accuracy, targets: Targets | None
    ) -> None:
        """With `targets`, rules are centred where the response peaks."""
        self.factors = factors
        self.frame = frame
        self.basis = basis
        self.accuracy = accuracy
        self.targets = targets
        self._data = [frame.by_unit(each.data) for each in factors]
        self._slopes = [[frame.slopes(each)[: frame.seen] for each in factor.predictors] for factor in factors]

    def coordinates(self, units: Rows, points: Array) -> Array:
        """The seen coordinates at points (axes, nodes, groups)."""
        own = np.concatenate([np.ones((1, *points.shape[1:])), points])
        features = (
            self.basis.features(j, self.latent(j, units, own)) for j in self.basis.curved if self.frame.constant
        )
        return np.concatenate([*features, own]) if self.frame.constant else own

    def latent(self, j: int, units: Rows, coordinates: Array) -> Array:
        """A curved or censored latent, from the coordinates that start at the constant."""
        loadings = self.frame.loadings[j - len(self.basis.shapes), self.frame.constant : self.frame.seen]
        return np.einsum("ag,ang->ng", loadings[:, units], coordinates)

    def predictors(self, index: int, units: Rows, coordinates: Array) -> list[Array]:
        """One factor's predictors. One that no latent enters has a single node."""
        return [
            np.einsum("ag,ang->ng", slopes[:, units], coordinates)
            if len(predictor.slopes) > 1
            else slopes[None, self.frame.constant, units]
            for predictor, slopes in zip(self.factors[index].predictors, self._slopes[index], strict=True)
        ]

    def patch(self, units: Rows, coordinates: Array) -> tuple[Array, Patch]:
        """The log of the integrand at some nodes, and the nodes, whose shares are still to come."""
        densities = [
            factor.density(self._data[index][..., units], self.predictors(index, units, coordinates))
            for index, factor in enumerate(self.factors)
        ]
        value = sum((each.value for each in densities), start=np.zeros(coordinates.shape[1:]))
        return value, Patch(units, value, coordinates, densities)

    @property
    def limits(self) -> list[tuple[int, Array]]:
        """The factors of detection limits, each with the units that it applies to."""
        return [(index, self._data[index]) for index, each in enumerate(self.factors) if each.density is BeyondLimit]


class _AtNodes(NamedTuple):
    value: Array  # the log of the integrand, or of the inner integral: (nodes, groups)
    u: Array
    patch: Patch | None  # on the innermost lines
    inner: list[Placed]


@dataclass(frozen=True)
class Lines:
    """Lines along the next axis, from points on the earlier ones."""

    integrand: Integrand
    units: Rows
    earlier: Array  # (axes, lines)
    curved: tuple[int, ...]  # the latent that each of the first axes belongs to

    def integrate(self) -> tuple[Array, list[Placed]]:
        """Each line's log integral over this axis and the later ones, and its nodes."""
        size = self.earlier.shape[1]
        accuracy = self.integrand.accuracy
        if not self.integrand.frame.axes:
            value, patch = self.integrand.patch(
                self.units, self.integrand.coordinates(self.units, self.earlier[:, None])
            )
            return value[0], [(ALL, patch._replace(shares=np.ones((1, size))))]
        edges, smooth, limits = self._edges()
        log_integrals = np.empty(size)
        rules = accuracy.inner_rules if 0 < len(self.curved) <= len(self.earlier) else accuracy.rules
        trials, failed = climb(rules, self._evaluate, self._peaks, limits, smooth, log_integrals)
        if len(hard := np.flatnonzero(failed | ~smooth)):
            own = Lines(self.integrand, within(self.units, hard), self.earlier[:, hard], self.curved)
            panels = Panels.between(np.broadcast_to(edges, (len(edges), size))[:, hard])
            hidden = own._hidden_peaks if own._peaks else None
            log_integrals[hard], refined = refine(panels, own._evaluate, hidden, accuracy.panel_tolerance)
            trials += [each._replace(lines=hard[each.lines]) for each in refined]
        return log_integrals, [placed for trial in trials for placed in _placed(trial)]

    @property
    def _later(self) -> int:
        """How many axes come after this one."""
        return self.integrand.frame.axes - len(self.earlier) - 1

    def _points(self, lines: Rows, u: Array) -> Array:
        """(axes, nodes, groups), with the later axes at zero."""
        points = np.zeros((self.integrand.frame.axes, *u.shape))
        points[: len(self.earlier)] = self.earlier[:, None, lines]
        points[len(self.earlier)] = u
        return points

    def _coordinates(self, lines: Rows, u: Array) -> Array:
        return self.integrand.coordinates(within(self.units, lines), self._points(lines, u))

    def _evaluate(self, lines: Rows, u: Array) -> _AtNodes:
        if not self._later:
            value, patch = self.integrand.patch(within(self.units, lines), self._coordinates(lines, u))
            return _AtNodes(value, u, patch, [])
        parents = np.tile(np.arange(self.earlier.shape[1])[lines], len(u))
        starts = self._points(lines, u)[: len(self.earlier) + 1].reshape(-1, u.size)
        log_integrals, placed = Lines(self.integrand, within(self.units, parents), starts, self.curved).integrate()
        return _AtNodes(log_integrals.reshape(u.shape), u, None, placed)

    def _response(self, lines: Rows, u: Array) -> list[Array]:
        """η and ζ, with the later axes at zero."""
        predictors = self.integrand.predictors(0, within(self.units, lines), self._coordinates(lines, u))
        return [predictors[0], zeta_of(predictors)]

    @cached_property
    def _corners(self) -> Array:
        """The coordinates at each line's start, then one step from it along this axis and along each later one."""
        points = self._points(ALL, np.zeros((2 + self._later, self.earlier.shape[1])))
        points[len(self.earlier) :, 1:] = np.eye(1 + self._later)[..., None]
        return self.integrand.coordinates(self.units, points)

    @cached_property
    def _peaks(self) -> Peaks | None:
        if self.integrand.targets is None:
            return None
        blur = None
        if self._later:
            eta = self.integrand.predictors(0, self.units, self._corners)[0]
            blur = ((eta[2:] - eta[0]) ** 2).sum(axis=0)
        targets = self.integrand.targets.take(self.units, self.earlier.shape[1])
        return Peaks(targets, self._response, blur, straight=len(self.earlier) >= len(self.curved))

    def _hidden_peaks(self, lines: Array, found: _AtNodes, log_prior: Array) -> HiddenPeaks:
        assert self._peaks is not None
        if found.patch is None:
            return self._peaks.hidden(lines, self._response(lines, found.u), log_prior)
        log_prior = sum((each.value for each in found.patch.densities[1:]), start=log_prior)
        return self._peaks.hidden(
            lines, self.integrand.predictors(0, found.patch.units, found.patch.coordinates), log_prior
        )

    def _edges(self) -> tuple[Array, Array, list[Limit]]:
        """Each line's first edges of panels (edges, lines), whether it can do without, and the limits on it."""
        size = self.earlier.shape[1]
        if len(self.earlier) >= len(self.curved):
            return FIRST_EDGES, np.ones(size, dtype=bool), []
        latent = self.curved[len(self.earlier)]
        at_start, stepped = self.integrand.latent(
            latent, self.units, self._corners[self.integrand.frame.constant :, :2]
        )
        kinks = self.integrand.basis.kinks(latent)[:, None]
        broken = (stepped != at_start) & bool(kinks.size)
        edges = [FIRST_EDGES * np.ones(size), (kinks - at_start) / np.where(broken, stepped - at_start, np.inf)]
        accuracy, limits = self.integrand.accuracy, []
        if accuracy.passes_over and not self.integrand.basis.shapes[latent].floor and broken.any():
            broken &= self._peaks.may_be_sharp() if self._peaks else False
        lowest = np.full(size, -RANGE)
        highest = np.full(size, RANGE)
        for index, censored in self.integrand.limits:
            at_start, *stepped = self.integrand.predictors(index, self.units, self._corners)[0]
            slope, *later_slopes = stepped - at_start
            crosses = censored[self.units] & (slope != 0) & ~np.any(later_slopes, axis=0)
            places = (np.array([[-RANGE], [0], [RANGE]]) - at_start) / np.where(crosses, slope, np.inf)
            highest = np.where(crosses & (slope < 0), np.minimum(highest, places[0]), highest)
            lowest = np.where(crosses & (slope > 0), np.maximum(lowest, places[0]), lowest)
            edges.append(places)
            broken |= crosses & (np.abs(slope) > accuracy.passes_over)
            if accuracy.passes_over:
                limits.append(Limit(at_start * crosses, slope * crosses))
        lowest, highest = np.minimum(lowest, highest - 1), np.maximum(highest, lowest + 1)
        return np.clip(np.vstack([*edges, lowest, highest]), lowest, highest), ~broken, limits


def _placed(trial: Trial) -> list[Placed]:
    """A trial's innermost nodes, with their shares of its lines' integrals."""
    lines, shares, found, unresolved = trial
    if found.patch:
        return [(lines, found.patch._replace(shares=shares, unresolved=unresolved))]
    placed = []
    for inner_lines, patch in found.inner:
        nodes = np.arange(shares.size)[inner_lines]
        groups = nodes % shares.shape[1]
        doubt = patch.unresolved if unresolved is False else patch.unresolved | np.asarray(unresolved)[groups]
        placed.append(
            (within(lines, groups), patch._replace(shares=patch.shares * shares.flat[nodes], unresolved=doubt))
        )
    return placed
