import io
import json
import zipfile

import pytest
import streamlit as st

import betacore
from betacore import limits
from betacore.dashboard.state import opening
from betacore.dashboard.state.workspace import Workspace
from tests.dashboard.app import App
from tests.simulated import model, study

DATA = study(120)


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
    opening.open_upload(work := Workspace(), "mine.csv", b"a\n1\n")
    with pytest.raises(betacore.InputError, match=words):
        opening.open_upload(work, "saved", content)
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
