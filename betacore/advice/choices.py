"""An analysis whose open keys are being settled, one at a time and each with its evidence."""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from betacore.analysis import BY_NAME_KEYS, OPEN_KEYS, OPEN_LATENT_KEYS, Analysis, changed, with_keys
from betacore.data.sample.preparing import prepare, validation_columns
from betacore.data.sample.sample import Sample
from betacore.data.table.cells import level_key
from betacore.data.table.columns import Columns
from betacore.data.table.combining import columns_for
from betacore.diagnostics.outliers import Outliers, without
from betacore.errors import InputError, Note
from betacore.estimators import ESTIMATORS
from betacore.inference.estimators.solving import Effort, fit_latents
from betacore.inference.fitting import fit_one_table
from betacore.inference.result import FitResult
from betacore.model.solver import FOR_ROUGH
from betacore.text import listing, sentence

PLAIN_MISFIT = 0.005  # the chance of leaving a true model, for each kind of misfit whose remedy is costly
CHEAP_REMEDY = 0.02  # and for one whose remedy costs a parameter or two


class Choice(NamedTuple):
    key: str
    latent: str | None  # whose key it is, if any's
    title: str  # what was chosen, as a noun phrase
    evidence: str  # a clause
    keys: dict[str, Any]  # all that it sets: its own key, and any that must change with it
    instead: Any = None  # for a key that goes by name: the entry that overrules it

    @property
    def note(self) -> Note:
        return Note(self.key, str(sentence(f"{self.title}, because {self.evidence}")))


def applied(stated: Analysis, choices: Iterable[Choice]) -> Analysis:
    for each in choices:
        stated = with_keys(stated, each.latent, each.keys)
    return stated


def explicit(analysis: Analysis) -> Analysis:
    """With every open key stated, whether or not it left its default."""
    analysis = with_keys(analysis, None, {key: getattr(analysis, key) for key in OPEN_KEYS})
    for name, design in analysis.latent.items():
        own = {key: value for key, value in design if key in OPEN_LATENT_KEYS}
        analysis = with_keys(analysis, name, own)
    return analysis


@dataclass
class Draft:
    data: pd.DataFrame
    stated: Analysis
    validation: pd.DataFrame | None
    choices: list[Choice] = field(default_factory=list)
    held: set[tuple[str, str | None]] = field(default_factory=set)
    aside: tuple[Outliers, ...] = ()  # the rows that no rule is to see
    _samples: dict[str, Sample] = field(default_factory=dict)
    _trials: dict[str, FitResult] = field(default_factory=dict)

    @property
    def analysis(self) -> Analysis:
        return applied(self.stated, self.choices)

    def is_open(self, key: str, latent: str | None = None) -> bool:
        own = self.stated if latent is None else self.stated.latent[latent]
        return key in type(own).model_fields and key not in own.model_fields_set and not self.is_held(key, latent)

    def hold(self, key: str, latent: str | None = None) -> None:
        """No later rule may change it."""
        self.held.add((key, latent))

    def is_held(self, key: str, latent: str | None = None) -> bool:
        return (key, latent) in self.held

    def leaves_open(self, keys: Mapping[str, Any], latent: str | None = None) -> bool:
        def is_open(key: str) -> bool:
            if key in BY_NAME_KEYS:
                return not set(map(level_key, keys[key])) & set(map(level_key, getattr(self.stated, key)))
            return self.is_open(key, latent)

        return all(map(is_open, keys))

    def choose(self, key: str, value: Any, title: str, evidence: str, latent: str | None = None) -> None:
        self.make(Choice(key, latent, title, evidence, {key: value}))

    def make(self, choice: Choice) -> None:
        """In place of any earlier choice of its key. A longer list of terms keeps the evidence for the shorter."""
        if choice.key not in BY_NAME_KEYS:
            if isinstance(choice.keys[choice.key], tuple):
                earlier = [each.evidence for each in self.choices if each[:2] == choice[:2]]
                choice = choice._replace(evidence=listing([*earlier, choice.evidence]))
            self.forget(choice.key, choice.latent)
        self.choices = [*self.choices, choice]

    def forget(self, key: str, latent: str | None = None) -> None:
        self.choices = [each for each in self.choices if each[:2] != (key, latent)]

    def adopt(self, *choices: Choice, provided: "Callable[[Draft], object] | None" = None) -> bool:
        """Makes these choices, unless what is `provided` is then false or refused: by default, `has_first_stage`."""
        before = self.choices
        for each in choices:
            self.make(each)
        with contextlib.suppress(InputError):
            if (provided or Draft.has_first_stage)(self):
                return True
        self.choices = before
        return False

    def has_first_stage(self) -> bool:
        """Raises InputError if the measurements' model cannot be estimated."""
        if (design := self.unshaped().design).readings and not self.rakes:
            fit_latents(design)
        return True

    def has_maximum(self, **keys: Any) -> bool:
        try:
            return self.trial(**keys).status == "ok"
        except InputError:
            return False

    @property
    def rakes(self) -> bool:
        return ESTIMATORS[self.analysis.estimator].rakes

    @cached_property
    def columns(self) -> Columns:
        return columns_for(self.data, self.stated)

    @cached_property
    def external(self) -> Columns | None:
        return None if self.validation is None else validation_columns(self.validation, self.stated)

    def sample(self, **keys: Any) -> Sample:
        analysis = changed(self.analysis, **keys)
        if (key := analysis.model_dump_json()) not in self._samples:
            self._samples[key] = without(prepare(self.data, analysis, self.validation), self.aside)
        return self._samples[key]

    def set_aside(self, outliers: tuple[Outliers, ...]) -> None:
        if outliers != self.aside:
            self.aside, self._samples, self._trials = outliers, {}, {}

    def described(self, **keys: Any) -> Sample:
        """For looking at the rows and their measurements. It asks as little of the response as it can."""
        return self.sample(estimator="pml" if self.stated.random else "raking" if self.rakes else "ql", **keys)

    def unshaped(self, **keys: Any) -> Sample:
        """As `described`, before the scale of an error is known: a log may need that to be multiplicative."""
        return self.described(shape={}, knots={}, **keys)

    def trial(self, **keys: Any) -> FitResult:
        """With the quickest intervals and integrals, since no estimate is read, and on one completed table."""
        estimator = "pml" if ESTIMATORS[self.analysis.estimator].plugs_in else self.analysis.estimator
        sample = self.sample(**{"estimator": estimator, "interval": "wald"} | keys)
        if (key := sample.analysis.model_dump_json()) not in self._trials:
            self._trials[key] = fit_one_table(sample, Effort(tolerance=FOR_ROUGH, rough=True))
        return self._trials[key]
