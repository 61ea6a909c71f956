"""Keeps .venv in step with the pinned requirements, and makes it anew if it is broken. Needs nothing but Python.

Its syntax is that of Python 3.7, so that an old one gets as far as the message that it is too old.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import shutil
import subprocess
import sys
import threading
import time
import venv
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / ".venv"
PYTHON = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
UNFINISHED = FOLDER / "unfinished"  # an interrupted pip can leave a package that only looks installed
FOR_USERS, FOR_DEVELOPERS = "requirements.txt", "requirements-dev.txt"
NEEDED = "import docx, matplotlib, pandas, plotly, pyarrow, pydantic, scipy.special, streamlit"
SECONDS_BETWEEN_NEWS = 5


def run(*arguments: str) -> None:
    """Run the environment's Python in the checkout, and stop if it fails."""
    status = subprocess.run([str(PYTHON), *arguments], cwd=ROOT, check=False).returncode
    if status:
        sys.exit(status)


def install(requirements: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 - this runs before anything has checked the version
        sys.exit(f"Betacore needs Python 3.11 or newer, and this is {sys.version.split()[0]}. Install a newer one.")
    try:
        with _one_at_a_time():
            if not (any(_stamp(each).exists() for each in (requirements, FOR_DEVELOPERS)) and _is_whole()):
                _mend(requirements)
    except KeyboardInterrupt:
        sys.exit("\nThe installation was interrupted. The next start will make it anew.")
    except OSError as error:
        sys.exit(
            f"Cannot install into {FOLDER}: {error}. Close Betacore, or move its folder to one that you can write to."
        )


def _stamp(requirements: str) -> Path:
    content = b"".join((ROOT / name).read_bytes() for name in (requirements, "pyproject.toml"))
    return FOLDER / f"installed-{hashlib.sha256(content + bytes(ROOT)).hexdigest()[:16]}"


def _succeeds(code: str) -> bool:
    try:
        return subprocess.run([str(PYTHON), "-I", "-c", code], capture_output=True, check=False).returncode == 0
    except OSError:
        return False


def _is_whole() -> bool:
    return not UNFINISHED.exists() and _succeeds(NEEDED)


def _mend(requirements: str) -> None:
    print("Installing into .venv. The first time takes a few minutes.", flush=True)
    if not (_is_whole() and _succeeds("import pip")):
        _create()
    UNFINISHED.touch()
    for old in FOLDER.glob("installed-*"):
        old.unlink()
    _pip("--requirement", requirements)
    _pip("--no-deps", "--editable", ".")
    _link_in_ascii()
    UNFINISHED.unlink()
    _stamp(requirements).touch()
    print("Installed.", flush=True)


def _link_in_ascii() -> None:
    """On Windows, Python 3.11 reads the link to the checkout in the local code page, which garbles an accent."""
    for link in FOLDER.glob("**/site-packages/_*betacore.pth"):
        link.write_text(f"import sys; sys.path.append({str(ROOT)!a})\n", encoding="ascii")


def _create() -> None:
    if FOLDER.exists():
        print("The earlier installation is incomplete or broken, so it is being made anew.", flush=True)
        shutil.rmtree(FOLDER)
    try:
        # A copied interpreter cannot find its library if that Python is relocatable, as uv's and mise's are.
        venv.create(FOLDER, with_pip=True, symlinks=os.name != "nt")
    except subprocess.CalledProcessError:
        sys.exit("This Python cannot make an environment with pip. On Debian or Ubuntu, install python3-venv.")


def _pip(*arguments: str) -> None:
    """Says every few seconds what pip is doing, since pip itself is silent for its longest step."""
    command = [str(PYTHON), "-m", "pip", "install", "--disable-pip-version-check", "--no-input", *arguments]
    process = subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace")
    lines: list[str] = []
    reader, started = threading.Thread(target=lines.extend, args=[process.stdout], daemon=True), time.monotonic()
    reader.start()
    while reader.join(SECONDS_BETWEEN_NEWS) or reader.is_alive():  # type: ignore[func-returns-value]
        print(f"  {time.monotonic() - started:3.0f} s: {_news(''.join(lines))}", flush=True)
    if process.wait():
        print("".join(lines[-15:]), file=sys.stderr)
        sys.exit(
            "The installation failed, for the reason above. It needs to reach Python's package index: behind a proxy, "
            "set HTTPS_PROXY. Then start again."
        )


def _news(output: str) -> str:
    fetched = re.findall(r"^(?:Collecting|Processing) ([\w.-]+)", output, re.MULTILINE)
    if "Installing collected packages" in output:
        return "unpacking"
    return f"fetching package {len(fetched)}, {fetched[-1]}" if fetched else "preparing"


@contextlib.contextmanager
def _one_at_a_time() -> Iterator[None]:
    """A second double-click must not take an installation in progress for a broken one."""
    with (ROOT / ".venv.lock").open("w") as file:
        if not _locks(file.fileno()):
            print("Another window is installing Betacore. Waiting for it.", flush=True)
            while not _locks(file.fileno()):
                time.sleep(1)
        yield


def _locks(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:  # some network drives have no locks
        pass
    return True
