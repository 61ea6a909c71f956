"""A count that was divided by its total before it was analysed."""

from collections.abc import Iterator

from betacore.advice.topic import Concern, Remedy, Topic
from betacore.inference.result import FitResult
from betacore.text import Name, say

LARGE_TOTAL = 100  # chance alone then moves a share by at most 5 points
_CONSEQUENCE = (
    "A share of few then weighs as much as one of many, and a chance 0 passes for a limit. The effects may be biased, "
    "and their intervals too wide."
)


def concerns(fitted: FitResult) -> Iterator[Concern]:
    """It changes the response, so it is left to the user."""
    if (behind := fitted.sample.counts_behind) is None or behind.small_total >= LARGE_TOTAL:
        return
    count, other = Name(behind.counted), Name(behind.other)
    total = other if behind.is_total else say("({} + {})", count, other)
    clause = say(
        "{} is the share {} / {}, and some of those totals are small", Name(fitted.analysis.response), count, total
    )
    if not behind.is_total:
        advice = say(" Add their sum as a new column, and analyse {} as a count out of that.", count)
        yield Concern("share_of_counts", clause, _CONSEQUENCE + advice)
        return
    keys = {"response": behind.counted, "total": behind.other, "bounds": (0.0, 1.0)}
    keys |= {"boundary": "model"} if fitted.analysis.boundary in ("squeeze", "drop") else {}
    remedy = Remedy(say("analyse {} as a count out of {}", count, other), keys)
    yield Concern("share_of_counts", clause, _CONSEQUENCE, (remedy,))


TOPIC = Topic(concerns=concerns)
