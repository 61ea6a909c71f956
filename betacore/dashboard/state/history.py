"""The way back and forth through everything that the user did to the work, with a name for each action."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from betacore.dashboard.state.dataset import Dataset, Slot
from betacore.project.form import Form

MOST_UNDONE = 50


@dataclass(frozen=True)
class Moment:
    """The whole of the work. Its forms are copies, which nothing changes."""

    files: dict[Slot, Dataset]
    forms: dict[str, Form]
    current: str = field(compare=False)  # to look at another model is no change
    let_go: tuple[str, ...] = field(default=(), compare=False)  # the names of files that were too large to keep

    def without(self, file: Dataset) -> "Moment":
        kept = {slot: each for slot, each in self.files.items() if each is not file}
        return self if len(kept) == len(self.files) else replace(self, files=kept, let_go=(*self.let_go, file.name))


class Step(NamedTuple):
    name: str  # in Markdown. It follows "Undo"
    leads_to: Moment  # when it is undone, or redone
    is_upload: bool  # all it did was to put another table under the models


@dataclass
class History:
    past: list[Step] = field(default_factory=list)  # the latest last
    future: list[Step] = field(default_factory=list)  # the nearest last

    def record(self, step: Step) -> None:
        self.past, self.future = [*self.past[1 - MOST_UNDONE :], step], []

    @property
    def undoable(self) -> str | None:
        return self.past[-1].name if self.past else None

    @property
    def redoable(self) -> str | None:
        return self.future[-1].name if self.future else None

    def back(self, now: Moment) -> Moment:
        return _move(self.past, self.future, now)

    def forth(self, now: Moment) -> Moment:
        return _move(self.future, self.past, now)

    def before_uploads(self, now: Moment) -> Moment:
        """The work as the user last left it. A table that was opened and never worked on counts for nothing."""
        for step in reversed(self.past):
            if not step.is_upload:
                break
            now = step.leads_to
        return now

    def keep_files_within(self, room: int, still_open: list[Dataset]) -> None:
        """Closed files go, the farthest first, until they take so many bytes at most. The models stay."""
        steps = [*self.past, *self.future]
        closed = {id(each): each for step in steps for each in step.leads_to.files.values()}
        files = [each for each in closed.values() if not any(each is other for other in still_open)]
        while sum(each.size for each in files) > room:
            gone = files.pop(0)
            self.past, self.future = (
                [step._replace(leads_to=step.leads_to.without(gone)) for step in own]
                for own in (self.past, self.future)
            )


def _move(source: list[Step], target: list[Step], now: Moment) -> Moment:
    if not source:
        return now
    step = source.pop()
    target.append(step._replace(leads_to=now))
    return step.leads_to
