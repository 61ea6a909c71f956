"""Trends and levels: coverage of the recommended analysis, and time and agreement beside R's glmmTMB.

python -m benchmarks.levels [SAMPLES [STUDY ...]]      0 samples gives the comparison with R alone
"""

import io
import shutil
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import betacore

Rng = np.random.Generator
SLOPE, TREND, SD, SLOPE_SD, CLINIC_SD = 0.4, -0.1, 0.5, 0.15, 0.4
KNOWN = {"design": "known", "surrogate": "w", "error_sd": 0.5}
SAID = {"design": "known", "surrogate": "said", "sensitivity": 0.85, "specificity": 0.9}


def cohort(
    rng: Rng,
    people: int,
    each: int = 5,
    slopes: float | np.ndarray = 0.0,
    clinics: float = 0.0,
    usual: float = 0.0,
    shared: float = 0.5,
    binary: bool = False,
) -> pd.DataFrame:
    """Simulated visits of people, six to a clinic. `usual` is how far x's slope between people exceeds that within."""
    who, time = np.divmod(np.arange(people * each), each)
    level = shared**0.5 * rng.normal(size=people)[who]
    x = level + (1 - shared) ** 0.5 * rng.normal(size=len(who))
    x = 1.0 * (x > 0.3) if binary else x
    trends = TREND + (slopes * rng.normal(size=people) if np.ndim(slopes) == 0 else slopes)
    eta = 0.5 + SLOPE * x + usual * level + np.asarray(trends)[who] * time + SD * rng.normal(size=people)[who]
    mu = special.expit(eta + clinics * rng.normal(size=people)[who // 6])
    columns = {"y": rng.beta(30 * mu, 30 * (1 - mu)).clip(1e-9, 1 - 1e-9), "person": who, "clinic": who // 6}
    said = 1 * (rng.random(len(who)) < np.where(x > 0, 0.85, 0.1))
    read = {"w": x + rng.normal(0, 0.5, len(who)), "said": said[who * each] if shared == 1 else said}
    return pd.DataFrame(columns | {"time": time, "truth": x, "urban": who // 6 % 2} | read)


def leaving(rng: Rng, data: pd.DataFrame) -> pd.DataFrame:
    """Without the visits after a poor one, for half of those who have one."""
    leaves = (data.y < 0.45) & (rng.random(len(data)) < 0.5)
    return data[leaves.groupby(data.person).cumsum() - leaves == 0]


class Study(NamedTuple):
    data: pd.DataFrame
    analysis: dict[str, Any]
    truth: dict[tuple[str, str], float]


def _study(data: pd.DataFrame, latent: dict[str, Any], more: dict[tuple[str, str], float], **keys: Any) -> Study:
    analysis = {"response": "y", "mean": ["x", "time"], "latent": {"x": latent}, "random": "person"} | keys
    return Study(data, analysis, {("mean", "x"): SLOPE, ("mean", "time"): TREND} | more)


def trends(rng: Rng) -> Study:
    """Trends differ, and people leave after a poor visit"""
    truth = {("random", "sd[time]"): SLOPE_SD, ("random", "correlation"): 0.0}
    return _study(leaving(rng, cohort(rng, 100, slopes=SLOPE_SD)), KNOWN, truth)


def skewed_trends(rng: Rng) -> Study:
    """The trends are skewed, which breaks an assumption"""
    slopes = SLOPE_SD * (rng.gamma(2, size=80) - 2) / 2**0.5
    return _study(cohort(rng, 80, slopes=slopes), KNOWN, {("random", "sd[time]"): SLOPE_SD})


def usual_level(rng: Rng) -> Study:
    """The usual level of x matters too"""
    return _study(cohort(rng, 120, usual=0.6), KNOWN, {("mean", "mean(x)"): 0.6})


def wards(rng: Rng) -> Study:
    """20 clinics, with a covariate of the clinic"""
    truth = {("mean", "urban"): 0.0, ("random", "sd[clinic]"): CLINIC_SD}
    return _study(cohort(rng, 120, 3, clinics=CLINIC_SD), KNOWN, truth, nested_in="clinic", mean=["x", "time", "urban"])


def said_once(rng: Rng) -> Study:
    """A misclassified exposure of the person"""
    return _study(cohort(rng, 150, 3, shared=1, binary=True), SAID | {"per": "person"}, {})


def said_each_time(rng: Rng) -> Study:
    """A misclassified exposure at each visit"""
    return _study(cohort(rng, 120, shared=0, binary=True), SAID, {})


def said_alike(rng: Rng) -> Study:
    """The same, but alike within a person, which breaks an assumption"""
    return _study(cohort(rng, 120, shared=0.6, binary=True), SAID, {})


STUDIES = [trends, skewed_trends, usual_level, wards, said_once, said_each_time, said_alike]


def _found(draw: Callable[[Rng], Study], seed: int) -> np.ndarray:
    """For each true value, its estimate and whether it is covered. NaN if the recommended model lacks it."""
    data, analysis, truth = draw(np.random.default_rng(seed))
    fit = betacore.fit(data, betacore.recommend(data, analysis).analysis)
    (lower, upper), values = fit.conf_int().reindex(list(truth)).to_numpy().T, np.array(list(truth.values()))
    covered = np.where(np.isnan(lower), np.nan, (lower <= values) & (values <= upper))
    return np.array([fit.params.reindex(list(truth)), covered])


def coverage(samples: int, names: list[str], studies: Sequence[Callable[[Rng], Study]] = STUDIES) -> None:
    print("| Study | Term | Truth | Median | In the model | Covered |\n" + "| --- " * 6 + "|")
    for draw in (each for each in studies if not names or each.__name__ in names):
        runs = np.array(Parallel(-1)(delayed(_found)(draw, seed) for seed in range(samples)))
        for at, ((_, term), truth) in enumerate(draw(np.random.default_rng(0)).truth.items()):
            estimates, covered = runs[:, :, at].T
            cells = f"{np.nanmedian(estimates):.2f} | {np.isfinite(covered).mean():.0%} | {np.nanmean(covered):.0%}"
            print(f"| {'' if at else draw.__doc__} | `{term}` | {truth:g} | {cells} |", flush=True)


def in_r(script: str, data: pd.DataFrame | None = None) -> str:
    """What the script prints. It finds the data in `d`."""
    with tempfile.TemporaryDirectory() as folder:
        if data is not None:
            data.to_csv(Path(folder, "d.csv"), index=False)
            script = "d <- read.csv('d.csv'); " + script
        return subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, text=True, check=True).stdout


def glmmtmb(formula: str, family: str = "beta_family") -> str:
    return f"glmmTMB::glmmTMB({formula}, d, family = glmmTMB::{family}())"


def seconds_in_r(fit: str, data: pd.DataFrame) -> float:
    """The best of three, timed inside R."""
    return float(in_r(f"cat(min(replicate(3, system.time({fit})[['elapsed']])))", data))


def our_seconds(data: pd.DataFrame, analysis: dict[str, Any]) -> float:
    """The best of three, with every p-value."""
    return min(timeit.repeat(lambda: betacore.fit(data, analysis).pvalues, number=1, repeat=3))


MODELS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "(1 | person)": ({}, {}),
    "(1 + time | person)": ({"random_slope": "time"}, {"slopes": SLOPE_SD}),
    "(1 | clinic/person)": ({"nested_in": "clinic"}, {"clinics": CLINIC_SD}),
    "ave(w, person) + (1 | person)": ({"split": ["x"]}, {"usual": 0.6}),
}


def speed() -> None:
    print(
        "\n| Model | Rows | glmmTMB, s | No latent, ÷ that | With a latent, ÷ that | Ours, s |\n" + "| --- " * 6 + "|"
    )
    for formula, (keys, truth) in MODELS.items():
        plain = {"response": "y", "mean": ["x", "time"], "random": "person"} | keys
        for rows in (300, 500, 5000):
            data = cohort(np.random.default_rng(0), rows // 5, **truth)
            peer = seconds_in_r(glmmtmb(f"y ~ w + time + {formula}"), data)
            ours = our_seconds(data.assign(x=data.w), plain), our_seconds(data, plain | {"latent": {"x": KNOWN}})
            ratios = f"{ours[0] / peer:.2f} | {ours[1] / peer:.2f} | {ours[0]:.2f}, {ours[1]:.2f}"
            print(f"| `{formula}` | {rows:,} | {peer:.2f} | {ratios} |", flush=True)


def sleep_study() -> None:
    """lme4's data (Belenky and others, 2003), with the reaction time as a share of 600 ms."""
    data = pd.read_csv(io.StringIO(in_r("write.csv(lme4::sleepstudy)")))
    keys = {"response": "Reaction", "bounds": [0, 600], "mean": ["Days"], "random": "Subject", "random_slope": "Days"}
    fit, model = betacore.fit(data, keys), glmmtmb("Reaction / 600 ~ Days + (1 + Days | Subject)")
    spread = "attr(v, 'stddev'), attr(v, 'correlation')[2]"
    script = f"m <- {model}; v <- glmmTMB::VarCorr(m)$cond$Subject; cat(m$fit$par[1:3], {spread}, logLik(m))"
    theirs = list(map(float, in_r(script, data).split()))
    print(pd.DataFrame({"ours": [*fit.params, fit.llf], "glmmTMB": theirs}, [*fit.params.index, "log-likelihood"]))


if __name__ == "__main__":
    if samples := int(sys.argv[1]) if len(sys.argv) > 1 else 400:
        coverage(samples, sys.argv[2:])
    if shutil.which("Rscript") and not sys.argv[2:]:
        sleep_study()
        speed()
