"""What was found, as a table and as curves."""

import numpy as np
import pandas as pd

from betacore.effects.curve import observed_values
from betacore.effects.meaning import Meaning
from betacore.errors import listing
from betacore.report.chart import ACCENT, MAIN, QUIET, Band, Chart, Layer, Line, Panel, Points, worth_drawing
from betacore.report.content.naming import Units, comparison, in_words, is_corrected, subject, units_in_force, with_unit
from betacore.report.numbers import NOT_AVAILABLE, format_estimate, format_p, percent
from betacore.report.table import Table


def effects_table(meaning: Meaning, units: Units) -> Table | None:
    fitted, units = meaning.fitted, units_in_force(meaning.fitted, units)
    within = [
        each.effects.assign(where=[f"{each.modifier.name} is {value}" for value in each.effects["where"]])
        for each in meaning.interactions
    ]
    data = pd.concat([meaning.effects, *within], ignore_index=True).fillna({"where": ""})
    if data.empty:
        return None
    level, response = percent(fitted.analysis.level), fitted.analysis.response
    rows, (factor, unit) = list(data.itertuples()), in_words(fitted, units)
    shown = pd.DataFrame(
        {
            "Covariate": [subject(fitted, term).removeprefix("true ") for term in data["term"]],
            "Comparison": [
                comparison(row, units) + (f", if {row.where}" if within and row.where else "") for row in rows
            ],
            f"Difference ({level} CI)": [
                format_estimate(factor * row.effect, factor * row.lower, factor * row.upper) for row in rows
            ],
            "p": data["p"].map(format_p),
        }
    )
    included = ", limits included" * bool(fitted.design.response.limits)
    caption = f"{fitted.name}. The difference in mean {response}{included}, in{unit}, averaged over the rows"
    caption += "." if fitted.design.weights is None else " with their weights."
    if data["ratio"].notna().any():
        shown[f"Ratio ({level} CI)"] = [
            NOT_AVAILABLE if np.isnan(row.ratio) else format_estimate(row.ratio, row.ratio_lower, row.ratio_upper)
            for row in rows
        ]
        caption += " The ratio, for the same comparison, is of μ/(1 − μ), where μ is the mean proportion."
        caption += " It is not a ratio of means."
        caption += f" Unlike the difference, it is within one {fitted.analysis.random}." * bool(fitted.design.random)
    return Table("effects", f"Average differences in {response}", data, shown, caption, text_columns=2)


def curve_plots(meaning: Meaning, units: Units) -> list[Chart]:
    fitted, charts = meaning.fitted, []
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
        caption = f"Mean {response}, averaged over the other covariates, with a pointwise confidence band."
        if corrected:
            layers.append(Line(grid, curve["naive"].to_numpy(), ACCENT, "Ignoring the error"))
            columns = fitted.design.readings[variable.latent - 1].spec.surrogates
            errors = "every covariate's error" if len(fitted.design.readings) > 1 else "their error"
            points = f"{'the mean of ' * (len(columns) > 1)}{listing(columns)} on the scale of {variable.name}"
            points = (
                "true values where they were validated, and predicted ones elsewhere"
                if fitted.solution.raking
                else points
            )
            caption += f" The points are {points}; the dashed curve ignores {errors}."
        pairs = [(each.variable, each.modifier) for each in meaning.interactions]
        if partners := [other.name for pair in pairs if variable in pair for other in pair if other != variable]:
            caption += f" The model lets this curve differ with {listing(partners)}, which the average hides."
        name, unit = subject(fitted, variable.name), units_in_force(fitted, units).get(variable.name)
        label = (name[0].upper() + name[1:] if name.startswith(("true ", "recorded ")) else name) + f" ({unit})" * bool(
            unit
        )
        panel = Panel(layers, label, with_unit(response, units))
        charts.append(Chart(f"curve-{number}", f"Mean {response} against {variable.name}", [panel], caption))
    return charts
