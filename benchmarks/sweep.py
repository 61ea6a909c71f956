"""Random small, badly scaled problems, in search of crashes, NaNs and false maxima.

python -m benchmarks.sweep [PROBLEMS [FIRST SEED]]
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
from betacore.data.sample.preparing import prepare
from betacore.effects.meaning import interpret
from betacore.errors import InputError
from betacore.inference.fitting import fit_sample
from betacore.inference.result import FitResult
from betacore.report.reader import Reader
from betacore.report.sentences.findings import findings
from betacore.report.writers.text import as_json

RESTARTS = 4
BEATEN_BY = 2e-3
FEWEST_FITTED = 0.8
SOUND = {"ok", "refused", "precision_unbounded", "not_converged"}

_STUDIES = [
    {"robust": True},
    {"weights": "weight"},
    {"cluster": "clinic"},
    {"cluster": "clinic", "interval": "jackknife"},
    {"cluster": "clinic", "weights": "weight", "strata": "region"},
]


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

    columns: dict[str, Any] = {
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
    columns |= {"weight": rng.lognormal(0, 0.7, total), "clinic": rng.integers(0, rng.integers(5, 30), total)}
    if rng.random() < 0.25:
        analysis |= rng.choice(np.array(_STUDIES))
    if rng.random() < 0.25:
        log_odds, chance, (lower, upper) = special.logit(mu), rng.random(total), np.sort(rng.normal([-3, 3], 1.5))
        limits = [
            chance < special.expit(lower + log_odds.mean() - log_odds),
            chance > special.expit(upper + log_odds.mean() - log_odds),
        ]
        columns["y"], analysis["boundary"] = np.select(limits, [0.0, 1.0], columns["y"]), "model"
    if rng.random() < 0.15:
        analysis["estimator"] = "ql"
    if rng.random() < 0.25:
        _as_biomarker(rng, columns, analysis, scale)
    table = pd.DataFrame(columns | {"region": np.arange(total) % 2})
    return table[:n], analysis, table[n:]


def _as_biomarker(rng: np.random.Generator, columns: dict[str, Any], analysis: dict[str, Any], scale: float) -> None:
    """Any of a multiplicative error, a mixture, detection limits and shapes, whether or not the data have them."""
    latent = analysis["latent"]["x"] = dict(analysis["latent"]["x"])
    analysis["latent"].pop("second", None)
    analysis["mean"], analysis["shape"] = ["z", "x"], {"z": str(rng.choice(["linear", "linear", "log", "spline"]))}
    shapes = ["linear", "linear", "spline"]
    if rng.random() < 0.6:
        columns |= {name: scale * np.exp(0.5 * (columns[name] / scale - 5)) for name in ("w", "again", "w_row", "gold")}
        columns["row_sd"] = 0.5 * columns["row_sd"] / scale
        latent |= {"error": "multiplicative"} | (
            {"error_sd": 0.5 * latent["error_sd"] / scale} if "error_sd" in latent else {}
        )
        shapes.append("log")
    analysis["shape"]["x"], latent["components"] = str(rng.choice(shapes)), int(rng.choice([1, 1, 2, 3]))
    if rng.random() < 0.4 and latent.get("calibration") != "fixed":
        latent["censored"], limit = True, np.quantile(columns["w"], rng.uniform(0.05, 0.4))
        for name in ("w", "again", "w_row"):
            columns[name] = np.where(columns[name] < limit, f"<{float(limit)!r}", columns[name].astype(object))


def best_restart(fitted: FitResult, seed: int) -> float:
    """From random points, which share nothing with the fit's own fixed restarts."""
    solution, rng = fitted.solution, np.random.default_rng(seed + 10**6)
    values = []
    for _ in range(RESTARTS):
        start = solution.maximum.point.copy()
        sds = 0.5, 1 if fitted.design.family.precision_link_name == "log" else 0.3
        for part, sd in zip(solution.outcome.parts, sds, strict=False):
            start[part] += rng.normal(0, sd, len(start[part]))
        values.append(solution.search().climb(start).value)
    return max(values)


def outcome(seed: int) -> str:
    """One of SOUND, or what went wrong."""
    data, analysis, validation = problem(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            fitted = fit_sample(prepare(data, as_analysis(analysis), validation))
            content = as_json(fitted, None, None, residuals=True)
            if fitted.status == "ok":
                findings(interpret(fitted, {}), Reader())
        except InputError:
            return "refused"
        except Exception as error:
            return f"crash: {error!r}"
    if fitted.status != "ok":
        return fitted.status
    expected = [content["coefficients"], content["residuals"]["weighted"]]
    expected += [content["residuals"]["quantile"]] * fitted.family.has_distribution
    if "null" in json.dumps(expected + [content["loglik"]] * (fitted.solution.outcome.weights is None)):
        return "not a number"
    return "beaten" if best_restart(fitted, seed) > fitted.solution.maximum.value + BEATEN_BY else "ok"


def faults(outcomes: dict[int, str]) -> list[str]:
    """A refusal is sound for one problem, but not for many."""
    found = [f"seed {seed}: {each}" for seed, each in outcomes.items() if each not in SOUND]
    fitted = list(outcomes.values()).count("ok") / len(outcomes)
    return found + [f"only {fitted:.0%} of the problems were fitted"] * (fitted < FEWEST_FITTED)


def main(problems: int, first: int = 0) -> int:
    seeds = range(first, first + problems)
    outcomes = dict(zip(seeds, Parallel(-1)(map(delayed(outcome), seeds)), strict=True))
    print(dict(Counter(outcomes.values())), *faults(outcomes), sep="\n")
    return bool(faults(outcomes))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:] or ["2000"])))
