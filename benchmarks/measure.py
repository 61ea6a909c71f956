"""Measures time and memory. Needs Linux, for the peak memory."""

import multiprocessing
import re
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import betacore  # noqa: F401 - loaded before the baseline, so that imports are not counted


class Cost(NamedTuple):
    seconds: float
    added: float  # MB, from the start of the task to its peak
    peak: float  # MB, of the whole process

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.added:.0f} MB"


def _megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def _measure(task: Callable[[], object]) -> Cost:
    before, start = _megabytes("VmRSS"), time.perf_counter()
    task()
    return Cost(time.perf_counter() - start, _megabytes("VmHWM") - before, _megabytes("VmHWM"))


def in_fresh_process(task: Callable[[], object]) -> Cost:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, task).result()


def fastest(tasks: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each task's best time in seconds. They take turns, so that a busy moment falls on all alike."""
    times = dict.fromkeys(tasks, float("inf"))
    for _ in range(rounds):
        for name, task in tasks.items():
            times[name] = min(times[name], timeit.timeit(task, number=1))
    return times
