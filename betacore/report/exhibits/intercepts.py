"""The predicted random intercepts, as a plot."""

import numpy as np

from betacore.effects.intercepts import intercepts_table
from betacore.inference.result import FitResult
from betacore.report.chart import MAIN, Chart, Guide, Panel, Points
from betacore.report.numbers import percent
from betacore.report.reader import Reader
from betacore.text import count, when

MOST_DRAWN = 300


def caterpillar_plot(fitted: FitResult, reader: Reader) -> Chart:
    table = intercepts_table(fitted).sort_values("intercept", ignore_index=True)
    group, level = reader[fitted.analysis.random], percent(fitted.analysis.level)
    drawn = table.iloc[np.unique(np.linspace(0, len(table) - 1, MOST_DRAWN).round().astype(int))]
    names = [f"{group} {name}, {count(rows, 'row')}" for name, rows in zip(drawn["group"], drawn["rows"], strict=True)]
    limits = drawn[["lower", "upper"]].to_numpy().T
    points = Points(drawn.index.to_numpy() + 1, drawn["intercept"].to_numpy(), MAIN, names=names, y_interval=limits)
    panel = Panel([Guide(y=0), points], f"Rank of the {group}", f"Intercept ({fitted.analysis.link} scale)")
    caption = (
        f"Each predicted intercept with its {level} interval. One that rests on few rows is drawn toward zero, and a "
        "rank is far less certain than it looks."
    )
    caption += when(len(drawn) < len(table), f" {len(drawn):,} of {len(table):,} are drawn.")
    return Chart("intercepts", f"The intercept of each {group}", [panel], caption)
