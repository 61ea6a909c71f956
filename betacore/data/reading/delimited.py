"""Splits delimited text into a grid."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from betacore import limits
from betacore.data.reading.grid import Grid, trimmed
from betacore.errors import InputError
from betacore.model.arrays import Array

SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", " ": "space"}  # in order of preference
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"\s*[-+−]?[0-9. ]*(,[0-9]+)?\s*%?\s*")
_IDENTIFIER = re.compile(r"(?i)id\b|no\b|nr\b|num|patient|subject|case|record")
_SAMPLE_CHARACTERS, _SAMPLE_ROWS = 500_000, 300
_CELLS_AT_ONCE = 200_000
FEWEST_FOR_ARROW, _END_LINES = 1_000, 100


def split(text: str, stated: str | None) -> tuple[Grid, str]:
    """The grid and the separator. Rows are counted as a spreadsheet would show them."""
    if declared := _DECLARED.match(text):
        text = text[declared.end() :].removeprefix("\r").removeprefix("\n")
    if "\r" in text:
        text = text.replace("\r\r\n", "\r\n")  # from Windows programs that translate line endings twice
    separator = stated or (declared[1] if declared else _detect(text[:_SAMPLE_CHARACTERS]))
    if separator in '"\r\n':
        raise InputError(
            "A quotation mark or a line break cannot separate columns. Choose another separator.", "reading"
        )
    text = _naming_row_names(text, separator)
    lines = max(text.count("\n"), text.count("\r") if "\r" in text else 0)
    limits.check_table_size(lines - 1000, 0, 0 if separator == " " else text.count(separator))
    parts = _with_clean_body(text, separator) if lines > FEWEST_FOR_ARROW else None
    parts = parts or list(_carefully(text, separator))
    widths = np.concatenate([own for own, _ in parts]) if parts else np.zeros(0, int)
    width = max((len(cells) for _, cells in parts), default=0)
    limits.check_table_size(len(widths) - 1000, width)
    columns = [
        trimmed(
            pa.concat_arrays(
                [cells[index] if index < len(cells) else pa.nulls(len(own), pa.string()) for own, cells in parts]
            )
        )
        for index in range(max(width, bool(parts)))
    ]
    return Grid(columns, widths), separator


class _Part(NamedTuple):
    """Consecutive rows."""

    widths: Array
    columns: list[pa.Array]


def _carefully(text: str, separator: str) -> Iterator[_Part]:
    records, rows, width = _records(text, separator), 0, 0
    while batch := list(itertools.islice(records, max(_CELLS_AT_ONCE // width, 1) if width else 100)):
        widths = list(map(len, batch))
        rows, width = rows + len(batch), max(width, 1, *widths)
        limits.check_table_size(rows - 1000, width)
        yield _Part(
            np.array(widths), [pa.array(cells, pa.string()) for cells in itertools.zip_longest(*batch, fillvalue="")]
        )


def _with_clean_body(text: str, separator: str) -> list[_Part] | None:
    """Arrow splits the middle of a long file, and the careful way its ends, where a title or notes may stand.

    None wherever the two could differ. Each piece must give a row for each line, and is read with the first line of
    the next, which would be swallowed if a quotation mark were still open.
    """
    content = text.encode("utf-8", "replace")
    if separator == " " or not separator.isascii() or (b'"' in content and _quotes_after_spaces(content, separator)):
        return None
    ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n")) + 1
    if len(ends) < 3 * _END_LINES or (b"\r" in content and content.count(b"\r") != content.count(b"\r\n")):
        return None
    lengths = np.diff(ends)[_END_LINES - 1 : -_END_LINES + 1]
    if lengths.min() < 3 or lengths.max() > csv.field_size_limit():  # a blank line, or a cell that may be too long
        return None
    head, body = content[: ends[_END_LINES]], memoryview(content)[ends[_END_LINES - 1] : ends[-_END_LINES]]
    tail = content[ends[-_END_LINES - 1] :]
    try:
        first, last = (list(_carefully(each.decode(), separator)) for each in (head, tail))
        counts = [sum(len(part.widths) for part in parts) for parts in (first, last)]
        if counts != [_END_LINES + 1, _END_LINES + (not tail.endswith(b"\n"))]:
            return None
        names = list(map(str, range(first[-1].widths[-1])))
        limits.check_table_size(len(lengths) - 1000, len(names))
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            arrow_csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
        )
    except (InputError, pa.ArrowInvalid):  # the careful way names the row
        return None
    if len(table) != len(lengths):
        return None
    first[-1] = _Part(first[-1].widths[:-1], [column[:-1] for column in first[-1].columns])
    middle = [_Part(np.full(len(batch), len(names)), batch.columns) for batch in table[:-1].to_batches()]
    return [*first, *middle, *last]


def _quotes_after_spaces(content: bytes, separator: str) -> bool:
    """Python's reader takes these to open a quoted cell, and Arrow does not."""
    return b' "' in content and re.search(b"[\n" + re.escape(separator.encode()) + b'] +"', content) is not None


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
