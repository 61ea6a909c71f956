"""How a table was read, and where each of its rows stood in the file.

This travels in `DataFrame.attrs` as text, which pandas copies cheaply and every writer can save.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from betacore.errors import Note
from betacore.model.arrays import Array

_ROWS, _ORIGIN = "betacore_rows", "betacore_origin"


@dataclass(frozen=True)
class Origin:
    format: str = ""
    encoding: str | None = None
    separator: str | None = None
    decimals: tuple[str, ...] = ()
    sheet: str | None = None
    sheets: tuple[str, ...] = ()
    header_row: int | None = None
    notes: tuple[Note, ...] = ()
    column_notes: dict[str, list[Note]] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)  # of columns that stayed numeric


_AS_JSON = TypeAdapter(Origin)


def origin_of(frame: pd.DataFrame) -> Origin:
    return _AS_JSON.validate_json(frame.attrs[_ORIGIN]) if _ORIGIN in frame.attrs else Origin()


def record(frame: pd.DataFrame, rows: Array, origin: Origin) -> None:
    frame.attrs[_ORIGIN] = _AS_JSON.dump_json(origin, exclude_defaults=True).decode()
    starts = np.flatnonzero(np.diff(rows, prepend=-1) != 1)
    lengths = np.diff(starts, append=len(rows))
    frame.attrs[_ROWS] = " ".join(f"{row} {length}" for row, length in zip(rows[starts], lengths, strict=True))


def file_rows(frame: pd.DataFrame) -> Array:
    """Each row's number in its file. Rows of a table from elsewhere are numbered from 1."""
    firsts, lengths = np.array(frame.attrs.get(_ROWS, "").split(), dtype=int).reshape(-1, 2).T
    rows = np.repeat(firsts - (lengths.cumsum() - lengths), lengths) + np.arange(lengths.sum())
    index = frame.index
    # A subset keeps its labels, unless it was renumbered.
    renumbered = isinstance(index, pd.RangeIndex) and len(index) != len(rows) and index.start == 0
    if len(index) and index.dtype.kind == "i" and not renumbered:
        labels = np.asarray(index)
        if labels.min() >= 0 and labels.max() < len(rows):
            return rows[labels]
    return np.arange(1, len(frame) + 1)
