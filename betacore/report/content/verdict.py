"""The verdict and the recommended choices, in words and as a forest plot."""

from collections.abc import Mapping, Sequence

import numpy as np

from betacore.advice.alternatives import MEAN_ALONE, NAIVE, OWN, PAPER, RAKING, Alternatives
from betacore.advice.verdict import Concern, Verdict
from betacore.errors import count, listing, quote
from betacore.inference.result import FitResult
from betacore.report.chart import ACCENT, MAIN, Chart, Guide, Layer, Panel, Points, Style
from betacore.report.content.naming import comparison, in_words
from betacore.report.numbers import format_interval, format_number, percent

TITLE = "Can I trust this?"
_LABELS = {
    NAIVE: "Ignoring the error",
    PAPER: "The simplest model",
    MEAN_ALONE: "No assumed distribution",
    RAKING: "No assumption about the error",
}
_SUBJECTS = {
    PAPER: "the simplest model",
    MEAN_ALONE: "the fit that assumes no distribution",
    RAKING: "the fit that assumes nothing about the error",
}
_FINDS = {
    "positive": "a positive association",
    "negative": "a negative association",
    "some": "an association",
    "none": "no clear association",
}
_OTHER = Style("#6b7280", "square", "solid")


def headline(verdict: Verdict) -> str:
    if verdict.concerns:
        return (
            f"Read it with care: there {'is' if len(verdict.concerns) == 1 else 'are'} "
            f"{count(len(verdict.concerns), 'concern')}."
        )
    checks = f"{count(verdict.checks, 'check')} of the assumptions, or in " if verdict.checks else ""
    return (
        f"Nothing of concern was found in {checks}the rows' influence. This design cannot check "
        f"{whether(verdict.unchecked)}. No check can rule out confounding."
    )


def whether(clauses: Sequence[str]) -> str:
    *others, last = (f"whether {each}" for each in clauses)
    return f"{', '.join(others)}, or {last}" if others else last


def concern_text(concern: Concern) -> str:
    return f"{concern.finding} {concern.consequence}".strip()


def _subject(name: str) -> str:
    return _SUBJECTS.get(name) or f"the remedy {quote(name[0].lower() + name[1:])}"


def _disagree(first: str, second: str) -> bool:
    return (first == "none") != (second == "none") or {first, second} == {"positive", "negative"}


def dependence(found: Alternatives) -> str:
    """Whether the conclusion depends on the choice of analysis. The naive fit is left out: it is meant to differ."""
    every, own = found.effects.drop(index=NAIVE, errors="ignore"), found.effects.loc[OWN]
    others = every.drop(index=OWN)
    untested = others.index[others["conclusion"] == "untested"]
    others, term = others.drop(index=untested), own["term"]
    if own["conclusion"] == "untested":
        return f"There are too few clusters to test {term} as a whole."
    if others.empty:
        return f"No other analysis gave an estimate for {term} to compare with."
    if differing := {name: each for name, each in others["conclusion"].items() if _disagree(each, own["conclusion"])}:
        theirs = listing(f"{_subject(name)} finds {_FINDS[each]}" for name, each in differing.items())
        return (
            f"The conclusion about {term} depends on the choice: this analysis finds {_FINDS[own['conclusion']]}, "
            f"but {theirs}."
        )
    alike = own["conclusion"] if (others["conclusion"] == own["conclusion"]).all() else "some"
    shared = f"{'both' if len(others) == 1 else f'all {len(others) + 1}'} analyses find {_FINDS[alike]}"
    lacking = f" There is no result to compare from {listing(map(_subject, untested))}." * bool(len(untested))
    apart = others.index[(others["effect"] < own["lower"]) | (others["effect"] > own["upper"])]
    if len(apart) and alike != "none":
        return (
            f"For {term}, {shared}, but its size depends on the choice: {listing(map(_subject, apart))} "
            f"{'lies' if len(apart) == 1 else 'lie'} outside this analysis's interval.{lacking}"
        )
    if lacking:
        return f"For {term}, {shared}.{lacking}"
    return f"The conclusion about {term} does not depend on the choice: {shared}."


def sensitivity_sentence(found: Alternatives) -> str | None:
    """As `dependence`, for a manuscript."""
    own = found.effects.loc[OWN]
    others = found.effects.drop(index=[NAIVE, OWN], errors="ignore").query("conclusion != 'untested'")
    if others.empty or own["conclusion"] == "untested":
        return None
    tried = "one alternative analysis" if len(others) == 1 else f"{len(others)} alternative analyses"
    if differing := sum(_disagree(each, own["conclusion"]) for each in others["conclusion"]):
        return (
            f"The conclusion about {own['term']} changed in "
            f"{f'{differing} of ' * (len(others) > 1)}{tried} (Figure S1)."
        )
    apart = ((others["effect"] < own["lower"]) | (others["effect"] > own["upper"])).any()
    but = ", though not every estimate lay within this interval" * bool(apart)
    return f"The conclusion about {own['term']} was the same in {tried}{but} (Figure S1)."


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
    labels = {name: f"Remedy: {name[0].lower()}{name[1:]}" for name in found.effects.index}
    labels |= _LABELS | {OWN: f"{own}: {_LABELS[found.own_is].lower()}" if found.own_is else own}
    layers: list[Layer] = [Guide(x=0)]
    for position, row in enumerate(found.effects.itertuples()):
        if not np.isnan(row.effect):
            limits, style = (
                factor * np.array([[row.lower], [row.upper]]),
                {OWN: MAIN, NAIVE: ACCENT}.get(row.Index, _OTHER),
            )
            name = f"{labels[row.Index]}: {format_number(factor * row.effect, 3)} ({format_interval(*limits[:, 0])})"
            layers.append(Points(np.array([factor * row.effect]), np.array([position]), style, None, [name], limits))
    first, lacking = next(found.effects.loc[[OWN]].itertuples()), found.effects["effect"].isna()
    names = [labels[name] + " (no estimate)" * bool(lacking[name]) for name in found.effects.index]
    panel = Panel(layers, f"Difference ({unit.strip()})", categories=names)
    caption = (
        f"The average difference in {fitted.analysis.response}. Bars are {percent(fitted.analysis.level)} intervals."
    )
    shown = {*found.effects.index, found.own_is}
    if PAPER in shown:
        readings = fitted.design.readings
        additive = any(each.has_distribution and not (each.logged and each.shape.kind == "log") for each in readings)
        traits = ["a normal true value", "an additive error"] * additive
        traits += ["the response squeezed off its limits"] * bool(fitted.design.response.limits)
        traits += ["a fixed value for each censored reading"] * any(each.is_censored for each in readings)
        caption += f" The simplest model is a beta regression{f' with {listing(traits)}' * bool(traits)}."
    caption += " With no assumption about the error, the validated rows are weighted to stand for all (raking)." * (
        RAKING in shown
    )
    return Chart(
        "alternatives", f"The effect of {first.term} ({comparison(first, units)}) by analysis", [panel], caption
    )
