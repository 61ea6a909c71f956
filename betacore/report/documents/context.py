"""What a document needs to know beyond its fits."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from betacore.advice.choices import Choice
from betacore.advice.verdict import Verdict, judge
from betacore.effects.meaning import Meaning, interpret
from betacore.inference.result import FitResult
from betacore.report.chart import Chart
from betacore.report.exhibits.comparison import Model
from betacore.report.exhibits.descriptive import USUAL_SPLIT
from betacore.report.reader import Reader


class Context(NamedTuple):
    source: str  # names the data
    refusals: Sequence[str] = ()  # why any estimator is absent
    choices: Sequence[Choice] | None = None  # those that the data made, if they were asked
    split_by: str | None = USUAL_SPLIT
    models: Mapping[str, Model] = MappingProxyType({})  # to set side by side
    credit: str = ""  # that public or simulated data must keep
    # Of the main fit, if they are already known.
    meaning: Meaning | None = None
    verdict: Verdict | None = None
    envelope: Chart | None = None
    subgroup: str | None = None  # the part of the main fit's filter that is its own

    def meaning_of(self, main: FitResult, reader: Reader) -> Meaning:
        return self.meaning or main.kept(("meaning", reader), lambda: interpret(main, reader.steps, reader.means))

    def verdict_on(self, main: FitResult, reader: Reader) -> Verdict:
        return self.verdict or main.kept(("verdict", reader), lambda: judge(main, reader.steps))
