"""One worker process. It has an executor of its own, so that its death fails one task and nobody else's."""

import contextlib
import multiprocessing
import os
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from betacore.dashboard.hosting import audit
from betacore.errors import ResourceError
from betacore.processes import end_with, resident_bytes

IDLE_SECONDS = 300  # after which it exits, and with it every trace of the data that it saw
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def without_workers() -> str | None:
    """Why no worker can start, if none can."""
    try:
        multiprocessing.get_context("spawn").Semaphore()
    except OSError:
        return (
            "Betacore cannot start its worker processes, which need a writable /dev/shm. Its operator must mount one."
        )
    return None


def _settle_in(server_pid: int) -> None:
    end_with(server_pid)
    with contextlib.suppress(AttributeError, OSError):
        os.nice(10)  # pages come first


class Worker:
    def __init__(self) -> None:
        self._executor: Any = None
        self.in_use = threading.Lock()

    @property
    def resident(self) -> int:
        return sum(map(resident_bytes, list(getattr(self._executor, "_processes", None) or ())))

    def start(self, work: Callable[[], Any]) -> Future[Any]:
        if self._executor is not None:
            with contextlib.suppress(BrokenExecutor):  # it died earlier, which is not this task's loss
                return self._executor.submit(work)
            audit.record("worker_died")
        if reason := without_workers():
            raise ResourceError(reason, "no_workers")
        self._executor = ProcessPoolExecutor(
            1, timeout=IDLE_SECONDS, initializer=_settle_in, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        return self._executor.submit(work)

    def end(self) -> bool:
        """Says whether there was a process to end. Work starts another."""
        executor, self._executor = self._executor, None
        if executor is not None:
            executor.shutdown(kill_workers=True)
        return executor is not None

    def end_if_idle(self) -> bool:
        if not self.in_use.acquire(blocking=False):
            return False
        try:
            return self.end()
        finally:
            self.in_use.release()
