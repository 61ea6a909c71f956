"""The library as a whole analysis: any table in, and figures, documents and projects out."""

import html
import io
import json
import os
import pickle
import re
import select
import signal
import subprocess
import sys
import time
import zipfile
from typing import get_args

import docx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import betacore
from betacore.api import progress
from betacore.cli import main
from betacore.dashboard.state import opening
from betacore.dashboard.state.workspace import Workspace
from betacore.examples import EXAMPLES
from betacore.report.exhibits.gallery import PlotKind
from tests.simulated import runaway, study

DATA, FORMULA = study(), "y ~ z + group + validation(w, gold=gold, name=x)"
LIPIDS = "(sbp - dbp) / sbp ~ bmi + validation(total_cholesterol, gold=ldl_assayed, name=LDL)"


@pytest.fixture(scope="module")
def lipids():
    return betacore.analyse(EXAMPLES[0].data, LIPIDS, units={"LDL": "mg/dL"})


def test_analyse_is_recommend_and_then_fit(lipids):
    advice = betacore.recommend(EXAMPLES[0].data, LIPIDS, units={"LDL": "mg/dL"})
    assert lipids.recommendation == advice and lipids.analysis.interval == "profile"
    pd.testing.assert_frame_equal(lipids.tidy(), betacore.fit(EXAMPLES[0].data, advice.analysis).tidy())
    plain = betacore.fit(EXAMPLES[0].data, LIPIDS)
    assert (plain.recommendation, plain.analysis.interval) == (None, "wald")
    np.testing.assert_array_equal(
        lipids.tidy()[["estimate", "lower", "upper"]], np.c_[lipids.params, lipids.conf_int()]
    )


def test_any_table_gives_the_same_fit(tmp_path):
    DATA.to_csv(path := tmp_path / "data.csv", sep=";", decimal=",", index=False)
    arrow = pa.Table.from_pandas(DATA)
    for data in (path, str(path), arrow, arrow.to_reader(max_chunksize=70)):
        np.testing.assert_allclose(betacore.fit(data, FORMULA).params, betacore.fit(DATA, FORMULA).params, rtol=1e-9)
    fit = betacore.fit(DATA, FORMULA)
    np.testing.assert_allclose(fit.predict(arrow.slice(0, 3))["mean"], fit.predict(DATA.head(3))["mean"])
    with pytest.raises(betacore.InputError, match='no column "z"'):
        betacore.fit(path, FORMULA, reading={"header_row": 0})
    for wrong in ([1, 2], DATA.y, None):
        with pytest.raises(betacore.InputError, match="must be a pandas or Polars DataFrame"):
            betacore.fit(wrong, FORMULA)


def test_a_notebook_shows_the_findings_the_effects_and_the_verdict(lipids):
    text = html.unescape(re.sub("<[^>]+>", "", lipids._repr_html_()))
    for expected in (*lipids.findings(), "Nothing of concern", "per 10 mg/dL", lipids.recommendation.notes[-1].message):
        assert expected in text
    assert "rests on only 21 pairs" in lipids.recommendation._repr_html_()
    assert "no usable fit" in betacore.fit(*runaway())._repr_html_()


def test_names_stay_text_in_a_notebook():
    name = r"<img src=x onerror=alert(1)> $a$ \(b\)"
    fit = betacore.analyse(DATA.rename(columns={"z": name}), f"y ~ `{name}`")
    for page in (fit._repr_html_(), fit.recommendation._repr_html_()):
        assert "&lt;img" in page and not re.search(r"<img|\$a|\\\(", page)


def test_the_verdict_as_data_agrees_with_its_text():
    fit = betacore.fit(EXAMPLES[0].data, LIPIDS)
    verdict = fit.judge()
    (concern,) = verdict.concerns
    assert f"{concern.finding} {concern.consequence} Remedy: {concern.remedy}." in fit.verdict()
    assert betacore.fit(EXAMPLES[0].data, concern.remedied).judge().concerns == ()
    own = verdict.alternatives.set_index("analysis").loc["own"]
    assert own["effect"] == pytest.approx(fit.effects().set_index("term").loc["LDL", "effect"])
    assert pickle.loads(pickle.dumps(fit)).judge().concerns == verdict.concerns


