"""An uploaded file: its bytes, so that it can be read again in another way, and the table read from them."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import pandas as pd

from betacore.analysis import ReadOptions
from betacore.data.reading.isolated import Require
from betacore.data.reading.reader import read_content
from betacore.data.table.cells import level_key
from betacore.examples import Example

# The data and the validation file go by the keys under which the analysis keeps their reading options.
Slot = Literal["reading", "validation_reading", "patients"]


@dataclass(frozen=True)
class Dataset:
    name: str
    content: bytes = field(compare=False)
    reading: ReadOptions
    frame: pd.DataFrame = field(compare=False)
    digest: str  # of the whole content: equal names, sizes or samples of rows prove nothing
    example: Example | None = None

    @classmethod
    def of(
        cls, name: str, content: bytes, reading: ReadOptions, example: Example | None, require: Require
    ) -> "Dataset":
        digest = hashlib.sha256(content).hexdigest() + reading.model_dump_json()
        return cls(name, content, reading, read_content(content, reading, require), digest, example)

    @cached_property
    def size(self) -> int:
        """In memory."""
        return len(self.content) + int(self.frame.memory_usage(deep=True).sum())

    @cached_property
    def keys(self) -> set[str]:
        """Of its columns' names."""
        return {level_key(str(name)) for name in self.frame.columns}

    @property
    def file_name(self) -> str:
        return self.example.data.name if self.example else self.name

    @property
    def credit(self) -> str:
        return self.example.credit if self.example else ""


@dataclass(frozen=True)
class Unread:
    """A file that was refused for a reason that a reading option can settle."""

    name: str
    content: bytes
    reading: ReadOptions
    refusal: str
