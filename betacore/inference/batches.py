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
    size = min(max(ROWS_PER_BATCH // rows, 1), LARGEST_BATCH)
    batches = [partial(_batch, task, seed, range(start, min(start + size, count))) for start in range(0, count, size)]
    return [result for batch in runner(batches) for result in batch]


@one_blas_thread
def _batch(task: Callable[[np.random.Generator], Result], seed: int, numbers: range) -> list[Result]:
    # A spawn key keeps the streams apart from default_rng(seed), which may well have made the user's data.
    return [task(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))) for number in numbers]
