"""A table as data, and the forms that it is written in. Text stays text in each of them."""

import html
import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from betacore.errors import InputError
from betacore.report.numbers import typeset

EXCEL_ROWS, MOST_FORMATTED_ROWS = 1_048_575, 500
EVERY_ROW = "The CSV file, and the workbook's last sheet, have every row."
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_DECIMAL = re.compile(r"[-+<]?[\d,]+(\.\d+)?")
_FORMULA = re.compile(r"\s*[=+\-@]")

CSS = """
table.betacore {border-collapse: collapse; width: 100%; font-size: 0.9rem; font-variant-numeric: tabular-nums;
  border-top: 2px solid #777; border-bottom: 2px solid #777}
table.betacore th, table.betacore td {padding: 0.25rem 0.6rem; text-align: right; vertical-align: top; border: 0}
table.betacore td {white-space: nowrap}
table.betacore thead th {border-bottom: 1px solid #777; vertical-align: bottom}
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
        return [printable(name) for name in self.readable.columns[self.grouped :]]

    @property
    def readable(self) -> pd.DataFrame:
        return self.data if self.shown is None else self.shown

    def lines(self) -> Iterator[str | list[str]]:
        """Each subheading as a string, and each row as a list of cells."""
        group = None
        numeric = range(self.grouped + self.text_columns, self.readable.shape[1])
        columns = [own.tolist() for _, own in self.readable.items()]
        for row in zip(*(_aligned(own) if at in numeric else own for at, own in enumerate(columns)), strict=True):
            if self.grouped and row[0] != group:
                yield printable(group := row[0])
            cells = [printable(cell) for cell in row[self.grouped :]]
            yield cells[: self.text_columns] + [typeset(cell) for cell in cells[self.text_columns :]]


def _aligned(cells: list[object]) -> list[object]:
    """Plain numbers are padded with spaces as wide as a digit, so that set flush right their points line up."""
    found = [_DECIMAL.fullmatch(str(cell)) for cell in cells]
    most = max((len(each[1] or "") for each in found if each), default=0)

    def padding(decimals: int) -> str:
        return "\u2007" * (most - decimals) if decimals or not most else "\u2008" + "\u2007" * (most - 1)

    return [f"{cell}{padding(len(each[1] or ''))}" if each else cell for cell, each in zip(cells, found, strict=True)]


def slug(text: str) -> str:
    """A user's words as part of a file's name."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    return "-".join(re.findall("[a-z0-9]+", plain))[:50].strip("-")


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
    """A sheet with every table as it reads, then one sheet of raw numbers for each."""
    content = io.BytesIO()
    import xlsxwriter  # slow to load, and few commands need it

    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True, "bottom": 1})
        _formatted_sheet(
            book, [each for each in tables if len(each.readable) <= MOST_FORMATTED_ROWS and each.name != "notes"]
        )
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


def _formatted_sheet(book: Any, tables: Sequence[Table]) -> None:
    if not tables:
        return
    sheet, row = book.add_worksheet("Formatted"), 0
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, 44)
    sheet.set_column(1, 12, 24)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    for table in tables:
        sheet.write_string(row, 0, printable(table.title), book.add_format({"bold": True, "font_size": 12}))
        lines = [table.header, *table.lines()]
        for index, line in enumerate(lines):
            rules = {"bold": not index, "top": int(not index), "bottom": int(index in (0, len(lines) - 1))}
            for column, cell in enumerate([line] if isinstance(line, str) else line):
                style = {"align": "left" if column < table.text_columns else "right", "italic": isinstance(line, str)}
                style |= {"text_wrap": True, "valign": "top"}
                sheet.write_string(row + 1 + index, column, cell, book.add_format(rules | style))
        row += len(lines) + 1
        for text in textwrap.wrap(printable(table.caption), 150):
            sheet.write_string(row, 0, text, book.add_format({"font_size": 9}))
            row += 1
        row += 1
