"""Starting on a laptop, and the files that start a team instance."""

import ast
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import threading
import time
import tomllib
import urllib.request

import pytest
from packaging.requirements import Requirement

from tests.browser.driver import ROOT, free_port, serving
from tests.tools import program

posix_only = pytest.mark.skipif(os.name == "nt", reason="It uses a shell script.")


@pytest.fixture
def environment(tmp_path):
    """scripts/environment.py in a checkout of its own, where installing means writing one module."""
    (tmp_path / "scripts").mkdir()
    for name in ("scripts/environment.py", "pyproject.toml", "requirements.txt", "requirements-dev.txt"):
        shutil.copy(ROOT / name, tmp_path / name)
    spec = importlib.util.spec_from_file_location("environment", tmp_path / "scripts/environment.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    module.NEEDED, module.installs, module.real_pip = "import needed", [], module._pip

    def pip(*arguments):
        module.installs += arguments[1:2] * (arguments[0] == "--requirement")
        (next(module.FOLDER.glob("**/site-packages")) / "needed.py").touch()

    module._pip = pip
    return module


@pytest.mark.slow
@posix_only
def test_the_interpreter_is_linked_and_a_sound_environment_is_left_alone(environment):
    environment.install("requirements.txt")
    (kept := environment.FOLDER / "kept").touch()
    for name in ("requirements.txt", "requirements-dev.txt", "requirements.txt"):
        environment.install(name)
    assert environment.PYTHON.is_symlink() and kept.exists()
    assert environment.installs == ["requirements.txt", "requirements-dev.txt"]


@pytest.mark.slow
def test_an_interrupted_or_broken_installation_mends_itself(environment):
    pip = environment._pip

    def interrupted(*arguments):
        pip(*arguments)
        (environment.FOLDER / "half").touch()
        raise KeyboardInterrupt

    environment._pip = interrupted
    with pytest.raises(SystemExit, match="interrupted"):
        environment.install("requirements.txt")
    environment._pip = pip
    environment.install("requirements.txt")
    assert not (environment.FOLDER / "half").exists()
    environment.PYTHON.unlink()
    environment.PYTHON.write_text("a copy that cannot find its library")
    environment.install("requirements.txt")
    assert environment._is_whole() and len(environment.installs) == 3


def test_a_folder_with_an_accent_is_linked_in_a_way_that_every_code_page_reads_alike(environment, tmp_path):
    (packages := environment.FOLDER / "Lib/site-packages").mkdir(parents=True)
    environment.ROOT = tmp_path / "Álvaro"
    (link := packages / "_editable_impl_betacore.pth").write_text(str(environment.ROOT), encoding="utf-8")
    environment._link_in_ascii()
    code = f"import site, sys; site.addsitedir({str(packages)!r}); print(ascii(sys.path[-1]))"
    assert link.read_bytes().isascii()
    assert ast.literal_eval(subprocess.check_output([sys.executable, "-c", code], text=True)) == str(environment.ROOT)


def test_a_second_start_waits_for_the_first(environment):
    second = threading.Thread(target=environment.install, args=["requirements.txt"])
    with environment._one_at_a_time():
        second.start()
        time.sleep(0.5)
        assert not environment.FOLDER.exists()
    second.join()
    assert environment._is_whole()


def test_a_long_installation_shows_progress_and_a_failed_one_its_cause(environment, capsys):
    script = "import time; print('Collecting numpy==2', flush=True); time.sleep(1); raise SystemExit('no network')"
    (environment.ROOT / "pip.py").write_text(script)
    environment.PYTHON, environment.SECONDS_BETWEEN_NEWS = sys.executable, 0.2
    with pytest.raises(SystemExit, match="installation failed"):
        environment.real_pip("numpy")
    out, err = capsys.readouterr()
    assert "fetching package 1, numpy" in out and "no network" in err


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("flags", [[], ["--server.headless", "true"]])
def test_the_browser_opens_on_the_dashboard_unless_told_not_to(tmp_path, flags):
    (browser := tmp_path / "browser").write_text(f'#!/bin/sh\necho "$1" > {tmp_path}/opened\n')
    browser.chmod(0o755)
    port, opened = free_port(), tmp_path / "opened"
    command = [sys.executable, "-m", "betacore", "--server.port", str(port), *flags]
    variables = {name: value for name, value in os.environ.items() if not name.startswith("STREAMLIT_")}
    with serving(command, f"http://127.0.0.1:{port}/", tmp_path / "log", env=variables | {"BROWSER": str(browser)}):
        deadline = time.monotonic() + (1 if flags else 30)
        while time.monotonic() < deadline and not (opened.exists() and opened.read_text()):
            time.sleep(0.1)
        if flags:
            assert not opened.exists()
        else:
            assert urllib.request.urlopen(opened.read_text().strip()).url == f"http://localhost:{port}/"


@posix_only
def test_the_mac_launcher_passes_over_an_old_python_from_any_folder(tmp_path):
    (folder := tmp_path / "My Betacore" / "scripts").mkdir(parents=True)
    launcher = shutil.copy(ROOT / "start-mac.command", folder.parent)
    (folder / "start.py").write_text("import sys; print(sys.argv[1:])")
    (tmp_path / "python3.15").write_text("#!/bin/sh\nexit 1\n")
    (tmp_path / "python3.15").chmod(0o755)
    (tmp_path / "python3.14").symlink_to(sys.executable)
    path = {"PATH": f"{tmp_path}:{os.defpath}"}
    assert subprocess.check_output([launcher, "a b"], env=os.environ | path, cwd="/", text=True) == "['a b']\n"


def test_intel_macs_are_pinned_to_a_cryptography_with_a_wheel():
    """scripts/pin.sh checks every wheel, but needs the package index for minutes."""
    pins = map(Requirement, re.findall("^cryptography=.*", (ROOT / "requirements.txt").read_text(), re.MULTILINE))
    mac = {"sys_platform": "darwin", "platform_machine": "x86_64"}
    (pin,) = (each for each in pins if each.marker is None or each.marker.evaluate(mac))
    assert str(pin.specifier).startswith("==48.")


@pytest.mark.parametrize("tool", ["docker-compose", "podman-compose"])
def test_the_compose_file_is_valid_and_gives_the_workers_shared_memory(tool, tmp_path):
    for name in ("compose.yaml", "Dockerfile"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / ".env").write_text("BETACORE_SIGN_IN=off\n")
    # Neither needs an engine for this. podman-compose prints the commands that it would run.
    words = (
        ["config"] if tool == "docker-compose" else ["--dry-run", "--podman-path", program("true"), "up", "--detach"]
    )
    done = subprocess.run([program(tool), *words], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "/dev/shm:size" in done.stdout + done.stderr


@pytest.mark.parametrize("name", ["start.py", "environment.py"])
def test_an_old_python_can_read_the_start_script_and_so_be_told_that_it_is_old(name):
    assert ast.parse((ROOT / "scripts" / name).read_text(), feature_version=(3, 7)).body


def test_every_dependency_is_pinned_for_users():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pinned = (ROOT / "requirements.txt").read_text().splitlines()
    assert {Requirement(each).name for each in needed} <= {Requirement(each).name for each in pinned}
