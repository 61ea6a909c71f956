"""A document as data, which every export format is written from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from betacore.analysis import Analysis
from betacore.errors import Note
from betacore.estimators import EstimatorKey
from betacore.report.chart import Chart
from betacore.report.table import Table
from betacore.text import when


class Heading(NamedTuple):
    text: str


class Paragraph(NamedTuple):
    """One that starts with a few words in bold."""

    lead: str
    text: str


class Bullets(NamedTuple):
    items: Sequence[str]


class References(NamedTuple):
    items: Sequence[str]


Block = Heading | Paragraph | Bullets | References | Table | Chart | str


@dataclass(frozen=True)
class Document:
    """Its blocks hold no patient's row, though the figures show points. `row_level` does hold rows."""

    title: str
    analysis: Analysis
    estimators: Sequence[EstimatorKey]  # those with a maximum
    blocks: Sequence[Block]
    row_level: Table | None
    images: Mapping[tuple[str, str], bytes] = field(default_factory=dict)  # by figure and format, once drawn
    models: Mapping[str, Analysis] = field(default_factory=dict)  # that it sets side by side
    prefix: str = ""  # of its tables' and figures' numbers

    @property
    def tables(self) -> list[Table]:
        return [block for block in self.blocks if isinstance(block, Table)]

    @property
    def charts(self) -> list[Chart]:
        return [block for block in self.blocks if isinstance(block, Chart)]

    def numbered(self) -> Iterator[tuple[Block, str]]:
        """Each block with its label, such as "Table 2.", if it has one."""
        counts = {Table: 0, Chart: 0}
        for block in self.blocks:
            if isinstance(block, Table | Chart):
                counts[type(block)] += 1
                yield block, f"{'Table' if isinstance(block, Table) else 'Figure'} {self.prefix}{counts[type(block)]}."
            else:
                yield block, ""

    @property
    def notes(self) -> Table:
        """Every sentence of the report, for the formats that hold only tables."""
        section, rows = "", []
        for block in self.blocks:
            if isinstance(block, Heading):
                section = block.text
            elif isinstance(block, Table):
                rows += [(f"Sheet {block.name}", f"{block.title}. {block.caption}")]
            elif isinstance(block, Bullets | References):
                rows += [(section, text) for text in block.items]
            elif not isinstance(block, Chart):
                rows += [(section, block if isinstance(block, str) else block.text)]
        return Table("notes", "Notes", pd.DataFrame(rows, columns=["section", "text"]))


def note_line(note: Note) -> str:
    return when(note.severity == "warning", "Warning: ") + note.message
