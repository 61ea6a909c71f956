"""The waits that a user feels, on a simulated survey of 2,300 adults: python -m benchmarks.waits"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.othermod.betareg import BetaModel

import betacore
from benchmarks.measure import fastest

ROWS = 2_300
LDL = {"design": "validation", "surrogate": "cholesterol", "gold": "ldl"}
FAT = {"design": "replicates", "surrogates": ["fat1", "fat2"]}


def survey() -> pd.DataFrame:
    """Pulse pressure curves with age, LDL was assayed in a fifth, and two recalls of fat are skewed and noisy."""
    rng = np.random.default_rng(0)
    age, bmi, male = rng.uniform(20, 80, ROWS), rng.lognormal(3.35, 0.22, ROWS), rng.integers(2, size=ROWS)
    ldl, fat = rng.gamma(10, 11, ROWS), rng.gamma(7, 10 + 2 * male)
    mean = special.expit(-0.45 + 0.0004 * (age - 42) ** 2 + 0.003 * bmi - 0.0005 * ldl)
    precision = np.exp(4.2 - 0.015 * age)
    table = {"y": rng.beta(mean * precision, (1 - mean) * precision), "age": age, "bmi": bmi}
    table |= {"sex": np.where(male, "male", "female"), "cholesterol": rng.normal(70 + 1.05 * ldl, 18)}
    table |= {"ldl": np.where(rng.random(ROWS) < 0.2, ldl, np.nan)}
    return pd.DataFrame(table | {f"fat{day}": fat * rng.lognormal(0, 0.45, ROWS) for day in (1, 2)})


def _analysis(name: str, design: dict[str, Any], **keys: Any) -> dict[str, Any]:
    return {"response": "y", "mean": [name, "age", "bmi", "sex"], "latent": {name: design}} | keys


def _first_results(data: pd.DataFrame, analysis: dict[str, Any]) -> object:
    fit = betacore.fit(data, betacore.recommend(data, analysis).analysis)
    return fit.findings(), fit.verdict()


def main() -> None:
    data = survey()
    matrix = np.c_[np.ones(ROWS), data[["age", "bmi", "cholesterol"]], data["sex"] == "male"]
    curved, skewed = _analysis("LDL", LDL, shape={"LDL": "spline"}), _analysis("fat", FAT | {"components": 3})
    tasks: dict[str, Callable[[], object]] = {
        "Recommend, fit, findings and verdict: LDL by validation": partial(_first_results, data, _analysis("LDL", LDL)),
        "The same for fat by replicates": partial(_first_results, data, _analysis("fat", FAT)),
        "The envelope, with a spline in LDL": betacore.fit(data, curved).envelope,
        "Sensitivity, with three components for fat": betacore.fit(data, skewed).sensitivity,
    }
    print("| Work | Seconds | In statsmodels fits |\n| --- | --- | --- |")
    for name, task in tasks.items():
        peer = fastest({"peer": lambda: BetaModel(data["y"].to_numpy(), matrix).fit(disp=0).bse}, 20)["peer"]
        seconds = fastest({name: task}, 3)[name]
        print(f"| {name} | {seconds:.1f} | {seconds / peer:.0f} |")


if __name__ == "__main__":
    main()
