"""Installs the development tools into .venv, then lints, type-checks and tests.

Arguments go to pytest. Without any, the browser tests and those marked slow are left out; `tests` runs everything.
"""

import sys

from environment import FOR_DEVELOPERS, install, run

install(FOR_DEVELOPERS)
run("-m", "ruff", "check")
run("-m", "ruff", "format", "--check")
run("-m", "mypy")
# In their own order the files with few but slow tests come early, and both processes end together.
in_parallel = "--numprocesses", "2", "--dist", "loadfile", "--no-loadscope-reorder"
run("-m", "pytest", *in_parallel, *(sys.argv[1:] or ["--ignore", "tests/browser", "-m", "not slow"]))
