"""The `betacore` command."""

import argparse
import io
import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from betacore.analysis import Analysis, Estimator, changed, estimators
from betacore.data.reading.reader import load, read_content
from betacore.data.sample import prepare
from betacore.diagnostics.residuals import residual_table
from betacore.errors import InputError, listing, quote
from betacore.inference.estimators import ESTIMATOR_NAMES
from betacore.inference.fitted import Fitted
from betacore.inference.fitting import fit_sample
from betacore.report.text import as_json, summary_text
from betacore.version import __version__

EXIT_REFUSED, EXIT_NO_MAXIMUM = 2, 3
REPORT_SUFFIXES = (".docx", ".html", ".xlsx", ".zip")


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy console cannot show every column name
            stream.reconfigure(errors="backslashreplace")
    try:
        if not words or (words[0].startswith("--") and words[0] not in ("--help", "--version")):
            from betacore.dashboard.launch import launch

            return launch(words)
        options = _parser().parse_args(words)
        return options.run(options)
    except InputError as error:
        print(f"betacore: {error}", file=sys.stderr)
        return EXIT_REFUSED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="betacore",
        description="Errors-in-variables beta regression. With no command, opens the dashboard; "
        "Streamlit's flags, such as --server.port 8600, pass through.",
    )
    parser.add_argument("--version", action="version", version=f"betacore {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    fit = commands.add_parser(
        "fit",
        help="fit an analysis file to a table",
        epilog="Exit status: 0 fitted, 2 input refused, 3 no usable maximum.",
        allow_abbrev=False,
    )
    fit.add_argument("data", metavar="DATA", type=Path, help="the table")
    fit.add_argument("--spec", metavar="FILE", type=Path, required=True, help="the analysis file")
    fit.add_argument("--validation", metavar="FILE", type=Path, help="the pairs of an external validation")
    fit.add_argument("--json", action="store_true", help="print JSON instead of a table")
    fit.add_argument("--residuals", action="store_true", help="also print each row's residuals")
    fit.add_argument("--report", metavar="FILE", type=Path, help=f"also write a report: {listing(REPORT_SUFFIXES)}")
    fit.add_argument("--patient-rows", action="store_true", help="put the data and the residuals in a .zip report")
    fit.set_defaults(run=_fit)
    return parser


def _fit(options: argparse.Namespace) -> int:
    if options.report and options.report.suffix.lower() not in REPORT_SUFFIXES:
        raise InputError(
            f"Cannot write {quote(options.report.name)}. End its name with one of {listing(REPORT_SUFFIXES)}."
        )
    paths = [path for path in (options.data, options.validation) if path]
    if options.report and options.report.resolve() in map(Path.resolve, paths):
        raise InputError("The report would overwrite the data. Give it another name.")
    analysis, contents = Analysis.from_json(load(options.spec)), list(map(load, paths))
    data, *validation = map(read_content, contents, (analysis.reading, analysis.validation_reading))

    def fit(estimator: Estimator) -> Fitted:
        return fit_sample(prepare(data, changed(analysis, estimator=estimator), *validation))

    fitted = fit(analysis.estimator)
    if options.report:
        _report(options, fitted, fit, [(path.name, content) for path, content in zip(paths, contents, strict=True)])
    if options.json:
        print(json.dumps(as_json(fitted, options.residuals), indent=2, allow_nan=False))
    else:
        print(summary_text(fitted))
        if options.residuals and fitted.status == "ok":
            print(f"\n{residual_table(fitted).to_string(index=False)}")
    return 0 if fitted.status == "ok" else EXIT_NO_MAXIMUM


def _report(
    options: argparse.Namespace, main: Fitted, fit: Callable[[Estimator], Fitted], files: list[tuple[str, bytes]]
) -> None:
    # Imported here because matplotlib and python-docx take longer to load than a fit takes to run.
    from betacore.report import exports
    from betacore.report.document import compose

    fits, refusals = [main], []
    for estimator in estimators(main.analysis)[1:]:
        try:
            fits.append(fit(estimator))
        except InputError as error:
            refusals.append(f"{ESTIMATOR_NAMES[estimator]}: {error}")
    document, suffix = compose(main.analysis, fits, files[0][0], refusals), options.report.suffix.lower()
    if suffix == ".zip":
        content = exports.to_zip(document, [exports.Source(*file) for file in files], options.patient_rows)
    else:
        content = exports.SINGLE_FILES[suffix](document)
    try:
        options.report.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {quote(options.report)}: {error.strerror}. Choose another place.") from None
