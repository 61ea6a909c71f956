"""Times each fit beside statsmodels' uncorrected one, and TMB's if R has it: python -m benchmarks.speed"""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.othermod.betareg import BetaModel

import betacore
from benchmarks import lipids
from benchmarks.measure import fastest, in_fresh_process

SIZES, ROUNDS = (230, 2166), 30


def peer(data: pd.DataFrame) -> Callable[[], object]:
    y, matrix = data["rpp"].to_numpy(), np.c_[np.ones(len(data)), data["bmi"], data["cholesterol"]]
    return lambda: BetaModel(y, matrix, exog_precision=matrix).fit(disp=0).bse


def fit(data: pd.DataFrame, analysis: dict[str, Any]) -> pd.Series:
    result = betacore.fit(data, analysis)
    assert result.status == "ok"
    return result.bse


def tmb_seconds(data: pd.DataFrame, folder: Path) -> float:
    """Standardised for TMB's benefit. Its slope is checked against ours, so that like is timed with like."""
    w = (data["cholesterol"] - lipids.INTERCEPT) / lipids.SLOPE
    columns = {
        "y": data["rpp"],
        "z": (data["bmi"] - data["bmi"].mean()) / data["bmi"].std(),
        "w": (w - w.mean()) / w.std(),
    }
    pd.DataFrame(columns).assign(error_sd=lipids.ERROR_VARIANCE**0.5 / lipids.SLOPE / w.std()).to_csv(
        folder / "data.csv"
    )
    for name in ("laplace.cpp", "laplace.R"):
        shutil.copy(Path(__file__).with_name(name), folder)
    output = subprocess.run(
        ["Rscript", "laplace.R", "data.csv"], cwd=folder, capture_output=True, text=True, check=True
    ).stdout
    seconds, slope = map(float, re.findall(r"RESULT (\S+) (\S+)", output)[0])
    own = betacore.fit(data, lipids.analysis(estimator="ml"))
    assert abs(slope / w.std() - own.params["mean", "LDL"]) < 0.05 * own.bse["mean", "LDL"]
    return seconds


def single_fits() -> None:
    has_tmb = (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", "library(TMB)"], capture_output=True).returncode
    )
    columns = {}
    with tempfile.TemporaryDirectory() as folder:
        for n in SIZES:
            data = lipids.patients(n)
            tasks = {"statsmodels, uncorrected": peer(data)}
            for design in lipids.DESIGNS:
                tasks |= {
                    f"`{name}`, {design}": partial(fit, data, lipids.analysis(design, estimator=name))
                    for name in ("pml", "ml")
                }
            columns[n] = fastest(tasks, ROUNDS) | (
                {"TMB (Laplace), known": tmb_seconds(data, Path(folder))} if has_tmb else {}
            )
    print(f"| Fit | {' | '.join(f'n = {n:,}' for n in SIZES)} |\n| --- | --- | --- |")
    for name in columns[SIZES[0]]:
        cells = (
            f"{1000 * each[name]:,.1f} ms, {each[name] / each['statsmodels, uncorrected']:.2f} ×"
            for each in columns.values()
        )
        print(f"| {name} | {' | '.join(cells)} |")


def resampling() -> None:
    data = lipids.patients(SIZES[0])
    print(f"\n| 199 refits at n = 230, in statsmodels fits | {' | '.join(lipids.DESIGNS)} |\n| --- | --- | --- |")
    tasks: dict[str, Callable[[dict[str, Any]], object]] = {
        "Envelope": lambda analysis: betacore.fit(data, analysis).envelope(199),
        "Bootstrap of `rc`": lambda analysis: fit(data, analysis | {"estimator": "rc", "bootstrap": 199}),
        "Row bootstrap of `pml`": lambda analysis: fit(data, analysis | {"interval": "bootstrap", "bootstrap": 199}),
    }
    for name, task in tasks.items():
        times = fastest({design: partial(task, lipids.analysis(design)) for design in lipids.DESIGNS}, 3)
        unit = fastest({"peer": peer(data)}, ROUNDS)["peer"]
        print(f"| {name} | {' | '.join(f'{seconds / unit:.0f}' for seconds in times.values())} |")


def latents() -> None:
    rng, n = np.random.default_rng(0), SIZES[1]
    x = 0.5 * rng.normal(size=n) + rng.normal(size=(5, n))
    mu, phi = special.expit(0.1 * x.sum(axis=0)), np.exp(3 + 0.1 * x[:2].sum(axis=0))
    data = pd.DataFrame(
        {"y": rng.beta(mu * phi, (1 - mu) * phi)} | {f"w{j}{r}": rng.normal(x[j], 0.5) for j in range(5) for r in "ab"}
    )

    def analysis(k: int) -> dict[str, Any]:
        latent = {f"x{j}": {"design": "replicates", "surrogates": [f"w{j}a", f"w{j}b"]} for j in range(k)}
        return {"response": "y", "mean": list(latent), "precision": ["x0", "x1"], "latent": latent}

    two, five = fastest({str(k): partial(fit, data, analysis(k)) for k in (2, 5)}, 10).values()
    print(f"\nTwo latents: {1000 * two:.0f} ms. Five: {1000 * five:.0f} ms, {five / two:.1f} × that.")


def _fit_large(rows: int) -> object:
    return fit(lipids.patients(rows), lipids.analysis())


def _peer_large(rows: int) -> object:
    return peer(lipids.patients(rows))()


def large() -> None:
    print("\n| Rows | `pml` | Peak memory | statsmodels, uncorrected | Time ratio |\n| --- | --- | --- | --- | --- |")
    for rows in (100_000, 1_000_000):
        own, other = (in_fresh_process(partial(task, rows)) for task in (_fit_large, _peer_large))
        cells = f"{own.seconds:.2f} s | {own.peak:,.0f} MB | {other.seconds:.2f} s, {other.peak:,.0f} MB"
        print(f"| {rows:,} | {cells} | {own.seconds / other.seconds:.2f} |")


if __name__ == "__main__":
    single_fits()
    resampling()
    latents()
    large()
