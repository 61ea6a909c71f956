"""The plain results that the library hands out, beside a `Fit`."""

from dataclasses import dataclass

import pandas as pd

from betacore.advice import verdict
from betacore.advice.alternatives import Alternatives
from betacore.analysis import Analysis, as_analysis
from betacore.api.study import Study
from betacore.errors import Note
from betacore.report.documents import glance
from betacore.report.writers.markup import to_notebook


@dataclass(frozen=True)
class Recommendation:
    """The result of `betacore.recommend`.

    Attributes
    ----------
    analysis : Analysis
        An ordinary analysis, in which every choice is stated.
    notes : tuple of Note
        One for each change, with its evidence. Its `code` is the key that was changed.
    """

    analysis: Analysis
    notes: tuple[Note, ...]

    def _repr_html_(self) -> str:
        return to_notebook(glance.of_recommendation(self.analysis, self.notes))


def recommendation_of(study: Study) -> Recommendation:
    return Recommendation(study.analysis, tuple(each.note for each in study.choices or ()))


@dataclass(frozen=True)
class Concern:
    """One reason to read a fit with care.

    Attributes
    ----------
    code : str
        As in the command's JSON.
    finding, consequence : str
        What was found, and what it could do to the answer.
    remedy : str or None
        What would mend it, if anything would.
    remedied : Analysis or None
        The analysis with that remedy, ready for `betacore.fit`.
    """

    code: str
    finding: str
    consequence: str
    remedy: str | None
    remedied: Analysis | None


@dataclass(frozen=True, eq=False)
class Verdict:
    """The result of `Fit.judge`.

    Attributes
    ----------
    concerns : tuple of Concern
    slight, passed, unchecked : tuple of str
        Departures too small to matter, checks that found nothing, and what this design cannot check.
    alternatives : DataFrame
        The main term's `effect`, `lower`, `upper` and `conclusion` under each `analysis`, of which "own" is this fit.
    """

    concerns: tuple[Concern, ...]
    slight: tuple[str, ...]
    passed: tuple[str, ...]
    unchecked: tuple[str, ...]
    alternatives: pd.DataFrame


def verdict_of(found: verdict.Verdict, analysis: Analysis) -> Verdict:
    concerns = tuple(
        Concern(
            each.code,
            str(each.finding),
            str(each.consequence),
            each.remedy and str(each.remedy.action),
            each.remedy and as_analysis(each.remedy.applied(analysis)),
        )
        for each in found.concerns
    )
    slight, passed, unchecked = (tuple(map(str, each)) for each in (found.trivial, found.passed, found.unchecked))
    return Verdict(concerns, slight, passed, unchecked, _table(found.alternatives))


def _table(found: Alternatives | None) -> pd.DataFrame:
    columns = ["analysis", "term", "effect", "lower", "upper", "conclusion"]
    return found.effects.reset_index(names="analysis")[columns] if found else pd.DataFrame(columns=columns)
