"""Simulated studies whose errors are not tidy. Each states its model of the error; `unaware` is the same without it.

python -m benchmarks.real_errors [SAMPLES [STUDY ...]]
"""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special, stats

import betacore
from betacore.model.arrays import Array

Rng = np.random.Generator
REPLICATES: dict[str, Any] = {"design": "replicates", "surrogates": ["w", "again"]}
PAIRS: dict[str, Any] = {"design": "validation", "surrogate": "w", "gold": "gold"}


class Study(NamedTuple):
    data: pd.DataFrame
    analysis: dict[str, Any]
    unaware: dict[str, Any]
    term: str
    truth: float


def _people(rng: Rng, n: int) -> pd.DataFrame:
    age, sex = rng.normal(size=n), rng.integers(2, size=n)
    return pd.DataFrame({"age": age, "sex": sex, "truth": 0.3 * age + rng.normal(size=n)})


def _noisy(rng: Rng, values: Any, sd: Any = 0.7) -> Array:
    return np.asarray(values + sd * rng.normal(size=len(values)))


def _study(
    rng: Rng,
    data: pd.DataFrame,
    latent: dict[str, Any],
    key: dict[str, Any],
    term: str = "x",
    truth: float = 0.6,
    **keys: Any,
) -> Study:
    """The response follows the true value and age. `key` is what the unaware analysis lacks."""
    mu = special.expit(-0.5 + 0.6 * data["truth"] + 0.25 * data["age"])
    data = data.assign(y=np.clip(rng.beta(25 * mu, 25 * (1 - mu)), 1e-9, 1 - 1e-9))
    data["gold"] = data["truth"].where(data.index % 4 == 0)
    base = {"response": "y", "mean": ["x", "age", "sex"]} | keys
    return Study(data, base | {"latent": {"x": latent | key}}, base | {"latent": {"x": latent}}, term, truth)


def shifts(rng: Rng, n: int = 500) -> Study:
    """The second reading runs lower"""
    data = _people(rng, n)
    data = data.assign(w=_noisy(rng, data["truth"]), again=_noisy(rng, data["truth"] - 0.7))
    return _study(rng, data, REPLICATES, {"shifts": True})


def bias_given(rng: Rng, n: int = 500) -> Study:
    """One sex under-reports, and has no effect"""
    data = _people(rng, n)
    data["w"] = _noisy(rng, 1 + data["truth"] - 0.7 * data["sex"], 0.5)
    return _study(rng, data, PAIRS, {"bias_given": ["sex"]}, "sex", 0.0)


def by(rng: Rng, n: int = 500) -> Study:
    """The true value varies more in one sex, with no interaction"""
    data = _people(rng, n)
    data["truth"] *= np.where(data["sex"], 0.55, 1.2)
    data = data.assign(w=_noisy(rng, data["truth"]), again=_noisy(rng, data["truth"]))
    return _study(rng, data, REPLICATES, {"by": "sex"}, "sex:x", 0.0, mean=["x", "age", "sex", ["sex", "x"]])


def correlated_errors(rng: Rng, n: int = 500) -> Study:
    """Two nutrients from one recall, of which the second has no effect"""
    data = _people(rng, n)
    second = _noisy(rng, 0.4 * data["truth"], 0.9)
    for own, other in (("w", "v"), ("again", "v_again")):
        shared = 0.6 * rng.normal(size=n)
        data[own], data[other] = _noisy(rng, data["truth"] + shared, 0.45), _noisy(rng, second + shared, 0.45)
    data["second_gold"] = np.where(data.index % 4 == 0, second, np.nan)
    study = _study(rng, data, REPLICATES, {}, "second", 0.0, mean=["x", "second", "age"])
    unaware = study.unaware | {"latent": {"x": REPLICATES, "second": REPLICATES | {"surrogates": ["v", "v_again"]}}}
    return study._replace(analysis=unaware | {"correlated_errors": True}, unaware=unaware)


def _exposure(rng: Rng, n: int) -> pd.DataFrame:
    data = _people(rng, n)
    data["truth"] = 1.0 * (rng.random(n) < special.expit(-0.4 + 0.7 * data["age"]))
    return data.assign(w=1 * (rng.random(n) < np.where(data["truth"], 0.8, 0.12)))


def misclassified(rng: Rng, n: int = 500) -> Study:
    """A yes or no, checked in a quarter"""
    return _study(rng, _exposure(rng, n), PAIRS, {"error": "misclassification"})


