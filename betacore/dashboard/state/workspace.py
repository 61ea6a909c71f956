"""Everything that one user is working on: the data, the choices and the results."""

import contextlib
import copy
import secrets
import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from betacore.advice.choices import applied, explicit
from betacore.advice.earlier import EARLIER_RULES
from betacore.advice.recommend import RULES, STAGES, Advice, advise_in_stages
from betacore.analysis import (
    BY_NAME_KEYS,
    CLEANING_KEYS,
    DISPLAY_KEYS,
    Analysis,
    ReadOptions,
    changed,
    for_fitting,
    without_display,
)
from betacore.dashboard.hosting import memory
from betacore.dashboard.hosting.jobs import Job, start_workers
from betacore.dashboard.state import project
from betacore.dashboard.state.cache import Cache, Key
from betacore.dashboard.state.choosing import advice_from
from betacore.dashboard.state.dataset import Dataset, Slot, Unread
from betacore.dashboard.state.form import NOTHING, Form, default_of
from betacore.dashboard.state.models import FIRST, Models
from betacore.data.sample.preparing import prepare
from betacore.data.sample.sample import Sample
from betacore.data.table.cells import level_key
from betacore.data.table.columns import Columns
from betacore.data.table.combining import columns_for, recoded_columns
from betacore.data.table.formulas import passes
from betacore.errors import InputError
from betacore.estimators import ESTIMATORS, EstimatorKey
from betacore.examples import Example
from betacore.inference.batches import Runner
from betacore.inference.criteria import Candidate
from betacore.model.arrays import Array
from betacore.report.reader import Reader

Result = TypeVar("Result")
SET_ASIDE = "models set aside"


@dataclass(frozen=True)
class WithoutData:
    """The key of a result that does not depend on the open files, and so survives a change of them."""

    key: Hashable


def _form_of(example: Example) -> Form:
    return Form.of(Analysis.from_json(example.analysis.read_bytes()), recommended=True)


