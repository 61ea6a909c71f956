"""What was found, as a table and as curves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from betacore.data.sample.terms import Variable
from betacore.effects.average import levels_of
from betacore.effects.curve import observed_values
from betacore.effects.meaning import Meaning, with_interactions
from betacore.effects.population import main_variables, mean_variables
from betacore.inference.result import FitResult
from betacore.report.chart import (
    ACCENT,
    LINES,
    MAIN,
    QUIET,
    Band,
    Chart,
    Guide,
    Layer,
    Line,
    Panel,
    Points,
    worth_drawing,
)
from betacore.report.exhibits.means import means_plot
from betacore.report.numbers import decimals_to_read, format_estimate, percent
from betacore.report.reader import Reader, in_brackets
from betacore.report.sentences.associations import curve_p_values
from betacore.report.sentences.naming import (
    comparison,
    corrected_latents,
    estimate_text,
    in_words,
    outcome,
    subject,
    to_read,
    units_in_force,
)
from betacore.report.sentences.random_effects import few_groups_caveat
from betacore.report.table import Table
from betacore.text import NOT_AVAILABLE, capitalised, format_p, p_clause, when

MOST_DIFFERENCES = 24


def _ratios(effects: pd.DataFrame) -> list[str]:
    ratios = effects[["ratio", "ratio_lower", "ratio_upper"]].to_numpy().tolist()
    own = pd.Series([0 if np.isnan(each[0]) else decimals_to_read(*each, null=1.0) for each in ratios])  # type: ignore[misc]
    shared = own.groupby(effects["term"].to_numpy()).transform("max")
    return [
        NOT_AVAILABLE if np.isnan(ratio) else format_estimate(ratio, lower, upper, decimals)
        for (ratio, lower, upper), decimals in zip(ratios, shared, strict=True)
    ]


def effects_table(meaning: Meaning, reader: Reader, ratios: bool = True) -> Table | None:
    """Without the differences within the values of a modifier, where a table of means has them."""
    fitted, reader = meaning.fitted, units_in_force(meaning.fitted, reader)
    tabled = [(each.of, each.by) for each in meaning.means if levels_of(fitted, each.of)]
    meaning = replace(meaning, interactions=[each for each in meaning.interactions if each[:2] not in tabled])
    if (data := with_interactions(meaning.effects, meaning.interactions)).empty:
        return None
    data["where"] = [when(each.modifier, f"{reader[each.modifier]} is {each.where}") for each in data.itertuples()]
    level, response = percent(fitted.analysis.level), outcome(fitted, reader)
    parts = meaning.effects, *(each.effects for each in meaning.interactions)
    shown = pd.DataFrame(
        {
            "Covariate": [subject(fitted, term, reader, kind_if_true="") for term in data["term"]],
            "Comparison": [comparison(row, reader) + when(row.where, f", if {row.where}") for row in data.itertuples()],
            f"Difference ({level} CI)": [
                estimate_text(row) for part in parts for row in to_read(fitted, part.itertuples(), reader)
            ],
            "p": data["p"].map(format_p),
        }
    )
    caption = (
        f"Differences in mean {response}, in{in_words(fitted, reader)[1]}. They are averaged over the observations"
    )
    caption += when(fitted.design.weights is not None, " with their weights")
    caption += when(fitted.design.response.limits, ", limits included") + "."
    caption += when(meaning.effects["term"].nunique() > 1, " Each is adjusted for the other covariates.")
    if corrected := corrected_latents(fitted):
        caption += f" The error in {reader.listing(corrected)} is corrected for."
    for name in (each.name for each in mean_variables(fitted) if each.shape.kind == "spline"):
        caption += (
            f" The curve of {reader[name]} as a whole has {p_clause(p[0])}."
            if (p := curve_p_values(fitted, name))
            else ""
        )
    caption += f" {fitted.name}, n = {fitted.design.n:,}."
    if ratios and data["ratio"].notna().any():
        shown[f"Ratio ({level} CI)"] = _ratios(data)
        caption += " The ratio, for the same comparison, is of μ/(1 − μ), where μ is the mean proportion."
        caption += " It is not a ratio of means."
        caption += when(fitted.design.random, " Unlike the difference, it holds the random effects fixed.")
    data = data.drop(columns="modifier").assign(term=[reader[each] for each in data["term"]])
    return Table("effects", f"Average differences in {response}", data, shown, caption, text_columns=2)


def _axis_label(fitted: FitResult, variable: Variable, reader: Reader) -> str:
    name = capitalised(subject(fitted, variable.name, reader))
    return in_brackets(name, units_in_force(fitted, reader).unit(variable.name))


def _response_label(fitted: FitResult, reader: Reader) -> str:
    return in_brackets(outcome(fitted, reader), reader.unit(fitted.analysis.response))


def _curve_panel(fitted: FitResult, variable: Variable, layers: list[Layer], reader: Reader) -> Panel:
    labels = _axis_label(fitted, variable, reader), _response_label(fitted, reader)
    return Panel(layers, *labels, log_x=variable.shape.kind == "log")


def _curve_caption(fitted: FitResult, start: str, reader: Reader) -> str:
    others = when(len(mean_variables(fitted)) > 1, " It is averaged over the other covariates.")
    others += few_groups_caveat(fitted, reader)
    return f"{start} the fitted mean, with a pointwise {percent(fitted.analysis.level)} confidence band.{others}"


def _group_plots(meaning: Meaning, reader: Reader) -> Iterator[Chart]:
    fitted, response = meaning.fitted, outcome(meaning.fitted, reader)
    for number, ((variable, modifier), curves) in enumerate(meaning.group_curves.items(), 1):
        layers: list[Layer] = []
        for (level, curve), style in zip(curves.items(), LINES, strict=False):
            grid, mean, lower, upper = curve[["value", "mean", "lower", "upper"]].to_numpy().T
            layers += [Band(grid, lower, upper, style), Line(grid, mean, style, f"{reader[modifier.name]}: {level}")]
        caption = _curve_caption(fitted, "Each curve is", reader)
        panel = _curve_panel(fitted, variable, layers, reader)
        yield Chart(
            f"groups-{number}",
            f"Mean {response} against {reader[variable.name]}, by {reader[modifier.name]}",
            [panel],
            caption,
        )


def curve_plots(meaning: Meaning, reader: Reader) -> list[Chart]:
    fitted, charts = meaning.fitted, list(_group_plots(meaning, reader))
    response, sample = outcome(fitted, reader), fitted.sample
    for number, (variable, curve) in enumerate(meaning.curves.items(), 1):
        x, grid = observed_values(fitted, variable), curve["value"].to_numpy()
        drawn = worth_drawing(x, sample.observed)
        corrected = "naive" in curve and corrected_latents(fitted)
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
        caption = _curve_caption(fitted, "The curve is", reader)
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
        caption += when(fitted.raking and fitted.analysis.response_gold, " The points have the recorded response.")
        pairs = [(each.variable, each.modifier) for each in meaning.interactions]
        if partners := [other.name for pair in pairs if variable in pair for other in pair if other != variable]:
            caption += f" The model lets this curve differ with {reader.listing(partners)}, which the average hides."
        panel = _curve_panel(fitted, variable, layers, reader)
        charts.append(Chart(f"curve-{number}", f"Mean {response} against {reader[variable.name]}", [panel], caption))
    return charts


def effects_plot(meaning: Meaning, reader: Reader) -> Chart:
    """Every average difference on one axis."""
    fitted, effects = (
        meaning.fitted,
        to_read(meaning.fitted, meaning.effects.head(MOST_DIFFERENCES).itertuples(), reader),
    )
    numbers = np.array([(row.effect, row.lower, row.upper) for row in effects]).T
    points = Points(numbers[0], np.arange(len(effects)), x_interval=numbers[1:])
    names = [f"{reader[row.term]}: {comparison(row, reader)}" for row in effects]
    panel = Panel([Guide(x=0), points], f"Difference ({in_words(fitted, reader)[1].strip()})", categories=names)
    caption = f"Bars are {percent(fitted.analysis.level)} confidence intervals."
    caption += when(
        len(effects) < len(meaning.effects), f" The first {len(effects)} of {len(meaning.effects)} are drawn."
    )
    kind = "Adjusted differences" if meaning.effects["term"].nunique() > 1 else "Differences"
    return Chart("differences", f"{kind} in mean {outcome(fitted, reader)}", [panel], caption)


def figures(meaning: Meaning, reader: Reader) -> list[Chart]:
    """That of the main finding comes first."""
    if meaning.effects.empty:
        return []
    main, curves = main_variables(meaning.fitted)[0], curve_plots(meaning, reader)
    shows_main = [main in pair for pair in meaning.group_curves] + [main == each for each in meaning.curves]
    of_means = (
        means_plot(meaning.fitted, each, reader, number)
        for number, each in enumerate(meaning.means, 1)
        if (each.of, each.by) not in meaning.group_curves and (each.by or each.of not in meaning.curves)
    )
    means = list(filter(None, of_means))
    if means and (meaning.means[0].of == main == meaning.fitted.sample.arm or not any(shows_main)):
        return [*means, *curves]
    if not any(shows_main):
        return [effects_plot(meaning, reader), *curves]
    return [curves.pop(shows_main.index(True)), *curves, *means]
