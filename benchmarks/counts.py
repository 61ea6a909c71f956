"""Counts out of totals: coverage of the recommended analysis, and time and agreement beside R's glmmTMB.

python -m benchmarks.counts [SAMPLES [STUDY ...]]      0 samples gives the comparison with R alone
"""

import io
import shutil
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import betacore
from benchmarks.levels import Rng, Study, coverage, glmmtmb, in_r, our_seconds, seconds_in_r
from betacore.model.arrays import Array

SLOPE, OTHER = 0.5, 0.2
TWICE = {"x": {"design": "replicates", "surrogates": ["w1", "w2"]}}
DOSES = {"response": "taken", "total": "due", "mean": ["x", "z"], "latent": TWICE}
Chances = Callable[[Rng, Array], Array]  # of each row's trials, from their mean


def beta_chances(rng: Rng, mu: Array, phi: float = 6) -> Array:
    return rng.beta(mu * phi, (1 - mu) * phi)


def doses(
    rng: Rng, n: int = 300, most: int = 60, chances: Chances = beta_chances, level: float = 1.0, sd: float = 0.0
) -> pd.DataFrame:
    """Simulated doses taken of those due, with x read twice. A person has four rows, and an intercept with `sd`."""
    (x, z), person, due = rng.normal(size=(2, n)), np.arange(n) // 4, rng.integers(1 + most // 20, most + 1, n)
    mu = special.expit(level + SLOPE * x + OTHER * z + sd * rng.normal(size=n)[person])
    readings = {name: x + rng.normal(0, 0.6, n) for name in ("w1", "w2")}
    columns = {"taken": rng.binomial(due, chances(rng, mu)), "due": due, "truth": x, "z": z, "person": person}
    return pd.DataFrame(columns | readings)


def _study(data: pd.DataFrame, **keys: Any) -> Study:
    return Study(data, DOSES | keys, {("mean", "x"): SLOPE, ("mean", "z"): OTHER})


def binomial(rng: Rng) -> Study:
    """No scatter beyond the binomial's"""
    return _study(doses(rng, chances=lambda _, mu: mu))


def rare(rng: Rng) -> Study:
    """Rare events, out of at most 7"""
    return _study(doses(rng, most=7, level=-2.5))


def yes_or_no(rng: Rng) -> Study:
    """Yes or no"""
    return _study(doses(rng, 400, most=1), total=None)


def all_or_nothing(rng: Rng) -> Study:
    """A fifth take all or none, which breaks the beta-binomial"""

    def chances(own: Rng, mu: Array) -> Array:
        return np.where(own.random(len(mu)) < 0.2, own.random(len(mu)) < mu, beta_chances(own, mu, 30))

    return _study(doses(rng, chances=chances))


def with_gaps(rng: Rng) -> Study:
    """z is missing more often where few were taken"""
    data = doses(rng)
    return _study(data.assign(z=data.z.mask(rng.random(len(data)) < 0.5 * (1 - data.taken / data.due))))


def visits(rng: Rng) -> Study:
    """Four visits a person"""
    return _study(doses(rng, sd=0.5), random="person")


STUDIES = [binomial, rare, yes_or_no, all_or_nothing, with_gaps, visits]


def speed() -> None:
    print(
        "\n| Model | Rows | Totals up to | glmmTMB, s | No latent, ÷ that | With a latent, ÷ that |\n"
        + "| --- " * 6
        + "|"
    )
    for random in ("", " + (1 | person)"):
        for rows, most in ((300, 20), (300, 5000), (5000, 20), (5000, 5000)):
            data = doses(np.random.default_rng(0), rows, most, sd=0.5 * bool(random))
            analysis = DOSES | ({"random": "person"} if random else {})
            peer = seconds_in_r(glmmtmb(f"cbind(taken, due - taken) ~ truth + z{random}", "betabinomial"), data)
            ours = our_seconds(data.assign(x=data.truth), analysis | {"latent": {}}), our_seconds(data, analysis)
            cells = f"{rows:,} | {most:,} | {peer:.2f} | {ours[0] / peer:.2f} | {ours[1] / peer:.2f}"
            print(f"| `x + z{random}` | {cells} |", flush=True)


def herds() -> None:
    """lme4's cases of pleuropneumonia in herds of cattle (Lesnoff and others, 2004)."""
    data = pd.read_csv(io.StringIO(in_r("write.csv(lme4::cbpp, row.names = FALSE)")))
    analysis = {"response": "incidence", "total": "size", "mean": ["period"], "categorical": {"period": None}}
    for random in (None, "herd"):
        formula = "cbind(incidence, size - incidence) ~ factor(period)" + " + (1 | herd)" * bool(random)
        print(f"\n{formula}\n" + in_r(f"print(summary({glmmtmb(formula, 'betabinomial')})$coefficients$cond)", data))
        print(betacore.fit(data, analysis | {"random": random}).summary())


if __name__ == "__main__":
    if samples := int(sys.argv[1]) if len(sys.argv) > 1 else 300:
        coverage(samples, sys.argv[2:], STUDIES)
    if shutil.which("Rscript") and len(sys.argv) < 3:
        speed()
        herds()