@dataclass
class Workspace:
    files: dict[Slot, Dataset] = field(default_factory=dict)
    unread: dict[Slot, Unread] = field(default_factory=dict)
    models: Models = field(default_factory=Models)
    owner: str = ""
    session: str = ""  # Streamlit's, of the page that last worked here
    choices: dict[str, Any] = field(default_factory=dict)  # those that are no part of the analysis
    scores: dict[Hashable, Candidate] = field(default_factory=dict)  # of every model fitted so far
    uploads: dict[str, InputError | None] = field(default_factory=dict)  # those already read, with any refusal
    choosing: dict[str, Hashable] = field(default_factory=dict)  # the key of each model's latest recommendation
    last_active: float = field(default_factory=time.monotonic)
    # In every download's name. Streamlit tells files apart by name and a sample of their content, across all
    # users, and the gate hands a file only to the workspace whose token it bears.
    token: str = field(default_factory=lambda: secrets.token_hex(6))
    cache: Cache = field(default_factory=Cache)
    # Two uploads can arrive together, each in a thread of its own.
    lock: threading.RLock = field(default_factory=threading.RLock)

    @property
    def form(self) -> Form:
        return self.models.forms[self.models.current]

    @form.setter
    def form(self, form: Form) -> None:
        self.models.forms[self.models.current] = form

    def at(self, name: str) -> "Workspace":
        """A view in which another model is the current one."""
        return replace(self, models=Models(self.models.forms, name))

    def copy(self) -> "Workspace":
        """For a second tab. A `Dataset` never changes, so the two can share it."""
        models, choices = copy.deepcopy((self.models, self.choices))
        return Workspace(dict(self.files), dict(self.unread), models, self.owner, choices=choices)

    def project(self) -> bytes:
        slots: tuple[project.SavedSlot, ...] = ("reading", "validation_reading")
        files = {s: project.File(f.file_name, f.content, f.reading) for s in slots if (f := self.files.get(s))}
        # As they are now: the user may go on editing while this waits for a recommendation.
        models = Models(copy.deepcopy(self.models.forms), self.models.current)
        now, chosen = replace(self, models=models, choosing={}), {}
        for name in (name for name, form in models.forms.items() if form.recommended and self.data):
            with contextlib.suppress(InputError):  # an unfinished model has no numbers to keep
                if (advice := now.at(name).advice(patient=True)).refusal is None:
                    chosen[name] = advice.choices
        return project.write(files, models, chosen)

    def open_project(self, content: bytes) -> None:
        files, models = project.read(content)
        self.files = {slot: self._read(*file) for slot, file in files.items()}
        self.models, self.unread = models, {}
        self.cache.keep_only(self._digests, None)

    def open_upload(self, name: str, content: bytes) -> None:
        if project.is_project(content):
            self.open_project(content)
        else:
            self.open_file("reading", name, content)

    def wipe(self) -> None:
        """In place, since widgets and stale pages still hold this object."""
        self.cache.keep_only()
        vars(self).update(vars(Workspace(owner=self.owner)))

    def _read(self, name: str, content: bytes, reading: ReadOptions, example: Example | None = None) -> Dataset:
        self.cache.make_room(needed := memory.PER_FILE_BYTE * len(content))
        with memory.reserve(needed):
            dataset = Dataset.of(name, content, reading, example)
        memory.require(0)  # the reservation was only an estimate
        start_workers(self.owner)
        return dataset

    def open_example(self, example: Example) -> None:
        self.files = {"reading": self._read(example.title, example.data.read_bytes(), ReadOptions(), example)}
        self.models, self.unread = Models({FIRST: _form_of(example)}), {}
        self.cache.keep_only(self._digests, None)

    def open_file(self, slot: Slot, name: str, content: bytes, reading: ReadOptions | None = None) -> None:
        """The models are kept for new data, unless those are unrelated. A refused file changes nothing."""
        old = self.files.get(slot)
        if reading is None:  # options chosen for one file say nothing about the next
            reading = (
                ReadOptions(**self.form.keys.get(slot, {})) if old is None or old.content == content else ReadOptions()
            )
        try:
            new = self._read(name, content, reading)
        except InputError as error:
            if error.code != "reading":
                raise
            self.unread[slot] = Unread(name, content, reading, error.message)
            return
        if old and (old.content, old.reading.sheet) != (content, reading.sheet) and slot == "reading":
            if old.example and self.form == _form_of(old.example):
                self.form = Form()
            for form in self.models.forms.values():
                form.keys["exclude_rows"] = ()  # those numbers meant rows of the other table
                combine = form.keys["combine"]
                if combine and not {combine["by"], *combine["readings"]} <= set(new.frame.columns):
                    form.set_combine(None, {})
        if slot != "patients" and (old is None or old.digest != new.digest):
            for form in self.models.forms.values():
                form.saved = None
        self.files[slot] = new
        for form in (each for each in self.models.forms.values() if slot in each.keys):
            form.keys[slot] = reading.model_dump()
            self.models.forget_edits()
        if old and slot == "reading" and old.content != content and self._is_unrelated(old, new):
            self.models.remember()  # so that Undo brings them back
            self.models.forms, self.models.current = {FIRST: Form()}, FIRST
            self.form.keys[slot] = reading.model_dump()
            self.choices[SET_ASIDE] = True
        self.discard(slot)
        self.cache.keep_only(self._digests, None)

    def _is_unrelated(self, old: Dataset, new: Dataset) -> bool:
        """Whether the new file lacks most of the columns that the models use. One renamed column is worth mending."""
        before, after = ({level_key(str(name)) for name in each.frame.columns} for each in (old, new))
        used = before & set().union(*(form.columns_named for form in self.models.forms.values()))
        return bool(used) and len(used & after) < len(used) / 2

    def discard(self, slot: Slot) -> None:
        self.unread.pop(slot, None)

    def open_analysis(self, content: bytes) -> None:
        """Also reads the open files again, in the way that the analysis says."""
        analysis, files = Analysis.from_json(content), dict(self.files)
        for slot, old in self.files.items():
            if (reading := getattr(analysis, slot, old.reading)) != old.reading and slot not in self.unread:
                files[slot] = self._read(old.name, old.content, reading, old.example)
        if any(files[slot] is not old for slot, old in self.files.items()):
            self.models.forget_edits()
        self.form, self.files = Form.of(analysis), files
        self.models.settle_filters()
        for slot, waiting in list(self.unread.items()):
            if slot == "patients":
                continue
            if slot in files:
                self.form.keys[slot] = files[slot].reading.model_dump()
            self.open_file(slot, waiting.name, waiting.content, getattr(analysis, slot))

    @property
    def data(self) -> Dataset | None:
        return self.files.get("reading")

    @property
    def validation(self) -> Dataset | None:
        return self.files.get("validation_reading")

    @property
    def uses_validation(self) -> bool:
        return any(latent["knowledge"] == "external" for latent in self.form.latents)

    @property
    def _digests(self) -> Hashable:
        return tuple(each and each.digest for each in (self.data, self.validation))

    def _key(self, key: Hashable) -> Key:
        return None if isinstance(key, WithoutData) else self._digests, key

    def cached(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """`key` must cover everything that the result depends on, apart from the data."""
        return self.cache.get(self._key(key), compute)

    def job(self, key: Hashable, work: Callable[[Runner], Any], stages: int = 1) -> Job:
        def start() -> Job:
            self.cache.make_room(needed := memory.PER_ROW * (len(self.data.frame) if self.data else 0))
            return Job(self.owner, work, needed, stages)

        return self.cached(key, start)

    def started(self, key: Hashable) -> Job | None:
        return self.cache.peek(self._key(key))

    def forget(self, key: Hashable) -> None:
        self.cache.drop(self._key(key))

    def recoded_columns(self) -> Columns:
        """The file's own rows and columns."""
        assert self.data is not None
        return self.cached(
            ("recoded", self.preparation), partial(recoded_columns, self.data.frame, self.form.cleaning())
        )

    def columns(self) -> Columns:
        """The table with its derived columns."""
        assert self.data is not None
        return self.cached(("columns", self.preparation), partial(columns_for, self.data.frame, self.form.cleaning()))

    def clean(self, key: str, name: str, entry: Any) -> None:
        """For every model. It is refused if the table could then not be made."""
        assert self.data is not None
        if entry:
            columns_for(self.data.frame, self.form.cleaning(**{key: self.form.keys[key] | {name: entry}}))
        self.models.clean(key, name, entry)

    @property
    def preparation(self) -> str:
        """The choices that the columns depend on, as a cache key."""
        return repr([self.form.keys[key] for key in CLEANING_KEYS])

    def kept_rows(self) -> Array:
        """The positions of the rows that the filter keeps."""
        return np.flatnonzero(passes(self.columns(), self.form.keys["filter"]) == 1)

    def advice(self, patient: bool = False) -> Advice:
        """Unless it is `patient`, it raises `StillChoosingError` rather than keep a page waiting."""
        stated = self.form.analysis()
        if not self.form.recommended or self.data is None:
            return Advice(stated)
        if (saved := self.form.saved_choices) is not None:
            return Advice(explicit(applied(stated, saved)), saved)
        advice = advice_from(self._recommending(without_display(stated)), patient)
        shown = {key: getattr(stated, key) for key in DISPLAY_KEYS}
        return advice._replace(analysis=changed(advice.analysis, **shown))

    def _recommending(self, stated: Analysis) -> Job:
        assert self.data is not None
        rules = EARLIER_RULES if self.form.earlier_rules else RULES
        key = "advice", stated.to_json(), self.form.earlier_rules
        earlier, self.choosing[self.models.current] = self.choosing.get(self.models.current), key
        if earlier not in self.choosing.values() and (job := self.started(earlier)) and job.running and not job.awaited:
            self.forget(earlier)
        validation = self.validation.frame if self.validation else None
        return self.job(key, partial(advise_in_stages, self.data.frame, stated, validation, rules), STAGES)

    def choose_afresh(self) -> None:
        """After a recommendation that the machine could not finish."""
        for key in self.choosing.values():
            if (job := self.started(key)) and job.future.done() and job.future.exception():
                self.forget(key)

    def analysis(self) -> Analysis:
        """What is fitted and saved: the form, with whatever the data chose."""
        return self.advice().analysis

    def settled(self, key: str, index: int | None = None) -> Any:
        """The value in force of a key that may be open, for the analysis or for one latent."""
        store = self.form.keys if index is None else self.form.latents[index]
        if store[key] is not None and key not in BY_NAME_KEYS:
            return None if store[key] == NOTHING else store[key]
        try:
            analysis = self.analysis()
        except InputError:
            return store[key] or default_of(key)
        return getattr(analysis if index is None else analysis.latent[store["name"]], key, default_of(key))

    def sample(self, estimator: EstimatorKey | None = None) -> Sample:
        analysis = self.analysis()
        return self.sample_for(for_fitting(analysis, estimator or analysis.estimator))

    def sample_for(self, analysis: Analysis) -> Sample:
        assert self.data is not None
        validation = self.validation.frame if self.validation else None
        return self.cached(("sample", analysis.to_json()), partial(prepare, self.data.frame, analysis, validation))

    def reader(self, sample: Sample | None = None) -> Reader:
        """This model's labels, units and steps."""
        return Reader.of(sample or self.sample(), self.analysis())

    def corrected_sample(self) -> Sample:
        """As an estimator that corrects for the error would see it, whichever was chosen."""
        if beside := self.analysis().beta_beside:
            return self.sample(beside)
        if ESTIMATORS[self.settled("estimator")].rakes:
            return self.sample()
        return self.sample("ql" if ESTIMATORS[self.settled("estimator")].mean_only else "pml")
