"""A study's plan, as a table and a plot."""

import itertools

import pandas as pd

from betacore.inference.estimators.raking import ENOUGH_PAIRS
from betacore.report.chart import STYLES, Chart, Guide, Layer, Panel, Points
from betacore.report.numbers import format_number
from betacore.report.table import Table
from betacore.text import NOT_AVAILABLE, count, when

_ANALYSES = {"ml": "Likelihood", "raking": "Raking"}
TWO_ANALYSES = (
    "The likelihood assumes a tidy error, and raking assumes nothing of it. Raking costs some power, and is "
    f"recommended from {ENOUGH_PAIRS} validated rows."
)
ASSUMPTIONS = (
    "These are large-sample figures for a two-sided test at 5%, with a normal true value, a tidy error and no other "
    "covariate. One reading without validation takes the reliability as known. With under 50 validated rows, expect "
    "somewhat wider intervals."
)


def _power(power: float) -> str:
    return NOT_AVAILABLE if pd.isna(power) else ">99%" if power > 0.995 else f"{power:.0%}"


def _by_analysis(plan: pd.DataFrame) -> pd.DataFrame:
    """A line for each design and analysis."""
    both = [plan.assign(analysis=key, power=plan[f"power_{key}"], width=plan[f"width_{key}"]) for key in _ANALYSES]
    return pd.concat([both[0], both[1].dropna(subset="power")]).sort_index(kind="stable")


def plan_table(plan: pd.DataFrame) -> Table:
    lines, caption = _by_analysis(plan), ASSUMPTIONS
    shown = lines[["patients", "repeats", "validated"]].set_axis(["Patients", "Readings of each", "Validated"], axis=1)
    if len(lines) > len(plan):
        shown["Analysis"] = lines["analysis"].map(_ANALYSES)
        caption = f"{TWO_ANALYSES} {caption}"
    shown["Power"] = lines["power"].map(_power)
    shown["Width of the 95% CI, in points"] = [format_number(100 * each, 2) for each in lines["width"]]
    return Table("plan", "What each design would give", plan, shown, caption, text_columns=0)


def plan_plot(plan: pd.DataFrame) -> Chart:
    layers: list[Layer] = [Guide(y=80)]
    lines = _by_analysis(plan).groupby(["repeats", "validated", "analysis"])
    for ((repeats, validated, analysis), own), style in zip(lines, itertools.cycle(STYLES)):
        label = count(repeats, "reading") + when(validated, f", {validated:,} validated, {_ANALYSES[analysis].lower()}")
        layers.append(Points(own["patients"].to_numpy(), 100 * own["power"].to_numpy(), style, label, joined=True))
    return Chart("power", "Power", [Panel(layers, "Patients", "Power (%)")], "The dotted line is at 80%.")
