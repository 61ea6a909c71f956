"""Ten users from upload to export beside a simulation, then 100 visits in turn: python -m benchmarks.load

It starts its own server on loopback, with sign-in off, and stops by itself.
"""

import contextlib
import io
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import requests

import betacore
from benchmarks import lipids
from benchmarks.client import Client
from benchmarks.whole_studies import larger_study
from betacore.dashboard.hosting.pool import LOGGED_WAIT_SECONDS
from betacore.processes import resident_bytes

USERS, VISITS, ROWS = 10, 100, 2_000
IDLE_MINUTES = 0.25  # for the visits, so that abandoned work expires within the run


@contextlib.contextmanager
def server(idle_minutes: float, **settings: str) -> Iterator[tuple[str, psutil.Process]]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "betacore", "--server.port", str(port), "--server.headless", "true"]
    environment = os.environ | {"BETACORE_IDLE_MINUTES": str(idle_minutes), "MALLOC_ARENA_MAX": "2"} | settings
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    try:
        for _ in range(120):
            with contextlib.suppress(requests.ConnectionError):
                requests.get(f"http://127.0.0.1:{port}/_stcore/health", timeout=5)
                break
            time.sleep(0.5)
        yield f"http://127.0.0.1:{port}", psutil.Process(process.pid)
    finally:
        process.terminate()
        process.wait(60)


def megabytes(process: psutil.Process) -> float:
    return resident_bytes(process.pid) / 2**20


def whole_study(seed: int) -> tuple[bytes, dict[str, Any]]:
    data, stated = larger_study(seed)
    return data.to_csv(index=False).encode(), stated


def plain_study(seed: int) -> tuple[bytes, dict[str, Any]]:
    return lipids.patients(ROWS, seed).to_csv(index=False).encode(), lipids.analysis("validation", compare=["naive"])


def fitted(url: str, content: bytes, stated: dict[str, Any]) -> Client:
    user = Client(url)
    user.upload("A table", "clinic.csv", content)
    user.upload("analysis file", "analysis.json", json.dumps(stated).encode())
    with contextlib.suppress(RuntimeError):  # as stated, the study may be refused until the data have chosen
        user.go("model")
    start = time.perf_counter()
    user.switch_on("Let the data choose")
    user.switches.append(time.perf_counter() - start)  # a user who maps the columns by hand waits here too
    user.wait()
    user.go("results")
    user.wait()
    return user


def journey(url: str, seed: int) -> tuple[list[float], pd.DataFrame]:
    """The times of its page switches, and its coefficients."""
    time.sleep(seed / 2)
    user = fitted(url, *whole_study(seed))
    for page in ("diagnostics", "predict", "results", "", "model", "export"):
        time.sleep(1)
        user.go(page)
        user.wait()
    table = pd.read_excel(io.BytesIO(user.download("tables.xlsx")), "coefficients", engine="calamine")
    assert all(user.download(f"{name}.docx").startswith(b"PK") for name in ("manuscript", "supplement"))
    user.close()
    return user.switches, table


def check_numbers(seed: int, table: pd.DataFrame) -> None:
    content, stated = whole_study(seed)
    own = betacore.analyse(betacore.read_table(io.BytesIO(content)), stated)
    np.testing.assert_allclose(table[["estimate", "se"]][: len(own.params)].T, [own.params, own.bse], rtol=1e-12)


def long_waits(log: Path) -> str:
    """Two cells: the waits for a worker of over 2 s since the last call, and those behind a task as long as that."""
    events = [each for each in map(json.loads, log.read_text().splitlines()) if each["event"] == "waited"]
    log.write_text("")
    longest = f", the longest {max(each['seconds'] for each in events)} s" if events else ""
    return f"{len(events)}{longest} | {sum(each['behind'] > LOGGED_WAIT_SECONDS for each in events)}"


def row(name: str, url: str, log: Path, seeds: Sequence[int]) -> dict[int, pd.DataFrame]:
    start = time.perf_counter()
    with ThreadPoolExecutor(len(seeds)) as pool:
        times, tables = zip(*pool.map(partial(journey, url), seeds), strict=True)
    switches = " | ".join(f"{each:.2f} s" for each in np.quantile(np.concatenate(times), [0.5, 0.95, 1]))
    print(f"| {name} | {time.perf_counter() - start:.0f} s | {switches} | {long_waits(log)} |", flush=True)
    return dict(zip(seeds, tables, strict=True))


def together(log: Path) -> None:
    print("| Who | All done in | Page switch: median | 95th percentile | slowest ", end="")
    print(f"| Waits for a worker over 2 s | behind a task over 2 s |\n|{' --- |' * 7}")
    with server(120, BETACORE_LOG_FILE=str(log)) as (url, process):
        row("One user alone", url, log, [0])
        simulator = Client(url)
        simulator.go("simulation")
        simulator.section("The 2014 paper's study")
        simulator.choose("Replications", "1000")
        simulator.click("Run the simulation")
        row("One user and a simulation", url, log, [0])
        tables = row(f"{USERS} users and a simulation", url, log, range(1, USERS + 1))
        simulator.go("simulation")
        assert simulator.waiting, "the simulation ended before the users did"
        simulator.close()
        used = megabytes(process)
    for seed, table in tables.items():
        check_numbers(seed, table)
    print(f"\nEach user got the library's numbers. The server and its workers held {used:.0f} MB.")


def in_turn() -> None:
    sizes = {}
    with server(IDLE_MINUTES) as (url, process):
        for visit in range(1, VISITS + 1):
            user = fitted(url, *plain_study(visit))
            user.download("effects.csv")
            if visit % 2:  # the others just leave
                user.click("Clear everything")
            user.close()
            if visit == 1 or not visit % 20:
                sizes[visit] = megabytes(process)
    print(f"\n| After visit | {' | '.join(map(str, sizes))} |\n|{' --- |' * (len(sizes) + 1)}")
    print(f"| Memory (MB) | {' | '.join(f'{size:.0f}' for size in sizes.values())} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        together(Path(folder, "log"))
    in_turn()
