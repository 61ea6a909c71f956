"""Asks every question of random whole studies, and times each: python -m benchmarks.combinations [STUDIES [FIRST]]

Times are CPU seconds of this process, divided by those of statsmodels' uncorrected fit to the same rows.
"""

import sys
import time
import timeit
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.othermod.betareg import BetaModel

import betacore
from benchmarks.whole_studies import larger_study

TO_THE_VERDICT = ["recommend", "fit", "findings", "verdict"]


def answers(seed: int) -> Iterator[tuple[str, Any]]:
    """Each is worked out when it is taken. A refusal is an answer too."""
    data, stated = larger_study(seed)
    yield "recommend", (advice := betacore.recommend(data, stated))
    yield "fit", (fit := betacore.fit(data, advice.analysis))
    questions: dict[str, Callable[[], Any]] = {
        name: getattr(fit, name) for name in ("findings", "verdict", "effects", "tests", "influence", "residuals")
    }
    questions["curve"] = lambda: fit.curve("x")
    questions["predict"] = lambda: fit.predict(data.dropna(subset="z").head(20))
    questions["envelope"] = lambda: fit.envelope(19)
    questions |= {"sensitivity": fit.sensitivity} if stated["latent"] else {}
    for name, question in questions.items():
        try:
            yield name, question()
        except betacore.InputError as refusal:
            yield name, refusal


def _unit(seed: int) -> float:
    data = larger_study(seed)[0].dropna(subset="z")
    y, columns = (
        (data["y"] / data.get("due", 1)).clip(0.01, 0.99).to_numpy(),
        np.c_[np.ones(len(data)), data["z"], data["sex"] == "m"],
    )
    return min(timeit.repeat(lambda: BetaModel(y, columns).fit(disp=0).bse, timer=time.process_time, number=1))


def _seconds(seed: int) -> dict[str, float]:
    found, before = {}, time.process_time()
    for name, _ in answers(seed):
        found[name], before = (now := time.process_time()) - before, now
    return found


def main(studies: int, first: int) -> None:
    seeds = range(first, first + studies)
    _seconds(first)  # which loads what is imported late
    unit = float(np.median([_unit(each) for each in seeds]))
    table = pd.DataFrame(map(_seconds, seeds)) / unit
    table.insert(0, "to the verdict", table[TO_THE_VERDICT].sum(axis=1))
    print(f"The unit is {1000 * unit:.1f} ms.\n\n| Step | Median | 90th percentile | Worst |\n" + "| --- " * 4 + "|")
    for name, own in table.items():
        print(f"| {name} | {' | '.join(f'{each:.0f}' for each in own.quantile([0.5, 0.9, 1]))} |")


if __name__ == "__main__":
    main(*map(int, [*sys.argv[1:], *["100", "0"][len(sys.argv) - 1 :]]))
