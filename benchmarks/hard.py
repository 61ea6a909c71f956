"""What users really wait for, in statsmodels fits of 230 rows: python -m benchmarks.hard

The time of a hard fit depends on the sample, so each is timed on the first three that have an estimate.
"""

import contextlib
import itertools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import betacore
from benchmarks import hard_data, lipids
from benchmarks.hard_data import Study
from benchmarks.measure import fastest, in_fresh_process
from benchmarks.speed import fit, peer

SAMPLES, PREDICTED_ROWS, LARGE = 3, 10_000, (20_000, 200_000)
Task = Callable[[], object]
Maker = Callable[..., Study]
Work = Callable[[Maker, int], Task]


def usable_seeds(make: Maker) -> Iterator[int]:
    for seed in itertools.count():
        with contextlib.suppress(betacore.InputError):
            if betacore.fit(*make(seed=seed)).status == "ok":
                yield seed


def fitting(make: Maker, seed: int, **keys: str) -> Task:
    data, analysis = make(seed=seed)
    return lambda: betacore.fit(data, analysis | keys).conf_int()


def recommending(make: Maker, seed: int) -> Task:
    data, analysis = make(seed=seed)
    return lambda: betacore.fit(data, betacore.recommend(data, analysis).analysis).conf_int()


def envelope(make: Maker, seed: int) -> Task:
    return partial(betacore.fit(*make(seed=seed)).envelope, 199)


def predicting(make: Maker, seed: int) -> Task:
    return partial(betacore.fit(*make(seed=seed)).predict, make(PREDICTED_ROWS, seed + 100)[0])


def command(make: Maker, seed: int, folder: Path, flags: list[str]) -> Task:
    data, analysis = make(seed=seed)
    data.to_csv(folder / f"{seed}.csv", index=False)
    (folder / "analysis.json").write_text(json.dumps(analysis))
    words = [sys.executable, "-m", "betacore", "fit", f"{seed}.csv", "--spec", "analysis.json", *flags]
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # an installed copy is compiled
    return partial(subprocess.run, words, cwd=folder, env=environment, capture_output=True, check=True)


def in_peer_fits(task: Task) -> float:
    unit = fastest({"peer": peer(lipids.patients(230))}, 20)["peer"]
    first = fastest({"task": task}, 1)["task"]
    return min(first, fastest({"task": task}, min(int(2 / first), 10) or int(first < 6))["task"]) / unit


def waits(folder: Path) -> None:
    run = partial(command, folder=folder)
    refits = {"Envelope of 199": envelope, "Predicting 10,000 rows": predicting}
    of_weak_pairs: dict[str, Work] = {
        "`ml` with profile intervals": partial(fitting, estimator="ml", interval="profile"),
        "`recommend`, its fit and its intervals": recommending,
        **refits,
        "`betacore fit --json`, whole process": partial(run, flags=["--json"]),
        "With a Word report": partial(run, flags=["--report", "report.docx"]),
        "With a ZIP": partial(run, flags=["--report", "report.zip"]),
    }
    studies: list[tuple[str, Maker, dict[str, Work]]] = [
        ("Weak pairs", hard_data.weak_pairs, of_weak_pairs),
        ("Sharp", hard_data.sharp, {"`pml`": fitting, **refits}),
        ("Curved", hard_data.curved, {"`ml`": fitting, **refits}),
    ]
    print("| Study | Work | Median | Range |\n| --- | --- | --- | --- |")
    for study, make, works in studies:
        seeds = list(itertools.islice(usable_seeds(make), SAMPLES))
        for name, work in works.items():
            least, median, most = sorted(in_peer_fits(work(make, seed)) for seed in seeds)
            print(f"| {study} | {name} | {median:,.0f} | {least:,.0f} to {most:,.0f} |", flush=True)


def _fit_everything(rows: int) -> object:
    return fit(*hard_data.everything(rows))


def scaling() -> None:
    small, large = (in_fresh_process(partial(_fit_everything, rows)) for rows in LARGE)
    print(
        f"\nClusters, a mixture and a spline: {small.seconds:.1f} s for {LARGE[0]:,} rows, and "
        f"{large.seconds / small.seconds:.1f} × that for {LARGE[1]:,}, with a peak of {large.peak:,.0f} MB."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        waits(Path(name))
    scaling()
