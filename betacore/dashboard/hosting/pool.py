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

from betacore.errors import InputError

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
        for _ in range(workers):
            threading.Thread(target=self._serve, name="betacore-worker", daemon=True).start()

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

    def _serve(self) -> None:
        executor = None
        while True:
            executor = self._run(self._next(), executor)

    def _run(self, task: Task, executor: Any) -> Any:
        """Returns the executor for the next task, or None if this one's worker is gone."""
        if task.abandoned.is_set():
            task.future.set_exception(InterruptedError())
            return executor
        try:
            executor, running = _start(task, executor)
            started = time.monotonic()
            while not wait([running], timeout=0.25).done:
                if task.abandoned.is_set() and time.monotonic() - started > CANCEL_GRACE_SECONDS:
                    executor.shutdown(wait=False, kill_workers=True)
                    task.future.set_exception(InterruptedError())
                    return None
            task.future.set_result(running.result())
        except BrokenExecutor:
            message = "The process doing this work stopped unexpectedly, perhaps for lack of memory. Nothing was lost."
            task.future.set_exception(InputError(message, "worker_died"))
            return None
        except Exception as error:
            task.future.set_exception(error)
        return executor


def _start(task: Task, executor: Any) -> tuple[Any, Future[Any]]:
    if executor is not None:
        with contextlib.suppress(BrokenExecutor):  # a worker that died while idle costs nobody anything
            return executor, executor.submit(task.work)
    executor = ProcessPoolExecutor(1, timeout=IDLE_WORKER_SECONDS, initializer=_yield_to_pages, env=_ONE_THREAD)
    return executor, executor.submit(task.work)
