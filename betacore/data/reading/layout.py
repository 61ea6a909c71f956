"""Finds the table within a grid: below any title, above any notes, and without empty rows and columns."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from betacore.data.reading.grid import STORED_NUMBER, Grid, mask
from betacore.data.reading.headers import Row, joined_header, unique_names
from betacore.data.table.cells import is_missing
from betacore.errors import InputError, Note
from betacore.model.arrays import Array
from betacore.text import name_rows, quote

_SEARCHED = 100  # rows at each end in which a title or notes are looked for
_MOST_SUMMARIES, _MOST_LABEL_ROWS = 12, 3
_NUMERIC = re.compile(r"\x01.*|[<>≤≥=~\s]*[-+−–]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s*%?")
_SUMMARY = re.compile(
    r"((grand )?totals?|sum|overall|mean|average|avg|median|sd|se|sem|std\.? ?(dev\w*|err\w*)?"
    r"|standard (deviation|error)|variance|iqr|range|min(imum)?|max(imum)?|count|n"
    r"|gesamt|summe|mittelwert|moyenne|media|totaal|totale)\W*(\(.*\))?",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"#+ \S+ \S+ \S")  # unlike a column named "# of visits"
_REMARK = re.compile(r"[#*†(©]|(source|note|notes|nb|n)\b\s*[:=.]|\S+\s+\S+\s+\S+\s+\S", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    header_row: int  # 0 if there is none
    names: list[str]
    columns: list[pa.Array]
    rows: Array  # their numbers in the file
    notes: list[Note]


def find_table(grid: Grid, header_row: int | None) -> Layout:
    fill = sum((mask(pc.not_equal(column, "")) for column in grid.columns), start=np.zeros(grid.height, int))
    used = np.flatnonzero(fill)
    if not len(used):
        raise InputError("The file is empty. Check that it is the right file, and the right sheet.", "reading")
    joined = None
    if header_row is None:
        top = _read(grid, used[:_SEARCHED])
        position, joined = _two_row_header(top, used, _header_position(top, used))
        header_row = int(used[position]) + 1
    elif header_row and header_row - 1 not in used:
        raise InputError(f"Row {header_row} is empty, so it cannot be the header. Choose another.", "reading")
    header = grid.rows(header_row - 1, header_row)[0] if header_row else ("",) * len(grid.columns)
    body, notes = used[used >= header_row], list[Note]()
    if joined:
        header = joined
        notes.append(Note("header_joined", f"The names were taken from rows {header_row - 1} and {header_row}."))
    numeric = _numeric_columns(_read(grid, body[:_SEARCHED]), len(header))
    end = len(body) - _footer_length(_read(grid, body[-_SEARCHED:]), body[-_SEARCHED:], header, numeric)
    end = min(end, _end_before_summaries(grid, body, end, notes))
    under = _read(grid, body[: min(_MOST_LABEL_ROWS, max(end - 2, 0))])
    start = next((index for index, row in enumerate(under) if not _is_units(row, numeric)), len(under))
    skipped = {
        "above the header": used[used < header_row - 1 - bool(joined)],
        "of units or labels under the header": body[:start],
        "below the table": body[end:],
    }
    for place, rows in skipped.items():
        if len(rows):
            first = next(filter(None, _read(grid, rows[:1])[0])).lstrip(STORED_NUMBER)
            notes.append(Note("rows_skipped", f"Skipped {name_rows(rows + 1)} {place}, starting {quote(first)}."))
    body = body[start:end]
    if not len(body):
        raise InputError(
            f"There are no rows of data under the header in row {header_row}. "
            "Check the file, or choose another header row.",
            "reading",
        )
    if grid.widths is not None and header_row:
        notes += _check_widths(grid, header_row, body)
    unbroken = body[-1] - body[0] == len(body) - 1
    columns = [column[body[0] : body[-1] + 1] if unbroken else column.take(body) for column in grid.columns]
    kept = [index for index, column in enumerate(columns) if header[index] or pc.any(pc.not_equal(column, "")).as_py()]
    names = unique_names({index: header[index] for index in kept}, notes)
    return Layout(header_row, names, [columns[index] for index in kept], body + 1, notes)


def _read(grid: Grid, positions: Array) -> list[Row]:
    return list(zip(*(column.take(positions).to_pylist() for column in grid.columns), strict=True))


def _numbers(row: Row) -> list[bool]:
    return [_NUMERIC.fullmatch(cell) is not None for cell in row]


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _header_position(rows: list[Row], used: Array) -> int:
    """The fullest row above the first row of numbers. Titles are sparser, or stand apart from it."""
    corner = min(next(index for index, cell in enumerate(row) if cell) for row in rows)
    fills = [_filled(row) + (not row[corner] and _filled(row) > 1) for row in rows]  # the corner is often blank
    fills = [1 if _COMMENT.match(row[corner]) else fill for row, fill in zip(rows, fills, strict=True)]
    wide = [index for index, fill in enumerate(fills) if 2 * fill > max(fills)]
    first_data = next((index for index in wide[1:] if any(_numbers(rows[index]))), None)
    if first_data is None:
        return wide[0]
    fullest = [index for index in range(first_data) if fills[index] == max(fills[:first_data])]
    position = fullest[0]
    for index in fullest[1:]:
        position = index if used[index] - used[position] > index - position else position
    if _is_data(rows[position], rows[first_data]):
        # Sparser rows of words above it are the header, with most of its names left blank.
        words = [index for index in range(position) if _filled(rows[index]) > 1 and not any(_numbers(rows[index]))]
        if not words:
            raise InputError(
                f"Row {used[position] + 1} looks like data rather than column names. Add a row of names, or set the "
                f"header row: 0 if there is none, or {used[position] + 1} if these are the names.",
                "reading",
            )
        position = words[-1]
    return position


def _two_row_header(rows: list[Row], used: Array, position: int) -> tuple[int, Row | None]:
    """The position of the header's last row, and its names if they come from two."""
    for top in (position, position - 1):
        pair = rows[top : top + 2] if top >= 0 else []
        words = len(pair) == 2 and all(_filled(row) > 1 and not any(_numbers(row)) for row in pair)
        above_data = words and len(rows) > top + 2 and used[top + 1] == used[top] + 1 and any(_numbers(rows[top + 2]))
        if above_data and (names := joined_header(*pair)):
            named_below = [index for index, cell in enumerate(pair[1]) if cell and not pair[0][index]]
            if any(_numbers(rows[top + 2])[index] for index in named_below):
                return top + 1, names
    return position, None


