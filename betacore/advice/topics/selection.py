"""Who was validated, and who has a reading at all."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from betacore.advice.choices import Draft
from betacore.advice.mean_alone import raking_remedies, use_raking
from betacore.advice.topic import BIASED, Concern, Failed, Remedy, Topic
from betacore.data.sample.response import has_a_likelihood
from betacore.data.sample.sample import Sample
from betacore.data.sample.shaping import KNOT_SHARES
from betacore.data.table.category import Category
from betacore.diagnostics.checks import ALPHA, CLEARLY, Check
from betacore.diagnostics.regression import Test, Units, added_terms, clearest, differs_between
from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.model.readings import Readings
from betacore.model.shapes import Shape
from betacore.text import Name, say

USE_ML = Remedy("use maximum likelihood", {"estimator": "ml"}, title="maximum likelihood")


def unread_by_response(sample: Sample) -> list[str]:
    """The latents whose rows without a reading clearly differ from the rest in their response."""
    tests = {
        each.name: differs_between(sample.observed, each.taken == 0, Units.of(sample.design))
        for each in sample.design.readings
        if not each.taken.all()
    }
    return [name for name, test in tests.items() if test.p < CLEARLY and not test.small]


def response_decided_validation(sample: Sample, readings: Readings) -> Test:
    """Whether the response, or its distance from the middle, says who was validated beyond what else was recorded."""
    assert readings.gold is not None
    design, rows = sample.design, readings.taken > 0
    ranks = pd.Series(sample.observed[rows]).rank(pct=True).to_numpy()
    recorded = readings.mean_reading[rows]
    knots = tuple(np.unique(np.quantile(recorded, KNOT_SHARES)))
    of_reading = Shape("spline", knots).columns(recorded) if len(knots) > 2 else recorded[None]
    base = np.vstack([design.given.values[1:, rows], of_reading])
    validated = 1.0 * ~np.isnan(readings.gold[rows])
    extra = np.array([ranks, (ranks - 0.5) ** 2])
    return added_terms(validated, base, extra, Units.of(design, rows), even_scatter=False)


def _representative(sample: Sample, readings: Readings) -> Check:
    """Two-sample t tests, with Bonferroni's correction for their number."""
    assert readings.gold is not None
    validated, question = ~np.isnan(readings.gold), "Are the validated rows like the rest?"
    if validated.all():
        return Check(readings.name, "representative", question, Test(np.nan), "Every row is validated.")
    if sample.estimator.joint and response_decided_validation(sample, readings).p < ALPHA:
        finding = "They need not be. The response helped to decide who was validated, and this estimator allows for it."
        return Check(readings.name, "representative", question, Test(np.nan), finding)
    response, distance = Name(sample.analysis.response), abs(sample.observed - np.median(sample.observed))
    columns: dict[str, Array] = {response: sample.observed, Name(readings.spec.surrogates[0]): readings.mean_reading}
    columns[say("the distance of {} from its median", response)] = distance
    for name, values in sample.values.items():
        if isinstance(values, Category):
            columns |= {
                Name(name) + f": {level}": 1.0 * (values.codes == code)
                for code, level in enumerate(values.levels)
                if code
            }
        else:
            columns[Name(name)] = values
    tests = {name: differs_between(values, validated, Units.of(sample.design)) for name, values in columns.items()}
    name, test = clearest(tests)
    gap = (np.nanmean(columns[name][validated]) - np.nanmean(columns[name][~validated])) / np.nanstd(columns[name])
    difference = f"{abs(gap):.2f} SD {'higher' if gap > 0 else 'lower'} in " + name
    return Check(
        readings.name,
        "representative",
        question,
        test,
        say("No clear difference; the clearest is that they are {}.", difference),
        say("the validated rows are {}", difference),
        "Their calibration may not carry over to the other rows.",
    )


def allow_for_selection(draft: Draft) -> None:
    """A first stage that leaves out the response is wrong if the response decided what was measured."""
    if not draft.is_open("estimator"):
        return
    sample = draft.described()
    unread = [f"the rows with no reading of {name} differ in their response" for name in unread_by_response(sample)]
    chosen = [
        f"the response seems to have decided whose {each.name} was validated"
        for each in sample.people.design.readings
        if each.gold is not None and response_decided_validation(sample.people, each).p < CLEARLY
    ]
    if not (reasons := chosen + unread):
        return
    evidence = f"{reasons[0]}, which biases a fit in two stages"
    if has_a_likelihood(sample.design.response):
        draft.make(USE_ML.choice(evidence))
        draft.hold("estimator")
    elif use_raking(draft, f"{evidence}, and this response has no likelihood"):
        draft.hold("estimator")


def checks(sample: Sample) -> Iterator[Check]:
    return (_representative(sample, each) for each in sample.design.readings if each.gold is not None)


def _remedies(sample: Sample, *_: Check) -> Iterator[Remedy]:
    if sample.design.family.has_distribution and not sample.estimator.joint:
        yield USE_ML  # which is right whatever recorded values decided who was validated
    yield from raking_remedies(sample, unasked=False)  # with estimated chances, its intervals cover too little


def concerns(fitted: FitResult) -> Iterator[Concern]:
    """A first stage learns of the true values from the rows with a reading alone, which must then be typical."""
    two_stages = fitted.solution.measurement and not fitted.solution.is_joint
    for name in unread_by_response(fitted.sample) if two_stages else ():
        clause = say("the rows with no reading of {} differ from the rest in their response", Name(name))
        yield Concern("unread_rows", clause, BIASED, (USE_ML,))


TOPIC = Topic(
    measurement_checks=checks,
    concerns=concerns,
    failed={"representative": Failed("The correction may be too large or too small.", _remedies)},
)
