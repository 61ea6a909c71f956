"""Tables that describe the data before any fit."""

import numpy as np
import pandas as pd

from betacore.data.account import Account
from betacore.data.columns import Columns
from betacore.data.sample import Sample
from betacore.errors import listing, quoted
from betacore.model.arrays import Array
from betacore.report.content.uncertainty import study_design
from betacore.report.numbers import format_number
from betacore.report.table import Table

_FATES = {
    "read": "read",
    "combined": "combined with an earlier row of the same person",
    "filtered": "filtered out",
    "excluded": "left out on request",
    "zero_weight": "with a weight of zero",
    "missing": "left out for a missing value",
    "at_limit": "dropped at a limit",
    "analysed": "analysed",
}


def _fates(account: Account) -> list[tuple[str, int]]:
    counts = account.counts()
    always = ("read", "filtered", "missing", "analysed")
    return [(fate, counts[key]) for key, fate in _FATES.items() if counts.get(key) or key in always]


def account_sentence(account: Account) -> str:
    return ", ".join(f"{rows:,} {fate}" for fate, rows in _fates(account)) + "."


def account_table(sample: Sample) -> Table:
    fates = [(fate.capitalize(), rows) for fate, rows in _fates(sample.account)]
    data = pd.DataFrame(fates, columns=["Rows", "Number"])
    return Table("rows", "What became of each row", data, caption=study_design(sample) or "")


def column_summary(columns: Columns, kept: Array) -> Table:
    """What each column holds in the rows that the filter keeps."""
    records = []
    for name in columns.names:
        record: dict[str, object] = {"column": name, "label": columns.origin.labels.get(name, "")}
        if columns.is_categorical(name) or columns.odd_cells(name):
            factor = columns.factor(name)
            sizes = np.bincount(factor.codes[kept] + 1, minlength=len(factor.levels) + 1)
            record["missing"] = int(sizes[0])
            if columns.is_categorical(name):
                common = np.argsort(-sizes[1:], kind="stable")[: np.count_nonzero(sizes[1:])]
                values = listing(
                    [f"{factor.levels[code][:40]} ({sizes[code + 1]:,})" for code in common[:3]]
                    + [""] * (len(common) - 3),
                    3,
                )
                record |= {"kind": "categories", "values": values}
            else:
                record |= {"kind": "numbers and text", "values": f"not numbers: {quoted(columns.odd_cells(name), 3)}"}
        else:
            numbers = columns.numbers(name)[kept]
            present = numbers[np.isfinite(numbers)]
            record |= {"kind": "numbers", "missing": int(np.isnan(numbers).sum()), "values": ""}
            if len(present):
                low, middle, high = np.quantile(present, [0, 0.5, 1], method="nearest")
                record |= {"minimum": low, "median": middle, "maximum": high}
                record["values"] = f"{_short(low)} to {_short(high)}, median {_short(middle)}"
            if undefined := int(np.isinf(numbers).sum()):
                record["values"] = f"{record['values']} (undefined in {undefined:,})"
        records.append(record)
    words = ["column", *(["label"] if columns.origin.labels else []), "kind", "values"]
    data = pd.DataFrame(records, columns=[*words, "missing", "minimum", "median", "maximum"])
    shown = data[[*words, "missing"]].rename(columns=str.capitalize)
    return Table("columns", "Columns", data, shown, text_columns=len(words))


def _short(value: float) -> str:
    text = format_number(value)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text
