"""Files come and go, and the work stays."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import betacore
from betacore.dashboard.state import workspace
from betacore.project.form import Form
from tests.dashboard.app import App
from tests.simulated import model, study

DATA = study(120)
OTHER = pd.DataFrame({"ward": ["a", "b"], "beds": [3, 4]})


def give(app, name, table):
    return app.upload("A table", name, table.to_csv(index=False).encode())


@pytest.mark.parametrize("wrong", [OTHER, study(60)], ids=["unrelated", "alike"])
def test_a_wrong_file_and_then_the_right_one_lose_nothing(wrong):
    app = App(DATA, model() | {"exclude_rows": [7], "missing": {"z": ["999"]}})
    before = app.work.analysis()
    assert give(app, "wrong.csv", wrong).work.form.keys["exclude_rows"] == ()
    assert give(app, "data.csv", DATA).work.analysis() == before
    assert app.click("Undo").work.data.name == "wrong.csv"
    assert app.click("Undo").work.analysis() == before and len(app.work.data.frame) == 120


def test_a_file_too_large_to_keep_is_asked_for_and_its_models_come_back(monkeypatch):
    monkeypatch.setattr(workspace, "KEPT_FOR_UNDO", 1e-9)
    app = give(App(DATA, model()), "wrong.csv", OTHER)
    assert not any(step.leads_to.files for step in app.work.history.past)
    assert "data.csv was too large to keep" in app.click("Undo").text and app.work.data is None
    assert give(app, "data.csv", DATA).work.sample().account.analysed == 120


def test_a_table_with_all_new_names_can_still_be_given_the_models():
    app = give(App(DATA, model()), "new.csv", DATA.add_suffix("_2025"))
    assert app.work.form.is_blank
    app.click("Use my models here").click("Carry everything over")
    assert app.work.analysis().response == "y_2025" and app.work.sample().account.analysed == 120


def test_a_renamed_column_is_asked_about_once_and_everything_follows():
    data = DATA.assign(age=np.r_[999, np.arange(119) % 50 + 30])
    cleaning = {"missing": {"age": ["999"]}, "derive": {"decades": "age / 10"}, "filter": "age > 31"}
    app = App(data, model() | cleaning | {"mean": ["x", "decades"], "labels": {"age": "Age"}})
    before = betacore.fit(data, app.work.analysis())
    give(app, "next.csv", renamed := data.rename(columns={"age": "years old"}))
    assert app.find("selectbox", "age is now").value == "years old"
    analysis = app.click("Carry everything over").work.analysis()
    assert analysis.missing == {"years old": ("999",)} and analysis.labels == {"years old": "Age"}
    assert betacore.fit(renamed, analysis).params.equals(before.params) and "does not have" not in app.text


def test_a_column_that_has_gone_is_not_asked_about_again_and_the_fit_says_so():
    app = App(DATA, model() | {"missing": {"old": ["999"]}})
    assert "does not have" in app.text
    assert "does not have" not in app.set("selectbox", "old is now", "(no longer there)").click("Carry").text
    assert "codes_unused" in [note.code for note in app.work.sample().notes]


def test_every_key_that_names_a_column_follows_it():
    def analysis(c):
        shared = {"by": c, "per": c, "detection_limit": c}
        latent = {
            "A": {"design": "known", "surrogate": c, "error_sd_column": c} | shared,
            "B": {"design": "validation", "surrogate": c, "gold": c, "bias_given": [c, [c, "k"]]},
            "C": {"design": "reference", "surrogate": c, "references": [c, "k"]},
            "D": {"design": "replicates", "surrogates": [f"{c}_1", f"{c}_2"]},
        }
        single = ("id", "response", "cluster", "random", "weights", "strata", "validation_chance", "response_gold")
        formula = f"log({c}) > 1 and k != 'old'"
        return betacore.Analysis(
            **dict.fromkeys(single, c),
            **dict.fromkeys(("mean", "precision", "latent_given"), (c, (c, "A"))),
            **{key: {c: "u"} for key in ("units", "labels", "categorical")},
            missing={c: ["9"]}, recode={c: {"old": "new"}}, steps={c: 2}, shape={c: "spline"}, knots={c: [1, 2, 3]},
            combine={"by": c, "readings": [c], "method": c, "filter": formula}, filter=formula, derive={"d": formula},
            bands={"b": {"of": c, "cuts": [1]}}, impute_given=[c], latent=latent,
        )  # fmt: skip

    (form := Form.of(analysis("old"))).rename_column("old", "new")
    assert form.analysis() == analysis("new") and set(form.columns_named) == {"new", "k"}


EXTERNAL = {"x": {"design": "validation", "surrogate": "w", "gold": "truth", "external": True}}


@pytest.fixture
def validated():
    app = App(DATA, model() | {"latent": EXTERNAL}).go("model")
    pairs = pd.DataFrame({"w": DATA.w, "truth": DATA.w + np.random.default_rng(0).normal(0, 0.3, 120)})
    return app.upload("validation file", "pairs.csv", pairs.to_csv(index=False).encode())


def members(app):
    return set(zipfile.ZipFile(io.BytesIO(app.work.project())).namelist())


def test_a_validation_file_is_listed_undone_and_removed_like_anything_else(validated):
    assert "Validation: pairs.csv, 120 rows." in validated.go("data").text and "validation" in members(validated)
    assert validated.click("Undo").work.validation is None and validated.work.history.undoable
    assert validated.click("Redo").click("Remove", -1).work.validation is None and validated.work.data


def test_one_studys_validation_file_never_reaches_anothers_project(validated):
    validated.set("selectbox", "What do you know", "nothing")
    assert "No model uses it" in validated.go("data").text and "validation" not in members(validated)
    assert give(validated, "other.csv", OTHER).work.validation is None


def test_an_analysis_file_joins_the_model_in_use():
    app = App(DATA, model()).upload("analysis file", "b.json", json.dumps({"response": "y", "mean": ["z"]}).encode())
    assert [len(form.latents) for form in app.work.models.forms.values()] == [1, 0]
    assert "Model 1 is kept beside it" in app.text


def test_a_project_asks_before_it_replaces_unsaved_work():
    saved, app = App(study(60), model()).work.project(), App(DATA, model())
    assert "unsaved work" in app.text
    assert len(app.upload("A table", "p.betacore", saved).click("Keep what I have").work.data.frame) == 120
    app.upload("A table", "p.betacore", saved).click("Open the project")
    assert len(app.work.data.frame) == 60 and "unsaved work" not in app.text
    assert len(app.click("Undo").work.data.frame) == 120 and "unsaved work" in app.text
    app.work.project()
    assert len(app.upload("A table", "p.betacore", saved).work.data.frame) == 60


def test_the_idle_time_is_announced(monkeypatch):
    app = App(DATA, model())
    assert "will be removed" not in app.text
    monkeypatch.setattr("betacore.dashboard.hosting.store.seconds_left", lambda owner: 200)
    assert "unsaved work** will be removed within 4 minutes" in app.settle().text
