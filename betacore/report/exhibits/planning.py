"""A study's plan, as a table and a plot."""

import itertools

import pandas as pd

from betacore.report.chart import STYLES, Chart, Guide, Layer, Panel, Points
from betacore.report.numbers import NOT_AVAILABLE, format_number
from betacore.report.table import Table
from betacore.text import count, when

ASSUMPTIONS = (
    "These are large-sample figures for a two-sided test at 5%, with a normal true value, a tidy error and no other "
    "covariate. One reading without validation takes the reliability as known. With under 50 validated rows, expect "
    "somewhat wider intervals."
)


def _power(power: float) -> str:
    return NOT_AVAILABLE if pd.isna(power) else ">99%" if power > 0.995 else f"{power:.0%}"


def plan_table(plan: pd.DataFrame) -> Table:
    shown = plan[["patients", "repeats", "validated"]].set_axis(["Patients", "Readings of each", "Validated"], axis=1)
    shown["Power"] = plan["power"].map(_power)
    shown["Width of the 95% CI, in points"] = [format_number(100 * each, 2) for each in plan["width"]]
    return Table("plan", "What each design would give", plan, shown, ASSUMPTIONS, text_columns=0)


def plan_plot(plan: pd.DataFrame) -> Chart:
    layers: list[Layer] = [Guide(y=80)]
    for ((repeats, validated), own), style in zip(plan.groupby(["repeats", "validated"]), itertools.cycle(STYLES)):
        label = count(repeats, "reading") + when(validated, f", {validated:,} validated")
        layers.append(Points(own["patients"].to_numpy(), 100 * own["power"].to_numpy(), style, label, joined=True))
    return Chart("power", "Power", [Panel(layers, "Patients", "Power (%)")], "The dotted line is at 80%.")
