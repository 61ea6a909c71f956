"""The verdict and the recommended choices, in words and as a forest plot."""

from collections.abc import Mapping, Sequence

import numpy as np

from betacore.advice.alternatives import MEAN_ALONE, NAIVE, OWN, PAPER, RAKING, Alternatives
from betacore.advice.choices import Choice
from betacore.advice.verdict import Concern, Verdict
from betacore.effects.sensitivity import conclusions
from betacore.errors import count, listing
from betacore.inference.result import FitResult
from betacore.report.chart import ACCENT, MAIN, Chart, Guide, Layer, Panel, Points, Style
from betacore.report.content.naming import comparison, in_words
from betacore.report.numbers import format_interval, format_number, percent

TITLE = "Can I trust this?"
_LABELS = {NAIVE: "Ignoring the error", PAPER: "The published model", MEAN_ALONE: "The mean alone", RAKING: "Raking"}
_SUBJECTS = {
    NAIVE: "the fit that ignores the error",
    PAPER: "the published model",
    MEAN_ALONE: "the fit of the mean alone",
    RAKING: "raking",
    OWN: "this analysis",
}
_FINDS = {1: "a positive association", -1: "a negative association", 0: "no clear association"}
_OTHER = Style("#6b7280", "square", "solid")


def headline(verdict: Verdict) -> str:
    if verdict.concerns:
        return (
            f"Read it with care: there {'is' if len(verdict.concerns) == 1 else 'are'} "
            f"{count(len(verdict.concerns), 'concern')}."
        )
    checks = f"{count(verdict.checks, 'check')} of the assumptions, or in " if verdict.checks else ""
    return f"Nothing of concern was found in {checks}the rows' influence. No check can rule out confounding."


def concern_text(concern: Concern) -> str:
    return f"{concern.finding} {concern.consequence}".strip()


def dependence(found: Alternatives) -> str:
    """One sentence on whether the conclusion depends on the choice of analysis."""
    effects, term = found.effects.dropna(subset="effect"), found.effects["term"].iloc[0]
    if len(effects) == 1:
        return f"No other analysis gave an estimate for {term} to compare with."
    signs, own = dict(zip(effects.index, conclusions(effects), strict=True)), effects.loc[OWN]
    if differing := [name for name, sign in signs.items() if sign != signs[OWN]]:
        others = listing(f"{_SUBJECTS[name]} finds {_FINDS[signs[name]]}" for name in differing)
        return (
            f"The conclusion about {term} depends on the choice: this analysis finds {_FINDS[signs[OWN]]}, "
            f"but {others}."
        )
    shared = f"{'both' if len(effects) == 2 else f'all {len(effects)}'} analyses find {_FINDS[signs[OWN]]}"
    apart = [name for name in effects.index if not own.lower <= effects.effect[name] <= own.upper]
    if apart and signs[OWN]:
        names = listing(_SUBJECTS[name] for name in apart)
        return (
            f"For {term}, {shared}, but its size depends on the choice: "
            f"{names} {'lies' if len(apart) == 1 else 'lie'} outside this analysis's interval."
        )
    return f"The conclusion about {term} does not depend on the choice: {shared}."


def verdict_lines(verdict: Verdict) -> list[str]:
    """What follows the headline, for the formats that have no buttons."""
    lines = [
        concern_text(each) + (f" Remedy: {each.remedy.label[0].lower()}{each.remedy.label[1:]}." if each.remedy else "")
        for each in verdict.concerns
    ]
    return [*lines, *verdict.trivial, *([dependence(verdict.alternatives)] if verdict.alternatives else [])]


def verdict_text(verdict: Verdict) -> str:
    return "\n".join([f"{TITLE} {headline(verdict)}", *(f"- {line}" for line in verdict_lines(verdict))])


def alternatives_plot(fitted: FitResult, found: Alternatives, units: Mapping[str, str], recommended: bool) -> Chart:
    (factor, unit), own = in_words(fitted, units), "Recommended" if recommended else "This analysis"
    labels = _LABELS | {OWN: f"{own}: {_LABELS[found.own_is].lower()}" if found.own_is else own}
    layers: list[Layer] = [Guide(x=0)]
    for position, row in enumerate(found.effects.itertuples()):
        if not np.isnan(row.effect):
            limits, style = (
                factor * np.array([[row.lower], [row.upper]]),
                {OWN: MAIN, NAIVE: ACCENT}.get(row.Index, _OTHER),
            )
            name = f"{labels[row.Index]}: {format_number(factor * row.effect, 3)} ({format_interval(*limits[:, 0])})"
            layers.append(Points(np.array([factor * row.effect]), np.array([position]), style, None, [name], limits))
    first, lacking = next(found.effects.itertuples()), found.effects["effect"].isna()
    names = [labels[name] + " (no estimate)" * bool(lacking[name]) for name in found.effects.index]
    panel = Panel(layers, f"Difference ({unit.strip()})", categories=names)
    caption = (
        f"The average difference in {fitted.analysis.response}. Bars are {percent(fitted.analysis.level)} intervals."
    )
    shown = {*found.effects.index, found.own_is}
    if PAPER in shown:
        readings = fitted.design.readings
        caption += (
            " The published model (Carrasco and others, 2014) is a beta regression"
            + " with a normal true value and an additive error"
            * any(not each.logged or each.shape.kind != "log" for each in readings)
            + ", with the response squeezed off its limits" * bool(fitted.design.response.limits)
            + ", with a fixed value for each censored reading" * any(each.is_censored for each in readings)
            + "."
        )
    caption += " Raking weights the validated rows to stand for all, and assumes nothing about the error." * (
        RAKING in shown
    )
    return Chart(
        "alternatives", f"The effect of {first.term} ({comparison(first, units)}) by analysis", [panel], caption
    )


def choices_sentence(choices: Sequence[Choice]) -> str:
    """For the methods paragraph."""
    start = "Rules fixed in advance, none of which looks at an effect on the mean,"
    if not choices:
        return f"{start} found no reason in the data to change this analysis."
    return (
        f"{start} made these choices from the data: "
        f"{'; '.join(f'{each.title}, because {each.evidence}' for each in choices)}."
    )
