"""What the responses of a fitted group say of its new rows.

They speak of its random effects and of its true values together, so the two are taken from one joint posterior.
That also moves with the coefficients: a higher overall intercept leaves less for each group's own.
"""

from dataclasses import dataclass, replace

import numpy as np

from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.linalg import block_diagonal
from betacore.model.measurement.latent import LatentModel
from betacore.model.nested.likelihood import Nested, Posteriors
from betacore.model.nested.placement import Placement
from betacore.model.nested.unknowns import NoUnknowns, unknowns_of
from betacore.model.posterior import Posterior


def posteriors_of(fitted: FitResult) -> Posteriors:
    """Of each group's latents' part of t and then of its effects in η's units. The drift is in the coefficients."""
    solution, random = fitted.solution, fitted.design.random
    assert solution.groups is not None and random is not None
    (centre, root), drift = solution.groups
    own, part = solution.effects_root, fitted.design.blocks.random
    to_effects = block_diagonal([np.eye(len(centre) - len(own)), own])
    drift = to_effects @ drift
    drift[part, -len(own) :] += random.basis @ centre[-len(own) :]
    if random.slope:  # at a correlation of ±1, θ is no smooth function of the coefficients
        drift[part] = 0
    in_coefficients = np.einsum(
        "tc,tdg->cdg", np.linalg.inv(solution.outcome.to_user if random.slope else solution.to_user), drift
    )
    return Posteriors(Placement(to_effects @ centre, to_effects @ root), in_coefficients)


@dataclass(frozen=True)
class KnownGroups:
    """New rows of groups that were fitted, or of `new` ones. Each array has its group's entry for every row."""

    fitted: FitResult  # to one table
    rows: Design
    groups: Array
    unknowns: NoUnknowns
    placement: Placement
    drift: Array
    is_new: bool = False

    @classmethod
    def new(cls, fitted: FitResult, rows: Design) -> "KnownGroups":
        """Groups of which only the readings in these rows are known. Those speak of their true levels too."""
        solution, random = fitted.solution, rows.random
        assert solution.measurement is not None and random is not None
        objective = Nested(rows, None, replace(solution.measurement, readings=rows.readings))
        prior, own = objective.guide(solution.delta).prior.take(random.codes), solution.effects_root
        centre = np.pad(prior.centre[:, 0], ((0, len(own)), (0, 0)))
        root = np.array([block_diagonal([each, own]) for each in prior.root[0]])
        drift = np.zeros((len(fitted.estimates), *centre.shape))
        return cls(fitted, rows, random.codes, objective.unknowns, Placement(centre, root), drift, is_new=True)

    def take(self, rows: Array) -> "KnownGroups":
        own = self.rows.take(rows), self.groups[rows], self.unknowns, self.placement.take(rows), self.drift[..., rows]
        return KnownGroups(self.fitted, *own, self.is_new)

    @classmethod
    def of(cls, fitted: FitResult, rows: Design, groups: Array) -> "KnownGroups":
        unknowns = unknowns_of(fitted.solution.design, fitted.solution.measurement)
        placement, drift = posteriors_of(fitted)
        known = cls(fitted, rows, groups, unknowns, placement.take(groups), drift[..., groups])
        for dimension, values in enumerate(unknowns.told_by(rows, groups)):
            known = known._given(dimension, values)
        return known

    def _given(self, dimension: int, values: Array) -> "KnownGroups":
        """With one element of t known, wherever it is not NaN."""
        centre, root = self.placement
        gain = np.where(np.isnan(values), 0, self.placement.gain(dimension))
        centre = centre + gain * np.nan_to_num(values - centre[dimension])
        root = root - gain.T[:, :, None] * root[:, None, dimension]
        return replace(self, placement=Placement(centre, root), drift=self.drift - gain * self.drift[:, [dimension]])

    def moved(self, reach: float) -> list["KnownGroups"]:
        """With the unknowns' mean so many SDs along each of their axes in turn."""
        centre, root = self.placement
        return [replace(self, placement=Placement(centre + reach * axis, root)) for axis in root.transpose(2, 1, 0)]

    def posterior(self, coefficients: Array, model: LatentModel | None) -> Posterior:
        """Of the latents, and lastly of what each row's group adds to η, standardised as in `Design.mean_slopes`."""
        centre = self.placement.centre + np.tensordot(coefficients - self.fitted.estimates, self.drift, 1)
        spread = self.rows.mean_slopes(coefficients)[-1]
        columns = self.rows.effect_columns() / spread
        axes = self.placement.root.transpose(2, 1, 0)

        def of_effects(t: Array) -> Array:
            return (columns * t[..., -len(columns) :, :]).sum(axis=-2)

        if model is None or not self.unknowns.latents:
            of_x = self.fitted.posterior_of_x(self.rows.readings, self.rows.given.values, model)
            return of_x.with_normal(of_effects(centre), np.linalg.norm(of_effects(axes), axis=0))

        def given(t: Array) -> Posterior:
            of_x = self.unknowns.of_new_rows(self.rows, self.groups, t[: self.unknowns.latents], model)
            levels = self.unknowns.levels_at(self.groups, t[: self.unknowns.latents], model)
            shift = self.rows.from_levels(self.unknowns.levels, levels, coefficients)
            return of_x.with_normal(of_effects(t) + shift / spread, 0.0)

        middle = given(centre)  # each class's centre is linear in t
        return middle.widened(np.stack([given(centre + axis).centre - middle.centre for axis in axes], axis=1))
