"""Shares long work between cores, and shows its progress where somebody is watching."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from betacore.errors import InputError
from betacore.inference.batches import Runner, in_turn

Item = TypeVar("Item")
PATIENCE, TICK = 1.0, 0.5  # seconds
_FORMAT = "{desc}: {percentage:3.0f}% |{bar:24}| {elapsed}"


def check_jobs(jobs: int) -> int:
    if not isinstance(jobs, int) or not (jobs >= 1 or jobs == -1):
        raise InputError("jobs is the number of processes to use: 1 or more, or -1 for every core.")
    return jobs


def _is_watched() -> bool:
    """A notebook's standard error is no terminal, but is shown under the cell."""
    stream = sys.stderr
    return stream is not None and (stream.isatty() or type(stream).__module__.startswith("ipykernel"))


class Progress:
    """Appears once the work has taken a second, and is gone when it ends, however it does."""

    def __init__(self, label: str, jobs: int = 1, alone: Runner = in_turn) -> None:
        """`alone` runs the tasks where there is to be no other process."""
        self._label, self._jobs, self._alone = label, jobs, alone
        self._done, self._total = 0, 0
        self._ended, self._drawing = threading.Event(), threading.Thread(target=self._draw, daemon=True)

    def __enter__(self) -> "Progress":
        if _is_watched():
            self._drawing.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._drawing.is_alive():
            self._drawing.join()

    def _draw(self) -> None:
        if self._ended.wait(PATIENCE):
            return
        from tqdm import tqdm

        # With its own size, since tqdm draws nothing on a terminal that states none, as a container's may.
        with tqdm(desc=self._label, total=1, leave=False, bar_format=_FORMAT, ncols=70, nrows=20) as bar:
            while True:
                bar.n = self._done / max(self._total, 1)
                bar.refresh()
                if self._ended.wait(TICK):
                    return

    def counting(self, items: Iterable[Item], total: int) -> Iterator[Item]:
        self._done, self._total = 0, total
        for item in items:
            yield item
            self._done += 1

    def runner(self, tasks: Sequence[Callable[[], Any]]) -> Iterator[Any]:
        run = self._alone
        if self._jobs != 1 and len(tasks) > 1:
            from betacore.simulation.runners import on_cores  # joblib would slow every start

            run = on_cores(self._jobs)
        return self.counting(run(tasks), len(tasks))
