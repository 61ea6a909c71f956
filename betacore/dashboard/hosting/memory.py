"""Keeps the server and its workers within the memory budget, by their real resident size."""

import contextlib
import ctypes
import gc
import sys
import threading
from collections.abc import Iterator

import psutil
import pyarrow as pa

from betacore.dashboard.hosting import audit
from betacore.dashboard.hosting.pool import shared_pool
from betacore.dashboard.hosting.settings import settings
from betacore.errors import ResourceError

# Reading takes about 10 times a large CSV file's size, and a fit under 1 kB for each row.
PER_FILE_BYTE, PER_ROW = 10, 1_000
SMALL_NEED = 20 * 2**20

_lock = threading.Lock()
_reserved = 0
_at_start = 0  # what an empty instance takes


def used() -> int:
    server = psutil.Process()
    total = server.memory_info().rss
    for child in server.children(recursive=True):
        with contextlib.suppress(psutil.Error):
            total += child.memory_info().rss
    return total


def has_room(needed: int = 0) -> bool:
    """Idle workers give way."""

    def fits() -> bool:
        return used() + _reserved + needed <= settings().memory_bytes

    return fits() or (shared_pool().release_idle() and fits())


def shortage(needed: int = 0) -> ResourceError:
    """Says whether waiting could help."""
    budget = settings().memory_bytes
    if _at_start + needed > budget:
        cause = f"That needs more than this instance's whole memory budget of {budget >> 20:,} MB"
        remedy = "Use a smaller file, or" if _at_start + SMALL_NEED < budget else "Waiting will not help:"
    else:
        cause = "This instance has too little free memory for that now"
        remedy = "Clear any data that you no longer need, try again later, or"
    return ResourceError(
        f"{cause}. Nothing of yours was lost. {remedy} ask its operator to raise BETACORE_MEMORY_MB.", "full"
    )


def full(needed: int = 0) -> ResourceError:
    """The `shortage` that has just refused some work."""
    audit.record(
        "full", needed_mb=needed >> 20, used_mb=(used() + _reserved) >> 20, budget_mb=settings().memory_bytes >> 20
    )
    return shortage(needed)


def require(needed: int) -> None:
    if not has_room(needed):
        raise full(needed)


def note_start() -> None:
    global _at_start
    _at_start = used()


@contextlib.contextmanager
def reserve(needed: int) -> Iterator[None]:
    """Holds room for work that has yet to allocate it, so that several users cannot each take the last of it."""
    global _reserved
    with _lock:
        require(needed)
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
