"""The tables, what was stated and what the data chose. The library and the command both work through this."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from betacore.advice.choices import Choice
from betacore.advice.recommend import RULES, Advice, Rule, advise
from betacore.analysis import Analysis, changed, estimators
from betacore.api.progress import Progress, check_jobs
from betacore.api.tables import Data, Source
from betacore.data.sample.preparing import prepare, prepare_again
from betacore.errors import InputError
from betacore.estimators import ESTIMATOR_NAMES
from betacore.inference.batches import Runner
from betacore.inference.fitting import fit_sample
from betacore.inference.result import FitResult
from betacore.report.documents.context import Context


@dataclass(frozen=True)
class Study:
    sources: tuple[Source, ...]  # the data, then any validation table. A pickled fit has none
    stated: Analysis
    choices: tuple[Choice, ...] | None = None  # if the data were asked
    jobs: int = 1

    @classmethod
    def of(cls, data: Data, stated: Analysis, validation: Data | None = None, jobs: int = 1) -> "Study":
        others = () if validation is None else (Source.of(validation, stated.validation_reading),)
        return cls((Source.of(data, stated.reading), *others), stated, jobs=check_jobs(jobs))

    @property
    def analysis(self) -> Analysis:
        return self.stated if self.choices is None else Advice.of(self.stated, self.choices).analysis

    @property
    def context(self) -> Context:
        file = self.sources[0].file if self.sources else None
        return Context(file.name if file else "a table in Python", choices=self.choices)

    def recommended(self, rules: Sequence[Rule] = RULES) -> "Study":
        data, validation = (*(each.frame for each in self.sources), None)[:2]
        with Progress("Choosing the method") as progress:
            advice = advise(data, self.stated, validation, progress.counting(rules, len(rules)))
        if advice.refusal is not None:
            raise advice.refusal
        return replace(self, choices=advice.choices)

    def fit(self, **keys: Any) -> FitResult:
        data, *validation = (each.frame for each in self.sources)
        with Progress("Fitting", self.jobs) as progress:
            return fit_sample(prepare(data, changed(self.analysis, **keys), *validation), progress.runner)


def with_comparisons(main: FitResult, runner: Runner) -> tuple[list[FitResult], list[str]]:
    """The fit and those that its analysis sets beside it, and why any is absent."""
    fits, refusals = [main], []
    for key in estimators(main.analysis)[1:]:
        try:
            fits.append(fit_sample(prepare_again(main.sample, changed(main.analysis, estimator=key)), runner))
        except InputError as error:
            refusals.append(f"{ESTIMATOR_NAMES[key]}: {error}")
    return fits, refusals
