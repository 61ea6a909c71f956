"""Rows that were lost to missing values, and keeping them by imputation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from betacore.advice.choices import Draft
from betacore.advice.topic import BIASED, Concern, Remedy, Topic, Warned
from betacore.data.sample.sample import Sample
from betacore.diagnostics.checks import CLEARLY
from betacore.diagnostics.regression import Units, differs_between
from betacore.inference.result import FitResult
from betacore.text import when

MANY_LOST, MOST_IMPUTED = 0.1, 0.5
IMPUTATIONS = 20
# Where no column lacks more than this share, half as many leave a Monte Carlo error below 0.15 standard errors.
FEW_GAPS = 0.2


class LostRows(NamedTuple):
    lost: int
    wanted: int
    keepable: int  # by imputing
    direction: str | None  # in which their responses clearly differ
    largest_share: float  # that any one column lacks

    def clause(self, verb: str) -> str:
        differ = when(self.direction, f", and their responses are {self.direction}")
        return f"{self.lost:,} of {self.wanted:,} rows {verb} left out for a missing value{differ}"

    @property
    def worth_imputing(self) -> bool:
        return bool(self.direction and self.keepable) or MANY_LOST < self.keepable / self.wanted <= MOST_IMPUTED


def lost_rows(sample: Sample) -> LostRows | None:
    """None if they are few, and like the rest."""
    losses = sample.losses
    response = losses.responses
    is_lost = np.arange(len(response) + sample.design.n) < len(response)
    test = differs_between(np.r_[response, sample.observed], is_lost, Units())
    direction = ("higher" if test.sign > 0 else "lower") if test.p < CLEARLY and not test.small else None
    if direction or losses.lost > MANY_LOST * losses.wanted:
        return LostRows(
            losses.lost, losses.wanted, losses.keepable, direction, max(losses.lacking.values()) / losses.wanted
        )
    return None


def _impute(lost: LostRows) -> Remedy:
    some = "them" if lost.keepable == lost.lost else f"{lost.keepable:,} of them"
    tables = IMPUTATIONS if lost.largest_share > FEW_GAPS else IMPUTATIONS // 2
    return Remedy(
        f"keep {some}, by imputation", {"impute": tables}, title=when(lost.worth_imputing, "multiple imputation")
    )


def choose_imputation(draft: Draft) -> None:
    if draft.is_open("impute") and (lost := lost_rows(draft.unshaped())) and lost.worth_imputing:
        draft.adopt(_impute(lost).choice(f"otherwise {lost.clause('would be')}"), provided=Draft.unshaped)


def concerns(fitted: FitResult) -> Iterator[Concern]:
    if lost := lost_rows(fitted.sample):
        consequence = BIASED if lost.direction else "That costs precision, and biases the effects if those rows differ."
        remedies = (_impute(lost),) if lost.keepable and not fitted.analysis.impute else ()
        yield Concern("missing_rows", lost.clause("were"), consequence, remedies)


TOPIC = Topic(
    concerns=concerns,
    warned={
        "mostly_missing": Warned("over half of a column is missing", "The result leans on the gaps being at random."),
        "pooled": Warned("there are too few imputations for so much missing information"),
        "imputations_failed": Warned("some imputed tables had no estimate"),
    },
)
