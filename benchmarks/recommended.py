"""The recommended analysis beside the paper's model: python -m benchmarks.recommended [SAMPLES [STUDY ...]]"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import betacore
from benchmarks.studies import EFFECT, STUDIES, Rng, Study


def _as_in_paper(study: Study) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Independent rows, responses squeezed off a limit, and limit / √2 for a reading below a detection limit."""
    analysis = {key: value for key, value in study.analysis.items() if key not in ("cluster", "weights", "strata")}
    squeezed = {"boundary": "squeeze"} if study.data["y"].isin([0, 1]).any() else {}
    data = study.data.map(
        lambda cell: float(cell.lstrip("<")) / (2**0.5 if "<" in cell else 1) if isinstance(cell, str) else cell
    )
    return data, analysis | squeezed


def _rows(draw: Callable[[Rng], Study], seed: int) -> list[dict[str, Any]]:
    study, rows = draw(np.random.default_rng(seed)), []
    for model in ("paper", "recommended"):
        found: dict[tuple[str, str], Any] = {}
        warned = np.nan
        try:
            data, analysis = _as_in_paper(study)
            if model == "recommended":
                fit = betacore.fit(study.data, betacore.recommend(study.data, study.analysis).analysis)
            else:
                fit = betacore.fit(data, analysis)
            if fit.status == "ok":
                found = {key: (fit.params[key], *limits) for key, limits in fit.conf_int().iterrows()}
                if EFFECT in study.truth:
                    found[EFFECT] = tuple(
                        fit.effects({"x": 1}).set_index("term").loc["x", ["effect", "lower", "upper"]]
                    )
                warned = "Read it with care" in fit.verdict()
        except betacore.InputError:
            pass
        for target, truth in study.truth.items():
            estimate, lower, upper = found.get(target, [np.nan] * 3)
            covered = float(lower <= truth <= upper) if target in found else np.nan
            figures = {"bias": estimate - truth, "width": upper - lower, "covered": covered, "warned": float(warned)}
            rows.append({"model": model, "target": " ".join(target)} | figures)
    return rows


def _cells(rows: pd.DataFrame) -> str:
    lacking = rows["covered"].isna().mean()
    covered = f"{rows['covered'].mean():.0%}" + f" ({lacking:.0%} none)" * bool(lacking >= 0.005)
    return f"{rows['bias'].median():+.3f} | {rows['width'].median():.3f} | {covered} | {rows['warned'].mean():.0%}"


def main(samples: int, names: list[str]) -> None:
    print(
        "| Study | Target | Paper's: bias | width | covered | concern | Recommended: bias | width | covered | concern |"
    )
    print("| --- " * 10 + "|")
    for draw in (each for each in STUDIES if not names or each.__name__ in names):
        runs = Parallel(-1)(delayed(_rows)(draw, seed) for seed in range(samples))
        for target, rows in pd.DataFrame([row for run in runs for row in run]).groupby("target", sort=False):
            cells = " | ".join(_cells(own) for _, own in rows.groupby("model"))
            print(f"| {draw.__doc__} | {target} | {cells} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300, sys.argv[2:])
