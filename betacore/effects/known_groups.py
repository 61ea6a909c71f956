"""What the responses of a fitted group say of its new rows.

They speak of the intercept and of the group's true values together, so the two are taken from one joint posterior.
That also moves with the coefficients: a higher overall intercept leaves less for each group's own.
"""

from dataclasses import dataclass, replace

import numpy as np

from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.group_unknowns import INTERCEPT_AXIS, NoUnknowns
from betacore.model.integration.placement import Placement
from betacore.model.measurement.latent import LatentModel
from betacore.model.posterior import Posterior


def drift_of(fitted: FitResult) -> Array:
    """How the mean of each group's unknowns moves with the coefficients: (coefficients, dimensions, groups)."""
    solution = fitted.solution
    in_theta = solution.nested(joint=False).drift(solution.theta)
    return np.einsum("tc,tdg->cdg", np.linalg.inv(solution.outcome.to_user), in_theta)


@dataclass(frozen=True)
class KnownGroups:
    """New rows of groups that were fitted. Each array has its group's entry for every row."""

    fitted: FitResult  # to one table
    rows: Design
    groups: Array
    unknowns: NoUnknowns
    placement: Placement
    drift: Array

    @classmethod
    def of(cls, fitted: FitResult, rows: Design, groups: Array, drift: Array) -> "KnownGroups":
        assert fitted.solution.groups is not None
        unknowns = fitted.solution.nested(joint=False).unknowns
        known = cls(fitted, rows, groups, unknowns, fitted.solution.groups.take(groups), drift[..., groups])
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
        """Of the latents, and lastly of the standardised intercept."""
        centre = self.placement.centre + np.tensordot(coefficients - self.fitted.estimates, self.drift, 1)
        if model is None or not self.unknowns.latents:
            of_x = self.fitted.posterior_of_x(self.rows.readings, self.rows.given.values, model)
            return of_x.with_normal(
                centre[INTERCEPT_AXIS], np.linalg.norm(self.placement.root[:, INTERCEPT_AXIS], axis=1)
            )

        def given(t: Array) -> Posterior:
            of_x = self.unknowns.of_new_rows(self.rows, self.groups, t[: self.unknowns.latents], model)
            return of_x.with_normal(t[INTERCEPT_AXIS], 0.0)

        middle = given(centre)  # each class's centre is linear in t
        loadings = [given(centre + axis).centre - middle.centre for axis in self.placement.root.transpose(2, 1, 0)]
        return middle.widened(np.stack(loadings, axis=1))
