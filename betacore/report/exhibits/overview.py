"""Tables that describe the data before any fit."""

import numpy as np
import pandas as pd

from betacore.data.sample.account import Account
from betacore.data.sample.sample import Sample
from betacore.data.table.columns import Columns
from betacore.expression import in_plain_words
from betacore.model.arrays import Array
from betacore.report.numbers import format_number
from betacore.report.reader import Reader
from betacore.report.sentences.uncertainty import study_design
from betacore.report.table import Table
from betacore.text import listing, quoted

BARS = 16
_FATES = {
    "read": "read",
    "screened": "filtered out before combining",
    "combined": "combined with an earlier row of the same person",
    "filtered": "filtered out",
    "excluded": "left out on request",
    "zero_weight": "with a weight of zero",
    "zero_total": "with a total of zero",
    "missing": "left out for a missing value",
    "at_limit": "dropped at a limit",
    "analysed": "analysed",
}
_STEPS = {
    "read": "Available",
    "screened": "",
    "combined": "Combined with an earlier row of the same person",
    "filtered": "",
    "excluded": "Left out after individual review",
    "zero_weight": "Had a weight of zero",
    "zero_total": "Had a total of zero",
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
    account, combine = sample.account.counts(), sample.analysis.combine
    conditions = {"screened": combine.filter if combine else None, "filtered": sample.analysis.filter}
    steps = _STEPS | {
        key: f"Did not meet the condition {in_plain_words(own)}" for key, own in conditions.items() if own
    }
    data = pd.DataFrame(
        [(step, account[key]) for key, step in steps.items() if account.get(key)], columns=["Rows", "Number"]
    )
    shown = pd.DataFrame({"Observations": data["Rows"], "n": data["Number"].map("{:,}".format)})
    return Table("rows", "Flow of the observations", data, shown, study_design(sample, reader) or "")


def column_summary(columns: Columns, kept: Array) -> Table:
    """What each column holds in the rows that the filter keeps."""
    records = []
    for name in columns.names:
        record = {"column": name, "label": columns.origin.labels.get(name, "")}
        missing = {"missing": int((columns.codes(name)[kept] < 0).sum())}
        records.append(
            record | missing | (_of_categories if columns.is_categorical(name) else _of_numbers)(columns, name, kept)
        )
    words = ["column", *(["label"] if columns.origin.labels else []), "kind", "values"]
    data = pd.DataFrame(records, columns=[*words, "missing", "minimum", "median", "maximum"])
    shown = data[[*words, "missing"]].rename(columns=str.capitalize)
    return Table("columns", "Columns", data, shown, text_columns=len(words))


def _of_categories(columns: Columns, name: str, kept: Array) -> dict[str, object]:
    codes, levels = columns.category(name)
    sizes = np.bincount(codes[kept] + 1, minlength=len(levels) + 1)[1:]
    common = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    named = [f"{levels[code][:40]} ({sizes[code]:,})" for code in common[:3]]
    return {"kind": "categories", "values": listing(named + [""] * (len(common) - 3), 3)}


def _of_numbers(columns: Columns, name: str, kept: Array) -> dict[str, object]:
    numbers, odd = columns.numbers_among_text(name)[kept], columns.odd_cells(name, kept)
    record: dict[str, object] = {"kind": "numbers and text" if odd else "numbers"}
    parts = []
    if len(present := numbers[np.isfinite(numbers)]):
        low, middle, high = np.quantile(present, [0, 0.5, 1], method="nearest")
        record |= {"minimum": low, "median": middle, "maximum": high}
        parts.append(f"{_short(low)} to {_short(high)}, median {_short(middle)}")
    if undefined := int(np.isinf(numbers).sum()):
        parts.append(f"undefined in {undefined:,}")
    if odd:
        parts.append(f"also {quoted(odd, 3)}")
    return record | {"values": "; ".join(parts)}


def bars_of(columns: Columns, name: str, kept: Array) -> list[int]:
    """A column's histogram, or the sizes of its commonest categories."""
    if columns.is_categorical(name):
        return sorted(np.bincount(columns.codes(name)[kept] + 1)[1:].tolist(), reverse=True)[:BARS]
    values = columns.numbers_among_text(name)
    values = values[kept][np.abs(values[kept]) < 1e100]
    if len(distinct := np.unique(values, return_counts=True)[1]) <= BARS // 2:
        return [int(each) for each in distinct]
    return [int(each) for each in np.histogram(values - np.median(values), BARS)[0]]


def _short(value: float) -> str:
    text = format_number(value)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text
