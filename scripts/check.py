"""Installs the development tools into .venv, then lints, type-checks and tests. pytest's flags pass through."""

import sys

from environment import install, run

install("requirements-dev.txt")
run("-m", "ruff", "check")
run("-m", "ruff", "format", "--check")
run("-m", "mypy")
run("-m", "pytest", "--numprocesses", "2", "--dist", "loadfile", *sys.argv[1:])
