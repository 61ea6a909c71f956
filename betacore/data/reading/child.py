"""Runs a binary format's parser in a process of its own, as a script: see `isolated`.

It imports nothing from Betacore, whose start-up would take longer than most files do.
"""

import contextlib
import datetime
import io
import json
import pickle
import sys
from typing import Any

FEW_ROWS = 12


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
        answer["columns"] = [
            pa.array(above + [_text(row[index]) for row in rows], pa.string()) for index in range(sheet.width)
        ]
    return answer


def _fits(shape: tuple[int, int], request: dict[str, Any]) -> bool:
    rows, columns = shape
    return rows <= request["rows"] and columns <= request["columns"] and rows * columns <= request["cells"]


def _statistical(content: bytes, request: dict[str, Any]) -> dict[str, Any]:
    import pyreadstat

    read = getattr(pyreadstat, f"read_{request['format']}")
    _, about = read(io.BytesIO(content), metadataonly=True)
    if not _fits((about.number_rows or 0, about.number_columns), request):
        return {"shape": (about.number_rows or 0, about.number_columns)}
    frame, about = read(io.BytesIO(content))
    labels = {name: label for name, label in about.column_names_to_labels.items() if label}
    return {"shape": frame.shape, "frame": frame, "labels": labels, "value_labels": about.variable_value_labels}


def _parquet(content: bytes, request: dict[str, Any]) -> dict[str, Any]:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(content))
    answer: dict[str, Any] = {"shape": (file.metadata.num_rows, file.metadata.num_columns)}
    if _fits(answer["shape"], request):
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
        answer["frame"] = frame.reset_index(drop=frame.index.names == [None])
    return answer


def main() -> None:
    request = json.loads(sys.argv[1])
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has or enforces these
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core dump would put the rows on disk
        resource.setrlimit(resource.RLIMIT_DATA, (request["memory"],) * 2)
    parser = {"workbook": _workbook, "parquet": _parquet}.get(request["format"], _statistical)
    pickle.dump(parser(sys.stdin.buffer.read(), request), sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    main()
