"""A file's cells as text, before anything is known about headers or types."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from betacore.model.arrays import Array

# Starts a cell that a workbook stored as a number, so that no decimal mark is ever guessed for it.
STORED_NUMBER = "\x01"


@dataclass(frozen=True)
class Grid:
    """Position i in each column is row i + 1 of the file. A blank cell is an empty string."""

    columns: Sequence[pa.Array]
    widths: Array | None = None  # the cells on each line of a text file
    hidden: Sequence[int] = ()  # the numbers of the rows that a workbook hides

    @property
    def height(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def rows(self, start: int, stop: int) -> list[tuple[str, ...]]:
        return list(zip(*(column[start:stop].to_pylist() for column in self.columns), strict=True))


def trimmed(column: pa.Array) -> pa.Array:
    column = column.fill_null("")
    text = np.frombuffer(column.buffers()[2] or b"", np.int8)
    if text.min(initial=127) > ord(" "):  # nothing but visible ASCII, as in most columns of numbers
        return column
    return pc.utf8_trim(pc.utf8_trim_whitespace(column), "\u200b\ufeff\u2060\x1a")


def mask(condition: pa.Array) -> Array:
    return condition.to_numpy(zero_copy_only=False)
