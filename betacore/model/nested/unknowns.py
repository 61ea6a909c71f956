"""What the rows of a group share besides their random effects, and what is known of each row once that is given.

A group's unknowns are the vector t. It has one element for each latent that the rows share something of, and then the
standardised effects if the response is part of the likelihood. There are three cases, each a class here.
"""

import itertools
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.factors import ExactFactors
from betacore.model.integration.integral import Integral
from betacore.model.measurement.equations import TrueValue
from betacore.model.measurement.evidence import IMPOSSIBLE, Evidence, posterior_of
from betacore.model.measurement.latent import LatentModel
from betacore.model.measurement.study import Measurement
from betacore.model.nested.levels import Level, Levels
from betacore.model.nested.members import Members
from betacore.model.nested.placement import Placement, standard_normal
from betacore.model.posterior import Posterior
from betacore.model.readings import Readings


class AtDelta(NamedTuple):
    """The coefficients of the measurements' equations at some δ, as `Evidence.at` takes them."""

    values: Array
    rates: Array | None = None  # their Jacobian (δ, coefficients), if δ is free
    first: int = 0  # where δ starts among the parameters


class GivenUnknowns(NamedTuple):
    """The measurements' side of the integrand, at some nodes."""

    posterior: Posterior  # of x in each stacked row. Its `log_evidence` is the density of that row's own readings
    log_density: Array  # of the latents' part of t, and of readings that belong to a whole group: (nodes, groups)
    of_rows: ExactFactors | None = None  # for the derivatives in δ, if the readings belong to the rows
    of_groups: tuple[Integral, ExactFactors] | None = None  # and if they belong to the groups
    levels: tuple[Level, ...] = ()

    def moments(self, members: Members) -> tuple[Array, Array]:
        """The rough mean (features, stacked rows) and covariance of the features, followed by the levels."""
        mean, covariance = self.posterior.rough_moments
        more = (0, len(self.levels))
        return np.vstack([mean, *(members.spread(each.value) for each in self.levels)]), np.pad(
            covariance, (more, more, (0, 0))
        )


class NoUnknowns:
    """Nothing is measured with error."""

    latents = 0  # how many elements of t are theirs
    binary: tuple[int, ...] = ()  # those that are 0 or 1, and so are summed over
    levels: tuple[str, ...] = ()  # the mean's columns that they give the true values of
    rows_have_integrals = False  # over their own x, inside the group's

    def __init__(self, design: Design) -> None:
        self._design = design

    @property
    def axes(self) -> int:
        return self.latents - len(self.binary)

    @cached_property
    def skewed(self) -> int:
        """How many of the axes may be far from normal."""
        return sum(each.may_be_skewed for each in self._design.readings if self._has_axis(each))

    @property
    def is_smooth(self) -> bool:
        """Whether the rows' own integrals blur a group's integrand, and no mixture can give it several peaks."""
        return self.rows_have_integrals and all(each.spec.components == 1 for each in self._design.readings)

    @property
    def classes(self) -> int:
        return 2 ** len(self.binary)

    def standard(self, groups: int) -> Placement:
        """Of the latents' part of t before anything is known, in cells (classes, groups)."""
        centre = np.zeros((self.latents, self.classes, groups))
        centre[list(self.binary)] = np.array(list(itertools.product((0, 1), repeat=len(self.binary)))).T[..., None]
        root = np.delete(np.eye(self.latents), self.binary, axis=1)
        return Placement(centre, np.tile(root[:, self._skewed_first], (self.classes, groups, 1, 1)))

    @property
    def _skewed_first(self) -> Array:
        """An order of the axes."""
        return np.argsort(
            [not each.may_be_skewed for each in self._design.readings if self._has_axis(each)], kind="stable"
        )

    def _has_axis(self, readings: Readings) -> bool:
        return False

    def admits(self, delta: Array) -> bool:
        return True

    def coefficients(self, delta: Array) -> Array:
        """δ may have leading axes, and be complex."""
        return np.empty(0)

    def given(self, members: Members, t: Array, at: AtDelta) -> GivenUnknowns:
        """t holds the latents' elements alone."""
        return GivenUnknowns(Posterior.at(np.empty((0, t.shape[1] * len(members.rows)))), np.zeros(t.shape[1:]))

    def posterior(self, t: Array, delta: Array) -> Posterior:
        """Of x in every row of the design, given the latents' elements of each row's t (latents, rows)."""
        return Posterior.at(np.empty((0, self._design.n)))

    def levels_at(self, groups: Array, t: Array, model: LatentModel | None) -> Array:
        """The true `levels` (levels, count) of these groups, given the latents' elements of their t."""
        return np.empty((0, len(groups)))

    def told_by(self, new: Design, groups: Array) -> Array:
        """The latents' elements of t (latents, rows) that new rows of these groups make certain. The rest are NaN."""
        return np.full((self.latents, new.n), np.nan)

    def of_new_rows(self, new: Design, groups: Array, t: Array, model: LatentModel) -> Posterior:
        """As `posterior`, for new rows of these groups."""
        raise NotImplementedError


