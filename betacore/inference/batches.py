"""Long work as small seeded batches, so that a front end can show progress, share cores and cancel."""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from betacore.model.design import Design
from betacore.model.integration.size import nodes_per_row
from betacore.model.threads import map_blocks, one_blas_thread

Item = TypeVar("Item")
Result = TypeVar("Result")
Runner = Callable[[Sequence[Callable[[], Any]]], Iterable[Any]]  # gives each task's result, in order

ROWS_PER_BATCH = 12_000
LARGEST_BATCH = 40
NODES_PER_PLAIN_ROW = 25  # with fewer, the nodes are not what takes the time
NESTED_COST = 10  # of a row with a random intercept, in plain rows


def as_plain_rows(design: Design) -> int:
    """How many take as long to fit. It keeps a batch short, since other users wait behind it."""
    by_nodes = max(nodes_per_row(design) // NODES_PER_PLAIN_ROW, 1)
    return design.n * by_nodes * (NESTED_COST if design.random else 1)


def in_turn(tasks: Sequence[Callable[[], Any]]) -> Iterable[Any]:
    return (task() for task in tasks)


def on_threads(tasks: Sequence[Callable[[], Any]]) -> Iterable[Any]:
    """For tasks that spend their time in long calls to compiled code."""
    return map_blocks(lambda index: tasks[index](), len(tasks))


def replicate(
    task: Callable[[np.random.Generator], Result], count: int, seed: int, rows: int, runner: Runner
) -> list[Result]:
    return replicate_together(partial(_each, task), count, seed, rows, runner)


def replicate_together(
    task: Callable[[Sequence[np.random.Generator]], list[Result]], count: int, seed: int, rows: int, runner: Runner
) -> list[Result]:
    """Each replicate has its own random stream, and its batch is fixed, so no result depends on the runner."""
    return _batched(partial(_seeded, task, seed), range(count), rows, runner)


def in_batches(tasks: Sequence[Callable[[], Result]], rows: int, runner: Runner) -> list[Result]:
    """Each task's result, when a task is one fit of so many rows."""
    return _batched(partial(_each, operator.call), tasks, rows, runner)


def _batched(
    work: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item], rows: int, runner: Runner
) -> list[Result]:
    size = min(max(ROWS_PER_BATCH // rows, 1), LARGEST_BATCH)
    batches = [partial(_batch, work, items[start : start + size]) for start in range(0, len(items), size)]
    return [result for batch in runner(batches) for result in batch]


@one_blas_thread
def _batch(work: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item]) -> list[Result]:
    return work(items)


def _each(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return [task(item) for item in items]


def _seeded(
    task: Callable[[Sequence[np.random.Generator]], list[Result]], seed: int, numbers: Sequence[int]
) -> list[Result]:
    # A spawn key keeps the streams apart from default_rng(seed), which may well have made the user's data.
    return task([np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,))) for number in numbers])
