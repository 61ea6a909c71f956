"""The verdict, in words."""

from collections.abc import Sequence

from betacore.advice.alternatives import MEAN_ALONE, NAIVE, OWN, PAPER, RAKING, Alternatives
from betacore.advice.verdict import Concern, Verdict
from betacore.errors import count, listing, quote

TITLE = "Can I trust this?"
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
