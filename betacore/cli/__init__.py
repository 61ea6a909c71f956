"""The `betacore` command."""

import argparse
import io
import sys
from collections.abc import Sequence

from betacore.cli import fit, simulate
from betacore.errors import InputError
from betacore.version import __version__

EXIT_REFUSED, EXIT_INTERRUPTED = 2, 130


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
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="betacore",
        description="Errors-in-variables beta regression. With no command, opens the dashboard; "
        "Streamlit's flags, such as --server.port 8600, pass through.",
    )
    parser.add_argument("--version", action="version", version=f"betacore {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    # No abbreviations: a later flag could make one ambiguous, and break a script that used it.
    fit.describe(commands.add_parser("fit", help="fit a formula or an analysis file to a table", allow_abbrev=False))
    simulate.describe(commands.add_parser("simulate", help="run a simulation study", allow_abbrev=False))
    return parser
