import io
import json
import random
import zipfile

import pytest
import streamlit as st

import betacore
from betacore import limits
from betacore.dashboard.state.workspace import Workspace
from betacore.report.numbers import format_number
from tests.dashboard.app import App
from tests.simulated import model, study

DATA = study(120)


def refreshed(app):
    """A new session of the same browser, at the same address."""
    again = App.__new__(App)
    again.test = type(app.test).from_file(app.test._script_path, default_timeout=60)
    again.test.session_state["owner"], again.test.query_params["tab"] = (
        app.test.session_state[k] for k in ("owner", "tab")
    )
    again.test.run()
    return again.go("model")


def edit(app, rng):
    name = app.find("text_input", "Name the true").value
    return rng.choice(
        [
            lambda: app.set("text_input", "Name the true", rng.choice(["LDL", "HDL", "x"])),
            lambda: app.set("multiselect", "average response", [name, *rng.sample(["z", "group"], rng.randint(0, 2))]),
            lambda: app.set("multiselect", "scatters", rng.choice([[], [name]])),
            lambda: app.set("selectbox", "stands in", rng.choice(["r1", "w_row"])).set("number_input", "SD of", 0.4),
            lambda: app.set("selectbox", "On what scale", "Other limits"),
            lambda: app.click("Duplicate"),
            lambda: app.click("Undo") if app.work.models.history.undoable else app,
            lambda: app.go(rng.choice(["data", "help"])).go("model"),
            lambda: refreshed(app),
        ]
    )()


@pytest.mark.parametrize("seed", range(3))
def test_what_is_shown_saved_and_fitted_agree_after_any_edits(seed):
    app, rng = App(DATA, model()).go("model"), random.Random(seed)
    app.work.models.forget_edits()
    for _ in range(10):
        app = edit(app, rng)
        (reopened := Workspace()).open_project(app.work.project())
        (latent,) = reopened.form.latents
        assert reopened.models == app.work.models
        assert app.find("multiselect", "average response").value == list(reopened.form.keys["mean"])
        assert app.find("text_input", "Name the true").value == latent["name"] in reopened.form.keys["mean"]
        assert (app.find("selectbox", "stands in").value,) == latent["surrogates"]
    app.set("number_input", "SD of", 0.3)
    fit = betacore.fit(DATA, app.work.analysis())
    assert all(format_number(each) in app.go("results").section("Coefficients").text for each in fit.params[:2])


def project(manifest, data=b"y\n0.5\n"):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("project.json", json.dumps(manifest))
        archive.writestr("data", data)
    return content.getvalue()


MODEL = {"name": "A", "recommended": True, "keys": {}, "latents": []}
SOUND = {"version": 1, "files": {"reading": {"name": "d", "reading": {}}}, "models": [MODEL], "current": "A"}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (project(SOUND | {"version": 3}), "Upgrade"),
        (project(SOUND)[:-30], "damaged"),
        (project([]), "damaged"),
        (project(SOUND | {"models": [MODEL | {"keys": {"link": "other"}}]}), "link"),
        (project(SOUND, bytes(2**21)), "unpacks to more"),
    ],
    ids=range(5),
)
def test_a_bad_project_is_refused_and_changes_nothing(content, words, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    (work := Workspace()).open_upload("mine.csv", b"a\n1\n")
    with pytest.raises(betacore.InputError, match=words):
        work.open_upload("saved", content)
    assert work.data.name == "mine.csv"


def test_models_side_by_side_say_when_their_rows_differ():
    app = App(DATA, model()).go("model").click("Duplicate").set("multiselect", "average response", ["x", "z", "s2"])
    text = app.go("results").section("Models side by side").text
    assert "fitted to different observations" in text and f">{DATA.s2.count()}" in text


def test_all_of_the_datas_problems_are_shown_together():
    data = DATA.assign(y=100 * DATA.y, z=["n.k.", *DATA.z[1:]], w=[*DATA.w[1:], "lost"])
    assert len(App(data, model()).go("model").test.error) == 3


def test_an_analysis_opened_alone_asks_for_its_data():
    assert "holds no data" in App(None, model()).text


def test_an_upload_whose_callback_is_cut_short_is_still_read_once(monkeypatch, events):
    app, uploader = App(), st.file_uploader
    monkeypatch.setattr(st, "file_uploader", lambda label, on_change, **options: uploader(label, **options))
    app.settle().upload("A table", "clinic.csv", study().to_csv(index=False).encode())
    assert "200 rows" in app.text and [each["event"] for each in events()] == ["upload"]
