"""Readings beyond a detection limit, whether the cell says so or a laboratory filled one in."""

from collections.abc import Iterator

import numpy as np

from betacore.advice.choices import Draft
from betacore.advice.topic import BIASED, Concern, Remedy, Topic, Warned
from betacore.data.table.cells import CENSORED
from betacore.inference.result import FitResult
from betacore.model.readings import Readings
from betacore.text import Name, listing, quote, say

FEWEST_IN_A_PILE = 8
PILE_SHARE = 0.02
PILE_HEIGHT = 4  # times that of any of the next few values
NEXT_VALUES = 10


def filled_limit(readings: Readings) -> tuple[float, int, float] | None:
    """If a laboratory seems to have filled in one value below its limit: that value, how often, and the next one up."""
    if not readings.is_gaussian or readings.spec.censored:
        return None
    values, counts = np.unique(readings.values[~np.isnan(readings.values)], return_counts=True)
    if len(values) <= 2 * NEXT_VALUES or values[0] <= 0:  # a scale's floor and a true zero are piles too
        return None
    least = max(FEWEST_IN_A_PILE, PILE_SHARE * counts.sum(), PILE_HEIGHT * counts[1 : 1 + NEXT_VALUES].max())
    return (float(values[0]), int(counts[0]), float(values[1])) if counts[0] >= least else None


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


def _read_as_below(limit: float, name: str) -> Remedy:
    keys = {"censored": True, "detection_limit": limit}
    return Remedy(f"read them as below {limit:g}", keys, name, f"a detection limit of {limit:g} for {name}")


def choose_filled_limits(draft: Draft) -> None:
    for readings in () if draft.rakes else draft.unshaped().design.people.readings:
        name = readings.name
        if draft.is_open("censored", name) and not readings.spec.fixes_line and (pile := filled_limit(readings)):
            lowest, how_many, limit = pile
            evidence = (
                f"{how_many:,} readings are exactly {lowest:g}, as a laboratory fills in for those below its limit"
            )
            draft.make(_read_as_below(limit, name).choice(evidence))


def concerns(fitted: FitResult) -> Iterator[Concern]:
    for each in fitted.design.people.readings if fitted.solution.measurement else ():
        if pile := filled_limit(each):
            lowest, how_many, limit = pile
            template = "{:,} readings of {} are exactly {:g}, as if below a detection limit"
            clause = say(template, how_many, Name(each.name), lowest)
            yield Concern("detection_limit", clause, BIASED, (_read_as_below(limit, each.name),))


TOPIC = Topic(
    concerns=concerns,
    warned={"detection_limit": Warned("readings beyond a detection limit were not treated as such", BIASED)},
)
