"""Integrates along lines by a ladder of rules, moving only the lines that fail a rule's check to a finer one."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from betacore.model.arrays import ALL, Array, Rows
from betacore.model.integration.peaks import Peaks
from betacore.model.integration.rules import FIRST_WIDE_RULE, Rule, Trial
from betacore.model.linalg import log_sum_exp
from betacore.model.response.links import LOG_ROOT_2PI

HOPELESS = 40  # a line that fails the first rule by this factor would fail the second too


class Limit(NamedTuple):
    """The factor Φ(start + slope·u) along each line."""

    start: Array
    slope: Array

    def tilted(self, centre: Array, spread: Array) -> tuple[Array, Array]:
        """The mean and the SD of a normal, once it has been multiplied by this."""
        scale = np.sqrt(1 + (self.slope * spread) ** 2)
        distance, rate = (self.start + self.slope * centre) / scale, self.slope * spread / scale
        mills = np.exp(-0.5 * distance**2 - LOG_ROOT_2PI - special.log_ndtr(distance))
        return centre + spread * rate * mills, spread * np.sqrt(1 - rate**2 * np.clip(mills * (distance + mills), 0, 1))


def climb(
    rules: Sequence[Rule],
    integrand: Callable[[Rows, Array], Any],
    peaks: Peaks | None,
    limits: Sequence[Limit],
    wanted: Array,
    log_integrals: Array,
) -> tuple[list[Trial], Array]:
    """Fills in log E exp(integrand) over a standard normal u, for the `wanted` lines (a mask).

    Gives the nodes that were used, and a mask of the lines that even the last rule could not resolve.
    """
    size = len(wanted)
    centre, spread, risky = peaks.guess() if peaks else (np.zeros(size), np.ones(size), np.zeros(size, dtype=bool))
    level = np.where(wanted, risky, -1)  # of the rule that each line tries next; −1 once it is done
    trials = []
    for index, rule in enumerate(rules):
        if level.max() < index:
            break
        if index == 1 and peaks:
            hard = np.flatnonzero(level > 0)
            centre[hard], spread[hard], risky = peaks.locate(hard, centre[hard])
            level[hard[risky]] = FIRST_WIDE_RULE
        chosen = np.flatnonzero(level == index)
        if not len(chosen):
            continue
        lines = ALL if len(chosen) == size else chosen  # a slice gives views where an index would copy
        peak = centre[lines], spread[lines]
        for start, slope in limits:
            peak = Limit(start[lines], slope[lines]).tilted(*peak)
        u, log_weights = rule.place(*peak)
        evaluated = integrand(lines, u)
        log_integrals[lines], shares = log_sum_exp(evaluated.value + log_weights)
        excess = rule.excess(shares)
        failed = excess > 1
        level[lines] = np.where(failed, index + 1 + (index == 0) * (excess > HOPELESS), -1)
        if not failed.all():
            trials.append(Trial(lines, shares * ~failed, evaluated))
    return trials, level >= 0
