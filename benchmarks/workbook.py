"""A simulated workbook as a clinic would send it: python -m benchmarks.workbook FILE.xlsx"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

PATIENTS, CLINICS = 352, 9
READINGS = ["CRP first (mg/L)", "CRP second (mg/L)"]
ANALYSIS: dict[str, Any] = {
    "missing": {"Age (years)": ["999"]},
    "recode": {"Sex": {"F": "female"}},
    "response": "Adherence (%)",
    "bounds": [0, 100],
    "mean": ["CRP (mg/L)", "Age (years)", "Sex"],
    "latent": {"CRP (mg/L)": {"design": "replicates", "surrogates": READINGS}},
    "cluster": "Clinic",
}


def patients(seed: int = 0) -> pd.DataFrame:
    """A percentage with some at 100, a marker read twice with "<0.5", a 999, a stray "F", and gaps."""
    rng = np.random.default_rng(seed)
    clinic, age = rng.integers(CLINICS, size=PATIENTS), rng.normal(61, 11, PATIENTS).round()
    male, marker = rng.random(PATIENTS) < 0.45, rng.lognormal(0.5, 0.7, PATIENTS)
    eta = 1.4 - 0.17 * marker + 0.015 * (age - 61) - 0.2 * male + rng.normal(0, 0.12, CLINICS)[clinic]
    inside = rng.beta(12 * special.expit(eta), 12 * special.expit(-eta))
    data = pd.DataFrame(
        {
            "Patient no.": np.arange(PATIENTS) + 1001,
            "Clinic": [f"Clinic {'ABCDEFGHI'[each]}" for each in clinic],
            "Age (years)": age,
            "Sex": np.where(male, "male", "female"),
            "Adherence (%)": np.where(rng.random(PATIENTS) < special.expit(eta - 3.2), 100, (100 * inside).round(1)),
        }
    )
    for name in READINGS:
        readings = (marker * rng.lognormal(-0.06, 0.35, PATIENTS)).round(2)
        data[name] = pd.Series([each if each >= 0.5 else "<0.5" for each in readings.tolist()], dtype=object)
    data[READINGS[1]] = data[READINGS[1]].where(rng.random(PATIENTS) < 0.4)
    data.loc[rng.choice(PATIENTS, 9, replace=False), "Age (years)"] = np.nan
    data.loc[40, "Age (years)"] = 999
    data.loc[np.flatnonzero(~male)[30], "Sex"] = "F"
    return data


if __name__ == "__main__":
    patients().to_excel(sys.argv[1], index=False, engine="xlsxwriter")
