"""Runs a binary format's parser in a process of its own, as a script: see `isolated`.

It imports nothing from Betacore, whose start-up would take longer than most files do.
"""

import contextlib
import datetime
import io
import json
import pickle
import runpy
import sys
from pathlib import Path
from typing import Any

FEW_ROWS = 12
SHORT_TEXT, MOST_REPEATED = 32, 2**22  # characters: of one cell, and beyond that in a column's repeats
_TEXT_TYPES = ("string", "large_string", "string_view")


def _beside(script: str) -> dict[str, Any]:
    """The names that another of the child's scripts defines."""
    return runpy.run_path(str(Path(__file__).with_name(script)))


def _text(cell: object) -> str:
    if type(cell) in (int, float):
        return f"\x01{cell!r}".removesuffix(".0")  # see STORED_NUMBER
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return str(cell).replace("\x01", "")


def _looks_like_data(sheet: Any, largest: int) -> bool:
    """Unlike a cover page or a codebook, it has a column of numbers and some length."""
    rows = sheet.to_python(nrows=100)
    numbers = [
        sum(type(cell) in (int, float) or str(cell)[:1].isdigit() for cell in column)
        for column in zip(*rows, strict=True)
    ]
    return max(numbers, default=0) >= max(3, len(rows) / 5) and (sheet.height >= FEW_ROWS or 3 * sheet.height > largest)


def _workbook(content: bytes, request: dict[str, Any]) -> dict[str, Any]:
    import pyarrow as pa
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    names, name = [each.name for each in sheets], request["sheet"]
    if name is not None and name not in names:
        return {"sheets": names}
    candidates = [name] if name else [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible] or names
    loaded = {}
    for name in candidates:
        loaded[name] = sheet = book.get_sheet_by_name(name)
        if sheet.height >= FEW_ROWS and _looks_like_data(sheet, 0):
            break
    longest = max(loaded, key=lambda name: loaded[name].height)
    name = next((name for name, sheet in loaded.items() if _looks_like_data(sheet, loaded[longest].height)), longest)
    sheet = loaded[name]
    answer: dict[str, Any] = {"sheets": names, "sheet": name, "shape": (sheet.total_height, sheet.width)}
    if _fits(answer["shape"], request):
        above = [""] * (sheet.start[0] if sheet.start else 0)
        rows = sheet.to_python()
        _fill_merged(rows, sheet)
        unseen = _beside("sheet_xml.py")
        answer["hidden"] = unseen["hidden_rows"](content, name)
        answer["uncalculated"] = unseen["uncalculated_cells"](content, name)
        _blank(rows, sheet, answer["uncalculated"])
        answer["columns"] = [
            pa.array(above + [_text(row[index]) for row in rows], pa.string()) for index in range(sheet.width)
        ]
    return answer


def _fill_merged(rows: list[list[Any]], sheet: Any) -> None:
    """A cell that is merged downward, such as a patient's number beside their visits, stands in each of its rows."""
    for (top, column), (bottom, last) in (sheet.merged_cell_ranges or ()) if sheet.start else ():
        top, bottom, at = top - sheet.start[0], bottom - sheet.start[0], column - sheet.start[1]
        if column == last and top >= 0 and 0 <= at < sheet.width:
            for row in rows[top + 1 : bottom + 1]:
                row[at] = rows[top][at]


def _blank(rows: list[list[Any]], sheet: Any, cells: list[tuple[int, int]]) -> None:
    top, left = sheet.start or (0, 0)
    for row, column in cells:
        if 0 <= row - 1 - top < len(rows) and 0 <= column - 1 - left < sheet.width:
            rows[row - 1 - top][column - 1 - left] = ""


def _fits(shape: tuple[int, int], request: dict[str, Any]) -> bool:
    rows, columns = shape
    return rows <= request["rows"] and columns <= request["columns"] and rows * columns <= request["cells"]


def _statistical(content: bytes, request: dict[str, Any]) -> dict[str, Any]:
    import pyreadstat

    try:
        return _with_readstat(content, request)
    except (UnicodeError, pyreadstat.ReadstatError):  # older files do not say how their text is encoded
        return _with_readstat(content, request, encoding="windows-1252") | {"guessed": "cp1252"}


