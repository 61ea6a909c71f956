"""One statistical topic: its evidence, what it could do to the answer, and what mends it.

The verdict reports a topic's concerns with their remedies. The recommendation takes the same remedies, on its rules'
own evidence first, and lastly for whatever the verdict would still say (`heeding.py`).
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from betacore.advice.choices import Choice, Draft
from betacore.analysis import Analysis, with_keys
from betacore.data.sample.sample import Sample
from betacore.diagnostics.checks import Check
from betacore.errors import Note
from betacore.inference.result import FitResult
from betacore.text import capitalised, sentence

NARROW, BIASED = "The intervals may be too narrow.", "The effects may be biased."


class Remedy(NamedTuple):
    action: str  # a clause in the imperative
    keys: dict[str, Any]  # of the analysis, or of the design of `latent`
    latent: str | None = None
    title: str = ""  # a noun phrase. Without one it is the user's to take, and is never chosen for them
    instead: Any = None  # for a key that goes by name: the entry that overrules it
    take: "Callable[[Draft, str], bool] | None" = None  # given the evidence, if there is more to it than the keys

    @property
    def label(self) -> str:
        return capitalised(self.action)

    def applied(self, analysis: Analysis) -> Analysis:
        return with_keys(analysis, self.latent, self.keys)

    def choice(self, evidence: str) -> Choice:
        return Choice(next(iter(self.keys)), self.latent, self.title, evidence, self.keys, self.instead)


class Concern(NamedTuple):
    code: str
    clause: str  # what was found, without any advice
    consequence: str
    remedies: tuple[Remedy, ...] = ()  # the best first
    in_full: str = ""  # the finding, if there is more to it than the clause
    evidence: str = ""  # the clause with its p-value, if it has one
    slight: bool = False  # it is worth a line, but casts no doubt

    @property
    def finding(self) -> str:
        return self.in_full or sentence(self.clause)

    @property
    def remedy(self) -> Remedy | None:
        return next(iter(self.remedies), None)


def _nothing(*_: object) -> Iterable[Any]:
    return ()


class Warned(NamedTuple):
    """What a note that is a warning means."""

    clause: str
    consequence: str = ""  # without one, the verdict quotes the note whole
    remedies: Callable[[Sample], Iterable[Remedy]] = _nothing


class Failed(NamedTuple):
    """What a check that fails means."""

    consequence: str
    remedies: Callable[[Sample, Check], Iterable[Remedy]] = _nothing


@dataclass(frozen=True)
class Topic:
    # Its evidence. A sample has one row for each true value, and a fit has a maximum.
    measurement_checks: Callable[[Sample], Iterable[Check]] = _nothing
    fit_checks: Callable[[FitResult], Iterable[Check]] = _nothing
    cautions: Callable[[FitResult], Iterable[Note]] = _nothing  # they stand among the fit's notes, so must be quick
    concerns: Callable[[FitResult], Iterable[Concern]] = _nothing  # those that come from neither a check nor a note
    # What that evidence means, by its code. A warning may also come from reading the data, or from the search.
    failed: Mapping[str, Failed] = field(default_factory=dict)
    warned: Mapping[str, Warned] = field(default_factory=dict)
