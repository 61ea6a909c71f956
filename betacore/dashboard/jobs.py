"""Work that may outlast a page run. It goes on in the background, with progress, and can be cancelled."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from betacore.inference.batches import Runner

_THREADS = ThreadPoolExecutor(4, thread_name_prefix="betacore-job")


class CancelledError(Exception):
    """The user stopped the job."""


class Job:
    def __init__(self, work: Callable[[Runner], Any]) -> None:
        self.progress = 0.0
        self._started = time.monotonic()
        self._cancelled = threading.Event()
        self.future: Future[Any] = _THREADS.submit(work, self._run)

    @property
    def age(self) -> float:
        return time.monotonic() - self._started

    @property
    def cancelled(self) -> bool:
        return self._cancelled.is_set()

    def cancel(self) -> None:
        self._cancelled.set()
        self.future.cancel()

    def _run(self, tasks: Sequence[Callable[[], Any]]) -> Iterator[Any]:
        for done, task in enumerate(tasks):
            if self.cancelled:
                raise CancelledError
            self.progress = done / len(tasks)
            yield task()
