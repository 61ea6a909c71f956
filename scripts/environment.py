"""Keeps .venv in step with the pinned requirements. Needs nothing but Python."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / ".venv"
PYTHON = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def run(*arguments: str) -> None:
    """Run the environment's Python in the checkout, and stop if it fails."""
    if status := subprocess.run([str(PYTHON), *arguments], cwd=ROOT, check=False).returncode:
        sys.exit(status)


def install(requirements: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 - this runs before anything has checked the version
        sys.exit("Betacore needs Python 3.11 or newer.")
    content = b"".join((ROOT / name).read_bytes() for name in (requirements, "pyproject.toml"))
    stamp = FOLDER / f"installed-{hashlib.sha256(content + bytes(ROOT)).hexdigest()[:16]}"
    if stamp.exists():
        return
    print("Installing into .venv. The first time takes a few minutes.", flush=True)
    if not PYTHON.exists():
        venv.create(FOLDER, with_pip=True)
    for old in FOLDER.glob("installed-*"):
        old.unlink()
    run("-m", "pip", "install", "--quiet", "--requirement", requirements)
    run("-m", "pip", "install", "--quiet", "--no-deps", "--editable", ".")
    stamp.touch()
