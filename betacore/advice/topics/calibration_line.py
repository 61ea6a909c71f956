"""The line that ties a surrogate to its true value: whether it is straight, and whether it is taken as known."""

from collections.abc import Iterator

import numpy as np

from betacore.advice.topic import Failed, Remedy, Topic, Warned
from betacore.data.sample.sample import Sample
from betacore.diagnostics.checks import Check
from betacore.diagnostics.measurements import line_columns, pairs_to_check
from betacore.diagnostics.regression import Test, added_terms
from betacore.errors import Note
from betacore.inference.result import FitResult
from betacore.text import Name, quote, say, when


def checks(sample: Sample) -> Iterator[Check]:
    for readings in (each for each in sample.design.readings if each.is_gaussian and each.pairs.size):
        (own, units), surrogate = pairs_to_check(sample.design, readings), readings.spec.surrogates[0]
        w, x = own.on_error_scale(own.pairs)
        yield Check(
            readings.name,
            "linear",
            "Is the calibration linear?",
            added_terms(w, line_columns(own, x), (x - x.mean()) ** 2, units) if len(x) else Test(np.nan),
            f"The {len(x):,} pairs show no clear curve.",
            say("{} bends against the true value{}", Name(surrogate), when(readings.logged, " on the log scale")),
            "Look for an outlying pair.",
        )


def cautions(fitted: FitResult) -> Iterator[Note]:
    is_left_out = fitted.solution.measurement and not fitted.intervals.repeats_calibration
    for each in (own for own in fitted.design.people.readings if is_left_out and own.spec.fixes_line):
        message = (
            f"The calibration of {quote(each.name)}, from {each.pairs.shape[1]} pairs, is treated as exactly known, as "
            "in the published method. Its intervals leave out that uncertainty and can be far too narrow; a joint "
            "calibration includes it."
        )
        yield Note("calibration_fixed", message, "warning")


def _estimate_it(sample: Sample) -> Iterator[Remedy]:
    for each in (own for own in sample.design.readings if own.spec.fixes_line):
        yield Remedy("allow for its uncertainty", {"calibration": "joint"}, each.name)


_LEFT_OUT = Warned(
    "the uncertainty of the calibration is left out", "The intervals may be far too narrow.", _estimate_it
)
TOPIC = Topic(
    measurement_checks=checks,
    cautions=cautions,
    failed={"linear": Failed("The correction may be too large or too small.")},
    warned={"calibration_fixed": _LEFT_OUT},
)
