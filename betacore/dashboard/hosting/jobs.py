"""Work that may outlast a page run. It goes on in the background, with progress, and can be cancelled."""

import importlib
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import Any, NamedTuple

from betacore.dashboard.hosting import memory
from betacore.dashboard.hosting.pool import OutgrownError, Task, shared_pool
from betacore.dashboard.hosting.settings import settings
from betacore.inference.batches import Runner
from betacore.model.threads import stop_signal

# Work does not say how often it will use its runner. So each use fills a share of what is left of the bar.
FEW_TASKS, SHARE_OF_FEW, SHARE_OF_MANY = 2, 0.2, 0.9
CREEP_SECONDS = 4.0
WAITS_FOR_MEMORY_SECONDS = 60.0


class _Step(NamedTuple):
    start: float
    end: float
    since: float


class Job:
    """`work` runs in a thread, and sends its long parts to the pool through the runner that it is given."""

    def __init__(self, user: Hashable, work: Callable[[Runner], Any], needed_bytes: int = 0, stages: int = 1) -> None:
        """Work in several `stages` uses its runner once for each."""
        self._stages, self._shared = stages, 0
        self._step = _Step(0.0, SHARE_OF_FEW, time.monotonic())
        self.stopped_by_user = False
        self.awaited = False  # by a download, which wants the result even if the page no longer does
        self.future: Future[Any] = Future()
        self._user, self._started = user, time.monotonic()
        self._abandoned, self.cancelled = threading.Event(), False
        threading.Thread(target=self._run, args=(work, needed_bytes), name="betacore-job", daemon=True).start()

    @property
    def age(self) -> float:
        return time.monotonic() - self._started

    @property
    def progress(self) -> float:
        """It never goes back. While a step lasts, it creeps toward where that will leave it."""
        start, end, since = self._step
        return end - (end - start) * math.exp((since - time.monotonic()) / CREEP_SECONDS)

    @property
    def running(self) -> bool:
        return not (self.cancelled or self.future.done())

    def linger(self, until_age: float) -> None:
        """A page waits a moment, so that a quick answer brings no flicker. Among crowded workers none is quick."""
        if not shared_pool().is_crowded:
            wait([self.future], timeout=max(until_age - self.age, 0))

    def cancel(self) -> None:
        self.cancelled = self.cancelled or not self.future.done()
        self._abandoned.set()

    def _run(self, work: Callable[[Runner], Any], needed_bytes: int) -> None:
        stop_signal.set(self._abandoned)
        try:
            with memory.reserve(needed_bytes, WAITS_FOR_MEMORY_SECONDS):
                self.future.set_result(work(self._share))
        except Exception as error:
            self._abandoned.set()
            self.future.set_exception(error)

    def _share(self, tasks: Sequence[Callable[[], Any]]) -> Iterator[Any]:
        """Only a few tasks wait at a time, so that the same user's other jobs get their turn too."""
        waiting: deque[Future[Any]] = deque()
        stages_left, self._shared = self._stages - self._shared, self._shared + 1
        share = 1 / stages_left if stages_left > 1 else SHARE_OF_MANY if len(tasks) > FEW_TASKS else SHARE_OF_FEW
        start = self.progress
        step = (1 - start) * (SHARE_OF_MANY if self._stages > 1 and stages_left == 1 else share) / max(len(tasks), 1)
        for done in range(len(tasks)):
            for task in tasks[done + len(waiting) : done + 2 * settings().workers]:
                waiting.append(shared_pool().submit(self._user, Task(task, self._abandoned)))
            self._step = _Step(start + done * step, start + (done + 1) * step, time.monotonic())
            try:
                yield waiting.popleft().result()
            except OutgrownError as error:
                raise memory.full(error.taken_bytes) from None


def start_workers(user: Hashable) -> None:
    """They take seconds to load, which is best spent while the user is still describing a model."""
    Job(user, lambda runner: list(runner([partial(_load, "betacore")] * settings().workers)))


def _load(module: str) -> None:
    importlib.import_module(module)
