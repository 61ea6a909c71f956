"""Long work as small seeded batches, so that a front end can show progress, share cores and cancel."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from betacore.model.threads import one_blas_thread

Result = TypeVar("Result")
Runner = Callable[[Sequence[Callable[[], Any]]], Iterable[Any]]  # gives each task's result, in order

ROWS_PER_BATCH = 10_000
LARGEST_BATCH = 25


def in_turn(tasks: Sequence[Callable[[], Any]]) -> Iterable[Any]:
    return (task() for task in tasks)


def replicate(
    task: Callable[[np.random.Generator], Result], count: int, seed: int, rows: int, runner: Runner
) -> list[Result]:
    """Each replicate has its own random stream, so the results do not depend on how they were run."""
    return in_batches([partial(_seeded, task, seed, number) for number in range(count)], rows, runner)


def in_batches(tasks: Sequence[Callable[[], Result]], rows: int, runner: Runner) -> list[Result]:
    """Each task's result, when a task is one fit of so many rows."""
    size = min(max(ROWS_PER_BATCH // rows, 1), LARGEST_BATCH)
    batches = [partial(_batch, tasks[start : start + size]) for start in range(0, len(tasks), size)]
    return [result for batch in runner(batches) for result in batch]


@one_blas_thread
def _batch(tasks: Sequence[Callable[[], Result]]) -> list[Result]:
    return [task() for task in tasks]


def _seeded(task: Callable[[np.random.Generator], Result], seed: int, number: int) -> Result:
    # A spawn key keeps the streams apart from default_rng(seed), which may well have made the user's data.
    return task(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,))))
