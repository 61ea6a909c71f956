"""Tells a file's format from its content: extensions lie, as when a web export names its text file .xls."""

import bz2
import contextlib
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any

from betacore.errors import InputError

FORMAT_NAMES = {
    "text": "Text",
    "workbook": "Workbook",
    "sav": "SPSS",
    "dta": "Stata",
    "sas7bdat": "SAS",
    "xport": "SAS transport",
    "parquet": "Parquet",
    "r": "R",
}
_SIGNATURES = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "workbook",
    (b"$FL2", b"$FL3"): "sav",
    (b"<stata_dta>", *(bytes([version, order, 1]) for version in range(104, 116) for order in (1, 2))): "dta",
    (bytes(12) + b"\xc2\xea\x81\x60",): "sas7bdat",
    (b"HEADER RECORD*******LIB",): "xport",
    (b"PAR1\x15", b"PAR1\x00"): "parquet",
}
_R = re.compile(rb"(RD[XA][23]\r?\n)?(X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n)")
_UNPACKERS: dict[bytes, Callable[[], Any]] = {
    b"\x1f\x8b": lambda: zlib.decompressobj(31),
    b"BZh": bz2.BZ2Decompressor,
    b"\xfd7zXZ": lambda: lzma.LZMADecompressor(memlimit=2**27),
}
_AS_TABLE = "Open it in its own program, and save the table as CSV or Excel."
_UNREAD = {
    rb"(?s).{0,200}ASCII SPSS PORT FILE|.{200,500}SPSSPORT": (
        "an SPSS portable file (.por)",
        "Save it as .sav or CSV.",
    ),
    rb"\*\*COMPRESSED\*\*": ("a SAS CPORT file", "Import it with PROC CIMPORT, and upload the .sas7bdat."),
    rb"\0{12}\xc2\xea\x81\x63": ("a SAS format catalogue", "Upload the .sas7bdat that goes with it."),
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": ("a compressed archive", "Unpack it first."),
    rb"%PDF-": ("a PDF document", "Ask for the table as CSV or Excel."),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", "Ask for the table as CSV or Excel."),
    rb"\{\\rtf": ("a rich text document", _AS_TABLE),
    rb"SQLite format 3|(?s:.{4})Standard (Jet|ACE) DB": ("a database", _AS_TABLE),
    rb"ARROW1\0|FEA1": ("a Feather file", "Save it as Parquet or CSV."),
    rb"\x89HDF|MATLAB \d\.\d MAT": ("an HDF5 or MATLAB file", _AS_TABLE),
    rb"(?i)(\xef\xbb\xbf)?\s*(<\?xml|<!doctype|<html|<table|<meta|MIME-Version:)": ("a web page or XML", _AS_TABLE),
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"]*"\s*:': (
        "JSON",
        "If it is an analysis file, open it as one. Save data as CSV.",
    ),
}


def format_of(content: bytes) -> str:
    if _R.match(_unpacked_start(content)):
        return "r"
    return next((name for signatures, name in _SIGNATURES.items() if content.startswith(signatures)), "text")


def _unpacked_start(content: bytes) -> bytes:
    for signature, unpacker in _UNPACKERS.items():
        if content.startswith(signature):
            with contextlib.suppress(OSError, EOFError, zlib.error, lzma.LZMAError):
                return bytes(unpacker().decompress(content[: 2**20], 64))
    return content[:64]


def refuse_known_formats(content: bytes) -> None:
    """Several of these are text, and would otherwise be read as a table of garbage."""
    for pattern, (name, remedy) in _UNREAD.items():
        if re.match(pattern, content[:2000]):
            raise InputError(f"This is {name}, which Betacore does not read as data. {remedy}", "unread_format")