def stated_accuracy(rng: Rng, n: int = 500) -> Study:
    """A yes or no with a known sensitivity and specificity"""
    study = _study(
        rng, _exposure(rng, n), {"design": "known", "surrogate": "w"}, {"sensitivity": 0.8, "specificity": 0.88}
    )
    return study._replace(unaware=study.analysis | {"estimator": "naive"})


def filled_limit(rng: Rng, n: int = 500) -> Study:
    """The laboratory wrote limit / √2 for two fifths"""
    data = _people(rng, n)
    readings = np.exp(_noisy(rng, data["truth"] - 0.08, 0.4))
    data["w"] = np.where(readings < 0.7, 0.7 / 2**0.5, readings)
    known = {"design": "known", "surrogate": "w", "error_cv": float(np.expm1(0.16) ** 0.5)}
    return _study(rng, data, known, {"detection_limit": 0.7}, "log(x)", shape={"x": "log"})


def reference(rng: Rng, n: int = 500) -> Study:
    """A noisy reference in half, twice in a quarter"""
    data = _people(rng, n)
    data["w"] = _noisy(rng, 2 + 0.7 * data["truth"], 0.5)
    for name, every in (("first", 2), ("second", 4)):
        data[name] = np.where(data.index % every == 0, _noisy(rng, data["truth"]), np.nan)
    study = _study(rng, data, {"design": "reference", "surrogate": "w", "references": ["first", "second"]}, {})
    return study._replace(unaware=study.analysis | {"latent": {"x": PAIRS | {"gold": "first"}}})


def berkson(rng: Rng, n: int = 500) -> Study:
    """An assigned dose"""
    data = _people(rng, n)
    data["w"] = rng.choice([-1.5, -0.5, 0.5, 1.5], n)
    data["truth"] = _noisy(rng, data["w"], 0.6)
    return _study(rng, data, {"design": "known", "surrogate": "w", "error_sd": 0.6}, {"design": "berkson"})


def error_interval(rng: Rng, n: int = 500) -> Study:
    """The error's SD was published from 30 people"""
    data = _people(rng, n)
    data["w"] = _noisy(rng, data["truth"], 0.5)
    sd = 0.5 * float(rng.chisquare(30) / 30) ** 0.5
    interval = (sd * np.sqrt(30 / stats.chi2.ppf([0.975, 0.025], 30))).tolist()
    return _study(rng, data, {"design": "known", "surrogate": "w", "error_sd": sd}, {"error_interval": interval})


STUDIES = [shifts, bias_given, by, correlated_errors, misclassified, stated_accuracy, filled_limit, reference]
STUDIES += [berkson, error_interval]


def _spoilt(study: Study, rng: Rng) -> pd.DataFrame:
    """The same study with a response that is not beta: its scatter on the logit scale is doubled in a fifth."""
    logits = special.logit(study.data["y"])
    centre = -0.5 + 0.6 * study.data["truth"] + 0.25 * study.data["age"]
    factor = np.where(rng.random(len(logits)) < 0.2, 2.0, 0.6)
    return study.data.assign(y=special.expit(centre + factor * (logits - centre)))


def _covered(data: pd.DataFrame, analysis: dict[str, Any], study: Study) -> float:
    try:
        fit = betacore.fit(data, analysis)
    except betacore.InputError:
        return np.nan
    lower, upper = fit.conf_int().loc["mean", study.term]
    return float(lower <= study.truth <= upper) if fit.status == "ok" else np.nan


def _one(draw: Callable[[Rng], Study], seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    study = draw(rng)
    spoilt, mean_alone = _spoilt(study, rng), study.analysis | {"estimator": "ql"}
    fits = (study.data, study.unaware), (study.data, study.analysis), (spoilt, study.analysis), (spoilt, mean_alone)
    return [_covered(*each, study) for each in fits]


def main(samples: int, names: list[str]) -> None:
    print("| Study | Term | Without the key | With it | Not beta | Not beta, `ql` |\n" + "| --- " * 6 + "|")
    for draw in (each for each in STUDIES if not names or each.__name__ in names):
        runs = np.array(Parallel(-1)(delayed(_one)(draw, seed) for seed in range(samples)))
        cells = [
            f"{np.nanmean(own):.0%}" + f" ({np.isnan(own).mean():.0%} none)" * bool(np.isnan(own).mean() >= 0.005)
            for own in runs.T
        ]
        print(f"| {draw.__doc__} | `{draw(np.random.default_rng(0)).term}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500, sys.argv[2:])
