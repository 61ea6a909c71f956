"""Every page and every download has the same numbers."""

import io
import re
import subprocess
import sys
import zipfile

import docx
import numpy as np
import pandas as pd
import pytest
import streamlit as st

import betacore
from betacore.dashboard import inputs
from betacore.report.numbers import to_shared_decimals
from tests.dashboard.app import App
from tests.simulated import model, study


def words_of(content):
    document = docx.Document(io.BytesIO(content))
    rows = (" | ".join(cell.text for cell in row.cells) for table in document.tables for row in table.rows)
    return "\n".join([*(each.text for each in document.paragraphs), *rows]).replace("−", "-").replace("\xa0", " ")


def several_models(seed):
    """They differ in their covariates, their gaps and their errors. The last is in use."""
    rng = np.random.default_rng(seed)
    data = study(160, seed).assign(s1=lambda table: table.s1.mask(rng.random(160) < 0.3))

    def analysis(*more):
        latent = {"design": "known", "surrogate": "r1", "reliability": float(rng.choice([0.7, 0.8, 0.9]))}
        keys = [{}, {"cluster": "clinic", "interval": "wald"}, {"weights": "weight"}, {"exclude_rows": [5, 9]}]
        mean = ["x", *rng.choice(["z", "group"], rng.integers(0, 3), replace=False).tolist(), *more]
        return {"response": "y", "mean": mean, "latent": {"x": latent}, "impute": 0} | keys[rng.integers(4)]

    app = App(data, analysis("s1"))
    for _ in range(rng.integers(1, 3)):
        app.upload("analysis file", "analysis.json", betacore.Analysis(**analysis()).to_json().encode())
    return app


@pytest.mark.parametrize("seed", [0, *(pytest.param(each, marks=pytest.mark.slow) for each in range(1, 5))])
def test_each_number_is_the_same_on_the_pages_in_the_documents_and_from_the_script(seed, tmp_path):
    app = several_models(seed)
    findings = app.go("results").text
    app.section("Models side by side")
    side_by_side = app.set("toggle", "rows that all the models share", seed % 2 == 0).text
    app.go("export").set("checkbox", "patient rows", True)
    archive = zipfile.ZipFile(io.BytesIO(app.work.cache.downloads["betacore-with-patient-rows.zip"]()))
    archive.extractall(tmp_path)
    subprocess.run([sys.executable, "reproduce.py"], cwd=tmp_path, check=True, capture_output=True)
    again = pd.read_csv(tmp_path / "reproduced-differences.csv").fillna({"model": ""})
    article, report = (words_of(archive.read(f"{name}.docx")) for name in ("manuscript", "report"))

    def is_in(row, *texts):
        forms = (
            "{} ({} to {})".format(*to_shared_decimals(100 * row.effect, 100 * row.lower, 100 * row.upper, d))
            for d in range(6)
        )
        return any(all(form in text for text in texts) for form in forms)

    main, others = again[again.model == ""], again[again.model != ""]
    assert all(is_in(row, findings, article, report) for row in main.itertuples())
    assert all(is_in(row, side_by_side, article, report) for row in others.itertuples())
    size, lower, upper = re.search(
        r"average ([\d.]+) percentage points higher \(95% CI ([\d.]+) to ([\d.]+)", article
    ).groups()
    assert f"{size} ({lower} to {upper})" in article and f"{size} percentage points higher" in findings

    assert again.groupby("term")["step"].nunique().max() == 1
    counts = others.groupby("model", sort=False)["n"].first()
    assert list(counts.index) == list(app.work.models.forms) and (counts.nunique() == 1) == (seed % 2 == 0)
    assert f"Observations |  | {' | '.join(map(str, counts))}" in article
    assert f"We modelled y in {main.n.iloc[0]} observations" in article
    assert (f"we fitted each to the {counts.iloc[0]} observations" in article) == (seed % 2 == 0)
    for form in app.work.models.forms.values():
        assert f"reliability of {form.latents[0]['reliability']}" in article


def test_every_page_of_results_says_which_model_and_which_rows():
    app = App(study(100), model(precision=[], exclude_rows=[43])).go("model").click("Duplicate")
    for page in ("results", "diagnostics", "sensitivity", "predict", "export"):
        assert "99 of 100 rows. Left out: 1 on request (row 43)." in app.go(page).text
        assert app.find("selectbox", "Model in use").value == "Model 2"
    assert "All 100 rows." in app.go("predict").click("Put them back").text
    assert "99 of 100 rows" in app.set("selectbox", "Model in use", "Model 1").text


def test_each_download_has_every_prediction_with_its_id_its_inputs_and_a_mark_if_extrapolated():
    data = study(100).assign(patient=[f"P{each}" for each in range(100)])
    new = data.head(40)[["patient", "z", "w"]].assign(z=lambda table: table.z.mask(table.index == 38, 9.5))
    app = App(data, model(precision=[], id="patient")).go("predict").section("A file of patients")
    text = app.upload("patients to predict", "new.csv", new.to_csv(index=False).encode()).text
    assert "P24<" in text and "P25<" not in text and "each download has all 40" in text
    files = app.work.cache.downloads
    word, latex = words_of(files["predictions.docx"]()), files["predictions.tex"]().decode()
    sheet = pd.read_excel(io.BytesIO(files["predictions.xlsx"]()), header=1, engine="calamine")
    assert "P39" in word and "P39" in latex and sheet["patient"].dropna().tolist() == new.patient.tolist()
    assert re.findall(r"(P\d+) .*†", word) == ["P38"] and "first 25" not in word + latex
    raw = pd.read_csv(io.BytesIO(files["predictions.csv"]()))
    pd.testing.assert_frame_equal(raw[new.columns], new)
    assert (raw.threshold == 0.25).all() and raw.extrapolated.sum() == 1


def test_a_study_like_mine_needs_an_error_to_simulate():
    app = App(study(100), model(latent={"x": {"design": "known", "surrogate": "r1", "reliability": 1}}))
    assert "none to simulate" in app.go("simulation").section("A study like mine").text
    assert not [each for each in app.test.button if each.label == "Run the simulation"]


def test_imputation_is_not_offered_for_rows_that_lack_the_response():
    data = study(100).assign(y=lambda table: table.y.mask(table.index < 8))
    assert "Missing values" not in App(data, model(precision=[])).go("model").text
    data.loc[50:52, "z"] = np.nan
    assert "Missing values: 3 rows could be kept" in App(data, model(precision=[])).go("model").text


def test_a_widget_that_reports_the_value_it_was_given_has_not_been_changed(monkeypatch):
    state, saved, callbacks = {}, [], []
    monkeypatch.setattr(st, "session_state", state)
    monkeypatch.setattr(inputs, "act", lambda name, change, place: change())
    inputs.control(
        lambda label, key, on_change, value: callbacks.append((key, on_change)), "", "box", False, saved.append
    )
    ((key, report),) = callbacks
    for value in (False, True):
        state[key] = value
        report()
    assert saved == [True]
