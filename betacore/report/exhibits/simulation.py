"""A simulation's summary as tables, and as plots against the sample size."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from betacore.estimators import ESTIMATOR_NAMES
from betacore.report.chart import STYLES, Chart, Guide, Layer, Panel, Points
from betacore.report.numbers import format_number
from betacore.report.table import Table
from betacore.text import NOT_AVAILABLE, listing, when

Measure = Literal["bias", "median_bias", "rmse", "coverage", "power"]
MEASURES: dict[Measure, str] = {
    "bias": "Bias",
    "median_bias": "Median bias",
    "rmse": "RMSE",
    "coverage": "Coverage",
    "power": "Power",
}
_METHODS = {
    **{name: ESTIMATOR_NAMES[name] for name in ("pml", "ml", "rc", "naive")},
    "pml_fixed": "Pseudo-likelihood, fixed nodes",
    "ql": ESTIMATOR_NAMES["ql"],
    "penalised": "Penalised maximum likelihood",
}
_STYLES = dict(zip(_METHODS, STYLES, strict=False))
_SYMBOLS = {("mean", "Intercept"): "α", ("mean", "x"): "β", ("precision", "Intercept"): "γ", ("precision", "x"): "λ"}


def coefficient_name(design: str, key: tuple[str, str], short: bool = False) -> str:
    name = f"{key[0]}: {key[1]}"
    return name if design == "like mine" else _SYMBOLS[key] + when(not short, f" ({name})")


def simulation_plot(summary: pd.DataFrame, measure: Measure, level: float = 0.95) -> Chart:
    """For the lines of one design: a row of panels for each coefficient, and a column for each setting."""
    design, panels = summary["design"].iloc[0], []
    nudge = 0.012 * np.ptp(summary["n"].to_numpy())  # or estimators that agree would hide each other
    share = measure in ("coverage", "power")
    for key, of_term in summary.groupby(["submodel", "term"], sort=False):
        for setting, cell in of_term.groupby("setting", sort=False):
            layers: list[Layer] = [Guide(y={"coverage": 100 * level, "power": 80}.get(measure, 0))]
            for place, (method, name) in enumerate(_METHODS.items(), -3):
                if len(own := cell[cell["method"] == method]):
                    values, errors = (
                        own.get(column, 0 * own["n"]).to_numpy(float) * (100 if share else 1)
                        for column in (measure, f"{measure}_mcse")
                    )
                    bars = values + np.array([[-1.96], [1.96]]) * errors
                    layers.append(
                        Points(
                            own["n"].to_numpy() + place * nudge,
                            values,
                            _STYLES[method],
                            name,
                            y_interval=bars,
                            joined=True,
                        )
                    )
            panels.append(
                Panel(
                    layers,
                    "Sample size",
                    MEASURES[measure] + when(share, " (%)"),
                    f"{coefficient_name(design, key, short=True)}, {setting}",
                )
            )
    caption = {
        "median_bias": "The median includes the runaway fits.",
        "power": "The share of all replications whose interval excludes zero. Bars are 95% Monte Carlo limits.",
    }.get(measure, "Over the fits that had a maximum. Bars are 95% Monte Carlo limits.")
    name = f"{measure}-{design.split()[0]}".replace("_", "-")
    title = f"{MEASURES[measure]}: {'a study like mine' if design == 'like mine' else design}"
    return Chart(name, title, panels, f"{caption} Points are set slightly apart.", columns=summary["setting"].nunique())


def _with_error(values: pd.Series, errors: pd.Series, share: bool = False) -> list[str]:
    return [
        NOT_AVAILABLE
        if np.isnan(value)
        else f"{value:.1%} ({100 * error:.1f})"
        if share
        else f"{format_number(value, 2)} ({format_number(error, 1)})"
        for value, error in zip(values, errors, strict=True)
    ]


def simulation_table(summary: pd.DataFrame) -> Table:
    def cell(row: Any) -> str:
        name = coefficient_name(row.design, (row.submodel, row.term))
        design = when(summary["design"].nunique() > 1, f", {row.design}")
        return f"{name} = {row.truth:.4g}{design}; {row.setting}, n = {row.n:,}"

    lines = summary.iloc[
        np.argsort(summary.groupby(["design", "submodel", "term"], sort=False).ngroup(), kind="stable")
    ]
    shown = pd.DataFrame(
        {
            "Cell": list(map(cell, lines.itertuples())),
            "Estimator": lines["method"].map(_METHODS),
            "Bias": _with_error(lines["bias"], lines["bias_mcse"]),
            "Median bias": [format_number(value, 2) for value in lines["median_bias"]],
            "RMSE": _with_error(lines["rmse"], lines["rmse_mcse"]),
            "Coverage": _with_error(lines["coverage"], lines["coverage_mcse"], share=True),
            "Power": _with_error(lines["power"], lines["power_mcse"], share=True),
            "Runaway": lines["runaway"],
            "Failed": lines["failed"],
        }
    )
    caption = "Monte Carlo standard errors are in brackets; intervals are Wald's. Each heading gives the true value."
    if lines.groupby(["design", "submodel", "term"])["truth"].nunique().max() > 1:
        caption += " Quasi-likelihood's mean includes the limits, so it aims at another."
    return Table("simulation", "Each estimator's performance", summary, shown, caption, grouped=True)


def failures_sentence(summary: pd.DataFrame) -> str:
    fits = summary.drop_duplicates(["design", "setting", "n", "method"])
    total = int(fits[["sound", "runaway", "failed"]].to_numpy().sum())
    runaway, failed = fits["runaway"].sum(), fits["failed"].sum()
    return f"Of {total:,} fits, the precision ran away in {runaway:,}, and {failed:,} failed or were refused."


def power_sentence(summary: pd.DataFrame, term: str, method: str) -> str:
    """How many rows give what power, for one coefficient of the mean."""
    lines = summary[(summary["submodel"] == "mean") & (summary["term"] == term)]
    lines = lines[lines["method"] == (method if method in set(lines["method"]) else lines["method"].iloc[0])]
    parts = [
        listing((f"{row.n:,} rows give {row.power:.0%} power" for row in own.itertuples()), len(own))
        + when(setting != "as fitted", f" with {setting}")
        for setting, own in lines.groupby("setting", sort=False)
    ]
    return (
        f"If the association with {term} is as your fit estimates it, {'; '.join(parts)}. Each figure is good to about "
        f"{max(200 * lines['power_mcse'].max(), 1):.0f} percentage points."
    )