def _is_data(row: Row, below: Row) -> bool:
    numbers = _numbers(row)
    values = [cell.lstrip(STORED_NUMBER) for cell, number in zip(row, numbers, strict=True) if number]
    years = all(re.fullmatch(r"(19|20)\d\d", value) for value in values)
    named_above_number = any(
        cell and not is_missing(cell, numeric=True) and not own and other
        for cell, own, other in zip(row, numbers, _numbers(below), strict=True)
    )
    return bool(values) and not years and not named_above_number


def _numeric_columns(rows: list[Row], width: int) -> list[bool]:
    numbers = np.array([_numbers(row) for row in rows]).reshape(len(rows), width).sum(axis=0)
    present = (
        np.array([[not is_missing(cell, numeric=True) for cell in row] for row in rows])
        .reshape(len(rows), width)
        .sum(axis=0)
    )
    return list(2 * numbers > present)


def _words_among_numbers(row: Row, numeric: list[bool]) -> int:
    """Words in numeric columns. A cell that starts like a number is a slip to be reported, not a word."""
    return sum(
        number and not is_missing(cell, numeric=True) and not re.match(r"[\x01<>≤≥=~\s.,+−-]*\d", cell)
        for cell, number in zip(row, numeric, strict=True)
    )


def _is_units(row: Row, numeric: list[bool]) -> bool:
    words = _words_among_numbers(row, numeric)
    alone = sum(numeric) > 1 and words == _filled(row)  # a patient's row would have something else
    return not any(_numbers(row)) and (alone or words >= max(2, sum(numeric) / 3))


def _footer_length(rows: list[Row], positions: Array, header: Row, numeric: list[bool]) -> int:
    """Closing rows count as notes only on evidence, since a sparse last row may well be a patient."""
    length, evidence = 0, False
    for index in range(len(rows) - 1, 0, -1):
        row, apart = rows[index], positions[index] - positions[index - 1] > 1
        first, words = next(filter(None, row)), _words_among_numbers(row, numeric)
        column = row.index(first)
        summary = _SUMMARY.fullmatch(first) and all(other[column] != first for other in rows[:index]) and not column
        sparse = 2 * _filled(row) <= _filled(header) or (apart and _filled(row) < _filled(header))
        if not (summary or (sparse and (not any(_numbers(row)) or (apart and words)))):
            break
        evidence = evidence or bool(summary or apart or words or _REMARK.match(first))
        length = len(rows) - index if evidence else length
        if (
            apart
            and not summary
            and not _words_among_numbers(rows[index - 1], numeric)
            and _filled(rows[index - 1]) > 1
        ):
            break
    return length


def _end_before_summaries(grid: Grid, body: Array, end: int, notes: list[Note]) -> int:
    """A few rows after the table's only gap are summaries if one is labelled so. Otherwise they are in doubt."""
    gaps = np.flatnonzero(np.diff(body[:end]) > 1) + 1
    if len(gaps) != 1 or not end - gaps[0] <= min(_MOST_SUMMARIES, gaps[0] / 3):
        return end
    last, *block = _read(grid, body[gaps[0] - 1 : end])
    corner = next(index for index, cell in enumerate(last) if cell)
    if any(_SUMMARY.fullmatch(row[corner]) for row in block):
        return int(gaps[0])
    message = (
        f"Read as data, though set apart from the table: {name_rows(body[gaps[0] : end] + 1)}. "
        "If these are totals or averages, remove them from the file."
    )
    notes.append(Note("rows_apart", message, "warning"))
    return end


def _check_widths(grid: Grid, header_row: int, body: Array) -> list[Note]:
    """A line with too many or too few cells has its values under the wrong names."""
    assert grid.widths is not None
    width = int(grid.widths[header_row - 1])
    beyond = np.zeros(len(body), dtype=bool)
    for column in grid.columns[width:]:
        beyond |= mask(pc.not_equal(column.take(body), ""))
    widths = grid.widths[body]
    if np.median(widths) <= width:  # unless lines end in a spare separator, one more blank cell is a shift too
        beyond |= widths > width
    if beyond.any():
        raise InputError(
            f"The header has {width} cells, but there are more in {name_rows(body[beyond] + 1)}. A decimal comma or a "
            "comma in a text may have split a cell: put quotes around it, or check the separator and the header row.",
            "reading",
        )
    if (short := widths < width).any():
        message = (
            f"There are fewer cells than headers in {name_rows(body[short] + 1)}. The last columns were taken as "
            "missing there; check that no cell was left out in the middle."
        )
        return [Note("short_rows", message, "warning")]
    return []
