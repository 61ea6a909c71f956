"""Intervals and tests for the SDs of random effects and for their correlation, which all have boundaries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from betacore.inference.estimators.solution import Solution
from betacore.inference.uncertainty.covariance import Covariance, quantiles, two_sided_p
from betacore.inference.uncertainty.intervals import Intervals, Wald
from betacore.inference.uncertainty.profile import Profile
from betacore.model.arrays import Array
from betacore.model.random_effects import CORRELATION, RandomEffects

BEYOND_DOUBT = 60.0  # a likelihood ratio whose p, below 1e-13, needs no finer integrals or further tables
CLEAR_OF_ZERO = 3.0  # standard errors, beyond which an SD's interval is taken on the log scale


@dataclass(frozen=True)
class WithSpreads(Intervals):
    others: Intervals
    covariance: Covariance
    solutions: tuple[Solution, ...]  # one for each completed table

    def __post_init__(self) -> None:
        vars(self).update(
            method=self.others.method,
            z=np.where(np.isnan(self.others.z), Wald.of(self.covariance).z, self.others.z),
            _tested={},
        )

    @property
    def _random(self) -> RandomEffects:
        assert self.solutions[0].design.random is not None
        return self.solutions[0].design.random

    @property
    def _places(self) -> dict[int, str]:
        return dict(enumerate(self._random.names, self.solutions[0].design.blocks.random.start))

    @cached_property
    def p(self) -> Array:
        return np.array([self.p_of(position) for position in range(len(self.z))])

    def p_of(self, position: int) -> float:
        if position not in self._places:
            return self.others.p_of(position)
        if self._places[position] == CORRELATION:
            angle, error = self._angle(position)
            return float(two_sided_p(np.array((angle - np.pi / 2) / error), self.covariance.df))
        tested: dict[int, float] = vars(self)["_tested"]
        if position not in tested:
            tested[position] = self._p_of_no_spread(self._random.null(position - min(self._places)))
        return tested[position]

    def _p_of_no_spread(self, held: Array) -> float:
        """At a boundary the likelihood ratio is an even mixture of χ² on q − 1 and q degrees of freedom, where q
        parameters vanish (Stram and Lee, 1994). Imputations give their median p."""

        def ratio_in(solution: Solution) -> float:
            return Profile.of_combinations(solution, solution.design.blocks.random, held).deviance(np.zeros(len(held)))

        first, *others = self.solutions
        if (ratio := ratio_in(first.roughly())) < BEYOND_DOUBT:
            missed = ratio_in(first) - ratio
            ratio = float(np.median([ratio, *(ratio_in(each.roughly()) for each in others)])) + missed
        fewer = special.chdtrc(len(held) - 1, ratio) if len(held) > 1 else 0.0
        return float(fewer + special.chdtrc(len(held), ratio)) / 2 if ratio > 1e-6 else 1.0

    def _angle(self, position: int) -> tuple[float, float]:
        """Whose cosine the correlation is, with its standard error. See `RandomEffects.correlation_variance`."""
        angle = float(np.arccos(np.clip(self.covariance.solved.estimates[position], -1, 1)))
        error = float(self.covariance.coefficients[position, position]) ** 0.5
        return angle, np.inf if error > 0.999 else min(error / max(np.sin(angle), 1e-12), (2**0.5 * error) ** 0.5)

    def at(self, level: float) -> Array:
        limits, wald = np.array(self.others.at(level)), Wald.of(self.covariance)
        # A profile holds one linear function of θ, and with a slope the SDs are no such thing.
        symmetric = self.method in ("wald", "jackknife", "fieller") or (self.method == "profile" and self._random.slope)
        for position, name in self._places.items():
            own, estimate = limits[:, position], self.covariance.solved.estimates[position]
            if symmetric and name == CORRELATION:
                angle, error = self._angle(position)
                own[:] = np.cos(
                    np.clip(angle + np.array([1, -1]) * quantiles(level, self.covariance.df) * error, 0, np.pi)
                )
            elif symmetric:
                own[:] = wald.at(level)[:, position]
                if estimate > CLEAR_OF_ZERO * wald.standard_errors[position]:
                    own[:] = estimate * np.exp(own / estimate - 1)
            own[0] = np.fmax(own[0], -1 if name == CORRELATION else 0)
        return limits
