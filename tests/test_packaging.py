import os
import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from betacore.examples import EXAMPLES

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.slow
def test_an_installed_copy_fits_and_shows_its_pages_outside_the_checkout(tmp_path):
    site = tmp_path / "site"
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([*pip, "--target", site, ROOT], check=True)

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        ).stdout

    example = site / "betacore" / "examples" / EXAMPLES[0].stem
    assert "182 rows" in run("-m", "betacore", "fit", f"{example}.csv", "--spec", f"{example}.json")
    code = (
        "from betacore.dashboard.launch import APP_FOLDER as folder; from streamlit.testing.v1 import AppTest\n"
        "app = AppTest.from_file(str(folder / 'app.py'), default_timeout=60).run()\n"
        "print(folder.parents[1].name, app.title[0].value, (folder / '.streamlit/config.toml').exists())"
    )
    assert run("-c", code).split() == ["site", "Data", "True"]


def test_the_simulated_examples_are_what_their_script_makes():
    makers = runpy.run_path(str(ROOT / "scripts" / "simulate_example.py"))["SIMULATED"]
    examples = [each for each in EXAMPLES if "simulated" in each.title]
    assert [each.stem for each in examples] == list(makers)
    for example in examples:
        pd.testing.assert_frame_equal(pd.read_csv(example.data), makers[example.stem](), check_dtype=False)
