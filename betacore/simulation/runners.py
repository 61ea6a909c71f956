"""Runs batches on the local cores or on a Dask cluster."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from joblib import Parallel, delayed

from betacore.errors import InputError
from betacore.inference.batches import Runner
from betacore.text import quote

IN_FLIGHT = 500  # enough to keep a large cluster busy


def on_cores(jobs: int = -1) -> Runner:
    return lambda tasks: Parallel(jobs, return_as="generator", batch_size=1)(delayed(task)() for task in tasks)


@contextlib.contextmanager
def on_cluster(address: str) -> Iterator[Runner]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. In the checkout, run: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {quote(address)}. Start one, or check the address.") from None

    def runner(tasks: Sequence[Callable[[], Any]]) -> Iterable[Any]:
        # The scheduler itself gives a lost worker's tasks to the others.
        waiting: deque[Any] = deque()
        for task in tasks:
            waiting.append(client.submit(task, pure=False))
            if len(waiting) >= IN_FLIGHT:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()

    with client:
        yield runner
