"""Checks the Dockerfile without a Docker engine: run as root, with a system Python that any user may run.

It lints the file, then replays its steps in a clean virtual environment. It starts the result as the image's
user, to whom every file is read-only, and runs the image's own health check. It listens on loopback only.
"""

import json
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from os import environ
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
SYSTEM_PYTHON = "/usr/bin/python3"


def instructions() -> list[tuple[str, str]]:
    lines = (ROOT / "Dockerfile").read_text().replace("\\\n", " ").splitlines()
    return [(word, rest.strip()) for word, _, rest in (line.partition(" ") for line in lines) if word.isupper()]


def build(folder: Path) -> dict[str, str]:
    """Replays COPY and RUN, and returns the other instructions."""
    subprocess.run([SYSTEM_PYTHON, "-m", "venv", folder / "python"], check=True)
    app, others = folder / "app", {"ENV": ""}
    app.mkdir()
    for word, rest in instructions():
        if word == "COPY":
            name, destination = rest.split()
            source, target = ROOT / name, app / destination
            if source.is_dir():
                shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                target.mkdir(exist_ok=True)
                shutil.copy(source, target)  # fails if the source does not exist
            subprocess.run(["chmod", "-R", "o=", *app.iterdir()], check=True)  # as in a checkout made under umask 027
        elif word == "RUN":
            path = {"PATH": f"{folder / 'python/bin'}:{environ['PATH']}"}
            subprocess.run(["sh", "-c", rest], cwd=app, env=environ | path, stdout=subprocess.DEVNULL, check=True)
        else:
            others[word] = f"{others['ENV']} {rest}" if word == "ENV" else rest
    return others


def status_of(url: str) -> int:
    try:
        return urllib.request.urlopen(url, timeout=10).status
    except urllib.error.HTTPError as error:
        return error.code


def start(folder: Path, image: dict[str, str]) -> None:
    user, group = map(int, image["USER"].split(":"))
    scratch = folder / "tmp"
    scratch.mkdir()
    shutil.chown(scratch, user, group)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    variables = dict(pair.replace("/tmp", str(scratch)).split("=") for pair in image["ENV"].split())
    variables |= {
        "PATH": str(folder / "python/bin"),
        "STREAMLIT_SERVER_ADDRESS": "127.0.0.1",
        "STREAMLIT_SERVER_PORT": str(port),
        "BETACORE_LOG_FILE": "log/audit.log",
    }
    how: dict[str, Any] = {"cwd": folder / "app", "env": variables, "user": user, "group": group, "extra_groups": []}
    health = json.loads(image["HEALTHCHECK"].partition("CMD")[2])

    def healthy() -> bool:
        return subprocess.run(health, capture_output=True, check=False, **how).returncode == 0

    if user == 0 or healthy():
        sys.exit("The image must not run as root, and its health check must fail while nothing listens.")
    server = subprocess.Popen(json.loads(image["CMD"]), stdout=subprocess.DEVNULL, **how)
    try:
        deadline = time.monotonic() + 90
        while not healthy():
            if server.poll() is not None or time.monotonic() > deadline:
                sys.exit("The replayed image did not become healthy.")
            time.sleep(1)
        if status_of(f"http://127.0.0.1:{port}/") != 200:
            sys.exit("The replayed image serves no page.")
        if '"start"' not in (folder / "app/log/audit.log").read_text():
            sys.exit("The replayed image keeps no log.")
        example = "betacore/examples/simulated_lipids"
        report = ["fit", f"{example}.csv", "--spec", f"{example}.json", "--report", str(scratch / "report.docx")]
        subprocess.run([*json.loads(image["CMD"]), *report], stdout=subprocess.DEVNULL, check=True, **how)
    finally:
        server.terminate()
        server.wait(30)


def main() -> None:
    subprocess.run([Path(sys.executable).with_name("hadolint"), ROOT / "Dockerfile"], check=True)
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        start(Path(name), build(Path(name)))
    print("The Dockerfile passed its lint, and its replay ran healthy as a non-root user.")


if __name__ == "__main__":
    main()
