"""Everything that one user is working on: the data, the choices and the results."""

import contextlib
import copy
import secrets
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from betacore.advice.recommend import STAGES, Advice, advise_in_stages
from betacore.analysis import BY_NAME_KEYS, CLEANING_KEYS, DISPLAY_KEYS, Analysis, changed, for_fitting, without_display
from betacore.dashboard.hosting import memory
from betacore.dashboard.hosting.jobs import Job
from betacore.dashboard.hosting.settings import settings
from betacore.dashboard.state.cache import Cache, Key
from betacore.dashboard.state.choosing import advice_from
from betacore.dashboard.state.dataset import Dataset, Slot, Unread
from betacore.dashboard.state.history import History, Moment, Step
from betacore.data.sample.footprint import Footprint
from betacore.data.sample.preparing import prepare
from betacore.data.sample.sample import Sample
from betacore.data.table.columns import Columns
from betacore.data.table.combining import columns_for, recoded_columns
from betacore.data.table.formulas import passes
from betacore.errors import InputError
from betacore.estimators import ESTIMATORS, EstimatorKey
from betacore.inference.batches import Runner
from betacore.inference.criteria import Candidate
from betacore.model.arrays import Array
from betacore.project import archive
from betacore.project.answers import NOTHING, default_of
from betacore.project.form import Form
from betacore.project.models import Models
from betacore.report.reader import Reader

Result = TypeVar("Result")
KEPT_FOR_UNDO = 0.1  # the share of the memory budget that closed files may take


@dataclass(frozen=True)
class WithoutData:
    """The key of a result that does not depend on the open files, and so survives a change of them."""

    key: Hashable


