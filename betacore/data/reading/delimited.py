"""Splits delimited text into a grid."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from betacore import limits
from betacore.data.reading.grid import Grid, trimmed
from betacore.errors import InputError

SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", " ": "space"}  # in order of preference
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"\s*[-+−]?[0-9. ]*(,[0-9]+)?\s*%?\s*")
_IDENTIFIER = re.compile(r"(?i)id\b|no\b|nr\b|num|patient|subject|case|record")
_SAMPLE_CHARACTERS, _SAMPLE_ROWS = 500_000, 300
_CELLS_AT_ONCE = 200_000


def split(text: str, stated: str | None) -> tuple[Grid, str]:
    """The grid and the separator. Rows are counted as a spreadsheet would show them."""
    if declared := _DECLARED.match(text):
        text = text[declared.end() :].removeprefix("\r").removeprefix("\n")
    text = text.replace("\r\r\n", "\r\n")  # from Windows programs that translate line endings twice
    separator = stated or (declared[1] if declared else _detect(text[:_SAMPLE_CHARACTERS]))
    if separator in '"\r\n':
        raise InputError(
            "A quotation mark or a line break cannot separate columns. Choose another separator.", "reading"
        )
    text = _naming_row_names(text, separator)
    lines = max(text.count("\n"), text.count("\r"))
    limits.check_table_size(lines - 1000, 0, 0 if separator == " " else text.count(separator))
    widths: list[int] = []
    records, chunks, width = _records(text, separator), [], 0
    while batch := list(itertools.islice(records, max(_CELLS_AT_ONCE // width, 1) if width else 100)):
        widths += map(len, batch)
        width = max(width, 1, *widths[-len(batch) :])
        limits.check_table_size(len(widths) - 1000, width)
        chunks.append(
            (len(batch), [pa.array(cells, pa.string()) for cells in itertools.zip_longest(*batch, fillvalue="")])
        )
    columns = [
        trimmed(
            pa.concat_arrays([own[index] if index < len(own) else pa.nulls(size, pa.string()) for size, own in chunks])
        )
        for index in range(width)
    ]
    return Grid(columns, np.array(widths)), separator


def _naming_row_names(text: str, separator: str) -> str:
    """R's write.table starts each row with a name that has no header. A blank header is put above them."""
    sample = text[:_SAMPLE_CHARACTERS]
    try:
        header, *rows = list(itertools.islice(filter(None, _reader(sample, separator)), _SAMPLE_ROWS)) or [[]]
    except csv.Error:
        return text
    rows = rows[:-1] if len(text) > len(sample) else rows
    if len(rows) < 2 or {len(row) for row in rows} != {len(header) + 1} or not any(row[-1] for row in rows):
        return text
    names, quoted = [row[0] for row in rows], all(line.startswith('"') for line in sample.splitlines()[:3])
    # Unquoted, the first cell may instead be a real identifier, in a row that a comma or a space has split.
    counted = separator != "," and all(map(str.isdigit, names)) and not _IDENTIFIER.search(header[0])
    return f'""{separator}{text}' if (quoted or counted) and len(set(names)) == len(names) else text


def _reader(text: str, separator: str) -> Iterator[list[str]]:
    # Through bytes, because StringIO would hold four bytes for each character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode("utf-8", "replace")), "utf-8", newline="")
    return csv.reader(
        (line.strip() for line in lines) if separator == " " else lines, delimiter=separator, skipinitialspace=True
    )


def _records(text: str, separator: str) -> Iterator[list[str]]:
    reader, row, line, widest = _reader(text, separator), 0, 0, 2
    try:
        for row, record in enumerate(reader, 1):
            before, line = line, reader.line_num  # type: ignore[attr-defined]
            if line > before + 1 and any(_holds_rows(cell, separator, widest) for cell in record):
                raise _open_quote(row)
            if len(record) > widest:
                widest = len(record)
                limits.check_table_size(0, widest)
            yield record
    except csv.Error:
        raise _open_quote(row + 1) from None


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a cell with line breaks looks like rows of the table, swallowed by a stray quotation mark."""
    lines = cell.splitlines()
    whole = sum(line.count(separator) == width - 1 for line in lines[1:])
    return (
        len(lines) > 1
        and separator != " "
        and (whole > 1 or (width > 3 and cell.count(separator) >= (width - 1) * (len(lines) - 1)))
    )


def _open_quote(row: int) -> InputError:
    return InputError(
        f'Row {row} has a quotation mark (") that is not closed, or a cell of over {csv.field_size_limit():,} '
        "characters. Correct that row, or check the separator.",
        "reading",
    )


def _detect(sample: str) -> str:
    """The separator that splits the most lines, and of those the one that splits them most evenly."""
    lines = [line for line in sample.splitlines()[:_SAMPLE_ROWS] if line.strip()]
    if (
        len(lines) > 1
        and "," not in lines[0]
        and all(map(_COMMA_NUMBER.fullmatch, lines[1:]))
        and " " not in lines[1].strip()
    ):
        return ";"  # a single column with decimal commas
    scores = {}
    for separator in SEPARATORS:
        widths: list[int] = []
        try:
            widths += (len(row) for row in itertools.islice(_reader(sample, separator), _SAMPLE_ROWS) if row)
        except csv.Error:
            widths = widths or [1]
        if separator == " " and len(set(widths[1:])) == 1 and widths[0] == widths[1] - 1 > 1:
            widths[0] += 1  # R gives its row names no header
        splitting = Counter(width for width in widths if width > 1)
        even = max(splitting.values(), default=0) / max(len(widths), 1)
        if separator != " ":
            scores[separator] = splitting.total() / max(len(widths), 1) + even / 10
        elif max(scores.values()) < 0.3 and even > 0.9:
            return separator
    # A title may hold commas, and a decimal comma splits every row, so a comma must win clearly.
    scores[","] -= 0.05 if len(lines) > 40 else 0.25
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] > 0.2 else ","
