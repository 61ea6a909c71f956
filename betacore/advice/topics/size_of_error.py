"""An error that was ignored, or that is most of what a reading holds."""

from collections.abc import Iterator

import numpy as np

from betacore.advice.topic import BIASED, Concern, Remedy, Topic, Warned
from betacore.errors import Note
from betacore.inference.result import FitResult
from betacore.model.readings import Readings
from betacore.text import quote

LOW_RELIABILITY = 0.5


def typical_readings(readings: Readings) -> float:
    """How many a row has."""
    return max(float(np.median(readings.taken)), 1.0) if len(readings.values) > 1 else 1.0


def cautions(fitted: FitResult) -> Iterator[Note]:
    if (model := fitted.latent_model) is None:
        return
    for readings, reliability in zip(fitted.design.people.readings, model.reliability, strict=True):
        name, typical = quote(readings.name), typical_readings(readings)
        of_typical_row = typical * reliability / (1 + (typical - 1) * reliability)  # what the correction works on
        if readings.is_gaussian and of_typical_row < LOW_RELIABILITY:
            message = (
                f"One reading of {name} has a reliability of only {reliability:.2f}: most of its variance is error. "
                "The correction is then large, and leans on the true values and the errors being normal."
            )
            yield Note("low_reliability", message, "warning")
        if not readings.spec.has_error:
            message = (
                f"{name} is taken to be measured without error, so nothing is corrected. A sensitivity analysis "
                "shows how an error would change the result."
            )
            yield Note("no_error_assumed", message, "warning")


def concerns(fitted: FitResult) -> Iterator[Concern]:
    if fitted.design.readings and fitted.estimator.stand_in == "recorded":
        remedy = Remedy("correct for it", {"estimator": "pml"})
        yield Concern("naive", "the measurement error is ignored", BIASED, (remedy,))


_LEANS = "Most of a reading's variance is error, so the correction is large and leans on its assumptions."
TOPIC = Topic(
    cautions=cautions,
    concerns=concerns,
    warned={
        "low_reliability": Warned("the reliability is low", _LEANS),
        "no_error_assumed": Warned(
            "no measurement error was allowed for", "Any real error will have distorted the effect."
        ),
    },
)
