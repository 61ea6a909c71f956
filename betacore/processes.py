"""The child processes that read files and do long work."""

import contextlib
import os
import threading
import time

import psutil

PARENT_CHECK_SECONDS = 0.5


def resident_bytes(pid: int) -> int:
    """With its children: on Windows, a virtual environment's python.exe only launches the interpreter."""
    total = 0
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        for each in (process, *process.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                total += each.memory_info().rss
    return total


def end_with(parent_pid: int) -> None:
    """A worker holds patient data, and a parent that was killed cannot end it."""

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            parent = psutil.Process(parent_pid)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(PARENT_CHECK_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, name="betacore-parent", daemon=True).start()