def test_a_figure_holds_the_fits_numbers(lipids):
    figure, curve = lipids.plot(), lipids.curve("LDL")
    (line,) = (each for each in figure.data if each.name == "Corrected")
    np.testing.assert_allclose([line.x, line.y], [curve["value"], curve["mean"]])
    np.testing.assert_allclose(lipids.plot("residuals", "row").data[0].y, lipids.residuals()["weighted"])
    with pytest.raises(betacore.InputError, match=r"Choose from 1 \(Residuals against predicted LDL\), 2"):
        lipids.plot("residuals", 9)
    with pytest.raises(betacore.InputError, match="needs a random intercept"):
        lipids.plot("groups")
    with pytest.raises(betacore.InputError, match='Choose from "effect"'):
        lipids.plot("pie")


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda each: each.stem)
def test_every_figure_of_the_report_can_be_had(example, tmp_path):
    fit, titles = betacore.analyse(example.data, betacore.Analysis.from_json(example.analysis.read_bytes())), set()
    for kind in get_args(PlotKind):
        for number in range(1, 20):
            try:
                titles.add(html.unescape(fit.plot(kind, number).layout.title.text.replace("<br>", " ")))
            except betacore.InputError:
                break
    fit.save(tmp_path / "report.html")
    in_report = re.findall('<img alt="([^"]*)"', (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert len(in_report) > 5 and set(map(html.unescape, in_report)) <= titles


def test_the_library_and_the_command_write_the_same_manuscript(tmp_path):
    DATA.to_csv(data := tmp_path / "data.csv", index=False)
    (spec := tmp_path / "spec.json").write_text(json.dumps({"mean": ["weight"], "labels": {"x": "CRP"}}))
    betacore.analyse(data, FORMULA, labels={"x": "CRP"}).save(tmp_path / "a.docx", "manuscript")
    flags = ["--formula", FORMULA, "--spec", str(spec), "--recommend", "--manuscript", str(tmp_path / "b.docx")]
    assert main(["fit", str(data), *flags]) == 0
    ours, theirs = ([each.text for each in docx.Document(tmp_path / name).paragraphs] for name in ("a.docx", "b.docx"))
    assert ours == theirs and ours[0] == "The association of CRP with y"


def test_the_command_needs_a_model_and_points_at_a_mistake(capsys):
    assert main(["fit", str(EXAMPLES[0].data)]) == 2 and "--formula" in capsys.readouterr().err
    assert main(["fit", str(EXAMPLES[0].data), "--formula", "sbp ~ bmi +* dbp"]) == 2
    assert capsys.readouterr().err.endswith("    sbp ~ bmi +* dbp\n               ^\n")


@pytest.mark.parametrize(
    ("name", "document", "pattern"),
    [
        ("a.pdf", None, "End its name with .docx or"),
        ("a.zip", "manuscript", "End its name"),
        ("a.docx", "poem", "Choose from"),
        ("data.html", None, "overwrite the data"),
        ("none/a.betacore", None, "Choose another place"),
    ],
)
def test_what_cannot_be_saved_is_refused(name, document, pattern, tmp_path):
    DATA.to_csv(tmp_path / "data.html", index=False)
    with pytest.raises(betacore.InputError, match=pattern):
        betacore.fit(tmp_path / "data.html", "y ~ z").save(tmp_path / name, document)


def test_a_project_goes_to_the_dashboard_and_back(lipids, tmp_path):
    lipids.save(path := tmp_path / "study.betacore")
    opening.open_upload(work := Workspace(), path.name, path.read_bytes())
    assert work.analysis() == lipids.analysis and work.form.saved_choices and work.data.name == EXAMPLES[0].data.name
    work.models.duplicate()
    work.form.subgroup = "bmi > 25"
    path.write_bytes(work.project())
    pd.testing.assert_frame_equal(betacore.open_project(path, "Model 1").tidy(), lipids.tidy())
    assert betacore.open_project(path).nobs == work.sample().design.n < lipids.nobs
    with pytest.raises(betacore.InputError, match='Choose from "Model 1" and "Model 2"'):
        betacore.open_project(path, "Crude")
    with pytest.raises(betacore.InputError, match="open_project"):
        betacore.fit(path, LIPIDS)


def test_a_project_of_a_table_from_no_file_has_the_same_rows_and_levels(tmp_path):
    table = betacore.read_table(io.BytesIO(DATA.to_csv(index=False).encode())).iloc[::-1].query("z > -1")
    table["group"] = pd.Categorical(table["group"], ["c", "a", "b"])
    table["r1"] = table["r1"].astype(object).mask(table["r1"] < 0, "<0")
    fit = betacore.analyse(table, "y ~ group + known(r1, error_sd=0.6)", exclude_rows=[int(table.index[5]) + 2])
    fit.save(path := tmp_path / "study.betacore")
    pd.testing.assert_frame_equal(betacore.open_project(path).tidy(), fit.tidy())
    assert fit.nobs == len(table) - 1 and "group[a]" in fit.params["mean"]


@pytest.mark.slow
def test_the_script_of_a_table_from_no_file_repeats_its_fit(tmp_path):
    fit = betacore.fit(DATA, "y ~ group * validation(w, gold=gold, external=true, name=x)", study(seed=1))
    fit.save(tmp_path / "all.zip", patient_rows=True)
    zipfile.ZipFile(tmp_path / "all.zip").extractall(tmp_path)
    subprocess.run([sys.executable, "reproduce.py"], cwd=tmp_path, check=True, capture_output=True)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "reproduced.csv")["estimate"], fit.params)


