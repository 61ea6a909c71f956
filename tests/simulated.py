"""Simulated studies for the tests."""

import numpy as np
import pandas as pd
from scipy import special, stats

KNOWN = {"design": "known", "surrogate": "w", "intercept": 2, "slope": 1.5, "error_sd": 0.75}
DESIGNS = {
    "known": KNOWN,
    "reliability": {"design": "known", "surrogate": "w", "intercept": 2, "slope": 1.5, "reliability": 0.8},
    "row_errors": {"design": "known", "surrogate": "w_row", "error_sd_column": "row_sd"},
    "fixed": {"design": "validation", "surrogate": "w", "gold": "gold", "calibration": "fixed"},
    "joint": {"design": "validation", "surrogate": "w", "gold": "gold"},
    "external": {"design": "validation", "surrogate": "w", "gold": "gold", "external": True},
    "replicates": {"design": "replicates", "surrogates": ["r1", "r2", "r3"]},
}
SECOND = {"design": "replicates", "surrogates": ["s1", "s2"]}


def study(n=200, seed=0, pairs=50):
    """Two correlated true covariates, with every kind of measurement of the first."""
    rng = np.random.default_rng(seed)
    z, group = rng.normal(size=n), rng.choice(["a", "b", "c"], n)
    x = 1 + 0.4 * z + rng.normal(size=n)
    x2 = 0.4 * x + rng.normal(size=n)
    mu = special.expit(-0.6 + 0.3 * z + 0.2 * (group == "b") + 0.4 * x)
    phi = np.exp(3 + 0.2 * z + 0.15 * x)
    row_sd = np.where(rng.random(n) < 0.1, 0, rng.uniform(0.2, 0.8, n))

    def reading(truth, sd, missing=0.0):
        return np.where(rng.random(n) < missing, np.nan, truth + sd * rng.normal(size=n))

    return pd.DataFrame(
        {
            "y": rng.beta(mu * phi, (1 - mu) * phi),
            "z": z,
            "group": group,
            "truth": x,
            "w": reading(2 + 1.5 * x, 0.75),
            "gold": np.where(np.arange(n) < pairs, x, np.nan),
            "w_row": reading(x, row_sd),
            "row_sd": row_sd,
            "r1": reading(x, 0.6),
            "r2": reading(x, 0.6, 0.3),
            "r3": reading(x, 0.6, 0.6),
            "s1": reading(x2, 0.6),
            "s2": reading(x2, 0.6, 0.2),
            "weight": rng.uniform(0.3, 3, n),
            "clinic": np.arange(n) % 12,
            "region": np.arange(n) % 3,
        }
    )


def with_limits(data, seed=0, lower=-2.2, upper=1.6):
    """The study's response as an ordered beta one, in which about a tenth are at each limit."""
    log_odds = -0.6 + 0.3 * data.z + 0.2 * (data.group == "b") + 0.4 * data.truth
    chance = np.random.default_rng([seed, 1]).random(len(data))
    return data.assign(
        y=np.select(
            [chance < special.expit(lower - log_odds), chance > special.expit(upper - log_odds)], [0.0, 1.0], data.y
        )
    )


