"""Chooses how the cells of each latent are read: as categories, as detection limits, or as copies of one value."""

import contextlib
from collections.abc import Iterator

import numpy as np

from betacore.advice.choices import Choice, Draft
from betacore.advice.misread import filled_limit
from betacore.data.sample.repeats import is_copied, repeating_identifier, settling_label
from betacore.data.sample.sample import Sample
from betacore.data.table.cells import CENSORED
from betacore.errors import InputError, listing, quote
from betacore.model.arrays import Array
from betacore.model.groups import Groups

RAKING = "raking, which assumes nothing about the error"


def choose_categories(draft: Draft) -> None:
    """A validated column with two values is a yes or a no, whatever numbers stand for them. Text is a category."""
    if draft.stated.response_gold and draft.is_open("estimator"):
        draft.choose("estimator", "raking", RAKING, "only it can correct a response")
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
                draft.choose("estimator", "raking", RAKING, f"only it can correct the several categories of {name}")
                draft.hold("estimator")


def choose_detection_limits(draft: Draft) -> None:
    for name, spec in draft.analysis.latent.items():
        tables = [draft.columns, *([draft.external] if spec.is_external and draft.external else [])]
        cells = {
            column: cell
            for table in tables
            for column in spec.surrogates
            if not spec.is_binary
            for cell in filter(CENSORED.match, table.odd_cells(table.find(column)))
        }
        if cells and draft.is_open("censored", name):
            verb, example = "has" if len(cells) == 1 else "have", quote(next(iter(cells.values())))
            evidence = f"{listing(cells)} {verb} cells such as {example}, which say where a reading lay"
            draft.choose("censored", True, f"detection limits for {name}", evidence, name)


def choose_filled_limits(draft: Draft) -> None:
    for readings in () if draft.rakes else draft.unshaped().design.people.readings:
        name = readings.name
        if draft.is_open("censored", name) and not readings.spec.fixes_line and (pile := filled_limit(readings)):
            lowest, how_many, limit = pile
            evidence = (
                f"{how_many:,} readings are exactly {lowest:g}, as a laboratory fills in for those below its limit"
            )
            keys = {"censored": True, "detection_limit": limit}
            draft.choices.append(Choice("censored", name, f"a detection limit of {limit:g} for {name}", evidence, keys))


def choose_one_value_each(draft: Draft) -> None:
    """The latents are modelled together, so all of them must have been copied onto the rows of one kind of group."""
    names = list(draft.stated.latent)
    if not names or not all(draft.is_open("per", name) for name in names) or draft.stated.quadrature != "adaptive":
        return
    sample = draft.unshaped()
    kept = np.flatnonzero(np.isin(draft.columns.rows, sample.rows))
    for column in _groupings(draft, sample, kept):
        codes = draft.columns.codes(draft.columns.find(column))[kept]
        if codes.min() < 0 or not all(is_copied(each, Groups.of(codes)) for each in sample.design.readings):
            continue
        title, evidence = f"one true {{}} for each {column}", f"its readings are the same in all the rows of a {column}"
        if draft.adopt(
            *(Choice("per", each, title.replace("{}", each, 1), evidence, {"per": column}) for each in names)
        ):
            return


def _groupings(draft: Draft, sample: Sample, kept: Array) -> Iterator[str]:
    analysis = draft.stated
    yield from filter(None, (analysis.random, analysis.cluster))
    if found := repeating_identifier(draft.columns, analysis.id, kept):
        yield found[0]
    if label := settling_label(sample.design.readings[0].recorded, draft.columns, kept):
        yield label
