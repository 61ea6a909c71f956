"""Fieller's interval beside Wald's, where the correction is uncertain: python -m benchmarks.fieller [SAMPLES]"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import betacore
from benchmarks import groups, studies
from benchmarks.studies import SLOPE, Rng, Study


def published(rng: Rng) -> Study:
    """The error's SD was published from 20 people"""
    study = studies.assumptions_met(rng)
    sd = 0.75 * (rng.chisquare(20) / 20) ** 0.5
    known = {"design": "known", "surrogate": "first", "error_sd": sd, "error_interval": [0.765 * sd, 1.444 * sd]}
    return study._replace(analysis=study.analysis | {"latent": {"x": known}})


def few_repeats_at_visits(rng: Rng) -> Study:
    """30 of 100 patients read twice; `per` and `random`"""
    data, analysis = groups.copied(rng, 100)[:2]
    data = data.assign(second=data["second"].where(data["person"] < 30))
    return Study(data, analysis | {"random": "person"}, {SLOPE: groups.SLOPE})


def few_skewed_repeats(rng: Rng) -> Study:
    """An assay with a CV of 35%, 30 of 500 read twice"""
    data, analysis, truth = studies.proportional_error(rng)
    latent = {"x": analysis["latent"]["x"] | {"error": "multiplicative"}}
    return Study(data.assign(second=data["second"][:30]), analysis | {"latent": latent}, truth)


def few_wild_repeats(rng: Rng) -> Study:
    """30 of 600 read twice, with errors from t on 3 degrees of freedom, which breaks an assumption"""
    study = studies.wild_readings(rng)
    return study._replace(data=study.data.assign(second=study.data["second"][:30]))


CELLS: list[tuple[Callable[[Rng], Study], dict[str, Any]]] = [
    *((draw, keys) for draw in (studies.few_pairs, studies.few_repeats) for keys in ({}, {"estimator": "ql"})),
    *((draw, {}) for draw in (published, few_skewed_repeats, few_repeats_at_visits, few_wild_repeats)),
]


def misses(draw: Callable[[Rng], Study], keys: dict[str, Any], seed: int) -> list[float]:
    """For Wald's interval and then Fieller's: whether the truth lay below it, whether above it, and its width."""
    study, found = draw(np.random.default_rng(seed)), []
    for interval in ("wald", "fieller"):
        try:
            lower, upper = (
                betacore.fit(study.data, study.analysis | keys | {"interval": interval}).conf_int().loc[SLOPE]
            )
        except betacore.InputError:
            lower = upper = np.nan
        found += (
            [np.nan] * 3 if np.isnan(lower) else [study.truth[SLOPE] < lower, study.truth[SLOPE] > upper, upper - lower]
        )
    return found


def main(samples: int) -> None:
    print("| Study | Wald: covered (too high, too low) | width | Fieller: covered | width |\n" + "| --- " * 5 + "|")
    for draw, keys in CELLS:
        runs = np.array(Parallel(-1)(delayed(misses)(draw, keys, seed) for seed in range(samples)), dtype=float)
        shares, widths = 100 * np.nanmean(runs, axis=0), np.nanmedian(runs, axis=0)
        cells = (
            f"{100 - shares[at] - shares[at + 1]:.0f}% ({shares[at]:.1f}, {shares[at + 1]:.1f}) | {widths[at + 2]:.2f}"
            for at in (0, 3)
        )
        print(f"| {draw.__doc__}{', `ql`' * bool(keys)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
