"""One user's results, running jobs and offered downloads, each within a bound."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from betacore.dashboard.hosting import memory
from betacore.dashboard.hosting.jobs import Job

Result = TypeVar("Result")
Key = tuple[Hashable, Hashable]  # the data that a result depends on, if any, and everything else
MOST_RESULTS, MOST_RUNNING, MOST_DOWNLOADS = 80, 8, 600
RECENT_RESULTS = 15  # about what one page needs


class Cache:
    def __init__(self) -> None:
        self.downloads: dict[str, Callable[[], bytes | str]] = {}
        self.ahead: list[Key] = []  # of the jobs that nobody has asked for yet
        self._results: OrderedDict[Key, Any] = OrderedDict()  # the least recently used first
        self._lock = threading.RLock()  # a page run may overlap the one that it interrupts

    @property
    def running(self) -> list[Key]:
        # From a copy and without the lock, which a slow computation may hold.
        return [key for key, result in list(self._results.items()) if isinstance(result, Job) and result.running]

    def get(self, key: Key, compute: Callable[[], Result]) -> Result:
        with self._lock:
            if key not in self._results:
                self._results[key] = compute()
            self._results.move_to_end(key)
            result = self._results[key]
            self.drop(*self.running[:-MOST_RUNNING], *self._finished()[:-MOST_RESULTS])
            return result

    def peek(self, key: Key) -> Any:
        return self._results.get(key)

    def offer(self, name: str, build: Callable[[], bytes | str]) -> None:
        with self._lock:
            self.downloads.pop(name, None)
            self.downloads[name] = build
            if len(self.downloads) > MOST_DOWNLOADS:
                del self.downloads[next(iter(self.downloads))]

    def drop(self, *keys: Key) -> None:
        with self._lock:
            for key in keys:
                if isinstance(result := self._results.pop(key, None), Job):
                    result.cancel()

    def stop_working_ahead(self) -> None:
        running, self.ahead = [key for key in self.running if key in self.ahead], []
        self.drop(*running)

    def keep_only(self, *data: Hashable) -> None:
        """Drops every result of other data."""
        with self._lock:
            if stale := [key for key in self._results if key[0] not in data]:
                self.drop(*stale)
                self.downloads.clear()

    def make_room(self, needed: int) -> None:
        """At the cost of this user's own older results, which can be computed again, and never of another's."""
        if not memory.has_room(needed):
            with self._lock:
                self.drop(*self._finished()[:-RECENT_RESULTS])
            memory.release()

    def _finished(self) -> list[Key]:
        running = self.running
        return [key for key in self._results if key not in running]
