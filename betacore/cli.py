"""The `betacore` command."""

import argparse
import io
import json
import sys
from collections.abc import Sequence
from pathlib import Path

from betacore.analysis import Analysis
from betacore.data.reading.reader import load, read_content
from betacore.data.sample import prepare
from betacore.diagnostics.residuals import residual_table
from betacore.errors import InputError
from betacore.inference.fitting import fit_sample
from betacore.report.text import as_json, summary_text
from betacore.version import __version__

EXIT_REFUSED, EXIT_NO_MAXIMUM = 2, 3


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
    fit.set_defaults(run=_fit)
    return parser


def _fit(options: argparse.Namespace) -> int:
    analysis = Analysis.from_json(load(options.spec))
    data = read_content(load(options.data), analysis.reading)
    validation = read_content(load(options.validation), analysis.validation_reading) if options.validation else None
    fitted = fit_sample(prepare(data, analysis, validation))
    if options.json:
        print(json.dumps(as_json(fitted, options.residuals), indent=2, allow_nan=False))
    else:
        print(summary_text(fitted))
        if options.residuals and fitted.status == "ok":
            print(f"\n{residual_table(fitted).to_string(index=False)}")
    return 0 if fitted.status == "ok" else EXIT_NO_MAXIMUM
