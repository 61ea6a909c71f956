"""A bounded pool of worker processes, shared fairly among users.

Work arrives as small tasks. A free worker takes one from the user who was served least lately, so one user's
long simulation slows another's envelope by at most a share. Each worker has an executor of its own, so that
its death fails one task and nobody else's.
"""

import contextlib
import multiprocessing
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable
from concurrent.futures import BrokenExecutor, Future, wait
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from betacore.dashboard.hosting import audit
from betacore.dashboard.hosting.settings import settings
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


def without_workers() -> str | None:
    """Why no worker can start, if none can."""
    try:
        multiprocessing.get_context("spawn").Semaphore()
    except OSError:
        return (
            "Betacore cannot start its worker processes, which need a writable /dev/shm. Its operator must mount one."
        )
    return None


class FairPool:
    def __init__(self, workers: int) -> None:
        self._changed = threading.Condition()
        self._queues: dict[Hashable, deque[Task]] = {}  # in the order in which their users are to be served
        self._executors: list[Any] = [None] * workers
        self._in_use = [threading.Lock() for _ in range(workers)]
        for slot in range(workers):
            threading.Thread(target=self._serve, args=(slot,), name="betacore-worker", daemon=True).start()

    def close(self) -> None:
        """Ends the workers, which would otherwise outlive the server with data in their memory."""
        with self._changed:
            self._queues.clear()
        for slot in range(len(self._executors)):
            self._end(slot)

    @property
    def has_idle_worker(self) -> bool:
        return not self._queues and not all(each.locked() for each in self._in_use)

    def release_idle(self) -> bool:
        """Ends the workers that have nothing to do, and says whether there were any. Work starts them again."""
        released = False
        for slot, in_use in enumerate(self._in_use):
            if self._executors[slot] is not None and in_use.acquire(blocking=False):
                try:
                    released |= self._end(slot)
                finally:
                    in_use.release()
        return released

    def _end(self, slot: int) -> bool:
        executor, self._executors[slot] = self._executors[slot], None
        if executor is not None:
            executor.shutdown(kill_workers=True)
        return executor is not None

    def submit(self, user: Hashable, task: Task) -> Future[Any]:
        with self._changed:
            self._queues.setdefault(user, deque()).append(task)
            self._changed.notify()
        return task.future

    def _next(self) -> tuple[Hashable, Task]:
        with self._changed:
            self._changed.wait_for(lambda: self._queues)
            user = next(iter(self._queues))
            queue = self._queues.pop(user)
            task = queue.popleft()
            if queue:
                self._queues[user] = queue
            return user, task

    def _serve(self, slot: int) -> None:
        while True:
            self._settle(*self._next(), slot)

    def _settle(self, user: Hashable, task: Task, slot: int) -> None:
        try:
            with self._in_use[slot]:  # released first, so that whoever waits for the result finds the worker idle
                result = self._run(task, slot)
            task.future.set_result(result)
        except BrokenExecutor:
            audit.record("worker_died", **audit.of_owner(user))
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
                self._end(slot)
                raise InterruptedError
        if isinstance(running.exception(), BrokenExecutor):
            self._end(slot)
        return running.result()

    def _start(self, task: Task, slot: int) -> Future[Any]:
        if self._executors[slot] is not None:
            with contextlib.suppress(BrokenExecutor):  # its worker died earlier, which is not this task's loss
                return self._executors[slot].submit(task.work)
            audit.record("worker_died")
        if reason := without_workers():
            raise ResourceError(reason, "no_workers")
        self._executors[slot] = ProcessPoolExecutor(
            1, timeout=IDLE_WORKER_SECONDS, initializer=_yield_to_pages, env=_ONE_THREAD
        )
        return self._executors[slot].submit(task.work)


@cache
def shared_pool() -> FairPool:
    return FairPool(settings().workers)
