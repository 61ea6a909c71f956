"""The groups of a mixed model, as plots: their courses over time, and their predicted effects."""

import numpy as np
import pandas as pd

from betacore.diagnostics.levels import time_of
from betacore.diagnostics.residuals import fitted_means
from betacore.effects.curve import response_curve
from betacore.effects.intercepts import intercepts_table
from betacore.effects.population import mean_variables
from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.report.chart import FAINT, MAIN, Band, Chart, Guide, Layer, Line, Panel, Points
from betacore.report.numbers import percent
from betacore.report.reader import Reader
from betacore.text import count, when

MOST_DRAWN, MOST_FOLLOWED = 300, 30


def group_plots(fitted: FitResult, reader: Reader) -> list[Chart]:
    if fitted.design.random is None:
        return []
    return list(filter(None, (trajectories_plot(fitted, reader), caterpillar_plot(fitted, reader))))


def _evenly(size: int, most: int) -> Array:
    return np.unique(np.linspace(0, size - 1, most).round().astype(int))


def trajectories_plot(fitted: FitResult, reader: Reader) -> Chart | None:
    """None without a number that counts the visits, or that has a varying slope."""
    groups, sample = fitted.design.random, fitted.sample
    if groups is None or (time := time_of(sample)) is None or time not in mean_variables(fitted):
        return None
    x, own = np.asarray(sample.values[time.column]), fitted.in_response_units(fitted_means(fitted.first_table))
    followed = np.flatnonzero(groups.sizes > 1)
    followed = followed[np.argsort(groups.means(own[None])[0, groups.leads[followed]])]
    rows = np.lexsort((x, groups.codes))
    rows = rows[np.isin(groups.codes[rows], drawn := followed[_evenly(len(followed), MOST_FOLLOWED)])]
    breaks = np.flatnonzero(np.diff(groups.codes[rows])) + 1
    curve, group = response_curve(fitted, time, None), reader[fitted.analysis.random]
    at, mean, lower, upper = (curve[key].to_numpy() for key in ("value", "mean", "lower", "upper"))

    def panel(title: str, y: Array) -> Panel:
        courses = Line(np.insert(x[rows], breaks, np.nan), np.insert(y[rows], breaks, np.nan), FAINT, f"One {group}")
        layers: list[Layer] = [courses, Band(at, lower, upper), Line(at, mean, MAIN, "Average")]
        return Panel(layers, reader.with_unit(time.name), reader.with_unit(fitted.analysis.response), title)

    caption = (
        f"A fitted course has that {group}'s own covariates and predicted random effects. The average is over "
        f"everyone, had all stayed, with its {percent(fitted.analysis.level)} band."
    )
    caption += when(
        len(drawn) < groups.count, f" {len(drawn)} of {groups.count:,} are drawn, from the lowest to the highest."
    )
    panels = [panel("Observed", sample.observed), panel("Fitted", own)]
    return Chart("trajectories", f"The course of each {group}", panels, caption, columns=2)


def _ranked(table: pd.DataFrame, effect: str, prefix: str, names: list[str], group: str, label: str) -> Panel:
    order = np.argsort(table[effect].to_numpy(), kind="stable")[ranks := _evenly(len(table), MOST_DRAWN)]
    limits = table[[f"{prefix}lower", f"{prefix}upper"]].to_numpy()[order].T
    points = Points(
        ranks + 1, table[effect].to_numpy()[order], MAIN, names=[names[at] for at in order], y_interval=limits
    )
    return Panel([Guide(y=0), points], f"Rank of the {group}", label)


def caterpillar_plot(fitted: FitResult, reader: Reader) -> Chart:
    table, analysis = intercepts_table(fitted), fitted.analysis
    group, level, scale = reader[analysis.random], percent(analysis.level), f"({analysis.link} scale)"
    names = [f"{group} {name}, {count(rows, 'row')}" for name, rows in zip(table["group"], table["rows"], strict=True)]
    panels = [_ranked(table, "intercept", "", names, group, f"Intercept {scale}")]
    if "slope" in table:
        panels.append(_ranked(table, "slope", "slope_", names, group, f"Slope less the average {scale}"))
    if "wider_group" in table:
        wider, own = reader[analysis.nested_in], table.drop_duplicates("wider_group")
        names = [f"{wider} {name}" for name in own["wider_group"]]
        panels.append(_ranked(own, "wider_intercept", "wider_", names, wider, f"Intercept {scale}"))
    what = "effect" if "slope" in table else "intercept"
    caption = (
        f"Each predicted {what} with its {level} interval. One that rests on few rows is drawn toward zero, and a "
        "rank is far less certain than it looks."
    )
    caption += when(len(table) > MOST_DRAWN, f" {MOST_DRAWN:,} of {len(table):,} are drawn.")
    title = f"The intercept of each {group}" if len(panels) == 1 else "The random effects"
    return Chart("intercepts", title, panels, caption, columns=2)
