"""`betacore fit`."""

import argparse
import json
from pathlib import Path

from betacore.analysis import as_analysis, file_keys, overlaid
from betacore.api.progress import Progress
from betacore.api.saving import SUFFIXES, DocumentName, Target, check_targets, save
from betacore.api.study import Study
from betacore.data.reading.reader import load
from betacore.diagnostics.residuals import residual_table
from betacore.errors import InputError
from betacore.formula.reading import keys_of
from betacore.report.reader import Reader
from betacore.report.writers.text import as_json, full_text
from betacore.text import listing

EXIT_NO_MAXIMUM = 3
DOCUMENTS: dict[DocumentName, str] = {
    "report": "a report",
    "manuscript": "methods and results for a journal",
    "supplement": "all that the manuscript omits",
    "project": "a project for the dashboard, with the data",
}
FORMULA_HELP = 'the model, such as "y ~ age + sex"; it overrules the analysis file'


def describe(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 fitted, 2 input refused, 3 no usable maximum."
    parser.add_argument("data", metavar="DATA", type=Path, help="the table")
    parser.add_argument("--formula", help=FORMULA_HELP)
    parser.add_argument("--spec", metavar="FILE", type=Path, help="the analysis file")
    parser.add_argument("--validation", metavar="FILE", type=Path, help="the pairs of an external validation")
    parser.add_argument("--recommend", action="store_true", help="let the data choose what the analysis leaves open")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument("--residuals", action="store_true", help="also print each row's residuals")
    for name, what in DOCUMENTS.items():
        parser.add_argument(
            f"--{name}", metavar="FILE", type=Path, help=f"also write {what}: {listing(SUFFIXES[name])}"
        )
    parser.add_argument("--patient-rows", action="store_true", help="put the data and the residuals in a .zip report")
    parser.add_argument(
        "--jobs", metavar="N", type=int, default=1, help="processes for long work, or -1 for every core"
    )
    parser.set_defaults(run=run)


def study_of(options: argparse.Namespace, jobs: int = 1) -> Study:
    """From the files and the formula that a command names."""
    if options.spec is None and options.formula is None:
        raise InputError('Say what to fit, with --formula "y ~ age + sex" or with an analysis file under --spec.')
    keys = file_keys(load(options.spec)) if options.spec else {}
    analysis = as_analysis(keys if options.formula is None else overlaid(keys, keys_of(options.formula)))
    return Study.of(options.data, analysis, options.validation, jobs)


def run(options: argparse.Namespace) -> int:
    targets = [Target(path, name) for name in DOCUMENTS if (path := getattr(options, name))]
    check_targets(targets, (options.data, options.validation, options.spec))
    study = study_of(options, options.jobs)
    study = study.recommended() if options.recommend else study
    fitted, verdict = study.fit(), None
    if fitted.status == "ok":
        with Progress("Checking"):
            verdict = study.context.verdict_on(fitted, Reader.of(fitted.sample))
    needs_a_maximum = ("manuscript", "supplement")
    if possible := [each for each in targets if verdict or each.document not in needs_a_maximum]:
        save(study, fitted, possible, options.patient_rows)
    if options.json:
        print(json.dumps(as_json(fitted, verdict, study.choices, options.residuals), indent=2, allow_nan=False))
    else:
        print(full_text(fitted, verdict, study.choices))
        if options.residuals and verdict:
            print(f"\n{residual_table(fitted).to_string(index=False)}")
    return 0 if verdict else EXIT_NO_MAXIMUM
