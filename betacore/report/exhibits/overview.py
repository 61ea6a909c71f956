"""Tables that describe the data before any fit."""

import numpy as np
import pandas as pd

from betacore.data.sample.account import Account
from betacore.data.sample.sample import Sample
from betacore.data.table.cells import as_number
from betacore.data.table.columns import Columns
from betacore.data.table.expression import in_plain_words
from betacore.model.arrays import Array
from betacore.report.numbers import format_number
from betacore.report.reader import Reader
from betacore.report.sentences.uncertainty import study_design
from betacore.report.table import Table
from betacore.text import listing, quoted

BARS = 16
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
_STEPS = {
    "read": "Available",
    "combined": "Combined with an earlier row of the same person",
    "filtered": "",
    "excluded": "Left out after individual review",
    "zero_weight": "Had a weight of zero",
    "missing": "Left out for a missing value",
    "at_limit": "Left out for a response at a limit",
    "analysed": "Analysed",
}


def _fates(account: Account) -> list[tuple[str, int]]:
    counts = account.counts()
    always = ("read", "filtered", "missing", "analysed")
    return [(fate, counts[key]) for key, fate in _FATES.items() if counts.get(key) or key in always]


def account_sentence(account: Account) -> str:
    return ", ".join(f"{rows:,} {fate}" for fate, rows in _fates(account)) + "."


def account_table(sample: Sample, reader: Reader) -> Table:
    account, condition = sample.account.counts(), in_plain_words(sample.analysis.filter or "")
    steps = _STEPS | {"filtered": f"Did not meet the condition {condition}"}
    data = pd.DataFrame(
        [(step, account[key]) for key, step in steps.items() if account.get(key)], columns=["Rows", "Number"]
    )
    shown = pd.DataFrame({"Observations": data["Rows"], "n": data["Number"].map("{:,}".format)})
    return Table("rows", "Flow of the observations", data, shown, study_design(sample, reader) or "")


def column_summary(columns: Columns, kept: Array) -> Table:
    """What each column holds in the rows that the filter keeps."""
    records = []
    for name in columns.names:
        record: dict[str, object] = {"column": name, "label": columns.origin.labels.get(name, "")}
        if columns.is_categorical(name) or columns.odd_cells(name):
            category = columns.category(name)
            sizes = np.bincount(category.codes[kept] + 1, minlength=len(category.levels) + 1)
            record["missing"] = int(sizes[0])
            if columns.is_categorical(name):
                common = np.argsort(-sizes[1:], kind="stable")[: np.count_nonzero(sizes[1:])]
                values = listing(
                    [f"{category.levels[code][:40]} ({sizes[code + 1]:,})" for code in common[:3]]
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


def bars_of(columns: Columns, name: str, kept: Array) -> list[int]:
    """A column's histogram, or the sizes of its commonest categories."""
    if columns.is_categorical(name):
        return sorted(np.bincount(columns.codes(name)[kept] + 1)[1:].tolist(), reverse=True)[:BARS]
    codes, levels = columns.category(name) if columns.odd_cells(name) else (None, ())
    values = columns.numbers(name) if codes is None else np.array([*map(as_number, levels), None], dtype=float)[codes]
    values = values[kept][np.abs(values[kept]) < 1e100]
    if len(distinct := np.unique(values, return_counts=True)[1]) <= BARS // 2:
        return [int(each) for each in distinct]
    return [int(each) for each in np.histogram(values - np.median(values), BARS)[0]]


def _short(value: float) -> str:
    text = format_number(value)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text
