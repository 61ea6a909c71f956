"""The data are prepared once, and a model's own choices stay its own."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import workbook
from betacore.dashboard.state import opening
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
    opening.open_project(work := Workspace(), app.work.project())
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
    assert app.click("Undo").work.history.redoable == "“Start a new model”"
    assert app.work.history.undoable.replace("\\", "") == 'treating 999 in "Age (years)" as missing'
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


def add_formula(app, name, formula):
    app.set("text_input", "Name of the new", name).set("text_input", "Formula", formula, -1)
    return app.click("Add column")


def test_a_second_column_of_one_name_is_refused(app):
    add_formula(add_formula(app, "decades", "Age (years) / 10"), "Decades", "Age (years) / 100")
    assert "already made a column" in app.text and app.work.form.keys["derive"] == {"decades": "`Age (years)` / 10"}


def test_each_step_is_edited_in_its_place_and_what_needs_it_follows():
    steps = {
        "missing": {"Age (years)": ["999"]},
        "recode": {"Sex": {"F": "male"}},
        "derive": {"d": "Aeg / 10", "twice": "2 * d"},
        "bands": {"old": {"of": "d", "cuts": [6]}},
    }
    app = App(workbook.patients(), PLAIN | steps | {"mean": ["d", "old"]})
    app.set("text_input", "Formula", "Age (years) / 10").set("text_input", "Its name", "decades").click("Apply the")
    app.set("text_input", "At the values", "5 7").click("Apply the change", 2)
    app.set("text_input", "becomes", "female").set("multiselect", "mean missing", ["999", "61"])
    analysis = app.work.analysis()
    assert analysis.derive == {"decades": "`Age (years)` / 10", "twice": "2 * decades"}
    assert (analysis.bands["old"].of, analysis.bands["old"].cuts, analysis.mean) == (
        "decades",
        (5, 7),
        ("decades", "old"),
    )
    assert analysis.recode == {"Sex": {"F": "female"}} and 6.1 not in app.work.sample().values["decades"]
    app.set("text_input", "Formula", "Age (years) /").click("Apply the change")
    assert "ends too soon" in app.text and app.work.analysis() == analysis


def test_the_table_shows_a_code_as_missing_once_it_is_treated_so(app):
    assert app.test.dataframe[0].value["Age (years)"].max() == 999
    assert app.click("Treat as missing").test.dataframe[0].value["Age (years)"].max() < 100


def test_a_code_beside_a_detection_limit_is_pointed_out_with_the_range():
    app = App(pd.DataFrame({"crp": ["<0.5", "999", "1.5", "2", "7.5", "3"], "y": 0.5}))
    assert '"crp" has 999' in app.text
    app.click("Treat as missing")
    assert app.test.dataframe[1].value["Values"][0] == '1.5 to 7.5, median 3; also "<0.5"'


def test_a_condition_uses_a_band_and_gives_words():
    app = App(workbook.patients(), PLAIN | {"bands": {"old": {"of": "Age (years)", "cuts": [65]}}})
    app.set("selectbox", "Made from", "A condition").set("text_input", "Name of the new", "risk")
    app.set("selectbox", "Column", "old").set("selectbox", "Value", "65 or more")
    app.set("text_input", "If so", "very high").set("text_input", "If not", "low").click("Add column")
    codes, levels = app.work.columns().category("risk")
    assert levels == ("low", "very high") and codes.clip(0).sum() == (workbook.patients()["Age (years)"] >= 65).sum()


def test_pulse_pressure_is_offered_only_with_both_pressures(app):
    assert not [each for each in app.test.button if "rpp" in each.label]
    table = pd.DataFrame({"dialysis": [0, 1], "diabetes": [1, 0], "BPXSY1": [120, 150], "BPXDI1": [90, 75]})
    assert App(table).click("Add rpp").work.columns().numbers("rpp").tolist() == [0.25, 0.5]


@pytest.fixture
def long_table():
    rng, people = np.random.default_rng(0), np.repeat(np.arange(40), 3)
    table = {"patient_id": people, "reading_no": np.tile([1, 2, 3], 40), "assay": rng.normal(people / 10, 0.5)}
    table |= {"quality": np.where(rng.random(120) < 0.25, "poor", "ok"), "y": rng.beta(5, 5, 40)[people]}
    return pd.DataFrame(table | {"age": 30 + people})


@pytest.mark.parametrize("filtered_first", [True, False])
def test_a_filter_on_single_readings_comes_before_combining_and_a_counter_is_no_reading(long_table, filtered_first):
    app, condition = App(long_table), ("text_input", "Keep only", "quality == 'ok' and age > 34")
    if filtered_first:
        app.set(*condition).click("A repeat reading")
    else:
        app.click("A repeat reading").set(*condition).click("Apply it before combining")
    keys, good = app.work.form.keys, long_table.query("quality == 'ok'")
    assert (keys["combine"]["readings"], keys["combine"]["filter"], keys["filter"]) == (
        ("assay",),
        "quality == 'ok'",
        "age > 34",
    )
    assert app.work.columns().numbers("assay_1") == pytest.approx(good.groupby("patient_id")["assay"].first())
    assert app.click("Ungroup").work.form.keys["filter"] == "quality == 'ok' and age > 34"
