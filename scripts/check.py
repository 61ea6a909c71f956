"""Installs the development tools into .venv, then lints, type-checks and tests.

Arguments go to pytest. Without any, the slow browser tests are left out; `tests` runs everything.
"""

import sys

from environment import FOR_DEVELOPERS, install, run

install(FOR_DEVELOPERS)
run("-m", "ruff", "check")
run("-m", "ruff", "format", "--check")
run("-m", "mypy")
run("-m", "pytest", "--numprocesses", "2", "--dist", "loadfile", *(sys.argv[1:] or ["--ignore", "tests/browser"]))
