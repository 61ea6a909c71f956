"""Point estimates: a plain maximum, and what raking and pooling, which wrap such maxima, have in common with it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from betacore.estimators import ESTIMATORS, Estimator, EstimatorKey
from betacore.inference.estimators.raking import Raking
from betacore.inference.estimators.search import Search, Status
from betacore.model.arrays import Array
from betacore.model.design import Design, Parameter, Sampling
from betacore.model.differences import JointOnFixedNodes
from betacore.model.measurement.latent import LatentModel
from betacore.model.measurement.study import Measurement
from betacore.model.nested.likelihood import Nested, Posteriors
from betacore.model.nested.rungs import COARSEST, ROUGHEST, Nesting
from betacore.model.nested.unknowns import NoUnknowns, unknowns_of
from betacore.model.objectives import Joint, Likelihood, SecondStage
from betacore.model.outcome import Outcome
from betacore.model.posterior import Posterior
from betacore.model.solver import FOR_HESSIAN, Maximum


class Solved:
    """The estimates of one estimator. Whatever is not overridden is that of the `plain` solution inside."""

    @property
    def plain(self) -> "Solution":
        """The one maximum that residuals and checks are taken from."""
        raise NotImplementedError

    @property
    def study(self) -> Design:
        """The design that was given to the estimator, which is what a resample is drawn from."""
        return self.plain.design

    @property
    def estimates(self) -> Array:
        return self.plain.outcome.coefficients(self.plain.theta)

    @cached_property
    def named(self) -> dict[Parameter, float]:
        return dict(zip(self.plain.design.parameters, self.estimates.tolist(), strict=True))

    @cached_property
    def latent_model(self) -> LatentModel | None:
        plain = self.plain
        return None if plain.measurement is None else plain.measurement.model(plain.delta)

    @property
    def raking(self) -> Raking | None:
        return None

    def df_of(self, sampling: Sampling) -> int:
        design = self.plain.design
        return max(sampling.df - (len(design.mean.names) - 1), 1) if design.by_leverage else sampling.df

    def of_study(self, influences: Array) -> Array:
        """The influences (parameters, rows) of the study's rows, from those in the plain solution."""
        return influences


@dataclass(frozen=True)
class Solution(Solved):
    """The maximum of one objective."""

    key: EstimatorKey
    design: Design
    outcome: Outcome
    posterior: Posterior  # of x as the estimator sees it; empty for a plain fit
    maximum: Maximum  # in θ, or in (θ, δ) for a joint fit
    status: Status
    measurement: Measurement | None = None
    first_stage: Array | None = None  # δ from ℓ1 alone
    # With random effects: each group's posterior of its unknowns. `outcome` and `posterior` are then at its mean.
    groups: Posteriors | None = None
    nesting: Nesting = COARSEST

    @property
    def plain(self) -> "Solution":
        return self

    @property
    def estimator(self) -> Estimator:
        return ESTIMATORS[self.key]

    @property
    def theta(self) -> Array:
        return self.maximum.point[: len(self.outcome.start)]

    @cached_property
    def to_user(self) -> Array:
        """The derivatives of the estimates in θ."""
        return self.outcome.rates(self.theta)

    @property
    def is_joint(self) -> bool:
        return len(self.maximum.point) > len(self.outcome.start)

    @property
    def delta(self) -> Array:
        assert self.first_stage is not None
        return self.maximum.point[len(self.outcome.start) :] if self.is_joint else self.first_stage

    @property
    def is_rough(self) -> bool:
        return self.outcome.accuracy.is_rough

    @property
    def plugs_in(self) -> bool:
        return self.measurement is not None and self.estimator.plugs_in

    def objective(self) -> Likelihood:
        """The function that `maximum` maximises."""
        if self.design.random:
            return self.nested(self.is_joint)
        return objective_of(self.measurement if self.is_joint else None, self.posterior, self.outcome)

    def roaming(self) -> "Solution":
        """With nodes that follow the point, for use far from the maximum."""
        return replace(self, nesting=self.nesting._replace(anchor=None))

    def roughly(self) -> "Solution":
        """For questions about its likelihood that need few digits."""
        nesting = ROUGHEST if self.nesting.anchor is None else self.nesting
        return replace(self, outcome=self.outcome.roughly(), nesting=nesting)

    def nested(self, joint: bool) -> Nested:
        delta = None if joint or self.measurement is None else self.delta
        return Nested(self.design, self.outcome, self.measurement, delta, self.nesting)

    @property
    def effects_root(self) -> Array:
        """What turns the last of a group's unknowns into its random effects."""
        assert self.design.random is not None
        return self.design.random.root(self.theta[self.design.blocks.random])

    def with_groups(self, objective: Nested) -> "Solution":
        """Once the `objective` has been climbed to this maximum."""
        groups = objective.posteriors(self.maximum.point)
        return replace(self.given_groups(groups.placement.centre, objective.unknowns), groups=groups)

    def given_groups(self, t: Array, unknowns: NoUnknowns | None = None) -> "Solution":
        """With the groups' unknowns t (dimensions, groups) taken as known, so that the rows are independent."""
        assert self.design.random is not None
        unknowns, root = unknowns or unknowns_of(self.design, self.measurement), self.effects_root
        codes, delta = self.design.random.codes, self.delta if self.measurement else np.empty(0)
        offset = (self.design.effect_columns() * (root @ t[-len(root) :, codes])).sum(axis=0)
        t = t[: unknowns.latents, codes]
        offset += self.design.from_levels(
            unknowns.levels, unknowns.levels_at(codes, t, self.latent_model), self.estimates
        )
        posterior = unknowns.posterior(t, delta)
        return replace(self, outcome=replace(self.outcome, offset=offset), posterior=posterior)

    def search(self, tolerance: float = FOR_HESSIAN) -> Search:
        objective = partial(objective_of, self.measurement if self.is_joint else None, self.posterior)
        return Search(objective, self.outcome, self.posterior, tolerance)

    @property
    def slopes(self) -> Array:
        return self.outcome.slopes(self.theta)

    @property
    def predictors(self) -> Array:
        """(predictors, rows), with x at its predicted value."""
        return self.outcome.predictors(self.theta, self.posterior.mean)

    def predictors_at(self, coefficients: Array) -> Array:
        return self.outcome.predictors(self.outcome.theta_of(coefficients), self.posterior.mean)


@dataclass(frozen=True)
class Raked(Solved):
    """A plain fit to the true values, under raked weights."""

    weighted: Solution
    calibration: Raking

    @property
    def plain(self) -> Solution:
        return self.weighted

    @property
    def raking(self) -> Raking:
        return self.calibration

    @property
    def study(self) -> Design:
        return self.raking.study

    def df_of(self, sampling: Sampling) -> int:
        return self.raking.df

    def of_study(self, influences: Array) -> Array:
        return self.raking.influences(influences)


def objective_of(measurement: Measurement | None, posterior: Posterior, outcome: Outcome) -> Likelihood:
    """The joint likelihood if a `measurement` is given, and otherwise the second stage."""
    if measurement is None:
        return SecondStage(outcome, posterior)
    return Joint(measurement, outcome) if outcome.accuracy.adapts else JointOnFixedNodes(measurement, outcome)


def at_maximum(earlier: Solution, maximum: Maximum) -> Solution:
    """A joint fit moves the posterior too."""
    moved = replace(earlier, maximum=maximum)
    if moved.measurement is None or not moved.is_joint:
        return moved
    return replace(moved, posterior=moved.measurement.posterior(moved.delta))
