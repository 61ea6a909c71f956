"""Simulated studies that each combine a design, a grouping and a few flaws, at random."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.studies import Rng
from betacore.model.arrays import Array

Keys = dict[str, Any]
DESIGNS = "exact", "known", "pairs", "pairs", "repeats", "repeats"
GROUPINGS = "none", "none", "none", "clusters", "unequal clusters", "weights", "copied", "random"
FLAWS = "skew", "growing error", "untidy", "curve", "scatter", "heavy tails", "limits", "gaps", "typing error"


EXTRAS = "second latent", "detection limit", "strata", "category", "interaction", "probit"


def _groups(rng: Rng, grouping: str, n: int) -> Array:
    if grouping == "unequal clusters":
        return np.unique(rng.choice(60, n, p=special.softmax(rng.normal(0, 1.5, 60))), return_inverse=True)[1]
    return np.arange(n) // {"clusters": rng.choice([4, 12]), "copied": 3, "random": rng.choice([4, 14])}.get(
        grouping, 1
    )


def _measured(rng: Rng, design: str, flaws: set[str], x: Array, sex: Array) -> tuple[Keys, Keys | None]:
    def reading(bias: Array | float = 0.0) -> Array:
        errors = rng.normal(size=len(x))
        return (x * np.exp(0.25 * errors) if "growing error" in flaws else x + 0.5 * errors) + bias

    checked = rng.random(len(x)) < rng.choice([0.2, 0.5])
    if design == "pairs":
        columns = {"w": reading(0.6 * sex * ("untidy" in flaws)), "gold": np.where(checked, x, np.nan)}
        return columns, {"design": "validation", "surrogate": "w", "gold": "gold"}
    if design == "repeats":
        columns = {"w": reading(), "again": np.where(checked, reading(0.7 * ("untidy" in flaws)), np.nan)}
        return columns, {"design": "replicates", "surrogates": ["w", "again"]}
    if design == "known":
        return {"w": x + rng.normal(0, 0.5, len(x))}, {"design": "known", "surrogate": "w", "error_sd": 0.5}
    return {"x": x}, None


def whole_study(seed: int) -> tuple[pd.DataFrame, Keys]:
    """The data, and what their owner would state."""
    rng = np.random.default_rng([seed, 7])
    design, grouping, n = rng.choice(DESIGNS), rng.choice(GROUPINGS), int(rng.integers(160, 320))
    flaws = set(rng.choice(FLAWS[grouping == "random" :], rng.integers(0, 4), replace=False))
    group = _groups(rng, grouping, n)
    person = group if grouping == "copied" else np.arange(n)
    sex, score = rng.integers(0, 2, person[-1] + 1), rng.normal(size=person[-1] + 1)
    x = 2 * np.exp(0.5 * score) if flaws & {"skew", "growing error"} else 4 + score
    columns, latent = _measured(rng, design, flaws, x, sex)
    data = pd.DataFrame(columns | {"sex": np.where(sex, "m", "f")}).iloc[person].reset_index(drop=True)

    z = rng.normal(size=n)
    eta = 0.35 * (x - x.mean())[person] + 0.2 * z + 0.25 * (z**2 - 1) * ("curve" in flaws)
    eta += rng.normal(0, 0.3, n)[group] * (group.max() < n - 1)
    phi = 20 * np.exp(0.6 * z * ("scatter" in flaws)) * np.where("heavy tails" in flaws, rng.lognormal(0, 1.2, n), 1)
    y = rng.beta(special.expit(eta) * phi, special.expit(-eta) * phi).clip(1e-4, 1 - 1e-4)
    y = np.where(("limits" in flaws) & (rng.random(n) < special.expit(eta - 2.8)), 1.0, y)
    y[eta.argmax()] = 0.002 if "typing error" in flaws else y[eta.argmax()]
    z = np.where(("gaps" in flaws) & (rng.random(n) < 0.18), np.nan, z)

    stated = {"weights": {"weights": "weight"}, "random": {"random": "site"}, "none": {}}
    analysis = {"response": "y", "mean": ["x", "z", "sex"], "latent": {"x": latent} if latent else {}, "bootstrap": 20}
    data = data.assign(y=y, z=z, site=group, weight=rng.lognormal(0, 0.4, n))
    return data, analysis | stated.get(grouping, {"cluster": "site"})


def _second_latent(rng: Rng, data: pd.DataFrame) -> tuple[Keys, Keys]:
    """A further error-prone covariate, which has no effect."""
    n, kind = len(data), rng.choice(["reference", "assigned", "yes or no", "published"])
    true = rng.normal(size=n)
    if kind == "reference":
        better = {name: np.where(np.arange(n) % 3, np.nan, true + rng.normal(0, 0.4, n)) for name in ("v1", "v2")}
        return {"v0": true + rng.normal(0, 0.6, n)} | better, {"design": "reference", "references": ["v1", "v2"]}
    if kind == "assigned":
        return {"v0": true.round()}, {"design": "berkson", "error_sd": 0.4}
    if kind == "published":
        known = {"design": "known", "reliability": 0.75, "error_interval": [0.62, 0.84]}
        return {"v0": true + rng.normal(0, 0.58, n)}, known
    recorded = np.where((true > 0) != (rng.random(n) < 0.1), "yes", "no")
    return {"v0": recorded}, {"design": "known", "sensitivity": 0.9, "specificity": 0.9}


def _with_levels(rng: Rng, data: pd.DataFrame, analysis: Keys) -> tuple[pd.DataFrame, Keys]:
    """Perhaps with trends that differ between the groups, or with a wider group."""
    site, kind = data["site"].to_numpy(), rng.choice(["trends", "wider", "neither"])
    time, own = data.groupby("site").cumcount() / data.groupby("site").size().max(), rng.normal(size=site.max() + 1)
    shift = {"trends": 0.6 * own[site] * time, "wider": 0.3 * own[site // 3], "neither": 0}[kind]
    data = data.assign(y=special.expit(special.logit(data["y"]) + shift), time=time, area=site // 3)
    keys: dict[str, Keys] = {"trends": {"mean": [*analysis["mean"], "time"]}, "wider": {"nested_in": "area"}}
    return data, analysis | keys.get(kind, {})


def _as_counts(rng: Rng, data: pd.DataFrame, analysis: Keys) -> tuple[pd.DataFrame, Keys]:
    """A quarter of the studies: each share becomes the chance of a few trials, of very many, or of one."""
    if rng.random() > 0.25:
        return data, analysis
    totals = rng.integers(1, 1 + rng.choice([1, 6, 40, 40, 3000]), len(data))
    return data.assign(y=rng.binomial(totals, data["y"]), due=totals), analysis | {"total": "due"}


def larger_study(seed: int) -> tuple[pd.DataFrame, Keys]:
    """As `whole_study`, with some of the features that multiply the work."""
    (data, analysis), rng = whole_study(seed), np.random.default_rng([seed, 8])
    has = {name for name in EXTRAS if rng.random() < 0.25}
    if "second latent" in has and not data.duplicated(["site", "sex", "w" if "w" in data else "x"]).any():
        columns, latent = _second_latent(rng, data)
        data, analysis["mean"] = data.assign(**columns), [*analysis["mean"], "v"]
        analysis["latent"]["v"] = latent | {"surrogate": "v0"}
    if "detection limit" in has and "w" in data:
        limit = data["w"].quantile(0.12).round(1)
        data["w"] = [f"<{limit}" if each < limit else str(each) for each in data["w"]]
    if "strata" in has and "cluster" in analysis:
        data["stratum"], analysis["strata"], analysis["weights"] = data["site"] % 3, "stratum", "weight"
    if "category" in has:
        data["ward"], analysis["mean"] = rng.choice(list("abcd"), len(data)), [*analysis["mean"], "ward"]
    if "random" in analysis:
        data, analysis = _with_levels(np.random.default_rng([seed, 9]), data, analysis)
    data, analysis = _as_counts(np.random.default_rng([seed, 10]), data, analysis)
    analysis["mean"] = [*analysis["mean"], *[["x", "sex"]] * ("interaction" in has)]
    return data, analysis | ({"link": "probit"} if "probit" in has else {})
