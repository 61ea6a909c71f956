"""Rows in groups: coverage with one true value a person or a random intercept.

python -m benchmarks.groups [SAMPLES [STUDY ...]]
"""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import betacore

Rng = np.random.Generator
SLOPE, TREND, SD = 0.5, -0.1, 0.6
KNOWN = {"design": "known", "surrogate": "w", "error_sd": 0.5}
WITHIN = {("mean", "x"): SLOPE, ("mean", "visit"): TREND, ("random", "sd"): SD}


class Study(NamedTuple):
    data: pd.DataFrame
    analysis: dict[str, Any]
    unaware: dict[str, Any]  # with the groups as clusters, and no more
    truth: dict[tuple[str, str], float]


def visits(rng: Rng, people: int, each: int = 5, shared: float = 0.5, intercepts: Any = None) -> pd.DataFrame:
    """Simulated. `shared` is the share of the true value's variance that a person's visits have in common."""
    who, visit = np.divmod(np.arange(people * each), each)
    x = shared**0.5 * rng.normal(size=people)[who] + (1 - shared) ** 0.5 * rng.normal(size=len(who))
    intercepts = SD * rng.normal(size=people) if intercepts is None else intercepts
    mu = special.expit(0.3 + SLOPE * x + TREND * (visit % 5) + intercepts[who])
    y = np.clip(rng.beta(20 * mu, 20 * (1 - mu)), 1e-9, 1 - 1e-9)
    once = {name: x + rng.normal(0, 0.6, people)[who] for name in ("first", "second")}
    columns = {"y": y, "person": who, "visit": visit % 5, "truth": x, "w": x + rng.normal(0, 0.5, len(who))}
    return pd.DataFrame(columns | once)


def _study(data: pd.DataFrame, latent: dict[str, Any], truth: dict[tuple[str, str], float], **keys: Any) -> Study:
    analysis = {"response": "y", "mean": ["x", "visit"], "latent": {"x": latent}}
    plain = {key: value for key, value in latent.items() if key != "per"}
    return Study(data, analysis | keys, analysis | {"latent": {"x": plain}, "cluster": "person"}, truth)


def copied(rng: Rng, people: int = 150) -> Study:
    """Two baseline readings, copied to 5 visits; `per`"""
    latent = {"design": "replicates", "surrogates": ["first", "second"], "per": "person"}
    return _study(visits(rng, people, shared=1, intercepts=np.zeros(people)), latent, {("mean", "x"): SLOPE})


def baseline(rng: Rng, people: int = 150) -> Study:
    """One true value, read at each visit; `per` and `random`"""
    return _study(visits(rng, people, shared=1), KNOWN | {"per": "person"}, WITHIN, random="person")


def dropout(rng: Rng, people: int = 150) -> Study:
    """A true value at each visit, and people leave after a poor one; `random`"""
    data = visits(rng, people)
    leaves = (data.y < 0.5) & (rng.random(len(data)) < 0.5)
    return _study(data[leaves.groupby(data.person).cumsum() - leaves == 0], KNOWN, WITHIN, random="person")


def skewed(rng: Rng, people: int = 150) -> Study:
    """The intercepts are skewed, which breaks an assumption"""
    data = visits(rng, people, intercepts=SD * (rng.gamma(2, size=people) - 2) / 2**0.5)
    return _study(data, KNOWN, WITHIN, random="person")


def clinics(rng: Rng, people: int = 12) -> Study:
    """12 clinics of 30"""
    return _study(visits(rng, people, each=30, shared=0.2), KNOWN, WITHIN, random="person")


STUDIES = [copied, baseline, dropout, skewed, clinics]


def _covered(draw: Callable[[Rng], Study], seed: int) -> list[list[float]]:
    study, found = draw(np.random.default_rng(seed)), []
    for analysis in (study.unaware, study.analysis):
        fit = betacore.fit(study.data, analysis)
        limits = fit.conf_int().reindex(list(study.truth)).to_numpy()
        found.append(
            [
                low <= truth <= high if low == low else np.nan
                for (low, high), truth in zip(limits, study.truth.values(), strict=True)
            ]
        )
    return found


def coverage(samples: int, names: list[str]) -> None:
    print("| Study | Term | As clusters | With the keys |\n" + "| --- " * 4 + "|")
    for draw in (each for each in STUDIES if not names or each.__name__ in names):
        runs = np.array(Parallel(-1)(delayed(_covered)(draw, seed) for seed in range(samples)), dtype=float)
        for at, (_, term) in enumerate(draw(np.random.default_rng(0)).truth):
            cells = ["" if np.isnan(own).all() else f"{np.nanmean(own):.0%}" for own in runs[:, :, at].T]
            print(f"| {'' if at else draw.__doc__} | `{term}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    coverage(int(sys.argv[1]) if len(sys.argv) > 1 else 400, sys.argv[2:])
