"""Accounts for every row of the table: why it was left out, or kept in spite of a gap."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from betacore.data.sample.terms import Values, in_rows
from betacore.data.table.category import Category
from betacore.data.table.columns import Columns
from betacore.errors import InputError, Note
from betacore.model.arrays import Array
from betacore.text import Name, Text, Worded, count, listing, name_rows, quote

MOSTLY_MISSING = 0.5
FILTER = "the filter's columns"


class Account(NamedTuple):
    """The rows that were read, and what became of them."""

    read: int
    filtered: int
    excluded: int
    missing: int
    at_limit: int
    analysed: int
    combined: int = 0  # into an earlier row of the same person
    zero_weight: int = 0
    screened: int = 0  # by the filter that comes before combining
    zero_total: int = 0

    @property
    def observations(self) -> int:
        """The rows once they were combined."""
        return self.read - self.screened - self.combined

    def counts(self) -> dict[str, int]:
        """The last four appear only where they occur."""
        return {key: rows for key, rows in self._asdict().items() if rows or key not in self._field_defaults}


class Losses(NamedTuple):
    """Among the rows that the analysis wanted."""

    wanted: int
    lost: int
    lacking: dict[str, int]  # for each thing that is needed, as a `Text`, in how many rows it is missing
    left_out: dict[str, Array | Category]  # the response and the covariates, in the rows that were lost to a gap
    keepable: int  # of the lost rows, by imputing

    @property
    def responses(self) -> Array:
        """Of the lost rows that have one."""
        response = np.asarray(next(iter(self.left_out.values())))
        return response[np.isfinite(response)]


def exclude(wanted: Array, columns: Columns, rows: tuple[int, ...]) -> int:
    """Take the listed rows out of `wanted`, and count them."""
    if not rows:
        return 0
    if absent := sorted(set(rows) - set(columns.rows.tolist())):
        raise InputError(
            (
                f"The analysis leaves out {name_rows(absent)}, which this table does not have. Row numbers belong "
                "to one file: " + Worded('clear "exclude_rows" for another', "leave no rows out of another") + "."
            ),
            "absent_rows",
        )
    chosen = wanted & np.isin(columns.rows, rows)
    wanted &= ~chosen
    columns.note("rows_excluded", f"Left out on request: {name_rows(sorted(set(rows)))}.")
    return int(chosen.sum())


def measurement_of(latent: str) -> str:
    return "the measurement of " + Name(latent)


def _quoted_need(need: str) -> str:
    return "".join(quote(part) if isinstance(part, Name) else part for part in Text(need).parts)


def missing_notes(present: dict[str, Array], wanted: Array, kept: int) -> list[Note]:
    if not (dropped := int(wanted.sum()) - kept):
        return []
    lacking = {name: int((wanted & ~mask).sum()) for name, mask in present.items()}
    causes = listing(f"{_quoted_need(name)} in {number:,}" for name, number in lacking.items() if number)
    return [Note("rows_dropped", f"Left out {count(dropped, 'row')} with a missing value: {causes}.")]


def kept_notes(gaps: dict[str, Array]) -> Iterator[Note]:
    causes = listing(f"{_quoted_need(name)} in {mask.sum():,}" for name, mask in gaps.items() if mask.any())
    rows = int(np.logical_or.reduce(list(gaps.values())).sum())
    yield Note("rows_kept", f"Kept {count(rows, 'row')} with a missing value: {causes}.")
    if mostly := [_quoted_need(name) for name, mask in gaps.items() if mask.mean() > MOSTLY_MISSING]:
        message = (
            f"Over half of the rows lack {listing(mostly)}, so the result leans heavily on the assumption that the "
            "gaps are at random. Compare it with that of the complete rows."
        )
        yield Note("mostly_missing", message, "warning")


def losses_of(present: dict[str, Array], wanted: Array, kept: Array, columns: Values, keepable: Array) -> Losses:
    lost = wanted.copy()
    lost[kept] = False
    lacking = {name: int((wanted & ~mask).sum()) for name, mask in present.items()}
    left_out = dict(in_rows(columns, np.flatnonzero(lost)))
    return Losses(int(wanted.sum()), int(lost.sum()), lacking, left_out, int((lost & keepable).sum()))


def require_rows(rows: int, needed: int, read: int, wanted: Array, notes: list[Note]) -> None:
    if rows < needed:
        filtered = f" The filter keeps {wanted.sum():,} of the {read:,} rows." if not wanted.all() else ""
        raise InputError(
            f"Too few rows: {rows} can be analysed, and this model needs at least {needed}.{filtered}"
            + Text(*(" " + note.message for note in notes))
            + " Add rows, loosen the filter, or use fewer terms."
        )
