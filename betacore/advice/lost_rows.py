"""Whether the rows that were lost to missing values matter."""

from typing import NamedTuple

import numpy as np

from betacore.data.sample.sample import Sample
from betacore.diagnostics.misfit import CLEARLY
from betacore.diagnostics.regression import Units, differs_between

MANY_LOST, MOST_IMPUTED = 0.1, 0.5
IMPUTATIONS = 20


class LostRows(NamedTuple):
    lost: int
    wanted: int
    with_response: int  # those that imputing could keep
    direction: str | None  # in which their responses clearly differ

    def clause(self, verb: str) -> str:
        differ = f", and their responses are {self.direction}" * bool(self.direction)
        return f"{self.lost:,} of {self.wanted:,} rows {verb} left out for a missing value{differ}"

    @property
    def worth_imputing(self) -> bool:
        return bool(self.direction) or MANY_LOST < self.with_response / self.wanted <= MOST_IMPUTED


def lost_rows(sample: Sample) -> LostRows | None:
    """None if they are few, and like the rest."""
    losses = sample.losses
    response = np.asarray(next(iter(losses.left_out.values())))
    response = response[np.isfinite(response)]
    is_lost = np.arange(len(response) + sample.design.n) < len(response)
    test = differs_between(np.r_[response, sample.observed], is_lost, Units())
    direction = ("higher" if test.sign > 0 else "lower") if test.p < CLEARLY and not test.small else None
    if direction or losses.lost > MANY_LOST * losses.wanted:
        return LostRows(losses.lost, losses.wanted, len(response), direction)
    return None
