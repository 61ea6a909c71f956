"""Everything that one user is working on: the data, the choices and the results."""

import secrets
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from betacore.analysis import Analysis, Estimator, Reading, for_fitting
from betacore.dashboard.dataset import Dataset, Slot, Unread
from betacore.dashboard.form import Form
from betacore.dashboard.hosting import memory
from betacore.dashboard.hosting.jobs import Job
from betacore.data.columns import Columns
from betacore.data.design import Array
from betacore.data.formulas import derive, passes
from betacore.data.sample import Sample, prepare
from betacore.errors import InputError
from betacore.examples import Example
from betacore.inference.batches import Runner
from betacore.inference.criteria import Score

Result = TypeVar("Result")
Key = tuple[Hashable, ...]
MOST_RESULTS = 80
RECENT_RESULTS = 15  # about what one page needs
MOST_RUNNING = 8
MOST_DOWNLOADS = 600


def _form_of(example: Example) -> Form:
    return Form.of(Analysis.from_json(example.analysis.read_bytes()))


@dataclass
class Workspace:
    files: dict[Slot, Dataset] = field(default_factory=dict)
    unread: dict[Slot, Unread] = field(default_factory=dict)
    form: Form = field(default_factory=Form)
    choices: dict[str, Any] = field(default_factory=dict)  # those that are no part of the analysis
    scores: dict[Hashable, Score] = field(default_factory=dict)  # of every model fitted so far
    downloads: dict[tuple[str, str], Callable[[], bytes | str]] = field(default_factory=dict)
    last_active: float = field(default_factory=time.monotonic)
    # In every download's name. Streamlit tells files apart by name and a sample of their content, across all
    # users, and the gate hands a file only to the workspace whose token it bears.
    token: str = field(default_factory=lambda: secrets.token_hex(6))
    _results: OrderedDict[Key, Any] = field(default_factory=OrderedDict)
    _lock: threading.RLock = field(default_factory=threading.RLock)  # two tabs share one workspace

    def wipe(self) -> None:
        """In place, since widgets and stale pages still hold this object."""
        with self._lock:
            for key in list(self._results):
                self._drop(key)
            vars(self).update(vars(Workspace()), _lock=self._lock)

    @property
    def _running(self) -> list[Key]:
        with self._lock:
            return [key for key, result in self._results.items() if isinstance(result, Job) and result.running]

    @property
    def busy(self) -> bool:
        return bool(self._running)

    def _make_room(self, needed: int) -> None:
        """At the cost of this user's own older results, which can be computed again, and never of another's."""
        if not memory.has_room(needed):
            with self._lock:
                for key in set(list(self._results)[:-RECENT_RESULTS]) - set(self._running):
                    self._drop(key)
            memory.release()

    def _read(self, name: str, content: bytes, reading: Reading, example: Example | None = None) -> Dataset:
        self._make_room(needed := memory.PER_FILE_BYTE * len(content))
        with memory.reserve(needed):
            dataset = Dataset.of(name, content, reading, example)
        if not memory.has_room():  # a compressed file can unpack to far more than was reserved
            raise memory.full()
        return dataset

    def open_example(self, example: Example) -> None:
        self.files = {"reading": self._read(example.title, example.data.read_bytes(), Reading(), example)}
        self.form, self.unread = _form_of(example), {}
        self._drop_results_of_other_data()

    def open_file(self, slot: Slot, name: str, content: bytes, reading: Reading | None = None) -> None:
        """The model is kept for new data, unless it is an example's own. A refused file changes nothing."""
        old = self.files.get(slot)
        if reading is None:  # options chosen for one file say nothing about the next
            reading = Reading(**self.form.keys.get(slot, {})) if old is None or old.content == content else Reading()
        try:
            new = self._read(name, content, reading)
        except InputError as error:
            if error.code != "reading":
                raise
            self.unread[slot] = Unread(name, content, reading, str(error))
            return
        if old and old.content != content and slot == "reading":
            if old.example and self.form == _form_of(old.example):
                self.form = Form()
            self.form.keys["exclude_rows"] = ()  # those numbers meant rows of the other file
        self.files[slot] = new
        if slot in self.form.keys:
            self.form.keys[slot] = reading.model_dump()
        self.discard(slot)
        self._drop_results_of_other_data()

    def discard(self, slot: Slot) -> None:
        self.unread.pop(slot, None)

    def open_analysis(self, content: bytes) -> None:
        """Also reads the open files again, in the way that the analysis says."""
        analysis, files = Analysis.from_json(content), dict(self.files)
        for slot, old in self.files.items():
            if (reading := getattr(analysis, slot, old.reading)) != old.reading and slot not in self.unread:
                files[slot] = self._read(old.name, old.content, reading, old.example)
        self.form, self.files = Form.of(analysis), files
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

    def _key(self, key: Hashable) -> Key:
        return (*(each and each.digest for each in (self.data, self.validation)), key)

    def cached(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """`key` must cover everything that the result depends on, apart from the data."""
        with self._lock:
            key = self._key(key)
            if key not in self._results:
                self._results[key] = compute()
            self._results.move_to_end(key)
            result, running = self._results[key], self._running
            spare = [old for old in self._results if old not in running]
            for old in running[:-MOST_RUNNING] + spare[:-MOST_RESULTS]:
                self._drop(old)
            return result

    def offer(self, tab: str, name: str, build: Callable[[], bytes | str]) -> None:
        with self._lock:
            self.downloads.pop((tab, name), None)
            self.downloads[tab, name] = build
            if len(self.downloads) > MOST_DOWNLOADS:
                del self.downloads[next(iter(self.downloads))]

    def has(self, key: Hashable) -> bool:
        return self._key(key) in self._results

    def job(self, key: Hashable, work: Callable[[Runner], Any]) -> Job:
        def start() -> Job:
            self._make_room(needed := memory.PER_ROW * (len(self.data.frame) if self.data else 0))
            return Job(self.token, work, needed)

        return self.cached(key, start)

    def forget(self, key: Hashable) -> None:
        with self._lock:
            self._drop(self._key(key))

    def _drop_results_of_other_data(self) -> None:
        with self._lock:
            for key in [key for key in self._results if key[0] != self._key(None)[0]]:
                self.downloads.clear()
                self._drop(key)

    def _drop(self, key: Key) -> None:
        if isinstance(result := self._results.pop(key, None), Job):
            result.cancel()

    def columns(self) -> Columns:
        """The table with its derived columns."""

        def build() -> Columns:
            assert self.data is not None
            columns = Columns(self.data.frame, self.form.keys["missing"])
            derive(columns, self.form.keys["derive"])
            return columns

        return self.cached(("columns", self.preparation), build)

    @property
    def preparation(self) -> str:
        """The choices that the columns depend on, as a cache key."""
        return repr([self.form.keys[key] for key in ("derive", "missing")])

    def kept_rows(self) -> Array:
        """The positions of the rows that the filter keeps."""
        return np.flatnonzero(passes(self.columns(), self.form.keys["filter"]) == 1)

    def sample(self, estimator: Estimator | None = None) -> Sample:
        analysis = self.form.analysis()
        analysis = for_fitting(analysis, estimator or analysis.estimator)
        assert self.data is not None
        frames = self.data.frame, self.validation.frame if self.validation else None
        return self.cached(("sample", analysis.to_json()), lambda: prepare(frames[0], analysis, frames[1]))
