"""`betacore fit`."""

import argparse
import json
from pathlib import Path
from typing import Any

from betacore.advice.choices import Choice
from betacore.advice.recommend import advise
from betacore.advice.verdict import Verdict, judge
from betacore.analysis import Analysis, changed, estimators
from betacore.data.reading.reader import load, read_content
from betacore.data.sample.preparing import prepare
from betacore.diagnostics.residuals import residual_table
from betacore.errors import InputError
from betacore.estimators import ESTIMATOR_NAMES, EstimatorKey
from betacore.inference.fitting import fit_sample
from betacore.inference.result import FitResult
from betacore.report.reader import Reader
from betacore.report.writers.text import as_json, full_text
from betacore.text import listing, quote

EXIT_NO_MAXIMUM = 3
TEXT_SUFFIXES = (".docx", ".html")
REPORT_SUFFIXES = (*TEXT_SUFFIXES, ".xlsx", ".zip")


class Inputs:
    """The files that a command names."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.analysis = Analysis.from_json(load(options.spec))
        self.choices: tuple[Choice, ...] | None = None
        self.files = [(path.name, load(path)) for path in (options.data, options.validation) if path]
        readings = self.analysis.reading, self.analysis.validation_reading
        self._tables = [
            read_content(content, reading) for (_, content), reading in zip(self.files, readings, strict=False)
        ]

    def recommend(self) -> None:
        self.analysis, self.choices, refusal = advise(self._tables[0], self.analysis, *self._tables[1:])
        if refusal is not None:
            raise refusal

    def fit(self, estimator: EstimatorKey, **keys: Any) -> FitResult:
        return fit_sample(
            prepare(self._tables[0], changed(self.analysis, estimator=estimator, **keys), *self._tables[1:])
        )


def describe(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 fitted, 2 input refused, 3 no usable maximum."
    parser.add_argument("data", metavar="DATA", type=Path, help="the table")
    parser.add_argument("--spec", metavar="FILE", type=Path, required=True, help="the analysis file")
    parser.add_argument("--validation", metavar="FILE", type=Path, help="the pairs of an external validation")
    parser.add_argument("--recommend", action="store_true", help="let the data choose what the analysis leaves open")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument("--residuals", action="store_true", help="also print each row's residuals")
    parser.add_argument("--report", metavar="FILE", type=Path, help=f"also write a report: {listing(REPORT_SUFFIXES)}")
    for name, what in (
        ("manuscript", "methods and results for a journal"),
        ("supplement", "all that the manuscript omits"),
    ):
        parser.add_argument(f"--{name}", metavar="FILE", type=Path, help=f"also write {what}: {listing(TEXT_SUFFIXES)}")
    parser.add_argument("--patient-rows", action="store_true", help="put the data and the residuals in a .zip report")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    targets = [
        (options.report, REPORT_SUFFIXES),
        (options.manuscript, TEXT_SUFFIXES),
        (options.supplement, TEXT_SUFFIXES),
    ]
    targets = [each for each in targets if each[0]]
    for target, suffixes in targets:
        if target.suffix.lower() not in suffixes:
            raise InputError(f"Cannot write {quote(target.name)}. End its name with one of {listing(suffixes)}.")
        if any(_same_file(target, path) for path in (options.data, options.validation, options.spec) if path):
            raise InputError("The report would overwrite the data or the analysis file. Give it another name.")
    if len({target.resolve() for target, _ in targets}) < len(targets):
        raise InputError("Two documents would be written to one file. Give each its own name.")
    inputs = Inputs(options)
    if options.recommend:
        inputs.recommend()
    fitted = inputs.fit(inputs.analysis.estimator)
    verdict = _write_documents(options, fitted, inputs) if targets else None
    if verdict is None and fitted.status == "ok":
        verdict = judge(fitted, fitted.analysis.steps)
    if options.json:
        print(json.dumps(as_json(fitted, verdict, inputs.choices, options.residuals), indent=2, allow_nan=False))
    else:
        print(full_text(fitted, verdict, inputs.choices))
        if options.residuals and fitted.status == "ok":
            print(f"\n{residual_table(fitted).to_string(index=False)}")
    return 0 if fitted.status == "ok" else EXIT_NO_MAXIMUM


def _same_file(one: Path, other: Path) -> bool:
    """Not by name: Windows and macOS ignore case, and a file can have several."""
    try:
        return one.samefile(other)
    except OSError:
        return False


def _write_documents(options: argparse.Namespace, main: FitResult, inputs: Inputs) -> Verdict | None:
    """Gives their verdict."""
    # Imported here because matplotlib and python-docx take longer to load than a fit takes to run.
    from betacore.report.documents.context import Context
    from betacore.report.documents.manuscript import manuscript
    from betacore.report.documents.report import compose, supplement
    from betacore.report.writers import exports

    analysis, fits, refusals = main.analysis, [main], []
    for estimator in estimators(analysis)[1:]:
        try:
            fits.append(inputs.fit(estimator))
        except InputError as error:
            refusals.append(f"{ESTIMATOR_NAMES[estimator]}: {error}")
    context, article = Context(inputs.files[0][0], refusals, inputs.choices), None
    if main.status == "ok":
        meaning, verdict = context.understood(main, Reader.of(main.sample))
        context = context._replace(meaning=meaning, verdict=verdict)
        zipped = options.report and options.report.suffix.lower() == ".zip"
        article = manuscript(analysis, fits, context) if options.manuscript or options.supplement or zipped else None
    report = compose(analysis, fits, context) if options.report or options.supplement else None

    if options.report and report and options.report.suffix.lower() == ".zip":
        sources = [exports.Source(*file) for file in inputs.files]
        _write(options.report, exports.to_zip(report, sources, options.patient_rows, article))
    rest = report and article and supplement(report, article)
    for path, document in ((options.report, report), (options.manuscript, article), (options.supplement, rest)):
        if path and document and path.suffix.lower() != ".zip":
            _write(path, exports.SINGLE_FILES[path.suffix.lower()](document))
    return context.verdict


def _write(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {quote(path)}: {error.strerror}. Choose another place.") from None
