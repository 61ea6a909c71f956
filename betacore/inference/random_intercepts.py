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
from betacore.model.design import Response, evaluate
from betacore.model.nested import Nested

CLEAR_OF_ZERO = 3.0  # standard errors, beyond which an SD's interval is taken on the log scale


@dataclass(frozen=True)
class WithSd(Intervals):
    """Intervals whose last coefficient is an SD, which cannot be negative."""

    others: Intervals
    sd: float
    error: float
    solutions: tuple[Solution, ...]  # one for each completed table

    @classmethod
    def of(cls, others: Intervals, covariance: Covariance, solutions: tuple[Solution, ...]) -> "WithSd":
        return cls(others, covariance.solution.estimates[-1], covariance.coefficients[-1, -1] ** 0.5, solutions)

    def __post_init__(self) -> None:
        vars(self).update(method=self.others.method, z=self.others.z)

    @cached_property
    def p(self) -> Array:
        """Without any spread, the likelihood ratio is 0 in half of all samples. Imputations give their median p."""
        ratios = [max(Profile(each, [len(each.theta) - 1]).deviance(np.zeros(1)), 0.0) for each in self.solutions]
        ratio = np.median(ratios)
        return np.append(self.others.p[:-1], special.chdtrc(1, ratio) / 2 if ratio > 1e-6 else 1.0)

    def at(self, level: float) -> Array:
        limits = np.array(self.others.at(level))
        if self.method in ("wald", "jackknife") and self.sd > CLEAR_OF_ZERO * self.error:
            limits[:, -1] = self.sd * np.exp(limits[:, -1] / self.sd - 1)
        limits[0, -1] = np.fmax(limits[0, -1], 0)
        return limits


def quantile_scores(solution: Solution, rng: np.random.Generator) -> Array:
    """Quantile residuals. A group's unknowns get one draw from their posterior, which leaves the residuals independent
    and standard normal under the model (Waagepetersen, 2006), even if people dropped out after a poor visit."""
    if solution.groups is not None:
        solution = solution.given_groups(solution.groups.draw(rng))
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
        first = Nested(design, None, measurement)
        features = first.posterior(solution.delta, first.integrate(solution.delta)[1].draw(rng)).draw(rng)
    offset = solution.estimates[-1] * rng.standard_normal(design.random.count)[design.random.codes]
    return solution.outcome.family.draw(
        evaluate(replace(solution.outcome, offset=offset).slopes(solution.theta), features), rng
    )
