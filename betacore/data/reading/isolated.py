"""Parses binary formats in a child process.

Their parsers are native code: a damaged file can crash one, and a tiny sparse workbook can ask it for
hundreds of gigabytes. In a child with a memory limit, either is just a refusal.
"""

import io
import json
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import Any

from betacore import limits
from betacore.data.reading.formats import FORMAT_NAMES
from betacore.errors import InputError, quote, quoted

_CHILD = str(Path(__file__).with_name("child.py"))
# The defaults reserve address space by the gigabyte, which would count against the limit.
_FRUGAL = {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}


def parse(content: bytes, kind: str, sheet: str | None) -> dict[str, Any]:
    _check_unpacked_size(content)
    request = {"format": kind, "sheet": sheet, "memory": limits.PARSER_BYTES}
    request |= {"rows": limits.ROWS, "columns": limits.COLUMNS, "cells": limits.CELLS}
    try:
        done = subprocess.run(
            [sys.executable, "-P", _CHILD, json.dumps(request)],
            input=content,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # a parser's complaint may quote a cell
            env=os.environ | _FRUGAL,
            timeout=limits.PARSER_SECONDS,
            check=True,
        )
    except subprocess.SubprocessError:
        raise _unreadable(kind) from None
    answer = pickle.loads(done.stdout)
    if kind == "r" and not answer["sheets"]:
        raise InputError("This R file holds no data frame. Save one with saveRDS(as.data.frame(x), ...).")
    if "shape" not in answer:
        raise InputError(
            f"The file has no sheet {quote(sheet)}. Choose from {quoted(answer['sheets'], 20)}.", "reading"
        )
    limits.check_table_size(*answer["shape"])
    return answer


def _unreadable(kind: str) -> InputError:
    return InputError(
        f"This looks like a {'workbook' if kind == 'workbook' else FORMAT_NAMES[kind] + ' file'}, but it cannot be "
        "read: it is damaged, protected by a password, or too large in memory (a stray cell far from the table can "
        "do that). Open it in its own program and save just the table again, or as CSV."
    )


def _check_unpacked_size(content: bytes) -> None:
    if not content.startswith(b"PK"):
        return
    try:
        members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise _unreadable("workbook") from None
    if not any(each.filename.lower().lstrip("/").startswith(("xl/", "xl\\", "content.xml")) for each in members):
        raise InputError(
            "This is a ZIP archive or a document, not a workbook. Unpack it, or save its table as CSV or Excel.",
            "unread_format",
        )
    if sum(each.file_size for each in members) > limits.UNPACKED_BYTES:
        raise InputError(
            f"The workbook unpacks to more than {limits.UNPACKED_BYTES >> 20:,} MB, which is Betacore's limit. "
            "Save just the sheet that you need as CSV.",
            "too_large",
        )