def _with_readstat(content: bytes, request: dict[str, Any], **options: str) -> dict[str, Any]:
    import pyreadstat

    def read(**more: Any) -> Any:
        return getattr(pyreadstat, f"read_{request['format']}")(io.BytesIO(content), **options, **more)

    _, about = read(metadataonly=True)
    if not _fits((about.number_rows or 0, about.number_columns), request):
        return {"shape": (about.number_rows or 0, about.number_columns)}
    frame, about = read()
    texts = frame.select_dtypes("object", exclude="str")
    # As clock times, durations would start again from zero at 24 hours.
    times = [name for name in texts if any(isinstance(cell, datetime.time) for cell in texts[name].dropna()[:1])]
    if times:
        frame[times] = read(disable_datetime_conversion=True)[0][times] / (1000 if request["format"] == "dta" else 1)
    return {
        "shape": frame.shape,
        "frame": frame,
        "labels": [about.column_names_to_labels.get(name) for name in frame],
        "value_labels": [about.variable_value_labels.get(name) for name in frame],
        "seconds": times,
    }


def _r(content: bytes, request: dict[str, Any]) -> dict[str, Any]:
    answer: dict[str, Any] = _beside("r_frames.py")["read"](content, request["sheet"])
    return answer


def _parquet(content: bytes, request: dict[str, Any]) -> dict[str, Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    about = pq.read_metadata(io.BytesIO(content))
    answer: dict[str, Any] = {"shape": (about.num_rows, about.num_columns)}
    if not _fits(answer["shape"], request):
        return answer
    answer["as_is"] = b"betacore_as_is" in (about.metadata or ())
    coded = _readable_as_codes(about)
    table = pq.ParquetFile(io.BytesIO(content), read_dictionary=coded).read(use_threads=False)
    for index, field in enumerate(table.schema):
        if pa.types.is_decimal(field.type):  # through text, which gives the float nearest to what was written
            table = table.set_column(index, field.name, table[index].cast(pa.string()).cast(pa.float64()))
    nested = sum(column.nbytes for column in table.columns if pa.types.is_nested(column.type))
    frame = table.to_pandas(use_threads=False, split_blocks=True, self_destruct=True)
    return answer | {"frame": frame.reset_index(drop=frame.index.names == [None]), "coded": coded, "uncounted": nested}


def _readable_as_codes(about: Any) -> list[str]:
    """Parquet stores a repeated text once. Read as plain text, it would be unpacked in every row."""
    groups = [about.row_group(index) for index in range(about.num_row_groups)]
    chunks = (group.column(index) for group in groups for index in range(group.num_columns))
    unable = {chunk.path_in_schema for chunk in chunks if "DELTA" in "".join(chunk.encodings)}
    texts = (field.name for field in about.schema.to_arrow_schema() if str(field.type) in _TEXT_TYPES)
    return [name for name in texts if name not in unable]


def _settle_texts(frame: Any, coded: list[str]) -> None:
    """Long texts that repeat become categories. The other `coded` columns become the text that they were."""
    from pandas.api.types import infer_dtype

    for place, (name, column) in enumerate(frame.items()):
        if name in coded or infer_dtype(column) == "string":
            counts = column.value_counts()
            repeated = sum((len(text) - SHORT_TEXT) * (count - 1) for text, count in counts[counts > 1].items())
            if repeated > MOST_REPEATED:
                packed = column.astype("category")
                frame.isetitem(place, packed.cat.reorder_categories(sorted(packed.cat.categories)))
            elif name in coded:
                frame.isetitem(place, column.astype("str"))


def _size(answer: dict[str, Any]) -> int:
    if "frame" in answer:
        return int(answer["frame"].memory_usage(deep=True).sum() + answer.get("uncounted", 0))
    return sum(column.nbytes for column in answer.get("columns", ()))


def main() -> None:
    request = json.loads(sys.argv[1])
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has or enforces these
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core dump would put the rows on disk
        resource.setrlimit(resource.RLIMIT_DATA, (request["memory"],) * 2)
    parser = {"workbook": _workbook, "parquet": _parquet, "r": _r}.get(request["format"], _statistical)
    answer = parser(sys.stdin.buffer.read(), request)
    if "frame" in answer:
        _settle_texts(answer["frame"], answer.get("coded", []))
    sys.stdout.buffer.write(b"%d\n" % _size(answer))  # first, so that the reader can decline the rest
    sys.stdout.buffer.flush()
    pickle.dump(answer, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    main()
