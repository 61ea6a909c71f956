"""Very few rows: the weight of the penalty, the sandwich, and a group at a limit.

python -m benchmarks.few_rows [SAMPLES]
"""

import sys
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import betacore
from betacore.errors import InputError
from betacore.inference.estimators.solving import Effort, solve
from betacore.inference.uncertainty.profile import Profile
from betacore.model import penalty
from betacore.simulation.scenarios import Scenario, paper_scenarios

WEIGHTS = 0.125, 0.25, 0.5, 1.0
CELLS = ("constant", 0.5, 25), ("constant", 0.5, 100), ("varying", 0.75, 100)
CHI_SQUARED = 3.8415


def _penalised(scenario: Scenario, weight: float, seed: int) -> np.ndarray:
    """The errors of the slope and of the precision's last coefficient, and whether their profiles hold the truth."""
    design, places = replace(scenario.draw(np.random.default_rng(seed)), penalised=True), [1, len(scenario.truth) - 1]
    with mock.patch.object(penalty, "WEIGHT", weight):
        try:
            solution = solve(design, "ml", Effort(rivals=False)).plain
        except InputError:
            return np.full((2, 2), np.nan)
    if solution.status != "ok":
        return np.full((2, 2), np.nan)
    covered = [Profile.of(solution, [at]).deviance(scenario.truth[[at]]) < CHI_SQUARED for at in places]
    return np.array([(solution.estimates - scenario.truth)[places], covered])


def weights(samples: int) -> None:
    print("| Cell | Weight | Fitted | β: RMSE | β: covered | γ or λ: bias | γ or λ: covered |\n" + "| --- " * 7 + "|")
    for precision, reliability, n in CELLS:
        (scenario,) = paper_scenarios([precision], [reliability], [n])
        for weight in WEIGHTS:
            runs = np.array(Parallel(-1)(delayed(_penalised)(scenario, weight, seed) for seed in range(samples)))
            (bias, covered), rmse = np.nanmean(runs, axis=0), np.nanmean(runs[:, 0, 0] ** 2) ** 0.5
            fitted = np.isfinite(runs[:, 0, 0]).mean()
            cells = f"{fitted:.0%} | {rmse:.3f} | {covered[0]:.0%} | {bias[1]:.2f} | {covered[1]:.0%}"
            print(f"| {scenario.key if weight == WEIGHTS[0] else ''} | {weight:g} | {cells} |", flush=True)


def plots(rng: np.random.Generator, each: int = 5, first: float = 0.85) -> pd.DataFrame:
    """Six simulated treatments. A plot has any cover with a chance of 0.85, or of `first` in treatment a."""
    arm = np.repeat(list("abcdef"), each)
    return pd.DataFrame(
        {"arm": arm, "y": rng.beta(2, 4, len(arm)) * (rng.random(len(arm)) < np.where(arm == "a", first, 0.85))}
    )


def _rejects(seed: int) -> list[bool]:
    data, analysis = plots(np.random.default_rng(seed)), {"response": "y", "mean": ["arm"], "estimator": "ql"}
    fits = [betacore.fit(data, analysis | {"small_sample": each, "own_means": True}) for each in (False, True)]
    return [p < 0.05 for each in fits for p in (each.pvalues["mean", "arm[b]"], each.tests()["wald_p"].iloc[0])]


def _covers_a_rare_one(seed: int, first: float) -> list[float]:
    data = plots(np.random.default_rng(seed), 8, first)
    fit = betacore.fit(data, betacore.recommend(data, {"response": "y", "mean": ["arm"]}).analysis)
    mean, difference = fit.means("arm").iloc[0], fit.contrasts("arm").iloc[0]
    covered = mean["lower"] < first / 3 < mean["upper"], difference["lower"] < (0.85 - first) / 3 < difference["upper"]
    return [not data.y[data.arm == "a"].any(), *covered]


def sandwich(samples: int) -> None:
    rates = np.mean(Parallel(-1)(delayed(_rejects)(seed) for seed in range(samples)), axis=0)
    print("\nA true null is rejected by one comparison and by the joint test in")
    print("{:.1%} and {:.1%} by the plain sandwich, and in {:.1%} and {:.1%} with small_sample.".format(*rates))
    for first in (0.1, 0.25):
        runs = np.array(Parallel(-1)(delayed(_covers_a_rare_one)(seed, first) for seed in range(samples // 4)))
        print(f"With a chance of {first:g} in one group, it is wholly 0 in {runs[:, 0].mean():.0%}.", end=" ")
        print("Its mean is covered in {:.0%} and its difference in {:.0%}.".format(*runs[:, 1:].mean(axis=0)))


if __name__ == "__main__":
    weights(count := int(sys.argv[1]) if len(sys.argv) > 1 else 300)
    sandwich(4 * count)
