"""What was found, as a table and as curves."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from betacore.data.sample.terms import Variable
from betacore.effects.curve import observed_values
from betacore.effects.meaning import Meaning
from betacore.inference.result import FitResult
from betacore.report.chart import ACCENT, MAIN, QUIET, STYLES, Band, Chart, Layer, Line, Panel, Points, worth_drawing
from betacore.report.numbers import NOT_AVAILABLE, format_estimate, format_p, percent
from betacore.report.reader import Reader, in_brackets
from betacore.report.sentences.naming import comparison, in_words, is_corrected, subject, units_in_force
from betacore.report.table import Table
from betacore.text import capitalised, when


def effects_table(meaning: Meaning, reader: Reader, ratios: bool = True) -> Table | None:
    fitted, reader = meaning.fitted, units_in_force(meaning.fitted, reader)
    within = [
        each.effects.assign(where=[f"{reader[each.modifier.name]} is {value}" for value in each.effects["where"]])
        for each in meaning.interactions
    ]
    data = pd.concat([meaning.effects, *within], ignore_index=True).fillna({"where": ""})
    if data.empty:
        return None
    level, response = percent(fitted.analysis.level), reader[fitted.analysis.response]
    rows, (factor, unit) = list(data.itertuples()), in_words(fitted, reader)
    shown = pd.DataFrame(
        {
            "Covariate": [subject(fitted, term, reader, kind_if_true="") for term in data["term"]],
            "Comparison": [
                comparison(row, reader) + (f", if {row.where}" if within and row.where else "") for row in rows
            ],
            f"Difference ({level} CI)": [
                format_estimate(factor * row.effect, factor * row.lower, factor * row.upper) for row in rows
            ],
            "p": data["p"].map(format_p),
        }
    )
    included = when(fitted.design.response.limits, ", limits included")
    caption = f"The difference in mean {response}{included}, in{unit}, averaged over the observations"
    caption += "." if fitted.design.weights is None else " with their weights."
    caption += when(meaning.effects["term"].nunique() > 1, " Each is adjusted for the other covariates.")
    if corrected := [each.name for each in fitted.design.readings if is_corrected(fitted, each.name)]:
        caption += f" The error in {reader.listing(corrected)} is corrected for."
    caption += f" {fitted.name}, n = {fitted.design.n:,}."
    if ratios and data["ratio"].notna().any():
        shown[f"Ratio ({level} CI)"] = [
            NOT_AVAILABLE if np.isnan(row.ratio) else format_estimate(row.ratio, row.ratio_lower, row.ratio_upper)
            for row in rows
        ]
        caption += " The ratio, for the same comparison, is of μ/(1 − μ), where μ is the mean proportion."
        caption += " It is not a ratio of means."
        caption += when(
            fitted.design.random, f" Unlike the difference, it is within one {reader[fitted.analysis.random]}."
        )
    data["term"] = [reader[each] for each in data["term"]]
    return Table("effects", f"Average differences in {response}", data, shown, caption, text_columns=2)


def _axis_label(fitted: FitResult, variable: Variable, reader: Reader) -> str:
    name = capitalised(subject(fitted, variable.name, reader))
    return in_brackets(name, units_in_force(fitted, reader).unit(variable.name))


def _curve_caption(fitted: FitResult, start: str) -> str:
    return (
        f"{start} averaged over the other covariates, with a pointwise "
        f"{percent(fitted.analysis.level)} confidence band."
    )


def _group_plots(meaning: Meaning, reader: Reader) -> Iterator[Chart]:
    fitted, response = meaning.fitted, meaning.fitted.analysis.response
    for number, ((variable, modifier), curves) in enumerate(meaning.group_curves.items(), 1):
        layers: list[Layer] = []
        for (level, curve), style in zip(curves.items(), (MAIN, ACCENT, *STYLES[1:3], *STYLES[4:]), strict=False):
            grid, mean, lower, upper = curve[["value", "mean", "lower", "upper"]].to_numpy().T
            layers += [Band(grid, lower, upper, style), Line(grid, mean, style, f"{reader[modifier.name]}: {level}")]
        caption = _curve_caption(fitted, "Each curve is")
        panel = Panel(layers, _axis_label(fitted, variable, reader), reader.with_unit(response))
        yield Chart(
            f"groups-{number}",
            f"Mean {reader[response]} against {reader[variable.name]}, by {reader[modifier.name]}",
            [panel],
            caption,
        )


def curve_plots(meaning: Meaning, reader: Reader) -> list[Chart]:
    fitted, charts = meaning.fitted, list(_group_plots(meaning, reader))
    response, sample = fitted.analysis.response, fitted.sample
    for number, (variable, curve) in enumerate(meaning.curves.items(), 1):
        x, grid = observed_values(fitted, variable), curve["value"].to_numpy()
        drawn, corrected = (
            worth_drawing(x, sample.observed),
            "naive" in curve and any(is_corrected(fitted, each.name) for each in fitted.design.readings),
        )
        layers: list[Layer] = [
            Points(x[drawn], sample.observed[drawn], QUIET, "Data", sample.row_names(sample.rows[drawn])),
            Band(
                grid,
                curve["lower"].to_numpy(),
                curve["upper"].to_numpy(),
                MAIN,
                f"{percent(fitted.analysis.level)} band",
            ),
            Line(grid, curve["mean"].to_numpy(), MAIN, "Corrected" if corrected else "Fitted"),
        ]
        caption = _curve_caption(fitted, "The curve is")
        if corrected:
            layers.append(Line(grid, curve["naive"].to_numpy(), ACCENT, "Ignoring the error"))
            own = fitted.design.readings[variable.latent - 1]
            columns, rescaled = (
                own.spec.surrogates,
                when(not own.on_own_scale, f" on the scale of {reader[variable.name]}"),
            )
            errors = "every covariate's error" if len(fitted.design.readings) > 1 else "the measurement error"
            points = f"{when(len(columns) > 1, 'the mean of ')}{reader.listing(columns)}{rescaled}"
            points = "true values where they were validated, and predicted ones elsewhere" if fitted.raking else points
            caption += f" The points are the observations, placed at {points}. The dashed curve ignores {errors}."
        pairs = [(each.variable, each.modifier) for each in meaning.interactions]
        if partners := [other.name for pair in pairs if variable in pair for other in pair if other != variable]:
            caption += f" The model lets this curve differ with {reader.listing(partners)}, which the average hides."
        panel = Panel(layers, _axis_label(fitted, variable, reader), reader.with_unit(response))
        charts.append(
            Chart(f"curve-{number}", f"Mean {reader[response]} against {reader[variable.name]}", [panel], caption)
        )
    return charts
