"""Simulated studies as clinics have them. Each states only what its owner would know."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

Rng = np.random.Generator
SLOPE, SCATTER, EFFECT = ("mean", "x"), ("precision", "x"), ("effect", "x")


class Study(NamedTuple):
    data: pd.DataFrame
    analysis: dict[str, Any]
    truth: dict[tuple[str, str], float]


def _beta(rng: Rng, eta: np.ndarray, phi: Any) -> np.ndarray:
    mu = special.expit(eta)
    return np.clip(rng.beta(mu * phi, (1 - mu) * phi), 1e-10, 1 - 1e-10)


def _read_twice(rng: Rng, x: np.ndarray, respond: Callable[[np.ndarray], np.ndarray], **keys: Any) -> Study:
    """`respond` draws y from 0.7·x + 0.3·age. Each reading's error has an SD of 0.75."""
    age = keys.pop("age", rng.normal(size=len(x)))
    first, second = x + 0.75 * rng.normal(size=(2, len(x)))
    data = pd.DataFrame({"y": respond(0.7 * x + 0.3 * age), "age": age, "first": first, "second": second})
    latent = {"x": {"design": "replicates", "surrogates": ["first", "second"]}}
    return Study(data, {"response": "y", "mean": ["x", "age"], "latent": latent} | keys, {SLOPE: 0.7})


def _plain(rng: Rng, x: np.ndarray, phi: float = 30, **keys: Any) -> Study:
    return _read_twice(rng, x, lambda eta: _beta(rng, eta - 0.8, phi), **keys)


def assumptions_met(rng: Rng) -> Study:
    """The paper's assumptions hold, n = 500"""
    return _plain(rng, rng.normal(size=500))


def assumptions_met_small(rng: Rng) -> Study:
    """The same at n = 60"""
    return _plain(rng, rng.normal(size=60), phi=12)


def skewed(rng: Rng) -> Study:
    """A gamma-distributed true value"""
    study = _plain(rng, (rng.gamma(1.5, size=600) - 1.5) / 1.5**0.5, precision=["x"])
    return study._replace(truth=study.truth | {SCATTER: 0.0})


def proportional_error(rng: Rng) -> Study:
    """An assay with a CV of 35%"""
    study = _plain(rng, x := rng.lognormal(0, 0.55, 500))
    first, second = x * rng.lognormal(-(0.34**2) / 2, 0.34, (2, 500))
    return study._replace(data=study.data.assign(first=first, second=second))


def detection_limit(rng: Rng) -> Study:
    """The same, with a third below a detection limit"""
    study = proportional_error(rng)
    cells = {name: [f"{w:.5f}" if w >= 0.72 else "<0.72" for w in study.data[name]] for name in ("first", "second")}
    return study._replace(data=study.data.assign(**cells))


def _clustered(rng: Rng, sizes: np.ndarray, correlation: float) -> Study:
    cluster = np.repeat(np.arange(len(sizes)), sizes)

    def normal(share: float) -> np.ndarray:
        return share**0.5 * rng.normal(size=len(sizes))[cluster] + (1 - share) ** 0.5 * rng.normal(size=len(cluster))

    def respond(eta: np.ndarray) -> np.ndarray:
        mu = special.expit(eta - 0.3)
        return stats.beta.ppf(special.ndtr(normal(correlation)), 15 * mu, 15 * (1 - mu)).clip(1e-10, 1 - 1e-10)

    study = _read_twice(rng, normal(0.5), respond, age=normal(0.9), cluster="unit")
    return Study(study.data.assign(unit=cluster), study.analysis, study.truth | {("mean", "age"): 0.3})


def visits(rng: Rng) -> Study:
    """120 patients with 2 to 6 visits"""
    return _clustered(rng, rng.integers(2, 7, 120), 0.5)


def clinics(rng: Rng) -> Study:
    """12 clinics of 15 to 70 patients"""
    return _clustered(rng, rng.integers(15, 71, 12), 0.15)


def survey(rng: Rng) -> Study:
    """A survey that oversamples low responses"""
    data, analysis, _ = _clustered(rng, np.full(60, 30), 0.1)
    chance = np.where(data["y"] < 0.3, 0.7, 0.25)
    data = data.assign(weight=1 / chance, stratum=data["unit"] % 20)[rng.random(len(data)) < chance]
    return Study(data, analysis | {"weights": "weight", "strata": "stratum"}, {SLOPE: 0.7})


def _on_own_scale(rng: Rng, respond: Callable[[np.ndarray], np.ndarray], mean: Callable[..., np.ndarray]) -> Study:
    x, age = rng.normal(size=(2, 450))
    eta = 0.7 * x + 0.3 * age
    return _read_twice(rng, x, respond, age=age)._replace(truth={EFFECT: float(np.mean(mean(eta + 0.7) - mean(eta)))})


def ceiling(rng: Rng) -> Study:
    """A quarter score 100% (ordered beta)"""

    def mean(eta: np.ndarray) -> np.ndarray:
        return (full := special.expit(eta - 1.2)) + (1 - full) * special.expit(eta + 0.6)

    return _on_own_scale(
        rng, lambda eta: np.where(rng.random(450) < special.expit(eta - 1.2), 1, _beta(rng, eta + 0.6, 14)), mean
    )


def counted(rng: Rng) -> Study:
    """Days out of 7, as a share"""
    return _on_own_scale(
        rng, lambda eta: rng.binomial(7, special.expit(eta + 1)) / 7, lambda eta: special.expit(eta + 1)
    )


def uneven_scatter(rng: Rng) -> Study:
    """The scatter depends on age, unstated"""
    x, age = rng.normal(size=(2, 700))
    study = _read_twice(rng, x, lambda eta: _beta(rng, eta - 0.8, np.exp(2.7 + 0.7 * age)), age=age)
    return study._replace(truth=study.truth | {("mean", "age"): 0.3})


