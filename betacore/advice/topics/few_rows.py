"""How many coefficients the rows can carry."""

from collections.abc import Iterator

from betacore.advice.choices import Draft
from betacore.advice.topic import NARROW, Concern, Remedy, Topic, Warned
from betacore.errors import Note
from betacore.inference.leverage import widening
from betacore.inference.result import FitResult
from betacore.model.design import Design
from betacore.text import when

FEWEST_FOR_EACH = 10  # coefficient
ENOUGH_FOR_ONE_MORE = 15  # for each, before any is added unasked
NOTICEABLE_WIDENING = 0.08  # without it, a 95% interval would cover about 94%


def has_room(design: Design, more: int = 0) -> bool:
    return design.n >= ENOUGH_FOR_ONE_MORE * (len(design.parameters) + more)


def has_few_rows(design: Design) -> bool:
    return design.n < FEWEST_FOR_EACH * len(design.parameters)


def cautions(fitted: FitResult) -> Iterator[Note]:
    if has_few_rows(design := fitted.design):
        message = (
            f"{design.n} rows for {len(design.parameters)} coefficients is fewer than {FEWEST_FOR_EACH} each. "
            + when(fitted.family.has_precision and not design.penalised, "The precision tends to come out too high. ")
            + "The intervals may be too narrow. Use fewer terms if you can."
        )
        yield Note("few_rows", message, "warning")


def _take_small_sample(draft: Draft, evidence: str) -> bool:
    resampled = draft.analysis.jackknifes or draft.analysis.interval == "bootstrap"
    return not resampled and draft.adopt(_SMALL_SAMPLE.choice(evidence), provided=bool)


_SMALL_SAMPLE = Remedy(
    "allow for the few rows in the standard errors",
    {"small_sample": True},
    title="robust standard errors that allow for few rows (HC3)",
    take=_take_small_sample,
)


def concerns(fitted: FitResult) -> Iterator[Concern]:
    """A fit lies closest to the rows that it rests on, so their residuals understate the scatter."""
    if fitted.covariance.method != "sandwich" or fitted.design.by_leverage or not fitted.analysis.has_sandwich_of_rows:
        return
    if widening(fitted.solution) > NOTICEABLE_WIDENING:
        clause = "some estimates rest on too few rows for ordinary robust standard errors"
        yield Concern("few_for_sandwich", clause, NARROW, (_SMALL_SAMPLE,))


TOPIC = Topic(
    cautions=cautions,
    concerns=concerns,
    warned={"few_rows": Warned("there are few rows for a model of this size", NARROW)},
)
