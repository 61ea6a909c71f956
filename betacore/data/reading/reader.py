"""Reads a file of any supported format into a DataFrame that remembers how it was read."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from betacore import limits
from betacore.analysis import ReadOptions, as_read_options
from betacore.data.reading import delimited, encoding, formats, isolated
from betacore.data.reading.grid import Grid, trimmed
from betacore.data.reading.headers import unique_names
from betacore.data.reading.layout import find_table
from betacore.data.reading.numerals import type_columns
from betacore.data.table.cells import as_text, as_written
from betacore.data.table.origin import Origin, record
from betacore.errors import InputError, Note
from betacore.model.arrays import Array
from betacore.text import count, listing, name_rows, quote, quoted

Source = str | os.PathLike[str] | BinaryIO


def read_table(
    source: Source,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read delimited text, a workbook, or an SPSS, Stata, SAS, R or Parquet file.

    Whatever is not given is worked out from the content.

    Parameters
    ----------
    source : path or binary file
    encoding : str, optional
        Of a text file, such as "cp1252".
    separator : str, optional
        The one character between the cells of a text file.
    decimal : {".", ","}, optional
        For the columns whose own cells do not settle it.
    sheet : str, optional
        Of a workbook, or the name of a data frame in an RData file.
    header_row : int, optional
        Counted from 1. It is 0 if there is no header.

    Returns
    -------
    DataFrame
        It remembers each row's number in the file, and how the file was read, for a fit's notes.

    Raises
    ------
    InputError
        Where the file cannot be read safely.

    Examples
    --------
    >>> import io
    >>> betacore.read_table(io.BytesIO(b"y;dose\\n0,25;1\\n0,5;2\\n"))["y"].tolist()
    [0.25, 0.5]
    """
    options = {
        "encoding": encoding,
        "separator": separator,
        "decimal": decimal,
        "sheet": sheet,
        "header_row": header_row,
    }
    return read_content(load(source), as_read_options(options))


def load(source: Source) -> bytes:
    try:
        if not isinstance(source, str | os.PathLike):
            return source.read(limits.FILE_BYTES + 1)
        with Path(source).open("rb") as file:
            return file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot open {quote(source)}: {error.strerror}. Check the path.") from None


def read_content(content: bytes, options: ReadOptions, require: isolated.Require = lambda _: None) -> pd.DataFrame:
    if not isinstance(content, bytes):
        raise InputError('Open the file in binary mode ("rb"), or pass its path.')
    if len(content) > limits.FILE_BYTES:
        raise InputError(
            f"The file is larger than {limits.FILE_BYTES >> 20} MB, which is Betacore's limit. Save a copy with only "
            "the columns that you need, or as Parquet.",
            "too_large",
        )
    kind = formats.format_of(content)
    if kind == "text":
        formats.refuse_known_formats(content)
        text, name, notes = encoding.decode(content, options.encoding)
        grid, separator = delimited.split(text, options.separator)
        del text
        return _from_grid(grid, options, Origin(kind, encoding=name, separator=separator, notes=notes))
    answer = isolated.parse(content, kind, options.sheet, require)
    origin = Origin(kind, sheet=answer.get("sheet"), sheets=tuple(answer.get("sheets", ())))
    if others := [name for name in origin.sheets if name != origin.sheet]:
        part, whole = ("data frame", "file") if kind == "r" else ("sheet", "workbook")
        chosen = f"Read the {part} {quote(origin.sheet)}. The {whole} also has {quoted(others)}."
        origin = replace(origin, notes=(Note("sheet_chosen", chosen),))
    if kind != "workbook":
        return _from_frame(answer, options, origin)
    if cells := answer["uncalculated"]:
        origin = replace(origin, notes=(*origin.notes, _uncalculated_note(cells)))
    return _from_grid(Grid([trimmed(column) for column in answer["columns"]], hidden=answer["hidden"]), options, origin)


def _uncalculated_note(cells: list[tuple[int, int]]) -> Note:
    from xlsxwriter.utility import xl_rowcol_to_cell

    named = listing((xl_rowcol_to_cell(row - 1, column - 1) for row, column in cells), 3)
    message = (
        f"The workbook has formulas whose values were never stored ({named}), so those cells were read as empty. Open "
        "it in a spreadsheet program and save it again, or make the column here."
    )
    return Note("formulas_uncalculated", message, "warning")


