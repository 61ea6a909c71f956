"""How many coefficients the rows can carry."""

from collections.abc import Iterator

from betacore.advice.topic import NARROW, Topic, Warned
from betacore.errors import Note
from betacore.inference.result import FitResult
from betacore.model.design import Design
from betacore.text import when

FEWEST_FOR_EACH = 10  # coefficient
ENOUGH_FOR_ONE_MORE = 15  # for each, before any is added unasked


def has_room(design: Design, more: int = 0) -> bool:
    return design.n >= ENOUGH_FOR_ONE_MORE * (len(design.parameters) + more)


def cautions(fitted: FitResult) -> Iterator[Note]:
    if (rows := fitted.design.n) < FEWEST_FOR_EACH * (size := len(fitted.estimates)):
        message = (
            f"{rows} rows for {size} coefficients is fewer than {FEWEST_FOR_EACH} each. "
            + when(fitted.family.has_distribution, "The precision tends to come out too high. ")
            + "The intervals may be too narrow. Use fewer terms if you can."
        )
        yield Note("few_rows", message, "warning")


TOPIC = Topic(cautions=cautions, warned={"few_rows": Warned("there are few rows for a model of this size", NARROW)})
