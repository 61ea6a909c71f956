"""The named models of one piece of work.

Each form holds its own cleaning, so that it is a whole analysis. But cleaning belongs to the data, so every edit of it
comes through here and reaches all of them. They differ only if an older project or an analysis file made them.
"""

import copy
import itertools
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from betacore.analysis import CLEANING_KEYS
from betacore.errors import InputError
from betacore.expression import in_plain_words
from betacore.project.form import Form, Spread
from betacore.text import quote

MOST_MODELS, LONGEST_NAME = 12, 60
FIRST = "Model 1"


@dataclass
class Models:
    forms: dict[str, Form] = field(default_factory=lambda: {FIRST: Form()})
    current: str = FIRST

    def choose(self, name: str) -> None:
        self.current = name if name in self.forms else self.current

    def title(self, name: str) -> str:
        """As it is shown anywhere: with its subgroup."""
        subgroup = self.forms[name].subgroup
        return f"{name} ({in_plain_words(subgroup)})" if subgroup else name

    @property
    def is_blank(self) -> bool:
        return all(form.is_blank for form in self.forms.values())

    def add(self, form: Form) -> None:
        if len(self.forms) >= MOST_MODELS:
            raise InputError(f"At most {MOST_MODELS} models can be kept. Delete one first.")
        name = next(f"Model {n}" for n in itertools.count(len(self.forms) + 1) if f"Model {n}" not in self.forms)
        self.forms[name], self.current = form, name

    def duplicate(self) -> None:
        self.add(copy.deepcopy(self.forms[self.current]))

    def add_blank(self) -> None:
        self.add(self.forms[self.current].blank())

    def rename(self, name: str) -> None:
        if not (name := name.strip()[:LONGEST_NAME]) or (name in self.forms and name != self.current):
            raise InputError(f"The name {quote(name)} is empty or already taken. Choose another.")
        self.forms = {name if old == self.current else old: form for old, form in self.forms.items()}
        self.current = name

    def delete(self) -> None:
        if len(self.forms) > 1:
            del self.forms[self.current]
            self.current = next(iter(self.forms))

    def share(self, key: str, value: Any) -> None:
        for form in self.forms.values():
            form.keys[key] = value

    def clean(self, key: str, name: str, entry: Any) -> None:
        """Sets one column's entry under a cleaning key, or removes it if it is empty."""
        for form in self.forms.values():
            entries = form.keys[key] | {name: copy.deepcopy(entry)}
            form.keys[key] = {each: own for each, own in entries.items() if own}

    def rename_column(self, old: str, new: str, in_file: Collection[str] = ()) -> None:
        for form in self.forms.values():
            form.rename_column(old, new, in_file)

    def set_combine(self, combine: dict[str, Any] | None, spread: Spread, before: Spread) -> None:
        for form in self.forms.values():
            form.set_combine(copy.deepcopy(combine), spread, before)

    def treat_as_visits(self, column: str | None = None) -> None:
        for form in self.forms.values():
            form.treat_as_visits(column)

    @property
    def cleaned_otherwise(self) -> list[str]:
        """The models whose cleaning is not that of the one in use."""
        own = self.forms[self.current].keys
        return [name for name, form in self.forms.items() if any(form.keys[key] != own[key] for key in CLEANING_KEYS)]

    def clean_all_alike(self) -> None:
        """As the model in use, which gains the columns that only others had made."""
        own = self.forms[self.current].keys
        cleaning = {key: own[key] for key in CLEANING_KEYS}
        for form, key in itertools.product(self.forms.values(), ("derive", "bands")):
            cleaning[key] = cleaning[key] | {
                name: each for name, each in form.keys[key].items() if name not in own[key]
            }
        for form in self.forms.values():
            form.keys.update(copy.deepcopy(cleaning))

    def settle_filters(self) -> None:
        """Filters that differ between the models are really their subgroups."""
        if len({form.keys["filter"] for form in self.forms.values()}) > 1:
            for form in self.forms.values():
                form.subgroup, form.keys["filter"] = form.condition, None
