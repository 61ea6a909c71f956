"""What the parser of an xlsx or ods sheet's cells does not tell. It runs in the child process: see `child.py`.

Rows and columns count from 1.
"""

import contextlib
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

_FAULTS = (KeyError, StopIteration, ElementTree.ParseError, zipfile.BadZipFile)
_FORMULA_CELL = re.compile(rb"<(?:\w+:)?c ([^>]*)>\s*<(?:\w+:)?f\b(.*?)</(?:\w+:)?c>", re.DOTALL)
_STORED = re.compile(rb"<(?:\w+:)?v>([^<]*)<")


def _attributes(element: Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.attrib.items()}


def _xlsx_sheet(archive: zipfile.ZipFile, name: str) -> bytes:
    def elements(path: str, tag: str) -> list[dict[str, str]]:
        return [_attributes(each) for each in ElementTree.fromstring(archive.read(path)).iterfind(f".//{{*}}{tag}")]

    key = next(each["id"] for each in elements("xl/workbook.xml", "sheet") if each["name"] == name)
    links = elements("xl/_rels/workbook.xml.rels", "Relationship")
    return archive.read(posixpath.join("xl", next(each["Target"] for each in links if each["Id"] == key)).lstrip("/"))


def _ods_rows(archive: zipfile.ZipFile, name: str, only_if: bytes) -> Iterator[tuple[range, Element]]:
    """Parsing is slow, so there are none unless the text has the pattern `only_if`."""
    if not re.search(only_if, text := archive.read("content.xml")):
        return
    tables, first = ElementTree.fromstring(text).iterfind(".//{*}table"), 1
    for table in (each for each in tables if _attributes(each).get("name") == name):
        for row in table.iterfind(".//{*}table-row"):
            count = int(_attributes(row).get("number-rows-repeated", 1))
            yield range(first, first + count), row
            first += count


def hidden_rows(content: bytes, name: str) -> list[int]:
    with contextlib.suppress(*_FAULTS):
        archive = zipfile.ZipFile(io.BytesIO(content))
        if "content.xml" in archive.namelist():
            rows = _ods_rows(archive, name, rb'visibility="(collapse|filter)"')
            return [at for own, row in rows if _attributes(row).get("visibility", "visible") != "visible" for at in own]
        tags = re.findall(rb'<(?:\w+:)?row [^>]*hidden="(?:1|true)"[^>]*>', _xlsx_sheet(archive, name))
        return [int(found[1]) for tag in tags if (found := re.search(rb' r="(\d+)"', tag))]
    return []


def uncalculated_cells(content: bytes, name: str) -> list[tuple[int, int]]:
    """The row and column of each formula that was written by a program, and never worked out by a spreadsheet."""
    with contextlib.suppress(*_FAULTS):
        archive = zipfile.ZipFile(io.BytesIO(content))
        return list((_in_ods if "content.xml" in archive.namelist() else _in_xlsx)(archive, name))
    return []


def _in_ods(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[int, int]]:
    for numbers, row in _ods_rows(archive, name, rb":formula="):
        column = 1
        for cell in row:
            about = _attributes(cell)
            if "formula" in about and "value-type" not in about and not len(cell):
                yield numbers.start, column
            column += int(about.get("number-columns-repeated", 1))


def _in_xlsx(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[int, int]]:
    if not re.search(rb"<(?:\w+:)?f\b", sheet := _xlsx_sheet(archive, name)):
        return
    cells = [(about, b"".join(_STORED.findall(body))) for about, body in _FORMULA_CELL.findall(sheet)]
    # Some programs store 0 for every formula, and ask the spreadsheet to work them out when it opens the file.
    placeholders = all(stored == b"0" for _, stored in cells) and b"fullCalcOnLoad" in archive.read("xl/workbook.xml")
    for about, stored in cells:
        lacking = not stored and b't="str"' not in about  # a formula may well give an empty text
        if (placeholders or lacking) and (place := re.search(rb'\br="([A-Z]+)(\d+)"', about)):
            yield int(place[2]), sum(26**power * (letter - 64) for power, letter in enumerate(place[1][::-1]))