class OneTrueValue(NoUnknowns):
    """Each group has one true value of each latent (`per`). t is that, in the units of its first-stage posterior."""

    def __init__(self, design: Design, measurement: Measurement) -> None:
        super().__init__(design)
        self._measurement, self._evidence = measurement, measurement.evidence
        self.latents = len(measurement.readings)
        self.binary = tuple(j for j, each in enumerate(measurement.readings) if each.spec.is_binary)
        posterior = self._evidence.posterior(measurement.parameters.start)
        self._centre = posterior.centre.mean(axis=1)  # (latents, rows), as is the spread
        self._spread = np.sqrt((posterior.root**2).sum(axis=1).mean(axis=1))
        self._centre[list(self.binary)], self._spread[list(self.binary)] = 0, 1

    def _has_axis(self, readings: Readings) -> bool:
        return not readings.spec.is_binary

    def coefficients(self, delta: Array) -> Array:
        return self._evidence.coefficients(self._measurement.model(delta))

    def given(self, members: Members, t: Array, at: AtDelta) -> GivenUnknowns:
        centre, spread = (each[:, None, members.leads] for each in (self._centre, self._spread))
        x = centre + spread * t
        evidence = self._evidence.take(np.tile(members.leads, t.shape[1]))
        values, binary = x.reshape(self.latents, 1, -1), list(self.binary)
        ruled_out = IMPOSSIBLE * (evidence.classes[binary, :, None] != values[binary]).any(axis=0)
        known, exact = replace(evidence, known=values, log_jacobian=evidence.log_jacobian + ruled_out).at(*at)
        readings = known.evidence()
        # dx = spread·dt. A value that was seen has no spread, and keeps a standard normal that does nothing.
        log_jacobian = np.where(spread > 0, np.log(np.maximum(spread, 1e-300)), standard_normal(t)).sum(axis=0)
        log_density = readings.log_value.reshape(t.shape[1:]) + log_jacobian
        return GivenUnknowns(self._certain(members.spread(x)), log_density, of_groups=(readings, exact))

    def posterior(self, t: Array, delta: Array) -> Posterior:
        return self._certain(self._centre + self._spread * t)

    def _of_groups(self, groups: Array) -> tuple[Array, Array]:
        assert self._design.random is not None
        leads = self._design.random.leads[groups]
        return self._centre[:, leads], self._spread[:, leads]

    @staticmethod
    def _stated(new: Design) -> Array:
        """The true values that were given, on the scale of their error."""
        return np.array([np.log(np.asarray(each.gold)) if each.logged else each.gold for each in new.readings])

    def told_by(self, new: Design, groups: Array) -> Array:
        centre, spread = self._of_groups(groups)
        return (self._stated(new) - centre) / np.where(spread > 0, spread, np.nan)

    def of_new_rows(self, new: Design, groups: Array, t: Array, model: LatentModel) -> Posterior:
        """Their readings are not used: they may be the very ones that the group's t rests on."""
        (centre, spread), stated = self._of_groups(groups), self._stated(new)
        x = np.where(np.isnan(stated), centre + spread * t, stated)
        layout = self._evidence.layout._replace(censored=0)
        return Posterior(layout, np.zeros((1, new.n)), x[:, None], np.zeros((self.latents, self.latents, 1, new.n)))

    def _certain(self, x: Array) -> Posterior:
        """From the latents (latents, rows), on the scale of their error."""
        return Posterior.at(self._evidence.layout.basis.all_features(x))


class GroupParts(NoUnknowns):
    """Each row has its own true value, of which a normal part is its group's. t is that part, standardised.

    Given t, it is one more covariate that the true value depends on.
    """

    rows_have_integrals = True

    def __init__(self, design: Design, measurement: Measurement) -> None:
        super().__init__(design)
        start = measurement.parameters.start
        self._measurement, self.latents = measurement, len(start.grouped)
        given = np.vstack([design.given.values, np.zeros((self.latents, design.n))])
        self._evidence = Evidence.of(measurement.readings, given, start.chain)
        self._levels = Levels.of(design)
        self.levels = self._levels.names

    def _has_axis(self, readings: Readings) -> bool:
        return readings.is_gaussian

    def admits(self, delta: Array) -> bool:
        return self._measurement.model(delta).share_within_groups > 0

    def coefficients(self, delta: Array) -> Array:
        model = self._measurement.model(delta)
        own = self._evidence.coefficients(model.given_group_parts())
        return np.concatenate([own, *self._levels.coefficients(model)], axis=-1)

    def given(self, members: Members, t: Array, at: AtDelta) -> GivenUnknowns:
        rows = members.stacked_rows(t.shape[1])
        posterior, exact = self._evidence_at(rows, members.spread(t)).at(*at)
        levels = self._levels.at(members.numbers, t, at.values)
        return GivenUnknowns(posterior, standard_normal(t).sum(axis=0), exact, None, levels)

    def posterior(self, t: Array, delta: Array) -> Posterior:
        evidence = self._evidence_at(np.arange(self._design.n), t)
        return evidence.posterior(self._measurement.model(delta).given_group_parts())

    def of_new_rows(self, new: Design, groups: Array, t: Array, model: LatentModel) -> Posterior:
        return posterior_of(model.given_group_parts(), new.readings, np.vstack([new.given.values, t]))

    def levels_at(self, groups: Array, t: Array, model: LatentModel | None) -> Array:
        if model is None or not self.levels:
            return super().levels_at(groups, t, model)
        found = self._levels.at(groups, t[:, None], np.concatenate(self._levels.coefficients(model)))
        return np.vstack([each.value for each in found])

    def _evidence_at(self, rows: Array, t: Array) -> Evidence:
        """Of these rows, with each one's t (latents, rows) in the columns that were left for it."""
        evidence, first = self._evidence.take(rows), 1 + len(self._design.given.names)
        for equation in evidence.equations:
            if isinstance(equation, TrueValue):
                equation.columns[first : first + self.latents] = t
        return evidence


def unknowns_of(design: Design, measurement: Measurement | None) -> NoUnknowns:
    if measurement is None:
        return NoUnknowns(design)
    return (OneTrueValue if design.per else GroupParts)(design, measurement)
