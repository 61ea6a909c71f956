"""Notices rows that are not independent: an identifier that repeats, or one measurement copied to several rows."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from betacore.analysis import Analysis
from betacore.data.sample.group_columns import codes_of
from betacore.data.table.columns import Columns
from betacore.errors import Note
from betacore.model.arrays import Array
from betacore.model.groups import Groups
from betacore.model.readings import Readings
from betacore.text import count, key_aside, name_rows, quote, when

_PERSON = (
    "patient(?:en)?|pat|pt|subject|subj|participant|part|person|individual|respondent|resp|record|study|rand|child|"
    "member|client|animal|paciente|paziente|proband|sujet|sujeto|unique|anon"
)
_NUMBER = "id|ids|identifier|number|num|no|nr|code|key"
_IDENTIFIER = re.compile(
    rf"(?:{_PERSON})+(?:{_NUMBER})+|(?:{_NUMBER})(?:{_PERSON})|id(?:entifier|num|number|no|nr|code)?|[pesu]id|"
    "patient|subject|subj|participant|person|individual|respondent|paciente|proband|seqn|mrn|usubjid|nhs(?:no|number)"
)
FEWEST_PEOPLE, FEWEST_SHARED_VALUES = 5, 10
MOST_SCANNED = 200_000  # cells
REMEDY = (
    "If each row is a visit with its own outcome, group the rows"
    + key_aside("cluster")
    + ". If each is a repeat reading of one outcome, make one row of them"
    + key_aside("combine")
    + "."
)


@lru_cache(maxsize=4096)
def names_people(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(re.sub(r"[\W_]", "", name.lower())))


def repeating_identifier(columns: Columns, stated: str | None, kept: Array) -> tuple[str, Note] | None:
    """The stated ID column if it repeats in the kept rows, or else the first that looks like one and does."""
    labels, named = columns.origin.labels, [] if stated is None else [columns.find(stated)]
    for name in named + [each for each in columns.names if names_people(each) or names_people(labels.get(each, ""))]:
        codes = columns.codes(name)[kept]
        sizes = np.bincount(codes + 1)[1:]
        if len(repeated := np.flatnonzero(sizes > 1)) and (name in named or np.count_nonzero(sizes) >= FEWEST_PEOPLE):
            message = (
                f"{count(len(repeated), 'ID')} in {quote(name)} occur{when(len(repeated) == 1, 's')} more than once, "
                f"as in {name_rows(columns.rows[kept][codes == repeated[0]])}. The model takes rows to be independent, "
                f"so repeats of a person make its intervals too narrow. " + REMEDY
            )
            return name, Note("repeated_ids", message, "warning")
    return None


def _on_a_grid(distinct: Array) -> bool:
    """Rounded values are evenly spaced, and stay so locally after a log or a root. Distinct measurements are not:
    only about one gap in five is within a factor of 1.55 of the next."""
    middle = distinct[len(distinct) // 5 : len(distinct) - len(distinct) // 5]
    gaps = [np.diff(middle), *([np.diff(np.log(middle))] if middle[0] > 0 else [])]
    return any((np.abs(np.diff(np.log(np.maximum(each, 1e-300)))) < np.log(1.55)).mean() > 0.42 for each in gaps)


def is_shared(values: Array) -> bool:
    """Whether values tie in a way that rounding does not explain: off any grid, or in runs of adjacent rows."""
    values = values[~np.isnan(values)]
    ordered = np.sort(values)
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf))
    if not FEWEST_SHARED_VALUES <= len(starts) <= 0.8 * len(values):
        return False
    sizes, steps = np.diff(starts, append=len(values)), np.diff(values)
    chance, adjacent = (sizes @ (sizes - 1)) / (len(values) * (len(values) - 1)), (steps == 0).mean()
    unsorted = min((steps > 0).sum(), (steps < 0).sum()) > 0.25 * np.count_nonzero(steps)
    if unsorted and adjacent > 0.15 + 3 * chance:
        return True
    return bool((sizes > 1).mean() > 0.6 and not _on_a_grid(ordered[starts]))


def settling_label(values: Array, columns: Columns, kept: Array) -> str | None:
    """A column of labels, such as a site, that settles the value. Rounding hides that from `is_shared`."""
    seen = ~np.isnan(values)
    distinct, own = np.unique(values[seen], return_inverse=True)
    if not FEWEST_SHARED_VALUES <= len(distinct) <= len(own) / 3 or len(columns) * len(columns.names) > MOST_SCANNED:
        return None
    for name in columns.names:
        codes = columns.codes(name)[kept][seen]
        levels, first, places = np.unique(codes, return_index=True, return_inverse=True)
        settles = len(levels) <= len(own) / 3 and (own[first][places] == own).all()
        if settles and abs(np.corrcoef(own, places)[0, 1]) < 0.7:  # or else it is the same quantity again
            return name
    return None


def is_copied(readings: Readings, groups: Groups) -> bool:
    """Whether all the rows of each group have the same readings."""
    repeats = ~groups.is_lead & (readings.taken > 0)
    same = readings.recorded[repeats] == readings.recorded[groups.lead_of_row][repeats]
    return bool(len(same) >= FEWEST_SHARED_VALUES and same.all())


def _copied_notes(group: str, groups: Groups, readings: Sequence[Readings]) -> Iterator[Note]:
    for each in (own for own in readings if not own.per and own.spec.has_error):
        if is_copied(each, groups):
            message = (
                f"{quote(each.spec.surrogates[0])} is the same in all the rows of each {quote(group)}. Each "
                "copy was counted as a reading of its own, so the correction seems surer than it is. Say that "
                "there is one true value for each" + key_aside("per") + "."
            )
            yield Note("shared_measurements", message, "warning")


def dependence_notes(columns: Columns, analysis: Analysis, readings: Sequence[Readings], kept: Array) -> Iterator[Note]:
    if group := analysis.group or analysis.cluster:
        yield from _copied_notes(group, Groups.of(codes_of(group, analysis, columns)[kept]), readings)
        return
    if analysis.combine is None and (found := repeating_identifier(columns, analysis.id, kept)):
        yield found[1]
    for each in readings:
        values = each.values[0] if each.censoring is None else np.where(each.censoring[0], np.nan, each.values[0])
        if is_shared(values) or settling_label(values, columns, kept):
            distinct = len(np.unique(values[~np.isnan(values)]))
            message = (
                f"{quote(each.spec.surrogates[0])} has only {distinct:,} different values in "
                f"{count(int((~np.isnan(values)).sum()), 'row')}, in a pattern that rounding does not explain. "
                "If groups of rows share one measurement, they share its error too, and the intervals are too "
                "narrow. Name the column that identifies those groups" + key_aside("per") + "."
            )
            yield Note("shared_measurements", message, "warning")
