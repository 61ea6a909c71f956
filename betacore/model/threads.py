"""How a fit uses the cores: BLAS stays on one thread, and large data are shared out by blocks of rows.

Our matrix products are small or thin, so BLAS's own threads only spin, and they compete with the threads and
processes that we start. One thread also makes the results the same on any number of cores.
"""

import contextlib
import contextvars
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import OpenBLASController, ThreadpoolController

Result = TypeVar("Result")
THREADS = min(os.cpu_count() or 1, 2)  # the interpreter's lock leaves more of them little to do
FEWEST_SHARED_BLOCKS = 4
stop_signal = contextvars.ContextVar[threading.Event | None]("stop_signal", default=None)


def stop_if_asked() -> None:
    if (stop := stop_signal.get()) and stop.is_set():
        raise InterruptedError


def map_blocks(work: Callable[[int], Result], blocks: int) -> list[Result]:
    """Every long computation comes through here many times a second, so this is also where one is stopped."""
    stop_if_asked()
    if blocks < FEWEST_SHARED_BLOCKS or THREADS == 1:
        return [work(block) for block in range(blocks)]
    with ThreadPoolExecutor(THREADS) as pool:  # the context carries NumPy's error state
        futures = [pool.submit(contextvars.copy_context().run, work, block) for block in range(blocks)]
        return [future.result() for future in futures]


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@cache
def _keep_freed_memory() -> None:
    """glibc hands freed temporaries back to the system, and faulting them in again took a third of a fit's time.

    Freeing one large block, never touched, raises the size from which it does so.
    """
    np.empty(4_000_000)


class _OneBlasThread(contextlib.ContextDecorator):
    """The limit is global to the process, so it is lifted only when the last user leaves."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                _keep_freed_memory()
                self._free_controls()
                self._limit = _blas().limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._free_controls()
                self._limit.restore_original_limits()
                self._free_controls()

    @staticmethod
    def _free_controls() -> None:
        """threadpoolctl ignores every thread but the last that set a limit. Our lock already keeps them apart."""
        OpenBLASController.clear_controlling_thread(force=True)


one_blas_thread = _OneBlasThread()
