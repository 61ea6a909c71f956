"""How often each design's 95% interval covers the true slope: python -m benchmarks.coverage [SAMPLES]

n = 500, x standard normal, reliability 0.75, logit μ = 0.5·x and φ = 20.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

from betacore.analysis import as_analysis
from betacore.data.sample.preparing import prepare
from betacore.errors import InputError
from betacore.inference.fitting import fit_sample
from betacore.inference.uncertainty.intervals import profile_cutoffs
from betacore.inference.uncertainty.profile import profile_limits

ROWS, SLOPE, PRECISION, ERROR_SD = 500, 0.5, 20, (1 / 3) ** 0.5
PAIRS = {"design": "validation", "surrogate": "w", "gold": "gold"}
# (design, validation pairs, the latent's keys, whether the interval is the profile under ml)
CASES: list[tuple[str, int, dict[str, Any], bool]] = [
    ("Known error SD", 0, {"design": "known", "surrogate": "w", "error_sd": ERROR_SD}, False),
    ("Known reliability", 0, {"design": "known", "surrogate": "w", "reliability": 0.75}, False),
    ("Per-row error SD", 0, {"design": "known", "surrogate": "w_row", "error_sd_column": "row_sd"}, False),
    ("Two replicates, 30% of the second missing", 0, {"design": "replicates", "surrogates": ["w", "again"]}, False),
    ("Internal, fixed", 21, PAIRS | {"calibration": "fixed"}, False),
    *(("Internal, joint", pairs, PAIRS, profile) for pairs in (21, 50) for profile in (False, True)),
    *(
        ("External, joint", pairs, PAIRS | {"external": True}, profile)
        for pairs in (21, 50)
        for profile in (False, True)
    ),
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


def covers(seed: int, pairs: int, latent: dict[str, Any], profile: bool) -> bool | None:
    """None if there was no interval."""
    rng = np.random.default_rng(seed)
    analysis = {"response": "y", "mean": ["x"], "latent": {"x": latent}, "estimator": "ml" if profile else "pml"}
    try:
        fitted = fit_sample(prepare(draw(rng, ROWS, pairs), as_analysis(analysis), draw(rng, pairs, pairs)))
    except InputError:
        return None
    if fitted.status != "ok":
        return None
    if profile:  # for the slope alone, which saves two thirds of the time
        lower, upper = profile_limits(fitted.solution, 1, profile_cutoffs(fitted.solution, 0.95)[1])
    else:
        lower, upper = fitted.intervals.at(0.95)[:, 1]
    return bool(lower <= SLOPE <= upper)


def main(samples: int) -> None:
    print("| Design | Pairs | Interval | Coverage | No interval |\n| --- | --- | --- | --- | --- |")
    for name, pairs, latent, profile in CASES:
        results = Parallel(-1)(delayed(covers)(seed, pairs, latent, profile) for seed in range(samples))
        method, failed = "`ml`, profile" if profile else "`pml`, Wald", results.count(None)
        coverage = results.count(True) / (samples - failed)
        print(f"| {name} | {pairs or ''} | {method} | {coverage:.1%} | {failed} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
