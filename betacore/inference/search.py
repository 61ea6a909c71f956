"""Finds the maximum of a likelihood in θ, and says what is wrong when there is none."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from betacore.data.design import Array
from betacore.model.measurement import Posterior
from betacore.model.outcome import Outcome
from betacore.model.solver import Maximum, Objective, maximise

Status = Literal["ok", "precision_unbounded", "not_converged"]

# Beyond this φ·μ(1 − μ), a row's scatter is below what the density can resolve in double precision.
LOG_SHARPEST = np.log(1e9)
LOG_RUNAWAY_GROWTH = np.log(100)
# Rival maxima arise where the precision is poorly determined; the sweep in benchmarks/ tests this limit.
DOUBTFUL_LOG_PRECISION_SE = 0.25
# With such an error the likelihood is within about 0.001 of its value at an infinite φ.
MEANINGLESS_LOG_PRECISION_SE = 25


class Search:
    """Maximises an objective whose point starts with θ."""

    def __init__(self, objective: Objective, outcome: Outcome, posterior: Posterior) -> None:
        self._objective, self._outcome, self._centres = objective, outcome, posterior.collapsed()
        self._size = len(outcome.start)

    def climb(self, start: Array) -> Maximum:
        maximum = maximise(self._objective, start, self._too_sharp)
        if maximum.converged and self.log_precision_se(maximum) > MEANINGLESS_LOG_PRECISION_SE:
            return maximum._replace(converged=False)
        return maximum

    def best_from(self, first: Maximum, start: Array) -> Maximum:
        """`first`, unless it is doubtful and a climb from elsewhere gets higher."""
        if first.converged and self.log_precision_se(first) < DOUBTFUL_LOG_PRECISION_SE:
            return first
        best = first
        for point in self._other_starts(first.point if first.converged else start):
            rival = self.climb(point)
            if rival.value > best.value + (-1e-6 if rival.converged and not best.converged else 1e-3):
                best = rival
        return best

    def status(self, maximum: Maximum) -> Status:
        if maximum.converged:
            return "ok"
        growth = self._log_precision(maximum.point).max() - self._log_precision(self._outcome.start).max()
        return (
            "precision_unbounded" if growth > LOG_RUNAWAY_GROWTH or self._too_sharp(maximum.point) else "not_converged"
        )

    def log_precision_se(self, maximum: Maximum) -> float:
        """The root mean square over rows of the standard error of log φ."""
        part, power = self._outcome.parts[1], self._outcome.family.precision_link.power
        spread = float(np.sqrt(np.linalg.inv(-maximum.hessian)[part, part].trace()))
        return spread if power is None else power * spread / abs(maximum.point[part][0])

    def _other_starts(self, point: Array) -> Iterator[Array]:
        part, logarithmic = self._outcome.parts[1], self._outcome.family.precision_link.power is None
        level = np.zeros(len(point))
        level[part.start] = 1.0 if logarithmic else point[part.start]
        yield point + 3 * level
        flat = point.copy()
        flat[part][1:] = 0
        for column in range(part.start + 1, part.stop):
            for tilt in (2.0, -2.0) if logarithmic else (0.7, -0.7):
                tilted = flat + level
                tilted[column] += tilt * level[part.start]
                yield tilted

    def _log_precision(self, point: Array) -> Array:
        zeta = self._outcome.loadings(point[: self._size], self._centres)[1, 0]
        return self._outcome.family.precision_link.precision(zeta).log_phi

    def _too_sharp(self, point: Array) -> bool:
        mean, precision = self._outcome.family.at(*self._outcome.loadings(point[: self._size], self._centres)[:, 0])
        return bool((precision.log_phi + mean.log_mu + mean.log_rest).max() > LOG_SHARPEST)
