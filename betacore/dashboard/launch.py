"""Starts the dashboard, from a checkout or from an installed wheel."""

from pathlib import Path

from streamlit.web import cli

_PACKAGE = Path(__file__).resolve().parents[1]
APP_FOLDER = _PACKAGE / "_app" if (_PACKAGE / "_app").is_dir() else _PACKAGE.parent


def launch(flags: list[str]) -> int:
    return cli.main(["run", str(APP_FOLDER / "app.py"), *flags], prog_name="betacore")
