"""Too few independent clusters or groups for large-sample intervals."""

from collections.abc import Iterator

import numpy as np

from betacore.advice.choices import Draft
from betacore.advice.topic import NARROW, Remedy, Topic, Warned
from betacore.analysis import Analysis
from betacore.data.sample.sample import Sample
from betacore.errors import Note
from betacore.inference.result import FitResult
from betacore.model.design import Design
from betacore.text import count, quote, when

FEW_CLUSTERS, FEW_GROUPS = 40, 20
MOST_JACKKNIFED = 300  # unasked
JACKKNIFE = Remedy("use jackknife intervals", {"interval": "jackknife"}, title="jackknife intervals")
QUICK_JACKKNIFE = JACKKNIFE._replace(keys={"interval": "quick_jackknife"})


def few_clusters(design: Design) -> str | None:
    """How many there are, in words, if they count as few. Unequal ones count as fewer (Kish's effective number)."""
    if (units := design.sampling) is None or not units.clustered:
        return None
    sizes, number = np.bincount(units.cluster, design.weights).astype(float), units.analysed[0]
    if (effective := sizes.sum() ** 2 / (sizes @ sizes)) >= FEW_CLUSTERS - 1e-9:
        return None
    unequal = when(
        round(effective) < 0.9 * number or number >= FEW_CLUSTERS,
        f", so unequal that they count as about {min(effective, FEW_CLUSTERS - 1):.0f}",
    )
    return f"only {number:,} clusters{unequal}"


def few_groups(design: Design) -> str | None:
    """Likewise of those with a random intercept. A group of one row says little about their spread."""
    if design.random and design.random.wider and (wider := design.random.units.count) < FEW_GROUPS:
        return f"only {count(wider, 'group')}"
    if (groups := design.random) is None or (repeated := int((groups.sizes > 1).sum())) >= FEW_GROUPS:
        return None
    return f"only {count(repeated, 'group')}" + when(repeated < groups.count, " with more than one row")


def needs_jackknife(design: Design) -> str | None:
    return few_clusters(design) or few_groups(design)


def jackknife_is_quick(design: Design) -> bool:
    units = design.sampling.analysed[0] if design.sampling else design.random.units.count if design.random else design.n
    return units <= MOST_JACKKNIFED


def _jackknife(analysis: Analysis) -> Remedy:
    return QUICK_JACKKNIFE if analysis.impute else JACKKNIFE


def choose_jackknife(draft: Draft) -> None:
    if not draft.is_open("interval") or (fitted := draft.trial()).status != "ok":
        return
    if (few := needs_jackknife(fitted.design)) and jackknife_is_quick(fitted.design):
        draft.make(_jackknife(draft.analysis).choice(f"there are {few}"))
        draft.hold("interval")


def cautions(fitted: FitResult) -> Iterator[Note]:
    """A survey's degrees of freedom already allow for having few clusters in each stratum."""
    design, remedy = fitted.design, "Jackknife intervals come closer to the stated coverage."
    if fitted.intervals.method == "jackknife":
        return
    if (few := few_clusters(design)) and design.sampling and not design.sampling.stratified:
        yield Note("few_clusters", f"With {few}, these intervals tend to be too narrow. {remedy}", "warning")
    if few := few_groups(design):
        message = (
            f"{quote(fitted.analysis.nested_in or fitted.analysis.random)} has {few}. The SD of the intercepts tends "
            f"to come out too small, and so do the intervals of whatever describes a group. {remedy}"
        )
        yield Note("few_groups", message, "warning")


def _remedies(sample: Sample) -> Iterator[Remedy]:
    remedy = _jackknife(sample.analysis)
    yield remedy if jackknife_is_quick(sample.design) else remedy._replace(title="")


TOPIC = Topic(
    cautions=cautions,
    warned={
        "few_clusters": Warned("there are few clusters, or a few hold most of the rows", NARROW, _remedies),
        "few_groups": Warned("there are few groups for a random intercept", NARROW, _remedies),
    },
)
