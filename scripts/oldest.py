"""Runs a quick slice of the tests on the oldest version of each dependency that pyproject.toml allows."""

import os
import re
import subprocess
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TOOLS = ("hypothesis", "odfpy", "openpyxl", "pytest", "xlwt")
# Between them, these use every dependency.
SLICE = (
    "tests/data/reading/test_text.py",
    "tests/data/reading/test_formats.py",
    "tests/data/reading/test_long_files.py",
    "tests/data/reading/test_r.py",
    "tests/inference/test_fit.py",
    "tests/diagnostics/test_regression.py",
    "tests/model/test_threads.py",
    "tests/report/test_writers.py",
    "tests/dashboard/test_gate.py",
    "tests/dashboard/test_raking.py::test_raking_works_on_every_page_and_in_a_report[checked_response]",
    "tests/test_cli.py",
)


def main() -> None:
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    oldest = [re.sub("[>~]=", "==", each, count=1) for each in needed]
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
        python = str(Path(folder, "Scripts" if os.name == "nt" else "bin", "python"))
        pip = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*pip, "--no-compile", *oldest, *TOOLS], check=True)
        subprocess.run([python, "-m", "pytest", "--quiet", "-p", "no:cacheprovider", *SLICE], cwd=ROOT, check=True)


if __name__ == "__main__":
    main()
