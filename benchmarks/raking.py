"""Raking's coverage as the validation sample shrinks, and its agreement with R's survey if R has that.

python -m benchmarks.raking [SAMPLES]
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import betacore

SLOPE = 0.5
PAIRS = {"x": {"design": "validation", "surrogate": "w", "gold": "gold"}}
SIZES = (22, 30, 50, 80, 150)


def study(
    seed: int, validated: int, covariates: int = 1, n: int = 700, by_response: bool = False
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Simulated, with a skewed true value and an error that follows the response."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(covariates, n))
    x = 0.3 * z[0] + (rng.gamma(4, size=n) - 4) / 2
    mu = special.expit(-0.4 + SLOPE * x + 0.2 * z[0])
    y = np.clip(rng.beta(15 * mu, 15 * (1 - mu)), 1e-9, 1 - 1e-9)
    chance = np.where(by_response & (np.abs(y - 0.42) > 0.25), 4.0, 1.0)
    chance = chance * validated / chance.sum()
    chosen = rng.random(n) < chance if by_response else np.arange(n) < validated
    columns = {
        "y": y,
        "w": x + 2 * (y - mu) + rng.normal(0, 0.6, n),
        "gold": np.where(chosen, x, np.nan),
        "chance": chance,
        "truth": x,
    }
    names = [f"z{number}" for number in range(covariates)]
    data = pd.DataFrame(columns | dict(zip(names, z, strict=True)))
    return data, {"response": "y", "mean": ["x", *names], "latent": PAIRS, "estimator": "raking"}


def _one(seed: int, keys: dict[str, Any], **options: Any) -> tuple[float, float]:
    data, analysis = study(seed, **options)
    try:
        fit = betacore.fit(data, analysis | keys)
    except betacore.InputError:
        return np.nan, np.nan
    lower, upper = fit.conf_int().loc["mean", "x"]
    return (lower <= SLOPE <= upper, upper - lower) if fit.status == "ok" else (np.nan, np.nan)


def coverage(samples: int) -> None:
    rows: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "Raking, 3 coefficients": ({}, {}),
        "Raking, 8 coefficients": ({}, {"covariates": 6}),
        "Raking, extremes validated, chances known": ({"validation_chance": "chance"}, {"by_response": True}),
        "Raking, extremes validated, chances estimated": ({}, {"by_response": True}),
        "The validated rows alone": ({"estimator": "gold"}, {}),
        "Maximum likelihood": ({"estimator": "ml"}, {}),
    }
    print(f"| Validated rows of 700 | {' | '.join(map(str, SIZES))} |\n" + "| --- " * (1 + len(SIZES)) + "|")
    for name, (keys, options) in rows.items():
        cells = []
        for size in SIZES:
            covered, widths = np.array(
                Parallel(-1)(delayed(_one)(seed, keys, validated=size, **options) for seed in range(samples))
            ).T
            lacking = np.isnan(covered).mean()
            cells.append(
                "refused"
                if lacking > 0.9
                else f"{np.nanmean(covered):.0%}, {np.nanmedian(widths):.2f}"
                + f" ({lacking:.0%} none)" * bool(lacking >= 0.005)
            )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def by_r(data: pd.DataFrame) -> np.ndarray:
    """The estimates, survey's standard errors, and those corrected for leverage: (3, coefficients)."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False)
        script = str(Path(__file__).with_name("raking.R"))
        output = subprocess.run(["Rscript", script], cwd=folder, capture_output=True, text=True, check=True).stdout
    return np.array(output.split(), dtype=float).reshape(3, -1)


def against_r() -> None:
    data, analysis = study(0, 150)
    fit, theirs = betacore.fit(data, analysis), by_r(data)
    gap = np.abs(fit.params.to_numpy() - theirs[0]).max()
    ratios = ", ".join(f"{each:.3f}" for each in fit.bse.to_numpy() / theirs[1])
    print(
        f"\nAgainst R's survey: estimates differ by at most {gap:.1e}, and our standard errors are {ratios} times its."
    )


if __name__ == "__main__":
    coverage(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
    if (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", "library(survey)"], capture_output=True).returncode
    ):
        against_r()
