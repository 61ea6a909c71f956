"""The power and the interval's width of a study that has no data yet.

Each design is fitted once, to a large and evenly spread sample, and its standard errors are scaled to the planned size.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from betacore.analysis import as_analysis
from betacore.data.sample.preparing import prepare
from betacore.effects.average import average_effects
from betacore.errors import InputError
from betacore.inference.batches import Runner, in_turn
from betacore.inference.estimators.raking import ENOUGH_PAIRS
from betacore.inference.fitting import fit_sample
from betacore.inference.uncertainty.covariance import quantile
from betacore.model.arrays import Array

ROWS, FEWEST_STANDING_PAIRS, MOST_ROWS = 4096, 512, 65_536
MOST_DESIGNS, MOST_REPEATS, FEWEST_PATIENTS, FEWEST_VALIDATED = 60, 10, 20, 10
FEWEST_TO_RAKE = 20
STEEPEST = 15  # a slope on a standard normal true value
_NORMAL = special.ndtri((np.arange(2000) + 0.5) / 2000)


@dataclass(frozen=True)
class Guess:
    """All but the reliability are on the response's scale of 0 to 1."""

    mean: float
    effect: float  # the average change in the response when the true value rises by its own SD
    scatter: float  # the response's SD among those with the same true value
    reliability: float  # of one reading

    def __post_init__(self) -> None:
        if not 0 < self.mean < 1:
            raise InputError("The average response must lie between its limits, and not at one.")
        if not self.scatter > 0:
            raise InputError("The scatter must be above 0.")
        if not 0 < self.reliability < 1:
            raise InputError("The reliability must be above 0 and below 1. For a reading without error, give 0.999.")
        if not -self.mean / 2 < self.effect < (1 - self.mean) / 2:
            raise InputError(
                "That effect would take the mean over halfway to a limit within one SD. Guess a smaller one."
            )

    def coefficients(self) -> tuple[float, float, float]:
        """The intercept, the slope on a standard normal true value, and the precision."""

        def intercept(slope: float) -> float:
            return float(optimize.brentq(lambda at: special.expit(at + slope * _NORMAL).mean() - self.mean, -99, 99))

        def effect(slope: float) -> float:
            return float(special.expit(intercept(slope) + slope * (_NORMAL + 1)).mean()) - self.mean

        if not effect(-STEEPEST) < self.effect < effect(STEEPEST):
            raise InputError("A response with this mean cannot change so much within one SD. Guess a smaller effect.")
        slope = float(optimize.brentq(lambda slope: effect(slope) - self.effect, -STEEPEST, STEEPEST))
        mu = special.expit(intercept(slope) + slope * _NORMAL)
        if (precision := float((mu * (1 - mu)).mean()) / self.scatter**2 - 1) < 0.5:
            raise InputError(
                "A response with this mean cannot scatter so widely between its limits. Guess a smaller SD."
            )
        return intercept(slope), slope, precision


def _study(guess: Guess, repeats: int, share: float, rakes: bool) -> tuple[pd.DataFrame, dict[str, Any]]:
    from scipy.stats import qmc  # slow to load

    rows = int(2 ** np.ceil(np.log2(np.clip(FEWEST_STANDING_PAIRS / (share or 1), ROWS, MOST_ROWS))))
    uniform: Array = qmc.Sobol(2 + repeats, seed=0).random(rows).T.clip(1e-9, 1 - 1e-9)
    (intercept, slope, precision), x = guess.coefficients(), special.ndtri(uniform[0])
    mu = special.expit(intercept + slope * x)
    y = special.betaincinv(mu * precision, (1 - mu) * precision, uniform[1]).clip(1e-12, 1 - 1e-12)
    readings = x + (1 / guess.reliability - 1) ** 0.5 * special.ndtri(uniform[2:])
    names = [f"w{number}" for number in range(repeats)]
    data = pd.DataFrame(dict(zip(names, readings, strict=True)) | {"y": y, "mean": readings.mean(axis=0)})
    design: dict[str, Any] = {"design": "known", "surrogate": "mean", "reliability": guess.reliability}
    if share:
        data["gold"] = np.where(np.arange(rows) < share * rows, x, np.nan)
        design = {"design": "validation", "surrogate": "mean", "gold": "gold"}
    elif repeats > 1:
        design = {"design": "replicates", "surrogates": names}
    return data, {"response": "y", "mean": ["x"], "latent": {"x": design}, "estimator": "raking" if rakes else "ml"}


