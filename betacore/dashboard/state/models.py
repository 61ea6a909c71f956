"""The named models of one piece of work, and the way back through their edits."""

import copy
import itertools
from dataclasses import dataclass, field

from betacore.dashboard.state.form import Form
from betacore.errors import InputError, quote

MOST_MODELS, MOST_UNDONE, LONGEST_NAME = 12, 50, 60
FIRST = "Model 1"


@dataclass
class Models:
    forms: dict[str, Form] = field(default_factory=lambda: {FIRST: Form()})
    current: str = FIRST
    _past: list[tuple[dict[str, Form], str]] = field(default_factory=list, compare=False)  # it ends at the present

    def choose(self, name: str) -> None:
        self.current = name if name in self.forms else self.current

    def duplicate(self) -> None:
        if len(self.forms) >= MOST_MODELS:
            raise InputError(f"At most {MOST_MODELS} models can be kept. Delete one first.")
        name = next(f"Model {n}" for n in itertools.count(len(self.forms) + 1) if f"Model {n}" not in self.forms)
        self.forms[name], self.current = copy.deepcopy(self.forms[self.current]), name

    def rename(self, name: str) -> None:
        if not (name := name.strip()[:LONGEST_NAME]) or (name in self.forms and name != self.current):
            raise InputError(f"The name {quote(name)} is empty or already taken. Choose another.")
        self.forms = {name if old == self.current else old: form for old, form in self.forms.items()}
        self.current = name

    def delete(self) -> None:
        if len(self.forms) > 1:
            del self.forms[self.current]
            self.current = next(iter(self.forms))

    def remember(self) -> None:
        """Called before each page is drawn, so that one step back is one edit, however it was made."""
        if self._past and self._past[-1][0] == self.forms:
            self._past[-1] = self._past[-1][0], self.current
        else:
            self._past = [*self._past[-MOST_UNDONE:], (copy.deepcopy(self.forms), self.current)]

    @property
    def can_undo(self) -> bool:
        return len(self._past) > 1

    def undo(self) -> None:
        self.remember()
        if self.can_undo:
            self._past.pop()
            self.forms, self.current = copy.deepcopy(self._past[-1])

    def forget_edits(self) -> None:
        """They were made for other data."""
        self._past = []