@dataclass
class Workspace:
    files: dict[Slot, Dataset] = field(default_factory=dict)
    unread: dict[Slot, Unread] = field(default_factory=dict)
    models: Models = field(default_factory=Models)
    history: History = field(default_factory=History)
    is_upload: bool = False  # of the action under way
    told: list[str] = field(default_factory=list)  # what else the last action did, until a page has said it
    last_saved: object = None  # `_contents`, when they were last in a project file
    waiting_project: tuple[str, bytes] | None = None  # its name and content, until the user agrees to open it
    owner: str = ""
    session: str = ""  # Streamlit's, of the page that last worked here
    choices: dict[str, Any] = field(default_factory=dict)  # those that are no part of the analysis
    scores_by_data: dict[Hashable, dict[Hashable, Candidate]] = field(default_factory=dict)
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
        """For a second tab. A `Dataset` or a `Moment` never changes, so the two can share it."""
        models, choices = copy.deepcopy((self.models, self.choices))
        history = History(list(self.history.past), list(self.history.future))
        files, unread = dict(self.files), dict(self.unread)
        return Workspace(files, unread, models, history, last_saved=self.last_saved, owner=self.owner, choices=choices)

    def moment(self) -> Moment:
        return Moment(dict(self.files), copy.deepcopy(self.models.forms), self.models.current)

    def restore(self, moment: Moment) -> None:
        self.files = dict(moment.files)
        self.models.forms, self.models.current = copy.deepcopy(moment.forms), moment.current
        self.told += [f"{name} was too large to keep. Upload it again." for name in moment.let_go]
        self.tidy()

    @contextlib.contextmanager
    def action(self, name: str) -> Iterator[None]:
        """Every change to the work is made within one of these. If it fails, nothing has changed."""
        with self.lock:
            before, self.is_upload = self.moment(), False
            try:
                yield
                archive.check_savable(self.models)
            except BaseException:
                if self.moment() != before:
                    self.restore(before)
                raise
            if self.moment() != before:
                self.history.record(Step(name, before, self.is_upload))
                self.tidy()

    def undo(self) -> None:
        with self.lock:
            self.restore(self.history.back(self.moment()))

    def redo(self) -> None:
        with self.lock:
            self.restore(self.history.forth(self.moment()))

    def tidy(self) -> None:
        """Lets go of the results of closed files, and of such files beyond their share of memory."""
        self.cache.stop_working_ahead()
        self.cache.keep_only(self._digests, None)
        self.history.keep_files_within(int(KEPT_FOR_UNDO * settings().memory_bytes), list(self.files.values()))

    def make_room(self, needed: int) -> None:
        self.cache.make_room(needed)
        if not memory.has_room(needed):
            self.history.keep_files_within(0, list(self.files.values()))
            memory.release()

    @property
    def saved_files(self) -> dict[archive.SavedSlot, Dataset]:
        """A file that no model uses may be another study's, so it stays out of a project."""
        external = any(form.uses_validation for form in self.models.forms.values())
        slots: list[archive.SavedSlot] = ["reading", "validation_reading"] if external else ["reading"]
        return {slot: self.files[slot] for slot in slots if slot in self.files}

    def _contents(self) -> object:
        return {slot: each.digest for slot, each in self.saved_files.items()}, copy.deepcopy(self.models.forms)

    def mark_saved(self) -> None:
        self.last_saved = self._contents()

    @property
    def has_unsaved(self) -> bool:
        return not self.models.is_blank and self.last_saved != self._contents()

    def project(self) -> bytes:
        files = {slot: archive.File(f.file_name, f.content, f.reading) for slot, f in self.saved_files.items()}
        # As they are now: the user may go on editing while this waits for a recommendation.
        models = Models(copy.deepcopy(self.models.forms), self.models.current)
        now, chosen = replace(self, files=dict(self.files), models=models, choosing={}), {}
        for name in (name for name, form in models.forms.items() if form.recommended and self.data):
            with contextlib.suppress(InputError):  # an unfinished model has no numbers to keep
                if (advice := now.at(name).advice(patient=True)).refusal is None:
                    chosen[name] = advice.choices
        content, self.last_saved = archive.write(files, models, chosen), now._contents()
        return content

    def wipe(self) -> None:
        """In place, since widgets and stale pages still hold this object."""
        self.cache.keep_only()
        vars(self).update(vars(Workspace(owner=self.owner)))

    @property
    def data(self) -> Dataset | None:
        return self.files.get("reading")

    @property
    def validation(self) -> Dataset | None:
        return self.files.get("validation_reading")

    @property
    def _digests(self) -> Hashable:
        return tuple(each and each.digest for each in (self.data, self.validation))

    @property
    def scores(self) -> dict[Hashable, Candidate]:
        """Of every model fitted so far to the open files."""
        return self.scores_by_data.setdefault(self._digests, {})

    def _key(self, key: Hashable) -> Key:
        return None if isinstance(key, WithoutData) else self._digests, key

    def cached(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """`key` must cover everything that the result depends on, apart from the data."""
        return self.cache.get(self._key(key), compute)

    def job(self, key: Hashable, work: Callable[[Runner], Any], stages: int = 1) -> Job:
        def start() -> Job:
            self.make_room(needed := 0 if isinstance(key, WithoutData) else self._stated_footprint().fitting_bytes)
            return Job(self.owner, work, needed, stages)

        return self.cached(key, start)

    def _stated_footprint(self) -> Footprint:
        try:
            return self._footprint(self.form.analysis())
        except InputError:
            return Footprint(len(self.data.frame) if self.data else 0)

    def _footprint(self, analysis: Analysis) -> Footprint:
        if self.data is None:
            return Footprint(0)
        try:
            return self.cached(("footprint", analysis.to_json()), lambda: Footprint.of(analysis, self.columns()))
        except InputError:  # which the work itself will explain
            return Footprint(len(self.data.frame))

    def start_ahead(self, key: Hashable, work: Callable[[Runner], Any]) -> None:
        """For a page that may be opened next. Any change to the work stops it."""
        if self.started(key) is None:
            self.job(key, work)
            self.cache.ahead.append(self._key(key))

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
            return Advice.of(stated, saved)
        advice = advice_from(self._recommending(without_display(stated)), patient)
        shown = {key: getattr(stated, key) for key in DISPLAY_KEYS}
        return advice._replace(analysis=changed(advice.analysis, **shown))

    def _recommending(self, stated: Analysis) -> Job:
        assert self.data is not None
        key = "advice", stated.to_json(), self.form.earlier_rules
        earlier, self.choosing[self.models.current] = self.choosing.get(self.models.current), key
        if earlier not in self.choosing.values() and (job := self.started(earlier)) and job.running and not job.awaited:
            self.forget(earlier)
        validation = self.validation.frame if self.validation else None
        return self.job(key, partial(advise_in_stages, self.data.frame, stated, validation, self.form.rules), STAGES)

    def choose_afresh(self) -> None:
        """After a recommendation that was cancelled, or that the machine could not finish."""
        for key in self.choosing.values():
            if (job := self.started(key)) and (job.cancelled or (job.future.done() and job.future.exception())):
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

    def settled_per(self) -> str | None:
        """The latents share it."""
        return self.settled("per", 0) if self.form.latents else None

    def sample(self, estimator: EstimatorKey | None = None) -> Sample:
        analysis = self.analysis()
        return self.sample_for(for_fitting(analysis, estimator or analysis.estimator))

    def sample_for(self, analysis: Analysis) -> Sample:
        def prepared() -> Sample:
            assert self.data is not None
            self.make_room(needed := self._footprint(analysis).preparing_bytes)
            with memory.reserve(needed):
                return prepare(self.data.frame, analysis, self.validation.frame if self.validation else None)

        return self.cached(("sample", analysis.to_json()), prepared)

    def reader(self, sample: Sample | None = None) -> Reader:
        """This model's labels, units and steps."""
        return Reader.of(sample or self.sample(), self.analysis())

    def corrected_sample(self) -> Sample:
        """As an estimator that corrects for the error would see it, whichever was chosen."""
        if beside := self.analysis().beta_beside:
            return self.sample(beside)
        estimator = ESTIMATORS[self.settled("estimator")]
        return self.sample(None if estimator.rakes else "ql" if estimator.mean_only else "pml")
