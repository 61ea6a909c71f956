"""The main effect under other analyses, as a forest plot."""

import numpy as np

from betacore.advice.alternatives import BESIDE, CLUSTERS, MEAN_ALONE, NAIVE, OWN, PAPER, RAKING, Alternatives
from betacore.inference.result import FitResult
from betacore.report.chart import ACCENT, MAIN, Chart, Guide, Layer, Panel, Points, Style
from betacore.report.numbers import percent
from betacore.report.reader import Reader
from betacore.report.sentences.naming import comparison, estimate_text, in_words, outcome, to_read
from betacore.text import listing, when

_LABELS = {
    NAIVE: "Ignoring the error",
    PAPER: "The simplest model",
    MEAN_ALONE: "No assumed distribution",
    RAKING: "No assumption about the error",
    CLUSTERS: "Clusters, with no random intercept",
    BESIDE: "The likelihood beside it",
}
_OTHER = Style("#6b7280", "square", "solid")


def alternatives_plot(fitted: FitResult, found: Alternatives, reader: Reader, recommended: bool) -> Chart:
    unit, own = in_words(fitted, reader)[1], "Recommended" if recommended else "This analysis"
    labels = {name: f"Remedy: {reader(each.action)}" for name, each in found.remedies.items()}
    labels |= _LABELS | {OWN: f"{own}: {_LABELS[found.own_is].lower()}" if found.own_is else own}
    layers: list[Layer] = [Guide(x=0)]
    for position, row in enumerate(to_read(fitted, found.effects.itertuples(), reader)):
        if not np.isnan(row.effect):
            limits, style = (np.array([[row.lower], [row.upper]]), {OWN: MAIN, NAIVE: ACCENT}.get(row.Index, _OTHER))
            name = f"{labels[row.Index]}: {estimate_text(row)}"
            layers.append(Points(np.array([row.effect]), np.array([position]), style, None, [name], limits))
    first, lacking = next(found.effects.loc[[OWN]].itertuples()), found.effects["effect"].isna()
    names = [labels[name] + when(lacking[name], " (no estimate)") for name in found.effects.index]
    panel = Panel(layers, f"Difference ({unit.strip()})", categories=names)
    caption = (
        f"The average difference in {outcome(fitted, reader)}. Bars are {percent(fitted.analysis.level)} intervals."
    )
    shown = {*found.effects.index, found.own_is}
    if PAPER in shown:
        readings = fitted.design.readings
        additive = any(each.is_gaussian and not (each.logged and each.shape.kind == "log") for each in readings)
        traits = ["a normal true value", "an additive error"] * additive
        traits += ["the response squeezed off its limits"] * bool(fitted.design.response.limits)
        traits += ["a fixed value for each censored reading"] * any(each.is_censored for each in readings)
        caption += f" The simplest model is a beta regression{when(traits, f' with {listing(traits)}')}."
    caption += when(
        RAKING in shown,
        " With no assumption about the error, the validated rows are weighted to stand for all (raking).",
    )
    return Chart(
        "alternatives",
        f"The effect of {reader[first.term]} ({comparison(first, reader)}) by analysis",
        [panel],
        caption,
    )
