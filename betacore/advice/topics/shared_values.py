"""Rows that belong to one person, and so are not independent or have one true value between them."""

from collections.abc import Iterator

import numpy as np

from betacore.advice.choices import Draft
from betacore.advice.topic import NARROW, Remedy, Topic, Warned
from betacore.data.sample.group_columns import codes_of
from betacore.data.sample.repeats import is_copied, repeating_identifier, settling_label
from betacore.data.sample.sample import Sample
from betacore.model.arrays import Array
from betacore.model.groups import Groups
from betacore.text import Name


def _one_value_each(name: str, column: str) -> Remedy:
    action = "use one true value for each " + Name(column)
    return Remedy(action, {"per": column}, name, f"one true {name} for each {column}")


def choose_one_value_each(draft: Draft) -> None:
    """The latents are modelled together, so all of them must have been copied onto the rows of one kind of group."""
    names = list(draft.stated.latent)
    if not names or not all(draft.is_open("per", name) for name in names) or draft.stated.quadrature != "adaptive":
        return
    sample = draft.unshaped()
    kept = np.flatnonzero(np.isin(draft.columns.rows, sample.rows))
    for column in _groupings(draft, sample, kept):
        codes = codes_of(column, draft.stated, draft.columns)[kept]
        if codes.min() < 0 or not all(is_copied(each, Groups.of(codes)) for each in sample.design.readings):
            continue
        evidence = f"its readings are the same in all the rows of a {column}"
        if draft.adopt(*(_one_value_each(each, column).choice(evidence) for each in names)):
            return


def _groupings(draft: Draft, sample: Sample, kept: Array) -> Iterator[str]:
    analysis = draft.stated
    yield from filter(None, (analysis.random, analysis.cluster))
    if found := repeating_identifier(draft.columns, analysis.id, kept):
        yield found[0]
    if label := settling_label(sample.design.readings[0].recorded, draft.columns, kept):
        yield label


def _remedies(sample: Sample) -> Iterator[Remedy]:
    analysis = sample.analysis
    if len(analysis.latent) == 1 and (group := analysis.random or analysis.cluster):
        yield _one_value_each(next(iter(analysis.latent)), group)


TOPIC = Topic(
    warned={
        "repeated_ids": Warned("some people appear in several rows, which were taken to be independent", NARROW),
        "shared_measurements": Warned("groups of rows seem to share one measurement", NARROW, _remedies),
    }
)
