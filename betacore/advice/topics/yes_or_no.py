"""A covariate that is a category, and is sometimes recorded wrongly."""

import contextlib
from collections.abc import Iterator

import numpy as np

from betacore.advice.choices import Draft
from betacore.advice.mean_alone import USE_RAKING
from betacore.advice.topic import BIASED, Concern, Remedy, Topic
from betacore.errors import InputError
from betacore.inference.result import FitResult
from betacore.model.readings import Readings
from betacore.text import Name, listing, say


def choose_categories(draft: Draft) -> None:
    """A validated column with two values is a yes or a no, whatever numbers stand for them. Text is a category."""
    if draft.stated.response_gold and draft.is_open("estimator"):
        draft.choose("estimator", "raking", USE_RAKING.title, "only it can correct a response")
        draft.hold("estimator")
    for name, spec in draft.stated.latent.items():
        continuous = spec.components > 1 or spec.censored or spec.bias_terms or name in draft.stated.shape
        if not spec.gold_column or continuous or not draft.is_open("error", name):
            continue
        pairs = draft.external if spec.is_external and draft.external else draft.columns
        both = (draft.columns, spec.surrogates[0]), (pairs, spec.gold_column)
        with contextlib.suppress(InputError):  # a missing column gets its refusal when the sample is prepared
            if all(table.codes(table.find(column)).max(initial=0) == 1 for table, column in both):
                evidence = f"{spec.surrogates[0]} and {spec.gold_column} have only two values"
                draft.choose("error", "misclassification", f"misclassification of {name}", evidence, name)
            elif all(table.is_categorical(table.find(column)) for table, column in both) and draft.is_open("estimator"):
                draft.choose(
                    "estimator", "raking", USE_RAKING.title, f"only it can correct the several categories of {name}"
                )
                draft.hold("estimator")


def has_two_values(readings: Readings) -> bool:
    values = readings.values[~np.isnan(readings.values)]
    return readings.is_gaussian and bool(np.isin(values, (values.min(), values.max())).all())


def concerns(fitted: FitResult) -> Iterator[Concern]:
    for each in filter(has_two_values, fitted.design.people.readings if fitted.solution.measurement else ()):
        columns = listing(map(Name, each.spec.surrogates))
        clause = say("there are only two values in {}, but its error was taken to be normal", columns)
        if each.pairs.size and len(np.unique(each.pairs[1])) == 2:
            remedy = Remedy("treat it as a misclassified yes or no", {"error": "misclassification"}, each.name)
            yield Concern("binary_surrogate", clause, BIASED, (remedy,))
        else:
            yield Concern("binary_surrogate", clause, f"{BIASED} Describe it by its sensitivity and specificity.")


TOPIC = Topic(concerns=concerns)
