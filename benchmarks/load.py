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
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import requests

import betacore
from benchmarks import lipids
from benchmarks.client import Client

USERS, VISITS, ROWS = 10, 100, 2_000
ANALYSIS = lipids.analysis("validation", compare=["naive"])
SKEWED = (2, 5, 8)  # these users are recommended a mixture and maximum likelihood, the heaviest usual choice
IDLE_MINUTES = 0.25  # for the visits, so that abandoned work expires within the run


@contextlib.contextmanager
def server(idle_minutes: float) -> Iterator[tuple[str, psutil.Process]]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "betacore", "--server.port", str(port), "--server.headless", "true"]
    environment = os.environ | {"BETACORE_IDLE_MINUTES": str(idle_minutes), "MALLOC_ARENA_MAX": "2"}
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
    return sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]) / 2**20


def fitted(url: str, seed: int) -> tuple[Client, bytes]:
    user, content = Client(url), lipids.patients(ROWS, seed, skewed=seed in SKEWED).to_csv(index=False).encode()
    user.upload("A table", "clinic.csv", content)
    user.upload("analysis file", "analysis.json", json.dumps(ANALYSIS).encode())
    user.go("model")
    start = time.perf_counter()
    user.switch_on("Let the data choose")
    user.switches.append(time.perf_counter() - start)  # a user who maps the columns by hand waits here too
    user.wait()
    user.go("results")
    user.wait()
    return user, content


def journey(url: str, seed: int) -> list[float]:
    time.sleep(seed / 2)
    user, content = fitted(url, seed)
    for page in ("diagnostics", "predict", "results", "", "model", "export"):
        time.sleep(1)
        user.go(page)
        user.wait()
    table = pd.read_excel(io.BytesIO(user.download("tables.xlsx")), "coefficients", engine="calamine")
    data = betacore.read_table(io.BytesIO(content))
    own = betacore.fit(data, betacore.recommend(data, ANALYSIS).analysis)
    np.testing.assert_allclose(table[["estimate", "se"]][: len(own.params)].T, [own.params, own.bse], rtol=1e-12)
    assert all(user.download(f"{name}.docx").startswith(b"PK") for name in ("manuscript", "supplement"))
    user.close()
    return user.switches


def together() -> None:
    with server(120) as (url, process):
        alone = journey(url, 0)
        simulator = Client(url)
        simulator.go("simulation")
        simulator.section("The 2014 paper's study")
        simulator.choose("Replications", "1000")
        simulator.click("Run the simulation")
        start = time.perf_counter()
        with ThreadPoolExecutor(USERS) as pool:
            switches = np.concatenate(list(pool.map(lambda seed: journey(url, seed), range(1, USERS + 1))))
        seconds = time.perf_counter() - start
        simulator.go("simulation")
        assert simulator.waiting, "the simulation ended before the users did"
        simulator.close()
        print(f"{USERS} users got the library's numbers in {seconds:.0f} s, using {megabytes(process):.0f} MB.")
    print("| Page switches | Count | Median | 95th percentile | Slowest |\n| --- | --- | --- | --- | --- |")
    for name, times in (("One user alone", alone), (f"{USERS} users and a simulation", switches)):
        print(
            f"| {name} | {len(times)} | {' | '.join(f'{each:.2f} s' for each in np.quantile(times, [0.5, 0.95, 1]))} |"
        )


def in_turn() -> None:
    sizes = {}
    with server(IDLE_MINUTES) as (url, process):
        for visit in range(1, VISITS + 1):
            user, _ = fitted(url, visit)
            user.download("effects.csv")
            if visit % 2:  # the others just leave
                user.click("Clear everything")
            user.close()
            if visit == 1 or not visit % 20:
                sizes[visit] = megabytes(process)
    print(f"\n| After visit | {' | '.join(map(str, sizes))} |\n|{' --- |' * (len(sizes) + 1)}")
    print(f"| Memory (MB) | {' | '.join(f'{size:.0f}' for size in sizes.values())} |")


if __name__ == "__main__":
    together()
    in_turn()
