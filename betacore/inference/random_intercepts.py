"""What a fit with random intercepts says of its groups, and of how much they differ."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from betacore.inference.estimators.solution import Solution
from betacore.inference.tails import normal_scores
from betacore.inference.uncertainty.covariance import Covariance
from betacore.inference.uncertainty.intervals import Intervals
from betacore.inference.uncertainty.profile import Profile
from betacore.model.arrays import Array
from betacore.model.design import INTERCEPT_SD, evaluate
from betacore.model.nested.placement import Placement
from betacore.model.response.response import Response

BEYOND_DOUBT = 60.0  # a likelihood ratio whose p, below 1e-14, needs no finer integrals or further tables
CLEAR_OF_ZERO = 3.0  # standard errors, beyond which an SD's interval is taken on the log scale


@dataclass(frozen=True)
class WithSd(Intervals):
    """Intervals of which one is for the SD of the intercepts, which cannot be negative."""

    others: Intervals
    place: int
    sd: float
    error: float
    solutions: tuple[Solution, ...]  # one for each completed table

    @classmethod
    def of(cls, others: Intervals, covariance: Covariance, solutions: tuple[Solution, ...]) -> "WithSd":
        place = solutions[0].design.place(INTERCEPT_SD)
        sd, variance = covariance.solved.estimates[place], covariance.coefficients[place, place]
        return cls(others, place, sd, variance**0.5, solutions)

    def __post_init__(self) -> None:
        vars(self).update(method=self.others.method, z=self.others.z)

    @cached_property
    def p(self) -> Array:
        """Without any spread, the likelihood ratio is 0 in half of all samples. Imputations give their median p."""
        first, *others = self.solutions
        if (ratio := self._ratio(first, rough=True)) < BEYOND_DOUBT:
            missed = self._ratio(first, rough=False) - ratio
            ratio = float(np.median([ratio, *(self._ratio(each, rough=True) for each in others)])) + missed
        p = np.array(self.others.p)
        p[self.place] = special.chdtrc(1, ratio) / 2 if ratio > 1e-6 else 1.0
        return p

    def p_of(self, position: int) -> float:
        return super().p_of(position) if position == self.place else self.others.p_of(position)

    def _ratio(self, solution: Solution, rough: bool) -> float:
        if rough and not solution.is_rough:
            solution = solution.roughly()
        return Profile(solution, [self.place]).deviance(np.zeros(1))

    def at(self, level: float) -> Array:
        limits = np.array(self.others.at(level))
        own = limits[:, self.place]
        if self.method in ("wald", "jackknife", "fieller") and self.sd > CLEAR_OF_ZERO * self.error:
            own[:] = self.sd * np.exp(own / self.sd - 1)
        own[0] = np.fmax(own[0], 0)
        return limits


def quantile_scores(solution: Solution, rng: np.random.Generator) -> Array:
    """Quantile residuals. A group's unknowns get one draw from their posterior, which leaves the residuals independent
    and standard normal under the model (Waagepetersen, 2006), even if people dropped out after a poor visit."""
    if solution.groups is not None:
        solution = solution.given_groups(solution.groups.placement.draw(rng))
    return normal_scores(solution.outcome.family, solution.outcome.y, solution.slopes, solution.posterior, rng)


def draw_response(solution: Solution, rng: np.random.Generator) -> Response:
    """New responses, from new intercepts and new true values. The measurements stay."""
    design, measurement = solution.design, solution.measurement
    assert design.random is not None
    if measurement is None:
        features = np.empty((0, design.n))
    elif not measurement.parameters.start.grouped:
        features = measurement.posterior(solution.delta).draw(rng)
        features = features[:, design.per.lead_of_row] if design.per else features
    else:
        objective = solution.nested(joint=False)
        prior = objective.guide(solution.delta).prior
        t = Placement(prior.centre[:, 0], prior.root[0]).draw(rng)[:, design.random.codes]
        features = objective.unknowns.posterior(t, solution.delta).draw(rng)
    offset = (design.effect_columns() * (solution.effects_root @ design.random.draw(rng))).sum(axis=0)
    return solution.outcome.family.draw(
        evaluate(replace(solution.outcome, offset=offset).slopes(solution.theta), features), rng
    )
