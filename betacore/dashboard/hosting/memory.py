"""Keeps the server and its workers within the memory budget, by their real resident size."""

import contextlib
import ctypes
import gc
import sys
import threading
import time
from collections.abc import Callable, Iterator

import pyarrow as pa

from betacore.dashboard.hosting import audit, pool
from betacore.dashboard.hosting.settings import SERVER_BYTES, settings
from betacore.errors import ResourceError
from betacore.model.threads import stop_if_asked

PER_FILE_BYTE = 10  # reading takes about so many times a large CSV file's size
SMALL_NEED = 20 * 2**20
CANCEL_CHECK_SECONDS = 0.2

_freed = threading.Condition()
_reserved = 0
_at_start = 0  # what an empty instance takes


def has_room(needed: int = 0) -> bool:
    return pool.shared_pool().makes_room(_reserved + needed)


def _never_fits(needed: int) -> bool:
    return max(_at_start, SERVER_BYTES) + needed > settings().memory_bytes


def shortage(needed: int = 0) -> ResourceError:
    """Says whether waiting could help."""
    budget = settings().memory_bytes
    if _never_fits(needed):
        cause = f"That cannot fit in this instance's whole memory budget of {budget >> 20:,} MB"
        remedy = "Waiting will not help:" if _never_fits(SMALL_NEED) else "Use a smaller file or model, or"
    else:
        cause = "This instance has too little free memory for that now"
        remedy = "Clear any data that you no longer need, try again later, or"
    return ResourceError(
        f"{cause}. Nothing of yours was lost. {remedy} ask its operator to raise BETACORE_MEMORY_MB.", "full"
    )


def full(needed: int = 0) -> ResourceError:
    """The `shortage` that has just refused some work."""
    audit.record(
        "full", needed_mb=needed >> 20, used_mb=(pool.used() + _reserved) >> 20, budget_mb=settings().memory_bytes >> 20
    )
    return shortage(needed)


def growing() -> Callable[[int], None]:
    """For work that begins now: a check that so many more bytes are free. A refusal counts what it has taken too."""

    def without_workers() -> int:
        return pool.used() - pool.shared_pool().resident

    before = without_workers()

    def require_more(needed: int) -> None:
        if not has_room(needed):
            raise full(needed + max(without_workers() - before, 0))

    return require_more


def note_start() -> None:
    global _at_start
    _at_start = pool.used()


@contextlib.contextmanager
def reserve(needed: int, patience: float = 0) -> Iterator[None]:
    """Holds room for work that has yet to allocate it, so that several users cannot each take the last of it.

    It waits up to `patience` seconds for other reservations to end, if that could help.
    """
    global _reserved
    deadline = time.monotonic() + patience
    with _freed:
        while _reserved and time.monotonic() < deadline and not (_never_fits(needed) or has_room(needed)):
            stop_if_asked()
            _freed.wait(CANCEL_CHECK_SECONDS)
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