def _for_one_patient(guess: Guess, repeats: int, share: float, rakes: bool) -> tuple[float, float]:
    """The slope's z, and the effect's standard error, scaled to a study of one."""
    data, analysis = _study(guess, repeats, share, rakes)
    fitted = fit_sample(prepare(data, as_analysis(analysis)))
    if fitted.status != "ok":
        return np.nan, np.nan
    effect = average_effects(fitted, {"x": 1.0}).iloc[0]
    error = (effect["upper"] - effect["lower"]) / (2 * quantile(fitted.analysis.level))
    return guess.coefficients()[1] / fitted.standard_errors[1] / len(data) ** 0.5, error * len(data) ** 0.5


def _designs(patients: Sequence[int], repeats: Sequence[int], validated: Sequence[int]) -> list[tuple[int, int, int]]:
    if not (len(patients) and len(repeats) and len(validated)):
        raise InputError("Give at least one number of patients, of readings and of validated rows, which may be 0.")
    if min(patients) < FEWEST_PATIENTS or not 1 <= min(repeats) <= max(repeats) <= MOST_REPEATS:
        raise InputError(f"Give {FEWEST_PATIENTS} or more patients, and from 1 to {MOST_REPEATS} readings of each.")
    if any(each and each < FEWEST_VALIDATED for each in validated):
        raise InputError(f"Give {FEWEST_VALIDATED} or more validated rows, or 0 for none.")
    every = itertools.product(*(sorted(set(map(int, each))) for each in (validated, repeats, patients)))
    designs = [(size, readings, pairs) for pairs, readings, size in every if pairs <= size]
    if not 0 < len(designs) <= MOST_DESIGNS:
        raise InputError(f"Give from 1 to {MOST_DESIGNS} combinations, each with no more validated rows than patients.")
    return designs


def plan_study(
    guess: Guess,
    patients: Sequence[int],
    repeats: Sequence[int],
    validated: Sequence[int],
    level: float = 0.95,
    runner: Runner = in_turn,
) -> pd.DataFrame:
    """`power` and `width` are those of the `estimator` that would be recommended: raking, given enough pairs."""
    if not 0 < level < 1:
        raise InputError("The level must be between 0 and 1, such as 0.95.")
    guess.coefficients()
    table = pd.DataFrame(_designs(patients, repeats, validated), columns=["patients", "repeats", "validated"])
    rakes = table["validated"] >= ENOUGH_PAIRS
    both = {}
    for estimator in ("ml", "raking"):
        own = table if estimator == "ml" else table[table["validated"] >= FEWEST_TO_RAKE]
        both[f"power_{estimator}"], both[f"width_{estimator}"] = _power_and_width(
            guess, own, estimator == "raking", level, runner
        )
    each = pd.DataFrame(both)
    chosen = {name: each[f"{name}_raking"].where(rakes, each[f"{name}_ml"]) for name in ("power", "width")}
    return table.assign(**chosen, estimator=np.where(rakes, "raking", "ml")).join(each)


def _power_and_width(
    guess: Guess, designs: pd.DataFrame, rakes: bool, level: float, runner: Runner
) -> tuple[pd.Series, pd.Series]:
    kinds = [(row.repeats, row.validated / row.patients, rakes) for row in designs.itertuples()]
    distinct = list(dict.fromkeys(kinds))
    found = dict(zip(distinct, runner([partial(_for_one_patient, guess, *each) for each in distinct]), strict=True))
    z, error = np.reshape([found[each] for each in kinds], (-1, 2)).T
    root, reach = np.sqrt(designs["patients"]), quantile(level)
    return special.ndtr(abs(z) * root - reach) + special.ndtr(-abs(z) * root - reach), 2 * reach * error / root
