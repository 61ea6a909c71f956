"""Parses binary formats in a child process.

Their parsers are native code: a damaged file can crash one, and a tiny sparse workbook can ask it for
hundreds of gigabytes. In a child with a memory limit, either is just a refusal.
"""

import contextlib
import io
import json
import os
import pickle
import subprocess
import sys
import time
import zipfile
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import psutil

from betacore import limits
from betacore.data.reading.formats import FORMAT_NAMES
from betacore.errors import InputError
from betacore.processes import resident_bytes
from betacore.text import quote, quoted

_CHILD = str(Path(__file__).with_name("child.py"))
# The defaults reserve address space by the gigabyte, which would count against the limit.
_FRUGAL = {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
_FAULTS = (OSError, EOFError, MemoryError, pickle.UnpicklingError, psutil.Error)
WATCH_SECONDS = 0.025
COPIES = 3  # of a table, while its columns are typed

Require = Callable[[int], None]  # raises an InputError unless so many more bytes are free


def parse(content: bytes, kind: str, sheet: str | None, require: Require) -> dict[str, Any]:
    _check_unpacked_size(content)
    memory = limits.PARQUET_BYTES if kind == "parquet" else limits.PARSER_BYTES
    request = {"format": kind, "sheet": sheet, "memory": memory}
    request |= {"rows": limits.ROWS, "columns": limits.COLUMNS, "cells": limits.CELLS}
    child = psutil.Popen(
        [sys.executable, "-P", _CHILD, json.dumps(request)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # a parser's complaint may quote a cell
        env=os.environ | _FRUGAL,
    )
    with child, ThreadPoolExecutor(1) as waiter:
        try:
            announced = waiter.submit(_size_of_table, child, content)
            _watch(child, announced, memory, require)
            _check_table_bytes(announced.result(), require)
            answer: dict[str, Any] = pickle.load(child.stdout)
        except _FAULTS:
            raise _unreadable(kind) from None
        finally:
            with contextlib.suppress(psutil.Error):
                child.kill()
    if kind == "r" and not answer["sheets"]:
        raise InputError("This R file holds no data frame. Save one with saveRDS(as.data.frame(x), ...).")
    if "shape" not in answer:
        raise InputError(
            f"The file has no sheet {quote(sheet)}. Choose from {quoted(answer['sheets'], 20)}.", "reading"
        )
    limits.check_table_size(*answer["shape"])
    return answer


def _size_of_table(child: psutil.Popen, content: bytes) -> int:
    with child.stdin:
        child.stdin.write(content)
    if not (line := child.stdout.readline().strip()).isdigit():
        raise EOFError
    return int(line)


def _watch(child: psutil.Popen, announced: Future[int], memory: int, require: Require) -> None:
    """Only Linux enforces the child's own limit, and on a shared instance less than that may be free."""
    deadline = time.monotonic() + limits.PARSER_SECONDS
    while not wait([announced], WATCH_SECONDS).done:
        if time.monotonic() > deadline:
            raise TimeoutError
        if resident_bytes(child.pid) > memory:
            raise MemoryError
        require(0)


def _check_table_bytes(size: int, require: Require) -> None:
    if size > limits.TABLE_BYTES:
        raise InputError(
            f"The table unpacks to more than {limits.TABLE_BYTES >> 20} MB, which is Betacore's limit. Save a copy "
            "with only the columns that you need, and without long notes.",
            "too_large",
        )
    require(COPIES * size)


def _unreadable(kind: str) -> InputError:
    return InputError(
        f"This looks like a {'workbook' if kind == 'workbook' else FORMAT_NAMES[kind] + ' file'}, but it cannot be "
        "read: it is damaged, protected by a password, or too large in memory (long notes, or a stray cell far "
        "from the table, can "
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
