import io
import json
import os
import threading
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from benchmarks import studies
from betacore.advice.recommend import advise, advise_in_stages
from betacore.dashboard.sections import summary
from betacore.dashboard.state import choosing, workspace
from tests.dashboard.app import App
from tests.simulated import model, study


def opened(draw):
    data, analysis, _ = draw(np.random.default_rng(1))
    return App(data, analysis).go("model")


def test_choices_that_arrive_halfway_down_the_page_reach_its_controls(monkeypatch):
    app, show = opened(studies.uneven_scatter), summary.show
    monkeypatch.setattr(choosing, "PATIENCE", 0)
    monkeypatch.setattr(summary, "show", lambda work: (work.advice(patient=True), show(work)))
    monkeypatch.setattr(workspace, "advise_in_stages", lambda *given: (time.sleep(2), advise_in_stages(*given))[1])
    app.set("toggle", "Let the data choose", True)
    assert app.find("multiselect", "scatters").value == ["age"]


def test_a_choice_is_shown_in_its_control_and_can_be_overruled_and_reopened():
    app = opened(studies.uneven_scatter)
    assert app.work.sample().analysis.precision == ()  # an analysis file is fitted as it stands
    app.set("toggle", "Let the data choose", True)
    assert app.find("multiselect", "scatters").value == ["age"] and "the scatter of y changes with age" in app.text
    assert app.click("Overrule").work.sample().analysis.precision == ()
    assert app.click("Reopen").work.sample().analysis.precision == ("age",)
    assert app.set("toggle", "Exactly as in", True).work.sample().analysis.precision == ()


def test_a_new_analysis_is_recommended():
    app = App(studies.ceiling(np.random.default_rng(1)).data).go("model").set("selectbox", "the proportion", "y")
    assert app.work.analysis().boundary == "model" and not app.test.error


def test_the_verdict_offers_a_remedy():
    app = opened(studies.proportional_error).go("results")
    assert "Read it with care" in app.text
    assert "Nothing of concern" in app.click("Let the error grow").text


def reopened(content):
    return App().upload("A table", "project.betacore", content).go("model")


def test_a_saved_project_keeps_its_choices_whatever_the_rules_become(monkeypatch):
    app = opened(studies.curved_confounder).set("toggle", "Let the data choose", True)
    content, chosen = app.work.project(), app.work.analysis()
    monkeypatch.setattr("betacore.project.form.RULES", ())
    app = reopened(content)
    assert app.work.analysis() == chosen and chosen.shape == {"age": "spline"} and "A spline for age" in app.text
    assert app.click("Overrule").work.analysis().shape == {"age": "linear"}


def test_a_project_of_version_1_opens_with_the_new_keys_off_and_offers_to_choose_again():
    app = opened(studies.curved_confounder).set("toggle", "Let the data choose", True)
    with zipfile.ZipFile(io.BytesIO(app.work.project())) as new, zipfile.ZipFile(old := io.BytesIO(), "w") as archive:
        manifest = json.loads(new.read("project.json")) | {"version": 1}
        del manifest["models"][0]["chosen"], manifest["models"][0]["earlier_rules"]
        archive.writestr("project.json", json.dumps(manifest))
        archive.writestr("data", new.read("data"))
    app = reopened(reopened(old.getvalue()).work.project())
    assert app.work.analysis().shape == {} and "earlier Betacore" in app.text
    assert app.click("Choose again").work.analysis().shape == {"age": "spline"}


@pytest.mark.slow
def test_every_page_works_beside_raking():
    app = opened(studies.many_pairs).set("toggle", "Let the data choose", True)
    assert app.work.analysis().estimator == "raking"
    for page in ("predict", "sensitivity"):
        assert "kept beside raking" in app.go(page).text and not app.test.error
    assert "Pseudo-likelihood" in app.go("results").section("Coefficients").text


def test_the_form_stays_usable_while_the_workers_choose_and_an_outdated_choice_is_dropped(monkeypatch):
    app, go_on = App(study(), model()).go("model"), threading.Event()
    monkeypatch.setattr(workspace, "advise_in_stages", lambda *given: go_on.wait(60) and advise_in_stages(*given))
    app.find("toggle", "Let the data choose").set_value(True).run()
    (first,) = map(app.work.cache.peek, app.work.cache.running)
    assert "Choosing the method" in app.test.get("progress")[0].proto.text
    app.find("multiselect", "average response").select("group").run()
    assert first.cancelled and app.test.get("progress")
    go_on.set()
    assert "The average of y depends on" in app.settle().text
    assert app.work.advice() == advise(app.work.data.frame, app.work.form.analysis())


def test_a_project_that_waits_for_the_choices_is_saved_as_it_was_when_asked_for(monkeypatch):
    app, go_on = App(study(), model()).go("model"), threading.Event()
    monkeypatch.setattr(workspace, "advise_in_stages", lambda *given: go_on.wait(60) and advise_in_stages(*given))
    app.find("toggle", "Let the data choose").set_value(True).run()
    (job,) = map(app.work.cache.peek, app.work.cache.running)
    with ThreadPoolExecutor(1) as download:
        saving = download.submit(app.work.project)
        while not job.awaited:
            time.sleep(0.01)
        app.find("multiselect", "average response").select("group").run()
        go_on.set()
    (saved,) = json.loads(zipfile.ZipFile(io.BytesIO(saving.result())).read("project.json"))["models"]
    assert "group" not in saved["keys"]["mean"] and saved["chosen"] is not None


def test_a_recommendation_whose_worker_died_can_be_tried_again(monkeypatch):
    app = App(study(), model()).go("model")
    monkeypatch.setattr(workspace, "advise_in_stages", lambda *given: list(given[-1]([partial(os._exit, 1)])))
    assert "stopped unexpectedly" in app.set("toggle", "Let the data choose", True).text
    monkeypatch.undo()
    assert "The average of y depends on" in app.click("Try again").text
