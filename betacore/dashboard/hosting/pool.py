"""A bounded pool of worker processes, shared fairly among users.

Work arrives as small tasks. A free worker takes one from the user who was served least lately, so one user's
long simulation slows another's envelope by at most a share. Each worker has an executor of its own, so that
its death fails one task and nobody else's.
"""

import contextlib
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable
from concurrent.futures import BrokenExecutor, Future, wait
from dataclasses import dataclass, field
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from betacore.errors import ResourceError

IDLE_WORKER_SECONDS = 300  # after which it exits, and with it every trace of the data that it saw
CANCEL_GRACE_SECONDS = 2.0
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


@dataclass
class Task:
    work: Callable[[], Any]
    abandoned: threading.Event
    future: Future[Any] = field(default_factory=Future)


def _yield_to_pages() -> None:
    with contextlib.suppress(AttributeError, OSError):
        os.nice(10)


class FairPool:
    def __init__(self, workers: int) -> None:
        self._changed = threading.Condition()
        self._queues: dict[Hashable, deque[Task]] = {}  # in the order in which their users are to be served
        self._executors: list[Any] = [None] * workers
        for slot in range(workers):
            threading.Thread(target=self._serve, args=(slot,), name="betacore-worker", daemon=True).start()

    def close(self) -> None:
        """Ends the workers, which would otherwise outlive the server with data in their memory."""
        with self._changed:
            self._queues.clear()
        for executor in filter(None, self._executors):
            executor.shutdown(kill_workers=True)

    def submit(self, user: Hashable, task: Task) -> Future[Any]:
        with self._changed:
            self._queues.setdefault(user, deque()).append(task)
            self._changed.notify()
        return task.future

    def _next(self) -> Task:
        with self._changed:
            self._changed.wait_for(lambda: self._queues)
            user = next(iter(self._queues))
            queue = self._queues.pop(user)
            task = queue.popleft()
            if queue:
                self._queues[user] = queue
            return task

    def _serve(self, slot: int) -> None:
        while True:
            self._settle(self._next(), slot)

    def _settle(self, task: Task, slot: int) -> None:
        try:
            task.future.set_result(self._run(task, slot))
        except BrokenExecutor:
            message = "The process doing this work stopped unexpectedly, perhaps for lack of memory. Nothing was lost."
            task.future.set_exception(ResourceError(message, "worker_died"))
        except Exception as error:
            task.future.set_exception(error)

    def _run(self, task: Task, slot: int) -> Any:
        if task.abandoned.is_set():
            raise InterruptedError
        running, started = self._start(task, slot), time.monotonic()
        while not wait([running], timeout=0.25).done:
            if task.abandoned.is_set() and time.monotonic() - started > CANCEL_GRACE_SECONDS:
                self._executors[slot].shutdown(wait=False, kill_workers=True)
                self._executors[slot] = None
                raise InterruptedError
        return running.result()

    def _start(self, task: Task, slot: int) -> Future[Any]:
        if self._executors[slot] is not None:
            with contextlib.suppress(BrokenExecutor):  # its worker died earlier, which is not this task's loss
                return self._executors[slot].submit(task.work)
        self._executors[slot] = ProcessPoolExecutor(
            1, timeout=IDLE_WORKER_SECONDS, initializer=_yield_to_pages, env=_ONE_THREAD
        )
        return self._executors[slot].submit(task.work)