def _from_grid(grid: Grid, options: ReadOptions, origin: Origin) -> pd.DataFrame:
    layout = find_table(grid, options.header_row)
    limits.check_table_size(len(layout.rows), len(layout.names))
    typed = type_columns(
        dict(zip(layout.names, layout.columns, strict=True)), layout.rows, options.decimal, origin.separator
    )
    if len(hidden := layout.rows[np.isin(layout.rows, grid.hidden)]):
        message = (
            f"The sheet hides {name_rows(hidden)}, as a filter does. Hidden rows were read like any other. To leave "
            "them out, filter here, or copy the visible rows to a new sheet."
        )
        layout.notes.append(Note("hidden_rows", message, "warning"))
    origin = replace(origin, header_row=layout.header_row, notes=(*origin.notes, *layout.notes))
    return _assemble(typed.columns, layout.rows, replace(origin, decimals=tuple(typed.marks), column_notes=typed.notes))


def _from_frame(answer: dict[str, Any], options: ReadOptions, origin: Origin) -> pd.DataFrame:
    """Formats that carry their own types. Only their text columns need interpreting."""
    frame, notes = answer["frame"], list(origin.notes)
    if frame.empty:
        raise InputError("The file has no rows of data. Check that it is the right file.")
    if guessed := answer.get("guessed"):
        notes.append(Note("encoding_guessed", f"The file does not state its encoding; its text was read as {guessed}."))
    names = unique_names(dict(enumerate(map(str, frame.columns))), notes)
    if answer.get("as_is"):  # a DataFrame that Betacore saved, and in which "5%" was a category
        return _assemble(dict(frame.set_axis(names, axis=1).items()), np.arange(1, len(frame) + 1), origin)
    rows, columns, texts, partial = np.arange(1, len(frame) + 1), {}, {}, {}
    labels, value_labels, beyond = (
        {name: own for name, own in zip(names, answer.get(key, ()), strict=False) if own}
        for key in ("labels", "value_labels", "beyond")
    )
    for name, (_, series) in zip(names, frame.items(), strict=True):
        codes = value_labels.get(name, {})
        if series.dtype == object and pd.api.types.infer_dtype(series) in (
            "integer",
            "integer-na",
            "mixed-integer-float",
        ):
            series = series.astype(float) if series.hasnans else series.infer_objects()  # Stata's whole numbers
        columns[name] = series = _labelled(as_written(series), codes)
        if codes and series.dtype.kind in "fiu":
            partial[name] = {as_text(code): str(text) for code, text in codes.items()}
        if series.dtype == object or isinstance(series.dtype, pd.StringDtype):
            texts[name] = trimmed(_as_arrow(series))
    typed = type_columns(texts, rows, options.decimal, None)
    for name in answer.get("seconds", ()):
        typed.notes[name] = [Note("seconds", f"{quote(name)} holds times, which were read as a number of seconds.")]
    for name, dates in beyond.items():
        notes.append(
            Note("dates_beyond", f"In {quote(name)}, {count(dates, 'date')} beyond any calendar became missing.")
        )
    if skipped := answer.get("skipped"):
        notes.append(Note("columns_skipped", f"Skipped {quoted(skipped)}, since a list or an object is no column."))
    origin = replace(origin, notes=tuple(notes), column_notes=typed.notes, labels=labels, value_labels=partial)
    return _assemble(columns | typed.columns, rows, origin)


def _as_arrow(series: pd.Series) -> pa.Array:
    text = series.map(as_text, na_action="ignore").astype("str") if series.dtype == object else series
    return pa.table([text], ["text"])[0].cast(pa.string()).combine_chunks()


def _labelled(series: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """Categories, in the order of their codes, if every value has a label. Otherwise the numbers stay."""
    present = series.dropna().unique() if labels else []
    codes = sorted(code for code in present if code != "")
    if not codes or not all(code in labels for code in codes):
        return series
    return pd.Series(pd.Categorical(series.map(labels), list(dict.fromkeys(labels[code] for code in codes))))


def _assemble(columns: dict[str, pd.Series], rows: Array, origin: Origin) -> pd.DataFrame:
    frame = pd.DataFrame(columns)
    record(frame, rows, origin)
    return frame
