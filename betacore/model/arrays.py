"""Names for arrays. Rows are always the last axis."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Rows = Array | slice
ALL = slice(None)


def within(outer: Rows, inner: Rows) -> Rows:
    """The index of `values[outer][inner]`, where a slice can only be ALL."""
    return inner if isinstance(outer, slice) else outer[inner]
