"""The verdict, in sentences that keep their names for a `Reader`."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from betacore.advice.alternatives import BESIDE, CLUSTERS, MEAN_ALONE, NAIVE, OWN, PAPER, RAKING, Alternatives
from betacore.advice.topic import Concern
from betacore.advice.verdict import Verdict
from betacore.effects.interactions import partners_of
from betacore.inference.result import FitResult
from betacore.report.numbers import typeset
from betacore.report.reader import Reader
from betacore.report.sentences.naming import comparison, estimate_text, to_read
from betacore.text import Name, count, joined, listing, say, when

TITLE = "Can I trust this?"
_SUBJECTS = {
    PAPER: "the simplest model",
    MEAN_ALONE: "the fit that assumes no distribution",
    RAKING: "the fit that assumes nothing about the error",
    CLUSTERS: "the fit with clusters in place of the random intercept",
    BESIDE: "the likelihood beside it",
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
    return say(
        "Nothing of concern was found in {}the rows' influence. This design cannot check {}. No check can rule "
        "out confounding.",
        checks,
        whether(verdict.unchecked),
    )


def whether(clauses: Sequence[str]) -> str:
    *others, last = ("whether " + each for each in clauses)
    return joined(others, ", ") + ", or " + last if others else last


def concern_text(concern: Concern) -> str:
    return joined([concern.finding, concern.consequence])


def _subject(found: Alternatives, name: str) -> str:
    return _SUBJECTS.get(name) or say('the remedy "{}"', found.remedies[name].action)


def _disagree(first: str, second: str) -> bool:
    return (first == "none") != (second == "none") or {first, second} == {"positive", "negative"}


def dependence(found: Alternatives) -> str:
    """Whether the conclusion depends on the choice of analysis. The naive fit is left out: it is meant to differ."""
    own, others = found.effects.loc[OWN], _compared(found)
    untested, term = found.effects.index.drop([NAIVE, OWN, *others.index], errors="ignore"), Name(own["term"])
    if own["conclusion"] == "untested":
        return say("There are too few clusters to test {} as a whole.", term)
    if others.empty:
        return say("No other analysis gave an estimate for {} to compare with.", term)
    if differing := {name: each for name, each in others["conclusion"].items() if _disagree(each, own["conclusion"])}:
        theirs = listing(say("{} finds {}", _subject(found, name), _FINDS[each]) for name, each in differing.items())
        return say(
            "The conclusion about {} depends on the choice: this analysis finds {}, but {}.",
            term,
            _FINDS[own["conclusion"]],
            theirs,
        )
    alike = own["conclusion"] if (others["conclusion"] == own["conclusion"]).all() else "some"
    shared = f"{'both' if len(others) == 1 else f'all {len(others) + 1}'} analyses find {_FINDS[alike]}"
    lacking = say(" There is no result to compare from {}.", listing(_subject(found, name) for name in untested))
    lacking = when(len(untested), lacking)
    apart = _apart(own, others)
    if len(apart) and alike != "none":
        return say(
            "For {}, {}, but its size depends on the choice: {} {} outside this analysis's interval.{}",
            term,
            shared,
            listing(_subject(found, name) for name in apart),
            "lies" if len(apart) == 1 else "lie",
            lacking,
        )
    if lacking:
        return say("For {}, {}.{}", term, shared, lacking)
    return say("The conclusion about {} does not depend on the choice: {}.", term, shared)


def agreement(found: Alternatives) -> tuple[bool | None, str]:
    """`dependence` in a few words, and whether that is reassuring. None if there is nothing to go by."""
    own, others = found.effects.loc[OWN], _compared(found)
    if others.empty or own["conclusion"] == "untested":
        return None, "No other analysis to compare with"
    if any(_disagree(each, own["conclusion"]) for each in others["conclusion"]):
        return False, "The conclusion depends on the analysis"
    if len(_apart(own, others)) and own["conclusion"] != "none":
        return False, "The size depends on the analysis"
    return True, f"The same conclusion in {len(others) + 1} analyses"


def _compared(found: Alternatives) -> pd.DataFrame:
    return found.effects.drop(index=[NAIVE, OWN], errors="ignore").query("conclusion != 'untested'")


def _apart(own: Any, others: pd.DataFrame) -> pd.Index:
    return others.index[(others["effect"] < own["lower"]) | (others["effect"] > own["upper"])]


def sensitivity_sentence(fitted: FitResult, found: Alternatives, reader: Reader) -> str | None:
    """As `dependence`, for a manuscript, with each analysis's estimate."""
    own, others = found.effects.loc[OWN], _compared(found)
    if others.empty or own["conclusion"] == "untested":
        return None
    tried = "one alternative analysis" if len(others) == 1 else f"{len(others)} alternative analyses"
    if differing := sum(_disagree(each, own["conclusion"]) for each in others["conclusion"]):
        result = f"changed in {when(len(others) > 1, f'{differing} of ')}{tried}"
    else:
        result = f"was the same in {tried}" + when(
            len(_apart(own, others)), ", though not every estimate lay within this interval"
        )
    rows = to_read(fitted, others.dropna(subset="effect").itertuples(), reader)
    sentence = f"The conclusion about {reader[own['term']]} {result} (Figure S1)."
    if not rows:
        return sentence
    changes = {name: say('the change "{}"', each.action) for name, each in found.remedies.items()}
    estimates = listing(
        (f"{typeset(estimate_text(row))} with {reader((_SUBJECTS | changes)[row.Index])}" for row in rows), len(rows)
    )
    partners = [each.name for each in partners_of(fitted, own["term"])]
    over = when(partners, f", averaged over {reader.listing(partners)},")
    return f"{sentence} The difference ({comparison(rows[0], reader)}){over} was {estimates}."


def verdict_lines(verdict: Verdict) -> list[str]:
    """What follows the headline, for the formats that have no buttons."""
    lines = [
        concern_text(each) + (say(" Remedy: {}.", each.remedy.action) if each.remedy else "")
        for each in verdict.concerns
    ]
    return [*lines, *verdict.trivial, *([dependence(verdict.alternatives)] if verdict.alternatives else [])]


def verdict_text(verdict: Verdict) -> str:
    """Under the analysis's own names."""
    return "\n".join([f"{TITLE} {headline(verdict)}", *(f"- {line}" for line in verdict_lines(verdict))])
