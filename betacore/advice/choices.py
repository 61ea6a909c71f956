"""An analysis whose open keys are being settled, one at a time and each with its evidence."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from betacore.analysis import OPEN_KEYS, OPEN_LATENT_KEYS, Analysis, changed
from betacore.data.preparing import prepare
from betacore.data.sample import Sample
from betacore.errors import Note


class Choice(NamedTuple):
    key: str
    latent: str | None  # whose key it is, if any's
    title: str  # what was chosen, as a noun phrase
    evidence: str  # a clause

    @property
    def note(self) -> Note:
        return Note(self.key, f"{self.title[0].upper()}{self.title[1:]}, because {self.evidence}.")


def with_keys(analysis: Analysis, latent: str | None, keys: Mapping[str, Any]) -> Analysis:
    if latent is None:
        return changed(analysis, **keys)
    return changed(analysis, latent=analysis.latent | {latent: analysis.latent[latent].model_copy(update=keys)})


@dataclass
class Draft:
    data: pd.DataFrame
    stated: Analysis
    validation: pd.DataFrame | None
    choices: list[Choice] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.analysis = self.stated

    def is_open(self, key: str, latent: str | None = None) -> bool:
        return key not in (self.stated if latent is None else self.stated.latent[latent]).model_fields_set

    def choose(self, key: str, value: Any, title: str, evidence: str, latent: str | None = None) -> None:
        self.forget(key, latent)
        self.analysis = with_keys(self.analysis, latent, {key: value})
        self.choices.append(Choice(key, latent, title, evidence))

    def forget(self, key: str, latent: str | None = None) -> None:
        assert self.is_open(key, latent)
        default = getattr(self.stated if latent is None else self.stated.latent[latent], key)
        self.analysis = with_keys(self.analysis, latent, {key: default})
        self.choices = [each for each in self.choices if each[:2] != (key, latent)]

    def sample(self, **keys: Any) -> Sample:
        return prepare(self.data, changed(self.analysis, **keys), self.validation)

    def explicit(self) -> Analysis:
        """With every open key stated, whether or not it left its default."""
        analysis = with_keys(self.analysis, None, {key: getattr(self.analysis, key) for key in OPEN_KEYS})
        for name, design in self.analysis.latent.items():
            analysis = with_keys(analysis, name, {key: getattr(design, key) for key in OPEN_LATENT_KEYS})
        return analysis
