"""Reads a response that is a count out of a total."""

import numpy as np

from betacore import limits
from betacore.analysis import Analysis
from betacore.data.table.columns import Columns
from betacore.errors import InputError
from betacore.model.arrays import Array
from betacore.text import name_rows, quote, when


def read_totals(analysis: Analysis, columns: Columns) -> Array | None:
    if not isinstance(analysis.total, str):
        return None if analysis.total is None else np.full(len(columns), float(analysis.total))
    if columns.find(analysis.total) == columns.find(analysis.response):
        raise InputError(f"{quote(analysis.total)} cannot be both the count and its total. Choose another column.")
    return columns.numbers(columns.find(analysis.total))


def shares_of(counts: Array, totals: Array | None) -> Array:
    """NaN out of a total of 0. Without totals they are shares already."""
    return counts if totals is None else counts / np.where(totals == 0, np.nan, totals)


def check_whole(what: str, values: Array, rows: Array, remedy: str = "") -> None:
    faults = {
        "negative": values < 0,
        f"above {limits.TRIALS:,}": values > limits.TRIALS,
        "not a whole number": np.abs(np.nan_to_num(values) - np.rint(np.nan_to_num(values))) > 1e-6,
    }
    for fault, wrong in faults.items():
        if wrong.any():
            message = f"{what} is {fault} in {name_rows(rows[wrong])}. Correct or filter out these rows.{remedy}"
            raise InputError(message, "not_counts")


def check_counts(counts: Array, totals: Array, rows: Array, analysis: Analysis) -> None:
    count = quote(analysis.response)
    total = quote(analysis.total) if isinstance(analysis.total, str) else f"of {analysis.total}"
    are_shares = 0 <= counts.min() <= counts.max() <= 1
    check_whole(f"The count {count}", counts, rows, when(are_shares, " If it is a share already, it needs no total."))
    check_whole(f"The total {total}", totals, rows)
    if (above := counts > totals + 0.5).any():
        swapped = isinstance(analysis.total, str) and (counts >= totals).all()
        raise InputError(
            f"The count {count} is above its total {total} in {name_rows(rows[above])}. "
            + ("The two columns seem to be the wrong way round." if swapped else "Correct or filter out these rows."),
            "not_counts",
        )
