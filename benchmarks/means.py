"""Coverage of adjusted means and their differences, on simulated trials of three arms with an error-prone covariate.

python -m benchmarks.means [SAMPLES]
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import betacore

Rng = np.random.Generator
Study = tuple[pd.DataFrame, dict[str, Any]]
ARMS, SEXES, VALUES = ["a", "b", "c"], ["female", "male"], [-1.0, 1.0]
MEAN = ["arm", "sex", ["arm", "sex"], "x", "age"]
REPLICATES = {"x": {"design": "replicates", "surrogates": ["w", "w2"]}}


def true_mean(data: pd.DataFrame) -> np.ndarray:
    arm = data.arm.map({"a": 0, "b": 0.3, "c": 0.5}) * np.where(data.sex == "male", 0.4, 1)
    return special.expit(0.4 + arm - 0.2 * (data.sex == "male") + 0.5 * data.truth + 0.25 * data.age).to_numpy()


def trial(rng: Rng, n: int, skewed: bool = False) -> pd.DataFrame:
    """x is higher in the later arms, as by chance or in a cohort, so that an uncorrected comparison is biased."""
    arm, age = rng.integers(3, size=n), rng.normal(size=n)
    x = 0.3 * (arm - 1) + 0.3 * age + ((rng.gamma(4, size=n) - 4) / 2 if skewed else rng.normal(size=n))
    data = pd.DataFrame({"arm": np.array(ARMS)[arm], "sex": rng.choice(SEXES, n), "age": age, "truth": x})
    mu = true_mean(data)
    readings = x + rng.normal(0, 0.7, (2, n))
    return data.assign(y=rng.beta(25 * mu, 25 * (1 - mu)).clip(1e-9, 1 - 1e-9), w=readings[0], w2=readings[1])


def latent(rng: Rng) -> Study:
    """Two readings of x"""
    return trial(rng, 300), {"latent": REPLICATES}


def skewed(rng: Rng) -> Study:
    """The same, with a skewed x taken as normal"""
    return trial(rng, 300, skewed=True), {"latent": REPLICATES}


def raking(rng: Rng) -> Study:
    """Raking, with an error that follows the response"""
    data = trial(rng, 600)
    data = data.assign(w=data.w + 2 * (data.y - true_mean(data)), gold=data.truth.where(np.arange(600) < 200))
    return data, {"latent": {"x": {"design": "validation", "surrogate": "w", "gold": "gold"}}, "estimator": "raking"}


def imputation(rng: Rng) -> Study:
    """Imputation of age, which is missing more at a high response"""
    data = trial(rng, 300)
    gaps = rng.random(300) < special.expit(6 * (data.y - 0.8))
    return data.assign(recorded=data.age.mask(gaps)), {
        "latent": REPLICATES,
        "mean": [*MEAN[:-1], "recorded"],
        "impute": 10,
    }


STUDIES = [latent, skewed, raking, imputation]


def _truths(data: pd.DataFrame) -> list[np.ndarray]:
    cells = np.array([[true_mean(data.assign(arm=arm, sex=sex)).mean() for arm in ARMS] for sex in SEXES])
    differences = cells[:, [1, 2, 2]] - cells[:, [0, 0, 1]]
    at_values = np.array([true_mean(data.assign(truth=value)).mean() for value in VALUES])
    return [cells.ravel(), differences.ravel(), differences[1] - differences[0], at_values, np.diff(at_values)]


def covered(draw: Callable[[Rng], Study], seed: int) -> list[float]:
    """The share of each table's intervals that hold the truth of the sample's own rows."""
    data, keys = draw(np.random.default_rng(seed))
    fit, at = betacore.fit(data, {"response": "y", "mean": MEAN, "seed": seed} | keys), {"x": VALUES}
    by_sex = (ask("arm", "sex") for ask in (fit.means, fit.contrasts, fit.interaction_contrasts))
    tables = *by_sex, fit.means("x", at=at), fit.contrasts("x", at=at)
    return [
        ((own.lower <= truth) & (truth <= own.upper)).mean() for own, truth in zip(tables, _truths(data), strict=True)
    ]


if __name__ == "__main__":
    print("| Study | Means of arm by sex | Contrasts | Their differences | Means of x | Its contrast |")
    print("| --- " * 6 + "|")
    for draw in STUDIES:
        runs = Parallel(-1)(delayed(covered)(draw, seed) for seed in range(int((sys.argv[1:] or ["1000"])[0])))
        print(f"| {draw.__doc__} | {' | '.join(f'{each:.1%}' for each in np.mean(runs, axis=0))} |", flush=True)
