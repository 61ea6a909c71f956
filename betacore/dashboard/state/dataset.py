"""An uploaded file: its bytes, so that it can be read again in another way, and the table read from them."""

import hashlib
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from betacore.analysis import ReadOptions
from betacore.dashboard.hosting import memory
from betacore.data.reading.reader import read_content
from betacore.examples import Example

# The data and the validation file go by the keys under which the analysis keeps their reading options.
Slot = Literal["reading", "validation_reading", "patients"]


@dataclass(frozen=True)
class Dataset:
    name: str
    content: bytes
    reading: ReadOptions
    frame: pd.DataFrame
    digest: str  # of the whole content: equal names, sizes or samples of rows prove nothing
    example: Example | None = None

    @classmethod
    def of(cls, name: str, content: bytes, reading: ReadOptions, example: Example | None = None) -> "Dataset":
        digest = hashlib.sha256(content).hexdigest() + reading.model_dump_json()
        return cls(name, content, reading, read_content(content, reading, memory.require), digest, example)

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