def biomarker(n=300, seed=0, limit=None, curve=lambda x: 0.4 * x):
    """A log-normal true value, measured in every way with a coefficient of variation of about 30%."""
    rng = np.random.default_rng(seed)
    z, row_sd = rng.normal(size=n), np.where(rng.random(n) < 0.1, 0, rng.uniform(0.1, 0.5, n))
    x = np.exp(0.6 + 0.15 * z + 0.5 * rng.normal(size=n))
    mu, phi = special.expit(-1 + 0.2 * z + curve(x)), np.exp(3.2 + 0.1 * x)

    def reading(sd, truth=x):
        values = truth * np.exp(sd * rng.normal(size=n) - sd**2 / 2)
        return values if limit is None else np.where(values < limit, f"<{limit}", values.astype(object))

    columns = {
        "y": rng.beta(mu * phi, (1 - mu) * phi),
        "z": z,
        "truth": x,
        "gold": np.where(np.arange(n) < n // 3, x, np.nan),
    }
    columns |= {"r1": reading(0.3), "r2": reading(0.3), "w": reading(0.3, 1.5 * x**0.8), "w_row": reading(row_sd)}
    data = pd.DataFrame(columns | {"row_sd": row_sd, "weight": rng.uniform(0.3, 3, n), "clinic": np.arange(n) % 40})
    return data.assign(r2=data.r2.mask(rng.random(n) < 0.3))


def two_biomarkers(n=300, seed=0, limit=None):
    """With a second true value that follows the first and has no effect, assayed twice."""
    data, rng = biomarker(n, seed, limit), np.random.default_rng([seed, 2])
    readings = data.truth.to_numpy() ** 0.5 * rng.lognormal(0.3, 0.45, n) * rng.lognormal(-0.045, 0.3, (2, n))
    readings = readings if limit is None else np.where(readings < limit, f"<{limit}", readings.astype(object))
    return data.assign(s1=readings[0], s2=readings[1])


ASSAYS = {
    "cv": {"design": "known", "surrogate": "r1", "error_cv": float(np.sqrt(np.expm1(0.09)))},
    "reliability": {"design": "known", "surrogate": "r1", "reliability": 0.2725 / 0.3625},
    "row_errors": DESIGNS["row_errors"],
    **{name: DESIGNS[name] for name in ("fixed", "joint", "external")},
    "replicates": {"design": "replicates", "surrogates": ["r1", "r2"]},
}


def assayed(design="replicates", latent=(), **keys):
    return model(latent={"x": ASSAYS[design] | {"error": "multiplicative"} | dict(latent)}, **keys)


def visits(people=100, seed=0, share=0.6):
    """One to five visits each. x and the response are alike within a person, and z is the same at every visit."""
    rng = np.random.default_rng(seed)
    person = np.repeat(np.arange(people), rng.integers(1, 6, people))

    def normal(shared):
        return shared**0.5 * rng.normal(size=people)[person] + (1 - shared) ** 0.5 * rng.normal(size=len(person))

    x, z = normal(0.5), normal(1)
    mu = special.expit(-0.5 + 0.2 * z + 0.5 * x)
    y = stats.beta.ppf(special.ndtr(normal(share)), 15 * mu, 15 * (1 - mu))
    first, second = x + rng.normal(0, 0.7, (2, len(x)))
    return pd.DataFrame(
        {"patient": [f"P{each:03}" for each in person], "y": y, "z": z, "first": first, "second": second}
    )


VISITS = {
    "response": "y",
    "mean": ["z", "x"],
    "latent": {"x": {"design": "replicates", "surrogates": ["first", "second"]}},
}


def one_reading_to_a_row(data):
    """As a laboratory exports them: the outcome on a person's first row alone, and no row for a missing reading."""
    wide = data.assign(record_id=np.arange(len(data)) + 1001)
    readings = wide.melt("record_id", ["r1", "r2", "r3"], value_name="assay").dropna().drop(columns="variable")
    return pd.concat([wide[["record_id", "y", "z"]], readings]).sort_values(
        "record_id", kind="stable", ignore_index=True
    )


def external_pairs():
    return study(60, seed=99, pairs=60)[["w", "gold"]]


def model(design="known", **keys):
    base = {"response": "y", "mean": ["z", "x"], "precision": ["x"], "latent": {"x": DESIGNS[design]}}
    return base | {"bootstrap": 40} | keys


def runaway():
    """The assumed error explains more scatter than the response has."""
    rng = np.random.default_rng(3)
    w = rng.normal(size=40)
    data = pd.DataFrame({"y": special.expit(0.5 * w + 0.05 * rng.normal(size=40)), "w": w})
    latent = {"x": {"design": "known", "surrogate": "w", "reliability": 0.6}}
    return data, {"response": "y", "mean": ["x"], "latent": latent}


AWKWARD = ["=1+1", "<b>x</b>", "$a_$", "![](x)", "50% & up", "âge", "www.a.test :smile: a->b", "> 65 *years*"]


def awkward_study():
    """Names and levels that Markdown, HTML, LaTeX or a spreadsheet would take for something else."""
    formula, tag, maths, image, percent, accent, link, quotation = AWKWARD
    data = study(120).assign(group=lambda d: d.group.map({"a": "0", "b": percent, "c": quotation}))
    data = data.rename(columns={"y": tag, "z": formula, "group": image, "w": link, "gold": accent})
    latent = {maths: {"design": "validation", "surrogate": link, "gold": accent}}
    return data, {
        "response": tag,
        "mean": [formula, image, maths],
        "precision": ["row_sd"],
        "latent": latent,
        "compare": ["naive"],
    }
