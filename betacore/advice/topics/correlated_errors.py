"""Errors in two covariates that go together, as when both come from one sample of blood."""

import itertools
from collections.abc import Iterator

import numpy as np

from betacore.advice.topic import Failed, Remedy, Topic
from betacore.data.sample.sample import Sample
from betacore.diagnostics.checks import Check
from betacore.diagnostics.measurements import visible_errors
from betacore.diagnostics.regression import Units, added_terms
from betacore.model.readings import Readings
from betacore.text import Name, say


def _correlated(sample: Sample, first: Readings, second: Readings) -> Iterator[Check]:
    errors = np.array([visible_errors(first)[0], visible_errors(second)[0]])
    if first.correlated or not (rows := ~np.isnan(errors).any(axis=0)).any():
        return
    units = Units.of(sample.design, rows)
    yield Check(
        first.name,
        "correlated_errors",
        say("Is its error unrelated to that of {}?", Name(second.name)),
        added_terms(errors[0, rows], np.empty((0, rows.sum())), errors[1, rows], units, even_scatter=False),
        say("The errors in {} and {} do not clearly go together.", Name(first.name), Name(second.name)),
        say("the errors in {} and {} go together", Name(first.name), Name(second.name)),
    )


def checks(sample: Sample) -> Iterator[Check]:
    for first, second in itertools.combinations([each for each in sample.design.readings if each.is_gaussian], 2):
        yield from _correlated(sample, first, second)


_REMEDY = Remedy("let the errors go together", {"correlated_errors": True}, title="errors that go together")
TOPIC = Topic(
    measurement_checks=checks,
    failed={"correlated_errors": Failed("One covariate's effect can then pass for the other's.", lambda *_: [_REMEDY])},
)
