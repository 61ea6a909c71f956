"""Writes the simulated examples.

The lipid example has 182 rows drawn from the model that the paper fitted.
The coefficients are the pseudo-likelihood estimates of Carrasco, Ferrari and Arellano-Valle (Table 1) and
their calibration line. Their size suggests cholesterol in units of 100 mg/dL, which we convert to mg/dL.
The paper gives no distribution for LDL, BMI or systolic pressure, so those three are our own choices.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

ROWS, VALIDATED, SEED = 182, 21, 2012
FOLDER = Path(__file__).resolve().parents[1] / "betacore" / "examples"


def lipids() -> pd.DataFrame:
    rng = np.random.default_rng(SEED)
    bmi, ldl = rng.normal(28, 4.5, ROWS).round(1), rng.normal(1.35, 0.35, ROWS)
    total = 0.7351 + 1.062 * ldl + rng.normal(0, 0.030**0.5, ROWS)
    mu = special.expit(-0.366 - 0.009 * bmi + 0.118 * ldl)
    phi = np.exp(6.109 - 0.028 * bmi - 0.751 * ldl)
    sbp = rng.normal(138, 17, ROWS).round()
    dbp = (sbp * (1 - rng.beta(mu * phi, (1 - mu) * phi))).round()
    assayed = np.isin(np.arange(ROWS), rng.choice(ROWS, VALIDATED, replace=False))
    return pd.DataFrame(
        {
            "simulated_id": [f"SIM-{number:03}" for number in range(1, ROWS + 1)],
            "sbp": sbp,
            "dbp": dbp,
            "bmi": bmi,
            "total_cholesterol": (100 * total).round(),
            "ldl_assayed": np.where(assayed, (100 * ldl).round(), np.nan),
        }
    )


def adherence() -> pd.DataFrame:
    """An ordered beta response. Every number is our own invention."""
    rng, rows = np.random.default_rng(SEED), 400
    age, doses = rng.normal(61, 11, rows).round(), rng.choice(["once daily", "twice daily"], rows)
    depression = rng.normal(14 - 0.05 * (age - 61), 4)
    log_odds = 1.3 + 0.012 * (age - 61) - 0.35 * (doses == "twice daily") - 0.11 * (depression - 14)
    mu, chance = special.expit(log_odds), rng.random(rows)
    between = (100 * rng.beta(9 * mu, 9 * (1 - mu))).round(1).clip(0.1, 99.9)
    limits = [chance < special.expit(-2.4 - log_odds), chance > 1 - special.expit(log_odds - 2.6)]
    first, second = rng.normal(depression, 3, (2, rows)).round().clip(0)
    return pd.DataFrame(
        {
            "simulated_id": [f"SIM-{number:03}" for number in range(1, rows + 1)],
            "adherence": np.select(limits, [0, 100], between),
            "age": age,
            "dosing": doses,
            "depression_week0": first,
            "depression_week2": np.where(rng.random(rows) < 0.25, np.nan, second),
        }
    )


def trial() -> pd.DataFrame:
    """Two arms and four visits. People tend to leave after a poor one. Every number is our own invention."""
    rng, people, weeks = np.random.default_rng(SEED + 1), 160, np.array([4, 8, 12, 24])
    who, visit = np.divmod(np.arange(people * len(weeks)), len(weeks))
    coached, age, hba1c = rng.permutation(people) % 2, rng.normal(54, 12, people).round(), rng.normal(64, 9, people)
    own = 0.35 - 0.04 * (hba1c - 64) + 0.006 * (age - 54) + rng.normal(0, 0.4, people)
    mu = special.expit(own[who] + coached[who] * np.array([0.1, 0.25, 0.35, 0.4])[visit] - 0.03 * visit)
    in_range = (100 * rng.beta(35 * mu, 35 * (1 - mu))).round(1)
    leaves = (rng.random(len(who)) < np.where(in_range < 45, 0.2, 0.03)).reshape(people, -1)
    first, second = rng.normal(hba1c, 5, (2, people)).round()
    columns = {
        "patient": [f"SIM-{number + 1:03}" for number in who],
        "arm": np.where(coached, "training", "control")[who],
        "visit": [f"week {each}" for each in weeks[visit]],
        "time_in_range": in_range,
        "age": age[who],
        "hba1c_screening": first[who],
        "hba1c_baseline": second[who],
    }
    return pd.DataFrame(columns)[(leaves.cumsum(axis=1) == leaves).ravel()].reset_index(drop=True)


SIMULATED = {"simulated_lipids": lipids, "simulated_adherence": adherence, "simulated_trial": trial}

if __name__ == "__main__":
    for stem, simulate in SIMULATED.items():
        simulate().to_csv(FOLDER / f"{stem}.csv", index=False, float_format="%g", lineterminator="\n")
