"""Writes the simulated example: 182 rows drawn from the model that the paper fitted.

The coefficients are the pseudo-likelihood estimates of Carrasco, Ferrari and Arellano-Valle (Table 1) and
their calibration line. Their size suggests cholesterol in units of 100 mg/dL, which we convert to mg/dL.
The paper gives no distribution for LDL, BMI or systolic pressure, so those three are our own choices.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

ROWS, VALIDATED, SEED = 182, 21, 2012
TARGET = Path(__file__).resolve().parents[1] / "betacore" / "examples" / "simulated_lipids.csv"


def simulate() -> pd.DataFrame:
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


if __name__ == "__main__":
    simulate().to_csv(TARGET, index=False, float_format="%g", lineterminator="\n")
