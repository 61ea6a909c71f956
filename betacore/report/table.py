"""A table as data, and the forms that it is written in. Text stays text in each of them."""

import html
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd
import xlsxwriter

from betacore.errors import InputError

EXCEL_ROWS = 1_048_575
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_FORMULA = re.compile(r"\s*[=+\-@]")

CSS = """
table.betacore {border-collapse: collapse; width: 100%; font-size: 0.9rem; font-variant-numeric: tabular-nums;
  border-top: 2px solid #555; border-bottom: 2px solid #555}
table.betacore th, table.betacore td {padding: 0.25rem 0.6rem; text-align: right; vertical-align: top; border: 0}
table.betacore td {white-space: nowrap}
table.betacore thead th {border-bottom: 1px solid #555; vertical-align: bottom}
table.betacore .text {text-align: left; white-space: normal; overflow-wrap: break-word}
table.betacore tr.group th {text-align: left; background: #8881}
"""


@dataclass(frozen=True)
class Table:
    name: str  # for file and sheet names: never the user's text
    title: str
    data: pd.DataFrame  # numbers as numbers, unrounded
    shown: pd.DataFrame | None = None  # the same, worded and rounded for reading
    caption: str = ""
    grouped: bool = False  # the first shown column becomes subheadings
    text_columns: int = 1  # how many of the other shown columns, from the left, are words

    @property
    def header(self) -> list[str]:
        return [printable(name) for name in self._readable.columns[self.grouped :]]

    @property
    def _readable(self) -> pd.DataFrame:
        return self.data if self.shown is None else self.shown

    def lines(self) -> Iterator[str | list[str]]:
        """Each subheading as a string, and each row as a list of cells."""
        group = None
        for row in self._readable.itertuples(index=False):
            if self.grouped and row[0] != group:
                yield printable(group := row[0])
            cells = [printable(cell) for cell in row[self.grouped :]]
            yield cells[: self.text_columns] + [cell.replace("-", "−") for cell in cells[self.text_columns :]]


def printable(text: object) -> str:
    """Without the control characters that XML, and so Word, Excel and SVG, cannot hold."""
    return _CONTROL.sub(" ", str(text))


def to_html(table: Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        kinds = ("text" if index < table.text_columns else "number" for index in range(len(cells)))
        return "".join(
            f'<{tag} class="{kind}">{html.escape(cell)}</{tag}>' for kind, cell in zip(kinds, cells, strict=True)
        )

    body = "".join(
        f'<tr class="group"><th colspan="{len(table.header)}">{html.escape(line)}</th></tr>'
        if isinstance(line, str)
        else f"<tr>{row(line, 'td')}</tr>"
        for line in table.lines()
    )
    return f'<table class="betacore"><thead><tr>{row(table.header, "th")}</tr></thead><tbody>{body}</tbody></table>'


def to_csv(table: Table) -> bytes:
    """UTF-8 with the mark that Excel needs. Text that a spreadsheet would run gets a leading apostrophe."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    frame = table.data.apply(lambda column: column if column.dtype.kind in "fiub" else column.map(inert))
    return frame.rename(columns=inert).to_csv(index=False).encode("utf-8-sig", "replace")


def to_xlsx(tables: Sequence[Table]) -> bytes:
    """One sheet for each table."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True, "bottom": 1})
        for table in tables:
            if len(table.data) > EXCEL_ROWS:
                raise InputError("This table has more rows than an Excel sheet can hold. Download it as CSV.")
            sheet = book.add_worksheet(table.name[:31])
            for column, (name, cells) in enumerate(table.data.items()):
                sheet.write_string(0, column, printable(name), bold)
                for row, cell in enumerate(cells.tolist(), 1):
                    # Never write(), which would turn text into formulas and links.
                    if isinstance(cell, int | float) and math.isfinite(cell):
                        sheet.write_number(row, column, cell)
                    elif not pd.isna(cell):
                        sheet.write_string(row, column, printable(cell))
            sheet.freeze_panes(1, 0)
            sheet.autofit(500)
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
    return content.getvalue()
