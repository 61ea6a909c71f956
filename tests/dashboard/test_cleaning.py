"""The data are prepared once, and a model's own choices stay its own."""

import pandas as pd
import pytest

from benchmarks import workbook
from betacore.dashboard.state.workspace import Workspace
from tests.dashboard.app import App

PLAIN = {"response": "Adherence (%)", "bounds": [0, 100], "mean": ["Age (years)", "Sex"], "boundary": "model"}


@pytest.fixture
def app():
    return App(workbook.patients(), PLAIN)


def test_cleaning_reaches_every_model_and_a_subgroup_only_its_own(app):
    app.go("model").click("Duplicate").set("text_input", "only to the rows", "Age (years) >= 60")
    app.go("data").click("Treat as missing").set("text_input", "Keep only", "Clinic != 'Clinic A' or Sex == 'male'")
    first, second = (app.work.at(name).sample() for name in ("Model 1", "Model 2"))
    assert first.values["Age (years)"].max() < 100 and first.values["Age (years)"].min() < 60
    assert second.values["Age (years)"].min() == 60 and set(second.rows) < set(first.rows)
    assert "Model 2 (Age (years) ≥ 60)" in app.go("results").section("Models side by side").text


def test_older_models_that_differ_open_each_as_it_was(app):
    app.go("model").click("Duplicate")
    app.work.form.keys.update(missing={"Age (years)": ("999",)}, filter="Sex == 'male'")
    before = [form.analysis() for form in app.work.models.forms.values()]
    (work := Workspace()).open_project(app.work.project())
    assert [form.analysis() for form in work.models.forms.values()] == before and work.form.subgroup
    assert app.go("data").click("Clean all alike").work.models.forms["Model 1"].keys["missing"]


def test_the_warning_about_a_rare_level_has_the_button_that_merges_it(app):
    assert "only 1 row" in app.go("model").text
    assert "only 1 row" not in app.click("Merge").text and app.work.analysis().recode == {"Sex": {"F": "female"}}


def test_bands_and_conditions_are_made_from_lists(app):
    app.set("selectbox", "Made from", "Bands of a number").set("text_input", "Name of the new", "old")
    app.set("selectbox", "Cut the column", "Age (years)").set("text_input", "At the values", "65").click("Add column")
    app.set("selectbox", "Made from", "A condition").set("text_input", "Name of the new", "man")
    app.set("selectbox", "Column", "Sex").set("selectbox", "Value", "male").click("Add column")
    assert app.work.analysis().bands["old"].cuts == (65,) and app.work.analysis().derive == {
        "man": "if(Sex == 'male', 1, 0)"
    }


def test_a_new_model_is_added_and_undo_and_redo_say_what_they_do(app):
    app.click("Treat as missing").go("model").click("Start a new model")
    assert list(app.work.models.forms) == ["Model 1", "Model 2"] and app.work.form.keys["missing"]
    assert app.click("Undo").work.models.history.redoable == "adding Model 2"
    assert app.work.models.history.undoable == "the change to the codes for missing values"
    assert list(app.click("Redo").work.models.forms) == ["Model 1", "Model 2"]


def test_an_unrelated_file_starts_afresh_and_undo_brings_the_models_back(app):
    app.upload("A table", "other.csv", pd.DataFrame({"p": [0.1, 0.5], "Sex": ["a", "b"]}).to_csv().encode())
    assert app.work.form.keys["response"] is None
    assert app.click("Undo").work.form.keys["response"] == "Adherence (%)"


def test_a_covariate_that_is_declared_error_prone_is_replaced(app):
    app.go("model").click("Add a covariate").set("selectbox", "stands in", "Age (years)")
    assert app.work.form.keys["mean"] == ("Age (years)", "Sex") and app.work.form.latent_names == ["Age (years)"]


def test_the_cause_comes_before_what_follows_from_it():
    data = workbook.patients().astype({"Age (years)": object})
    data.loc[3, "Age (years)"] = "6o"
    app = App(data).go("model").set("selectbox", "the proportion", "Adherence (%)")
    errors = app.set("multiselect", "average response", ["Age (years)"]).test.error
    assert len(errors) == 1 and "6o" in errors[0].value


def test_a_study_is_planned_with_no_data():
    assert "What each design would give" in App().go("simulation").text
