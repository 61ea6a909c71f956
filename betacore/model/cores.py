"""Keeps BLAS on one thread while a fit runs.

Our matrix products are small or thin, so BLAS's own threads only spin, and they compete with the threads and
processes that we start. One thread also makes the results the same on any number of cores.
"""

import contextlib
import threading
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _OneBlasThread(contextlib.ContextDecorator):
    """The limit is global to the process, so it is lifted only when the last user leaves."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _blas().limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
