"""Random small, badly scaled problems, in search of crashes, NaNs and false maxima.

python -m benchmarks.sweep [PROBLEMS]
"""

import json
import sys
import warnings
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

from betacore.analysis import as_analysis
from betacore.data.sample import prepare
from betacore.errors import InputError
from betacore.inference.fitting import fit_sample
from betacore.inference.result import FitResult
from betacore.inference.search import Search
from betacore.report.writers.text import as_json

RESTARTS = 4
BEATEN_BY = 2e-3
SOUND = {"ok", "refused", "precision_unbounded", "not_converged"}


def problem(seed: int) -> tuple[pd.DataFrame, dict[str, Any], pd.DataFrame]:
    """n from 15, reliability from 0.3, columns scaled from 1e-6 to 1e6, and responses near the limits."""
    rng = np.random.default_rng(seed)
    n, reliability = int(15 * 10 ** rng.uniform(0, 1)), rng.uniform(0.3, 0.99)
    scale, z_scale = 10 ** rng.uniform(-6, 6, 2)
    total, sd = n + 25, np.sqrt(1 / reliability - 1)  # the extra rows are the external pairs
    z = rng.normal(size=total)
    x = 0.4 * z + np.sqrt(0.84) * rng.normal(size=total)
    other, row_sd = 0.3 * x + rng.normal(size=total), sd * rng.uniform(0, 1.5, total) * (rng.random(total) > 0.1)
    varying = bool(rng.random() < 0.5)
    mu = special.expit(rng.choice([0, 0, 3, -5]) + rng.normal(0, 0.5) * x + 0.3 * z)
    phi = np.exp(rng.uniform(1, 5.5) + varying * rng.normal(0, 0.4) * x)

    def reading(truth: np.ndarray, noise: Any, missing: float = 0) -> np.ndarray:
        return np.where(rng.random(total) < missing, np.nan, scale * (5 + truth + noise * rng.normal(size=total)))

    columns = {
        "y": np.clip(rng.beta(mu * phi, (1 - mu) * phi), 1e-12, 1 - 1e-12),
        "z": z_scale * (z + 10),
        "w": reading(x, sd),
        "again": reading(x, sd, 0.3),
        "w_row": reading(x, row_sd),
        "row_sd": scale * row_sd,
        "gold": np.where((rng.random(total) < 0.4) | (np.arange(total) >= n), reading(x, 0), np.nan),
        "other": reading(other, 0.4),
    }
    pairs = {"design": "validation", "surrogate": "w", "gold": "gold"}
    designs = [
        {"design": "known", "surrogate": "w", "error_sd": scale * sd},
        {"design": "known", "surrogate": "w", "reliability": reliability},
        {"design": "known", "surrogate": "w_row", "error_sd_column": "row_sd"},
        {"design": "replicates", "surrogates": ["w", "again"]},
        pairs,
        pairs | {"calibration": "fixed"},
        pairs | {"external": True},
    ]
    latent: dict[str, Any] = {"x": designs[rng.integers(len(designs))]}
    if rng.random() < 0.1:
        latent["second"] = {"design": "known", "surrogate": "other", "error_sd": 0.4 * scale}
    analysis = {
        "response": "y",
        "mean": ["z", *latent],
        "precision": ["x", "z"][: rng.integers(1, 3)] if varying else [],
        "latent": latent,
        "link": str(rng.choice(["logit"] * 4 + ["probit", "cloglog", "loglog", "cauchit"])),
        "precision_link": str(rng.choice(["log"] * 8 + ["sqrt", "identity"])),
        "estimator": str(rng.choice(["pml", "pml", "pml", "ml", "ml", "rc", "naive"])),
        "bootstrap": 20,
    }
    table = pd.DataFrame(columns)
    return table[:n], analysis, table[n:]


def best_restart(fitted: FitResult, seed: int) -> float:
    """From random points, which share nothing with the fit's own fixed restarts."""
    solution, rng = fitted.solution, np.random.default_rng(seed + 10**6)
    values = []
    for _ in range(RESTARTS):
        start = solution.maximum.point.copy()
        head, (mean, precision) = start[: len(solution.theta)], solution.outcome.parts
        head[mean] += rng.normal(0, 0.5, len(head[mean]))
        head[precision] += rng.normal(0, 1 if fitted.design.precision_link == "log" else 0.3, len(head[precision]))
        values.append(Search(solution.objective(), solution.outcome, solution.posterior).climb(start).value)
    return max(values)


def outcome(seed: int) -> str:
    """One of SOUND, or what went wrong."""
    data, analysis, validation = problem(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            fitted = fit_sample(prepare(data, as_analysis(analysis), validation))
            content = as_json(fitted, residuals=True)
        except InputError:
            return "refused"
        except Exception as error:
            return f"crash: {error!r}"
    if fitted.status != "ok":
        return fitted.status
    if "null" in json.dumps([content[key] for key in ("loglik", "coefficients", "residuals")]):
        return "not a number"
    return "beaten" if best_restart(fitted, seed) > fitted.solution.maximum.value + BEATEN_BY else "ok"


def main(problems: int) -> int:
    outcomes = Parallel(-1)(delayed(outcome)(seed) for seed in range(problems))
    faults = {seed: each for seed, each in enumerate(outcomes) if each not in SOUND}
    print(dict(Counter(outcomes)), *(f"seed {seed}: {fault}" for seed, fault in faults.items()), sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000))
