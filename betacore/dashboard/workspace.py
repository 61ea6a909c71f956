"""Everything that one user is working on: the data, the choices and the results."""

import hashlib
import io
import secrets
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from betacore.analysis import Analysis, Estimator, changed
from betacore.dashboard.form import Form
from betacore.dashboard.jobs import Job
from betacore.data.columns import Columns
from betacore.data.design import Array
from betacore.data.formulas import derive, passes
from betacore.data.reader import read_table
from betacore.data.sample import Sample, prepare
from betacore.examples import Example
from betacore.inference.batches import Runner
from betacore.inference.criteria import Score

Result = TypeVar("Result")
MOST_RESULTS = 60


@dataclass(frozen=True)
class Dataset:
    name: str
    frame: pd.DataFrame
    digest: str  # of the whole content: equal names, sizes or samples of rows prove nothing
    example: Example | None = None

    @classmethod
    def of(cls, name: str, content: bytes, example: Example | None = None) -> "Dataset":
        return cls(name, read_table(io.BytesIO(content)), hashlib.sha256(content).hexdigest(), example)


@dataclass
class Workspace:
    data: Dataset | None = None
    validation: Dataset | None = None
    form: Form = field(default_factory=Form)
    choices: dict[str, Any] = field(default_factory=dict)  # those that are no part of the analysis
    scores: dict[Hashable, Score] = field(default_factory=dict)  # of every model fitted so far
    # Streamlit names a download by its content's sample and its file name, across all users.
    token: str = field(default_factory=lambda: secrets.token_hex(4))
    _results: OrderedDict[Hashable, Any] = field(default_factory=OrderedDict)

    def open_example(self, example: Example) -> None:
        self.data = Dataset.of(example.title, example.data.read_bytes(), example)
        self.form, self.validation = Form.of(Analysis.from_json(example.analysis.read_bytes())), None

    def open_file(self, name: str, content: bytes) -> None:
        """The model is kept for the new data, unless it is an example's own."""
        data, example = Dataset.of(name, content), self.data and self.data.example
        if example and self.form == Form.of(Analysis.from_json(example.analysis.read_bytes())):
            self.form = Form()
        if self.data is not None and self.data.digest != data.digest:
            self.form.keys["exclude_rows"] = ()  # those numbers meant rows of the other file
        self.data = data

    def open_validation(self, name: str, content: bytes) -> None:
        self.validation = Dataset.of(name, content)

    def _key(self, key: Hashable) -> Hashable:
        return (*(each and each.digest for each in (self.data, self.validation)), key)

    def cached(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """`key` must cover everything that the result depends on, apart from the data."""
        key = self._key(key)
        if key not in self._results:
            self._results[key] = compute()
        self._results.move_to_end(key)
        result = self._results[key]
        while len(self._results) > MOST_RESULTS:
            self._drop(next(iter(self._results)))
        return result

    def job(self, key: Hashable, work: Callable[[Runner], Any]) -> Job:
        return self.cached(key, lambda: Job(work))

    def forget(self, key: Hashable) -> None:
        self._drop(self._key(key))

    def _drop(self, key: Hashable) -> None:
        if isinstance(result := self._results.pop(key, None), Job):
            result.cancel()

    def columns(self) -> Columns:
        """The table with its derived columns."""

        def build() -> Columns:
            assert self.data is not None
            columns = Columns(self.data.frame)
            derive(columns, self.form.keys["derive"])
            return columns

        return self.cached(("columns", *self.form.keys["derive"].items()), build)

    def kept_rows(self) -> Array:
        """The positions of the rows that the filter keeps."""
        return np.flatnonzero(passes(self.columns(), self.form.keys["filter"]) == 1)

    def sample(self, estimator: Estimator | None = None) -> Sample:
        analysis = self.form.analysis()
        analysis = changed(analysis, estimator=estimator or analysis.estimator, compare=())
        assert self.data is not None
        frames = self.data.frame, self.validation.frame if self.validation else None
        return self.cached(("sample", analysis.to_json()), lambda: prepare(frames[0], analysis, frames[1]))
