"""The way back and forth through the edits of the models, with words for each."""

import copy
from dataclasses import dataclass, field
from typing import NamedTuple

from betacore.dashboard.state.form import Form
from betacore.text import listing

MOST_UNDONE = 50
_TOPICS = {
    "the response": ("response", "bounds", "boundary", "response_gold"),
    "the covariates": ("mean", "categorical", "shape", "knots"),
    "the precision": ("precision",),
    "the codes for missing values": ("missing",),
    "the recoding": ("recode",),
    "the new columns": ("derive", "bands"),
    "the filter": ("filter",),
    "the rows left out": ("exclude_rows",),
    "the grouping of the rows": ("combine", "cluster", "random", "weights", "strata", "id"),
    "the imputation": ("impute", "impute_given"),
    "the labels and units": ("labels", "units", "steps"),
}
_TOPIC_OF = {key: topic for topic, keys in _TOPICS.items() for key in keys}


class Moment(NamedTuple):
    forms: dict[str, Form]
    current: str


def difference(before: Moment, after: Moment) -> str:
    """What was done between them, as a noun phrase."""
    added, gone = (
        [name for name in one.forms if name not in other.forms] for one, other in ((after, before), (before, after))
    )
    if added or gone:
        return f"renaming {gone[0]}" if added and gone else f"adding {added[0]}" if added else f"deleting {gone[0]}"
    topics: dict[str, None] = {}
    for name, new in after.forms.items():
        old = before.forms[name]
        if old.latents != new.latents:  # which brings changes of the terms with it
            return "the change to the measurement error"
        topics |= {_TOPIC_OF.get(key, "the method"): None for key in new.keys if old.keys[key] != new.keys[key]}
        topics |= {"the subgroup": None} if old.subgroup != new.subgroup else {}
    return f"the change to {listing(topics or ['the method'], 3)}"


@dataclass
class History:
    past: list[Moment] = field(default_factory=list)  # it ends at the present
    future: list[Moment] = field(default_factory=list)  # the nearest last

    def remember(self, now: Moment) -> None:
        if self.past and self.past[-1].forms == now.forms:
            self.past[-1] = self.past[-1]._replace(current=now.current)
        else:
            self.past, self.future = [*self.past[-MOST_UNDONE:], copy.deepcopy(now)], []

    @property
    def undoable(self) -> str | None:
        return difference(*self.past[-2:]) if len(self.past) > 1 else None

    @property
    def redoable(self) -> str | None:
        return difference(self.past[-1], self.future[-1]) if self.future else None

    def back(self) -> Moment:
        if self.undoable:
            self.future.append(self.past.pop())
        return copy.deepcopy(self.past[-1])

    def forth(self) -> Moment:
        if self.future:
            self.past.append(self.future.pop())
        return copy.deepcopy(self.past[-1])
