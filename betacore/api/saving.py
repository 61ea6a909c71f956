"""Writes a fit's documents and its project to files."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from betacore.analysis import Analysis, ReadOptions, changed
from betacore.api.progress import Progress
from betacore.api.study import Study, with_comparisons
from betacore.data.table.origin import file_rows, origin_of
from betacore.errors import InputError
from betacore.inference.batches import Runner
from betacore.inference.result import FitResult
from betacore.project import archive
from betacore.project.form import Form
from betacore.project.models import FIRST, Models
from betacore.report.documents.blocks import Document
from betacore.report.documents.manuscript import manuscript
from betacore.report.documents.report import compose, supplement
from betacore.text import quote, quoted

DocumentName = Literal["report", "manuscript", "supplement", "project"]
SUFFIXES: dict[DocumentName, tuple[str, ...]] = {
    "report": (".docx", ".html", ".xlsx", ".zip"),
    "manuscript": (".docx", ".html"),
    "supplement": (".docx", ".html"),
    "project": (".betacore",),
}


class Target(NamedTuple):
    path: Path
    document: DocumentName


def check_targets(targets: Sequence[Target], inputs: Iterable[Path | None]) -> None:
    """Before any work is done. No file among the `inputs` is ever overwritten."""
    inputs = list(inputs)
    for path, document in targets:
        if document not in SUFFIXES:
            raise InputError(f"There is no document {quote(document)}. Choose from {quoted(SUFFIXES)}.")
        if path.suffix.lower() not in SUFFIXES[document]:
            endings = " or ".join(SUFFIXES[document])
            raise InputError(f"Cannot write {quote(path.name)} as a {document}. End its name with {endings}.")
        if any(_same_file(path, each) for each in inputs if each):
            raise InputError(f"The {document} would overwrite the data or the analysis file. Give it another name.")
    if len({each.path.resolve() for each in targets}) < len(targets):
        raise InputError("Two documents would be written to one file. Give each its own name.")


def _same_file(one: Path, other: Path) -> bool:
    """Not by name: Windows and macOS ignore case, and a file can have several."""
    try:
        return one.samefile(other)
    except OSError:
        return False


def save(study: Study, fitted: FitResult, targets: Sequence[Target], patient_rows: bool = False) -> None:
    if not study.sources:
        raise InputError("A fit that was pickled no longer has its table. Fit it again from the data.")
    with Progress("Writing", study.jobs) as progress:
        writer = _Writer(study, fitted, patient_rows, progress.runner)
        for path, document in targets:
            content = _project(study) if document == "project" else writer.content(document, path.suffix.lower())
            try:
                path.write_bytes(content)
            except OSError as error:
                raise InputError(f"Cannot write {quote(path)}: {error.strerror}. Choose another place.") from None


def _files(study: Study) -> dict[archive.SavedSlot, archive.File]:
    names = "data", "validation"
    return {slot: each.as_file(name) for slot, each, name in zip(archive.SLOTS, study.sources, names, strict=False)}


def _for_files(study: Study, analysis: Analysis) -> Analysis:
    """As it must be for `_files`, where a table's rows are numbered afresh and its columns lose their labels."""
    sources = zip(archive.SLOTS, study.sources, strict=False)
    readings = {slot: each.file.reading if each.file else ReadOptions() for slot, each in sources}
    if (data := study.sources[0]).file:
        return changed(analysis, **readings)
    excluded = 1 + np.flatnonzero(np.isin(file_rows(data.frame), analysis.exclude_rows))
    labels = origin_of(data.frame).labels | analysis.labels
    return changed(analysis, **readings, exclude_rows=tuple(excluded.tolist()), labels=labels)


def _project(study: Study) -> bytes:
    form = Form.of(_for_files(study, study.stated), recommended=study.choices is not None)
    chosen = {} if study.choices is None else {FIRST: study.choices}
    return archive.write(_files(study), Models({FIRST: form}), chosen)


class _Writer:
    """Composes each document once, however many files need it."""

    def __init__(self, study: Study, fitted: FitResult, patient_rows: bool, runner: Runner) -> None:
        self._study, self._main, self._patient_rows, self._runner = study, fitted, patient_rows, runner

    @cached_property
    def _compared(self) -> tuple[list[FitResult], list[str]]:
        return with_comparisons(self._main, self._runner)

    @cached_property
    def _report(self) -> Document:
        fits, refusals = self._compared
        return compose(self._main.analysis, fits, self._study.context._replace(refusals=refusals), self._runner)

    @cached_property
    def _article(self) -> Document:
        return manuscript(self._main.analysis, self._compared[0], self._study.context)

    def content(self, document: DocumentName, suffix: str) -> bytes:
        from betacore.report.writers import exports  # matplotlib and python-docx take longer to load than a fit takes

        if suffix == ".zip":
            report = self._report
            if self._patient_rows or self._study.sources[0].file:  # or else the script is run on the user's own file
                report = replace(report, analysis=_for_files(self._study, self._main.analysis))
            sources = [exports.Source(file.name, file.content) for file in _files(self._study).values()]
            article = self._article if self._main.status == "ok" else None
            return exports.to_zip(report, sources, self._patient_rows, article)
        if document == "supplement":
            return exports.SINGLE_FILES[suffix](supplement(self._report, self._article))
        return exports.SINGLE_FILES[suffix](self._report if document == "report" else self._article)
