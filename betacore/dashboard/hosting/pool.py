"""A bounded pool of worker processes, shared fairly among users.

Work arrives as tasks, and a free worker takes one from the user who was served least lately. Only a user who is
alone may hold every worker. When another arrives, one of those tasks is ended, and later run again from its start.
"""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable
from concurrent.futures import BrokenExecutor, Future, wait
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from betacore.dashboard.hosting import audit
from betacore.dashboard.hosting.settings import WORKER_BYTES, settings
from betacore.dashboard.hosting.worker import Worker
from betacore.errors import ResourceError
from betacore.processes import resident_bytes

CANCEL_GRACE_SECONDS = 2.0
WATCH_SECONDS = 0.05
NEWCOMER_WAITS_SECONDS = 0.5  # for a task to end by itself, which is cheaper than a new worker
ALONE_AFTER_SECONDS = 30.0  # since anyone else was served
LOGGED_WAIT_SECONDS = 2.0


@dataclass(eq=False)
class Task:
    work: Callable[[], Any]
    abandoned: threading.Event
    future: Future[Any] = field(default_factory=Future)
    submitted: float = field(default_factory=time.monotonic)
    started: float = 0.0
    behind: float = 0.0  # the seconds of the longest task that others ran while it was next in its user's queue


def used() -> int:
    """By the server and all of its processes."""
    return resident_bytes(os.getpid())


class OutgrownError(Exception):
    """A task took the instance past its memory budget, and was ended."""

    def __init__(self, taken_bytes: int) -> None:
        self.taken_bytes = taken_bytes


class _GaveWayError(Exception):
    pass


class FairPool:
    def __init__(self, workers: int) -> None:
        self._changed = threading.Condition()
        self._queues: dict[Hashable, deque[Task]] = {}  # in the order in which their users are to be served
        self._running: dict[Task, Hashable] = {}  # with their users, the oldest first
        self._last_served: dict[Hashable, float] = {}
        self._workers = [Worker() for _ in range(workers)]
        for worker in self._workers:
            threading.Thread(target=self._serve, args=(worker,), name="betacore-worker", daemon=True).start()

    def close(self) -> None:
        with self._changed:
            self._queues.clear()
        for worker in self._workers:
            worker.end()

    @property
    def has_idle_worker(self) -> bool:
        return not self._queues and len(self._running) < len(self._workers)

    @property
    def is_crowded(self) -> bool:
        """Several users are waiting, so nothing will come back at once."""
        return len(self._queues) > 1

    @property
    def resident(self) -> int:
        return sum(worker.resident for worker in self._workers)

    def makes_room(self, needed: int = 0) -> bool:
        """Whether so many more bytes fit in the budget. If need be, the workers with nothing to do are ended."""

        def fits() -> bool:
            return used() + needed <= settings().memory_bytes

        return fits() or (sum(worker.end_if_idle() for worker in self._workers) > 0 and fits())

    def submit(self, user: Hashable, task: Task) -> Future[Any]:
        with self._changed:
            self._queues.setdefault(user, deque()).append(task)
            self._changed.notify_all()
        return task.future

    def _held_by(self, user: Hashable) -> int:
        return sum(each == user for each in self._running.values())

    def _may_take_one(self, user: Hashable) -> bool:
        lately = time.monotonic() - ALONE_AFTER_SECONDS
        self._last_served = {each: when for each, when in self._last_served.items() if when > lately}
        is_alone = {*self._queues, *self._last_served} == {user}
        return is_alone or self._held_by(user) < max(len(self._workers) - 1, 1)

    def _next(self) -> tuple[Hashable, Task]:
        with self._changed:
            while not (users := [user for user in self._queues if self._may_take_one(user)]):
                self._changed.wait(1.0 if self._queues else None)
            user = min(users, key=self._held_by)
            queue = self._queues.pop(user)
            task = queue.popleft()
            if queue:
                self._queues[user] = queue
            task.started = time.monotonic()
            if not self._held_by(user):
                self._log_wait(user, task)
            self._running[task] = user
            return user, task

    def _log_wait(self, user: Hashable, task: Task) -> None:
        waited = task.started - max(task.submitted, self._last_served.get(user, 0))
        if waited > LOGGED_WAIT_SECONDS:
            behind = max([task.behind, *(task.started - each.started for each in self._running)])
            audit.record("waited", seconds=round(waited, 1), behind=round(behind, 1), **audit.of_owner(user))

    def _serve(self, worker: Worker) -> None:
        while True:
            self._settle(*self._next(), worker)

    def _settle(self, user: Hashable, task: Task, worker: Worker) -> None:
        try:
            task.future.set_result(self._run(user, task, worker))
        except _GaveWayError:
            with self._changed:
                self._queues.setdefault(user, deque()).appendleft(task)
                self._changed.notify_all()
        except BrokenExecutor:
            audit.record("worker_died", **audit.of_owner(user))
            message = "The process doing this work stopped unexpectedly, perhaps for lack of memory. Nothing was lost."
            task.future.set_exception(ResourceError(message, "worker_died"))
        except Exception as error:
            task.future.set_exception(error)

    def _run(self, user: Hashable, task: Task, worker: Worker) -> Any:
        """The worker is free again before anyone hears of the result."""
        try:
            with worker.in_use:
                if task.abandoned.is_set():
                    raise InterruptedError
                running = worker.start(task.work)
                while not wait([running], WATCH_SECONDS).done:
                    if reason := self._reason_to_end(task, worker):
                        worker.end()
                        raise reason
                if isinstance(running.exception(), BrokenExecutor):
                    worker.end()
                return running.result()
        finally:
            with self._changed:
                del self._running[task]
                self._last_served[user] = time.monotonic()
                for waiting in (queue[0] for other, queue in self._queues.items() if other != user):
                    waiting.behind = max(waiting.behind, self._last_served[user] - task.started)
                self._changed.notify_all()

    def _reason_to_end(self, task: Task, worker: Worker) -> Exception | None:
        if task.abandoned.is_set() and time.monotonic() - task.started > CANCEL_GRACE_SECONDS:
            return InterruptedError()
        if self._must_give_way(task):
            return _GaveWayError()
        if (taken := worker.resident) > WORKER_BYTES and not self.makes_room():
            is_largest = all(each.resident <= taken for each in self._workers if each is not worker)
            return OutgrownError(taken) if is_largest else None
        return None

    def _must_give_way(self, task: Task) -> bool:
        """The latest task of a user who holds every worker, while another user waits."""
        with self._changed:
            user = self._running[task]
            if not 1 < self._held_by(user) == len(self._workers) or task is not next(reversed(self._running)):
                return False
            since = [queue[0].submitted for other, queue in self._queues.items() if other != user]
            return any(time.monotonic() - each > NEWCOMER_WAITS_SECONDS for each in since)


@cache
def shared_pool() -> FairPool:
    return FairPool(settings().workers)