@pytest.mark.slow
def test_more_processes_give_the_same_numbers():
    alone, shared = (betacore.fit(DATA, FORMULA, interval="bootstrap", bootstrap=90, jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(alone.tidy(), shared.tidy())
    np.testing.assert_allclose(alone.envelope(59).upper, shared.envelope(59).upper)
    with pytest.raises(betacore.InputError, match="1 or more"):
        betacore.fit(DATA, FORMULA, jobs=0)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_is_shown_only_to_somebody_who_watches(is_terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    monkeypatch.setattr(stream, "isatty", lambda: is_terminal)
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "TICK", 0.01)

    def until_half_is_shown():
        for _ in range(3000 if is_terminal else 10):
            time.sleep(0 if "50%" in stream.getvalue() else 0.01)

    with progress.Progress("Fitting") as shown:
        list(shown.runner([list, until_half_is_shown]))
    assert "Fitting:  50%" in stream.getvalue() if is_terminal else stream.getvalue() == ""


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="it needs a pseudo-terminal")
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_ctrl_c_ends_the_command_without_a_traceback(jobs, tmp_path):
    DATA.to_csv(data := tmp_path / "data.csv", index=False)
    (spec := tmp_path / "spec.json").write_text(json.dumps({"interval": "bootstrap", "bootstrap": 30_000}))
    (ours, theirs), shown = os.openpty(), b""
    command = [sys.executable, "-m", "betacore", "fit", data, "--formula", FORMULA, "--spec", spec, "--jobs", jobs]
    # A test run that was started in the background ignores Ctrl-C, and so would its children.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(command, stderr=theirs, start_new_session=True)
    signal.signal(signal.SIGINT, inherited)
    try:
        while not re.search(rb"Fitting: +[1-9]", shown):
            assert select.select([ours], [], [], 60)[0], shown
            shown += os.read(ours, 1000)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
        while select.select([ours], [], [], 1)[0]:
            shown += os.read(ours, 1000)
    finally:
        process.kill()
        os.close(ours), os.close(theirs)
    assert b"Traceback" not in shown and b"Warning" not in shown


def test_importing_loads_no_front_end():
    code = "import sys, betacore; print(*{'streamlit', 'plotly', 'matplotlib', 'docx', 'tqdm'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
