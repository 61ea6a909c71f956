"""Simulated studies that take the slow paths. Each gives a table and its analysis."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from betacore.model.arrays import Array
from betacore.simulation import scenarios

Study = tuple[pd.DataFrame, dict[str, Any]]


def _response(eta: Array, log_phi: Array | float, rng: np.random.Generator) -> Array:
    mu, phi = special.expit(eta), np.exp(log_phi)
    return np.clip(rng.beta(mu * phi, (1 - mu) * phi), 1e-12, 1 - 1e-12)


def weak_pairs(rows: int = 230, seed: int = 0) -> Study:
    """A reliability of a sixth, learnt from 21 validation pairs."""
    rng = np.random.default_rng(seed)
    bmi, ldl = rng.normal(30, 7, rows), rng.normal(115, 35, rows)
    columns = {
        "rpp": _response(0.2 - 0.005 * bmi - 0.001 * ldl, 3.85 - 0.017 * bmi, rng),
        "bmi": bmi,
        "cholesterol": rng.normal(155 + 0.45 * ldl, 35),
        "ldl": np.where(np.arange(rows) < 21, ldl, np.nan),
    }
    latent = {"LDL": {"design": "validation", "surrogate": "cholesterol", "gold": "ldl"}}
    return pd.DataFrame(columns), {
        "response": "rpp",
        "mean": ["bmi", "LDL"],
        "precision": ["bmi", "LDL"],
        "latent": latent,
    }


def sharp(rows: int = 300, seed: int = 0) -> Study:
    """The paper's design with a varying precision, at a reliability of a half. Each row's integrand is a spike."""
    rng, variance = np.random.default_rng(seed), scenarios.PAPER_X_VARIANCE
    x = rng.normal(scenarios.PAPER_X_MEAN, variance**0.5, rows)
    eta, zeta = (a + b * x for a, b in (scenarios.PAPER_MEAN, scenarios.PAPER_PRECISION["varying"]))
    latent = {"x": {"design": "known", "surrogate": "w", "error_variance": variance}}
    data = pd.DataFrame({"y": _response(eta, zeta, rng), "w": rng.normal(x, variance**0.5)})
    return data, {"response": "y", "mean": ["x"], "precision": ["x"], "latent": latent}


def curved(rows: int = 500, seed: int = 0) -> Study:
    """A spline in a biomarker with a multiplicative error, assayed twice in half of the rows."""
    rng = np.random.default_rng(seed)
    age, x = rng.uniform(35, 80, rows), rng.lognormal(0.95, 0.55, rows)
    first, second = x * rng.lognormal(0, 0.3, (2, rows))
    y = _response(-1.9 + 0.012 * age + np.log(x), 3.4, rng)
    data = pd.DataFrame({"y": y, "age": age, "first": first, "second": np.where(np.arange(rows) % 2, second, np.nan)})
    latent = {"x": {"design": "replicates", "surrogates": ["first", "second"], "error": "multiplicative"}}
    return data, {"response": "y", "mean": ["age", "x"], "shape": {"x": "spline"}, "latent": latent, "estimator": "ml"}


def everything(rows: int, seed: int = 0) -> Study:
    """Clusters of twenty, a mixture of three normals and a spline together."""
    rng = np.random.default_rng(seed)
    age, x, clinic = rng.uniform(35, 80, rows), rng.gamma(3, 1, rows), np.arange(rows) // 20
    y = _response(-1.5 + 0.012 * age + np.tanh(x / 3) + rng.normal(0, 0.15, clinic[-1] + 1)[clinic], 3.4, rng)
    first, second = rng.normal(x, 0.8, (2, rows))
    data = pd.DataFrame({"y": y, "age": age, "clinic": clinic, "first": first, "second": second})
    latent = {"x": {"design": "replicates", "surrogates": ["first", "second"], "components": 3}}
    analysis = {"response": "y", "mean": ["age", "x"], "shape": {"x": "spline"}, "latent": latent}
    return data, analysis | {"cluster": "clinic", "estimator": "ml"}
