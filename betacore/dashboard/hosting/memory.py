"""Keeps the server and its workers within the memory budget, by their real resident size."""

import contextlib
import ctypes
import gc
import os
import sys
import threading
from collections.abc import Callable, Iterator

import pyarrow as pa

from betacore.dashboard.hosting import audit
from betacore.dashboard.hosting.pool import shared_pool
from betacore.dashboard.hosting.settings import SERVER_BYTES, settings
from betacore.errors import ResourceError
from betacore.processes import resident_bytes

PER_FILE_BYTE = 10  # reading takes about so many times a large CSV file's size
SMALL_NEED = 20 * 2**20

_freed = threading.Condition()
_reserved = 0
_at_start = 0  # what an empty instance takes


def used() -> int:
    return resident_bytes(os.getpid())


def has_room(needed: int = 0) -> bool:
    """Idle workers give way."""

    def fits() -> bool:
        return used() + _reserved + needed <= settings().memory_bytes

    return fits() or (shared_pool().release_idle() and fits())


def _never_fits(needed: int) -> bool:
    return max(_at_start, SERVER_BYTES) + needed > settings().memory_bytes


def shortage(needed: int = 0) -> ResourceError:
    """Says whether waiting could help."""
    budget = settings().memory_bytes
    if _never_fits(needed):
        cause = f"That cannot fit in this instance's whole memory budget of {budget >> 20:,} MB"
        remedy = "Use a smaller file or model, or" if _at_start + SMALL_NEED < budget else "Waiting will not help:"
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


def growing() -> Callable[[int], None]:
    """For work that begins now: a check that so many more bytes are free. A refusal counts what it has taken too."""

    def without_workers() -> int:
        return used() - shared_pool().resident

    before = without_workers()

    def require_more(needed: int) -> None:
        if not has_room(needed):
            raise full(needed + max(without_workers() - before, 0))

    return require_more


def note_start() -> None:
    global _at_start
    _at_start = used()


@contextlib.contextmanager
def reserve(needed: int, patience: float = 0) -> Iterator[None]:
    """Holds room for work that has yet to allocate it, so that several users cannot each take the last of it.

    It waits up to `patience` seconds for other reservations to end, if that could help.
    """
    global _reserved
    with _freed:
        _freed.wait_for(lambda: not _reserved or _never_fits(needed) or has_room(needed), patience)
        if not has_room(needed):
            raise full(needed)
        _reserved += needed
    try:
        yield
    finally:
        with _freed:
            _reserved -= needed
            _freed.notify_all()


def release() -> None:
    """Hands freed memory back to the system, which the allocators do not do by themselves."""
    gc.collect()
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError):  # only glibc has it
            ctypes.CDLL(None).malloc_trim(0)