def erratic_few(rng: Rng) -> Study:
    """One patient in eight is erratic"""
    return _read_twice(rng, rng.normal(size=600), lambda eta: _beta(rng, eta - 1, rng.choice([2] + [35] * 7, 600)))


def few_pairs(rng: Rng) -> Study:
    """25 of 400 rows validated"""
    data, analysis, truth = _plain(rng, x := rng.normal(size=400), phi=15)
    latent = {"x": {"design": "validation", "surrogate": "first", "gold": "gold"}}
    return Study(data.assign(gold=pd.Series(x[:25])), analysis | {"latent": latent}, truth)


def few_repeats(rng: Rng) -> Study:
    """30 of 400 rows read twice"""
    study = _plain(rng, rng.normal(size=400), phi=15)
    return study._replace(data=study.data.assign(second=study.data["second"][:30]))


def papers_hardest(rng: Rng) -> Study:
    """The paper's varying precision, k = 0.5, n = 300"""
    x, error = np.sqrt(2.7) * rng.normal(size=(2, 300)) + [[2.5], [0]]
    latent = {"x": {"design": "known", "surrogate": "w", "error_variance": 2.7}}
    data = pd.DataFrame({"y": _beta(rng, 2 - 0.6 * x, np.exp(4 + 0.5 * x)), "w": x + error})
    return Study(
        data, {"response": "y", "mean": ["x"], "precision": ["x"], "latent": latent}, {SLOPE: -0.6, SCATTER: 0.5}
    )


def own_pathway(rng: Rng) -> Study:
    """The error is related to the response, which repeat readings cannot show"""
    study = _plain(rng, x := rng.normal(size=500))
    shared = 0.5 * (special.logit(study.data["y"]) + 0.8 - 0.7 * x - 0.3 * study.data["age"])
    return study._replace(
        data=study.data.assign(first=study.data["first"] + shared, second=study.data["second"] + shared)
    )


def stated_reliability(rng: Rng) -> Study:
    """A skewed marker with a proportional error, of which only the reliability is known"""
    study = _plain(rng, x := rng.gamma(2.5, 0.4, 500))
    error_variance = (0.4 + 1) * np.expm1(0.35**2)  # the true value has a mean of 1 and a variance of 0.4
    known = {"design": "known", "surrogate": "first", "reliability": 0.4 / (0.4 + error_variance)}
    data = study.data.assign(first=x * rng.lognormal(-(0.35**2) / 2, 0.35, 500))
    return Study(data, study.analysis | {"latent": {"x": known}}, study.truth)


def truly_additive(rng: Rng) -> Study:
    """The same with an additive error, and readings that stay positive"""
    study = _plain(rng, x := 0.9 + rng.gamma(1.5, 0.6, 500))
    known = {"design": "known", "surrogate": "first", "reliability": 0.54 / (0.54 + 0.4**2)}
    data = study.data.assign(first=x + 0.4 * rng.normal(size=500))
    return Study(data, study.analysis | {"latent": {"x": known}}, study.truth)


def one_zero(rng: Rng) -> Study:
    """An assay with a CV of 35%, and one reading of 0"""
    study = proportional_error(rng)
    study.data.loc[0, "first"] = 0
    return study


def wild_readings(rng: Rng) -> Study:
    """A few readings are wild (t on 3 degrees of freedom)"""
    study = _plain(rng, x := rng.normal(size=600))
    first, second = x + 0.5 * rng.standard_t(3, (2, 600))
    return study._replace(data=study.data.assign(first=first, second=second))


def own_zeros(rng: Rng) -> Study:
    """A quarter score 0 for a reason of their own"""
    return _on_own_scale(
        rng,
        lambda eta: (rng.random(450) < 0.75) * _beta(rng, 0.7 * eta, 12),
        lambda eta: 0.75 * special.expit(0.7 * eta),
    )


def curved_confounder(rng: Rng) -> Study:
    """The true value and the response both follow a curve in age"""
    age = rng.normal(size=600)
    bend = np.hypot(age, 0.8)
    return _read_twice(
        rng, rng.normal(size=600) + 0.8 * bend, lambda eta: _beta(rng, eta - 0.4 * bend - 0.8, 30), age=age
    )


def extremes_validated(rng: Rng) -> Study:
    """Mostly the highest and lowest responses were validated"""
    data, analysis, truth = _plain(rng, x := rng.normal(size=1000))
    chance = np.where(data["y"].rank(pct=True).between(0.08, 0.92), 0.03, 0.6)
    latent = {"x": {"design": "validation", "surrogate": "first", "gold": "gold"}}
    return Study(data.assign(gold=np.where(rng.random(1000) < chance, x, np.nan)), analysis | {"latent": latent}, truth)


def many_pairs(rng: Rng) -> Study:
    """120 of 600 rows validated, and the assumptions hold"""
    data, analysis, truth = _plain(rng, x := rng.normal(size=600))
    latent = {"x": {"design": "validation", "surrogate": "first", "gold": "gold"}}
    return Study(data.assign(gold=pd.Series(x[:120])), analysis | {"latent": latent}, truth)


STUDIES = [assumptions_met, assumptions_met_small, many_pairs, skewed, proportional_error, one_zero, detection_limit]
STUDIES += [stated_reliability, truly_additive, wild_readings, visits, clinics, survey, ceiling, own_zeros, counted]
STUDIES += [uneven_scatter, erratic_few, curved_confounder, few_pairs, few_repeats, extremes_validated]
STUDIES += [papers_hardest, own_pathway]
