"""Keeps the server and its workers within the memory budget, by their real resident size."""

import contextlib
import ctypes
import gc
import sys
import threading
from collections.abc import Iterator

import psutil
import pyarrow as pa

from betacore.dashboard.hosting.settings import settings
from betacore.errors import ResourceError

# Reading took about 9 times a CSV file's size, and a fit under 1 kB for each row.
PER_FILE_BYTE, PER_ROW = 10, 1_000

_lock = threading.Lock()
_reserved = 0


def used() -> int:
    server = psutil.Process()
    total = server.memory_info().rss
    for child in server.children(recursive=True):
        with contextlib.suppress(psutil.Error):
            total += child.memory_info().rss
    return total


def has_room(needed: int = 0) -> bool:
    return used() + _reserved + needed <= settings().memory_bytes


def full() -> ResourceError:
    return ResourceError(
        "This Betacore instance has too little free memory for that now. Nothing of yours was lost. Try again when "
        "others have finished, use a smaller file, or ask its operator to raise BETACORE_MEMORY_MB.",
        "full",
    )


@contextlib.contextmanager
def reserve(needed: int) -> Iterator[None]:
    """Holds room for work that has yet to allocate it, so that several users cannot each take the last of it."""
    global _reserved
    with _lock:
        if not has_room(needed):
            raise full()
        _reserved += needed
    try:
        yield
    finally:
        with _lock:
            _reserved -= needed


def release() -> None:
    """Hands freed memory back to the system, which the allocators do not do by themselves."""
    gc.collect()
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError):  # only glibc has it
            ctypes.CDLL(None).malloc_trim(0)
