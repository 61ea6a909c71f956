"""Simulated data and models for the benchmarks, of the kind that the paper analysed."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

INTERCEPT, SLOPE, ERROR_VARIANCE = 73.51, 1.062, 300.0
DESIGNS: dict[str, dict[str, Any]] = {
    "known": {
        "design": "known",
        "surrogate": "cholesterol",
        "intercept": INTERCEPT,
        "slope": SLOPE,
        "error_variance": ERROR_VARIANCE,
    },
    "validation": {"design": "validation", "surrogate": "cholesterol", "gold": "ldl"},
}


def patients(rows: int, seed: int = 0, skewed: bool = False) -> pd.DataFrame:
    """LDL was assayed in a tenth of them."""
    rng = np.random.default_rng(seed)
    bmi, ldl = rng.normal(29, 6, rows), rng.normal(115, 35, rows)
    ldl = 110 * np.exp((ldl - 115) / 80) if skewed else ldl
    mu, phi = special.expit(0.17 - 0.005 * bmi - 0.001 * ldl), np.exp(3.7 - 0.016 * bmi + 0.002 * ldl)
    return pd.DataFrame(
        {
            "rpp": rng.beta(mu * phi, (1 - mu) * phi),
            "bmi": bmi,
            "cholesterol": rng.normal(INTERCEPT + SLOPE * ldl, ERROR_VARIANCE**0.5),
            "ldl": np.where(np.arange(rows) < rows // 10, ldl, np.nan),
        }
    )


def analysis(design: str = "known", **keys: Any) -> dict[str, Any]:
    return {
        "response": "rpp",
        "mean": ["bmi", "LDL"],
        "precision": ["bmi", "LDL"],
        "latent": {"LDL": DESIGNS[design]},
    } | keys
