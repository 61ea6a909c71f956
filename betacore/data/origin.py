"""Where each row of a table stood in its file, so that messages and plots can point at it.

This travels in `DataFrame.attrs` as text, which pandas copies cheaply and every writer can save.
"""

import numpy as np
import pandas as pd

from betacore.data.design import Array

_ROWS = "betacore_rows"


def record_rows(frame: pd.DataFrame, rows: Array) -> None:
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
