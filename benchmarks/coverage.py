"""How often each design's 95% interval covers the true slope: python -m benchmarks.coverage [SAMPLES]

n = 500, x standard normal, reliability 0.75, logit μ = 0.5·x and φ = 20.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import betacore

ROWS, SLOPE, PRECISION, ERROR_SD = 500, 0.5, 20, (1 / 3) ** 0.5
PAIRS = {"design": "validation", "surrogate": "w", "gold": "gold"}
PROFILE = {"estimator": "ml", "interval": "profile"}
# (design, validation pairs, the latent's keys, the other keys)
CASES: list[tuple[str, int, dict[str, Any], dict[str, Any]]] = [
    ("Known error SD", 0, {"design": "known", "surrogate": "w", "error_sd": ERROR_SD}, {}),
    ("Known reliability", 0, {"design": "known", "surrogate": "w", "reliability": 0.75}, {}),
    ("Per-row error SD", 0, {"design": "known", "surrogate": "w_row", "error_sd_column": "row_sd"}, {}),
    ("Two replicates, 30% of the second missing", 0, {"design": "replicates", "surrogates": ["w", "again"]}, {}),
    ("Internal, fixed", 21, PAIRS | {"calibration": "fixed"}, {}),
    *(("Internal, joint", pairs, PAIRS, keys) for pairs in (21, 50) for keys in ({}, PROFILE)),
    *(("External, joint", pairs, PAIRS | {"external": True}, keys) for pairs in (21, 50) for keys in ({}, PROFILE)),
]


def draw(rng: np.random.Generator, rows: int, pairs: int) -> pd.DataFrame:
    x, row_sd = rng.normal(size=rows), ERROR_SD * np.sqrt(rng.uniform(0.2, 1.8, rows))
    mu, errors = special.expit(SLOPE * x), rng.normal(size=(3, rows))
    return pd.DataFrame(
        {
            "y": rng.beta(mu * PRECISION, (1 - mu) * PRECISION),
            "w": x + ERROR_SD * errors[0],
            "again": np.where(rng.random(rows) < 0.3, np.nan, x + ERROR_SD * errors[1]),
            "w_row": x + row_sd * errors[2],
            "row_sd": row_sd,
            "gold": np.where(np.arange(rows) < pairs, x, np.nan),
        }
    )


def covers(seed: int, pairs: int, latent: dict[str, Any], keys: dict[str, Any]) -> bool | None:
    """None if there was no interval."""
    rng = np.random.default_rng(seed)
    analysis = {"response": "y", "mean": ["x"], "latent": {"x": latent}} | keys
    try:
        fit = betacore.fit(draw(rng, ROWS, pairs), analysis, draw(rng, pairs, pairs))
    except betacore.InputError:
        return None
    lower, upper = fit.conf_int().loc["mean", "x"]
    return bool(lower <= SLOPE <= upper) if fit.status == "ok" else None


def main(samples: int) -> None:
    print("| Design | Pairs | Interval | Coverage | No interval |\n| --- | --- | --- | --- | --- |")
    for name, pairs, latent, keys in CASES:
        results = Parallel(-1)(delayed(covers)(seed, pairs, latent, keys) for seed in range(samples))
        method, failed = "`ml`, profile" if keys else "`pml`, Wald", results.count(None)
        coverage = results.count(True) / (samples - failed)
        print(f"| {name} | {pairs or ''} | {method} | {coverage:.1%} | {failed} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
