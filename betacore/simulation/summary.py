"""Bias, error, coverage and power, each with its Monte Carlo error."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from betacore.inference.uncertainty.covariance import quantile
from betacore.model.arrays import Array
from betacore.simulation.scenarios import Scenario
from betacore.simulation.study import Attempt, Results


def summarise(scenarios: Sequence[Scenario], replications: int, results: Results, level: float = 0.95) -> pd.DataFrame:
    """One line for each cell, method and coefficient.

    Bias, RMSE and coverage are over the `sound` fits. The median also counts the runaway ones, at the point where
    their search stopped. Power counts a fit without a maximum as finding nothing.
    """
    rows = []
    for scenario in scenarios:
        own = [results[scenario.key, number] for number in range(replications)]
        for method in own[0]:
            cell = {"design": scenario.design, "setting": scenario.setting, "n": scenario.n, "method": method}
            rows += [
                cell | row
                for row in _measures(scenario, [each[method] for each in own], scenario.truth_for(method), level)
            ]
    return pd.DataFrame(rows)


def _mean(values: Array) -> tuple[float, float]:
    if len(values) < 2:
        return np.nan, np.nan
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))


def _measures(scenario: Scenario, attempts: list[Attempt], truths: Array, level: float) -> Iterator[dict[str, Any]]:
    statuses, size = Counter(each.status for each in attempts), len(truths)
    quantiles = np.array([quantile(level, each.df) for each in attempts if each.errors])
    sound, runaway = statuses["ok"], statuses["precision_unbounded"]

    def misses(*kinds: str) -> Array:
        estimates = np.array([each.estimates for each in attempts if each.status in kinds])
        return estimates.reshape(-1, size) - truths

    with_errors = np.array([(each.estimates, each.errors) for each in attempts if each.errors]).reshape(-1, 2, size)
    of_sound, of_all = misses("ok"), misses("ok", "precision_unbounded")
    for index, (submodel, term) in enumerate(scenario.template.parameters[:size]):
        truth, estimates, reach = (truths[index], with_errors[:, 0, index], quantiles * with_errors[:, 1, index])
        (bias, bias_error), (square, square_error) = _mean(of_sound[:, index]), _mean(of_sound[:, index] ** 2)
        coverage, found = _mean(abs(estimates - truth) <= reach), _mean(abs(estimates) > reach)
        yield {
            "submodel": submodel, "term": term, "truth": truth,
            "sound": sound, "runaway": runaway, "failed": len(attempts) - sound - runaway,
            "bias": bias, "bias_mcse": bias_error,
            "median_bias": np.median(of_all[:, index]) if len(of_all) else np.nan,
            "rmse": square**0.5, "rmse_mcse": square_error / (2 * square**0.5),
            "intervals": len(estimates), "coverage": coverage[0], "coverage_mcse": coverage[1],
            "power": found[0] * sound / len(attempts), "power_mcse": found[1] * sound / len(attempts),
        }  # fmt: skip
