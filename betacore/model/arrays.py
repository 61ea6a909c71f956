"""Names for arrays. Rows are always the last axis."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Rows = Array | slice
