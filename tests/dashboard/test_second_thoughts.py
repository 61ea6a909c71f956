"""A user goes back on something, and nothing else changes with it."""

import re

import pytest

import betacore
from betacore.dashboard import results
from betacore.project import archive
from tests.dashboard.app import App
from tests.simulated import model, one_reading_to_a_row, study, visits

PLAIN = {"response": "y", "mean": ["z"]}


def as_file(data):
    return data.to_csv(index=False).encode()


def test_the_criteria_of_a_replaced_file_are_not_shown():
    data = study(80)
    app = App(data.assign(z=data.z.mask(data.index == 3, 99.0)), PLAIN).go("results").section("Tests and AIC")
    app.go("data").upload("A table", "fixed.csv", as_file(data))
    app.go("results")
    assert [each.loglik for each in app.work.scores.values()] == [pytest.approx(betacore.fit(data, PLAIN).llf)]


def test_a_cancelled_fit_can_stand_twice_on_a_page():
    app = App(study(80), model(precision=[], compare=["naive"])).go("model").click("Duplicate").go("results")
    key, _ = results.job_for(app.work.sample())
    app.work.started(key).cancelled = True
    app.section("Models side by side")
    assert "Pseudo-likelihood: cancelled" in app.text and "Model 2: cancelled" in app.text


def test_a_project_with_unfinished_knots_opens_with_them():
    app = App(study(80), PLAIN | {"shape": {"z": "spline"}}).go("model").set("text_input", "Its knots", "-0.5 0.5")
    assert archive.read(app.work.project())[1].forms["Model 1"].keys["knots"] == {"z": (-0.5, 0.5)}


def test_a_change_that_no_project_could_be_opened_with_is_refused():
    work = App(study(80), PLAIN).work
    with pytest.raises(betacore.InputError, match="10 covariates"), work.action("adding"):
        for _ in range(11):
            work.form.add_latent([])
    with pytest.raises(betacore.InputError, match="means"), work.action("asking"):
        work.form.keys["means"] = ({"of": "z", "by": None, "at": {}},) * 21
    assert (work.form.latents, work.form.keys["means"]) == ([], ())


def test_rows_left_out_of_a_removed_table_are_not_left_out_of_the_next():
    app = App(study(60), PLAIN | {"exclude_rows": [5]}).click("Remove")
    app.upload("A table", "sorted.csv", as_file(study(60).sort_values("z")))
    assert app.work.sample().design.n == 60


def test_an_answer_about_visits_leaves_another_models_groups_alone():
    data = visits(40).assign(clinic=lambda own: own.patient.str[1:].astype(int) % 8)
    app = App(data, PLAIN | {"random": "clinic"}).go("model").click("Start a new model").click("A visit with its own")
    assert [form.keys["cluster"] for form in app.work.models.forms.values()] == [None, "patient"]


def test_the_readings_that_a_user_picked_outlast_a_new_filter():
    latent = {"x": {"design": "replicates", "surrogates": ["assay_2", "assay_3"]}}
    keys = {"mean": ["z", "x"], "combine": {"by": "record_id", "readings": ["assay"]}, "latent": latent}
    app = App(one_reading_to_a_row(study(80)).assign(ok=1), PLAIN | keys).set("text_input", "Before comb", "ok == 1")
    assert app.work.form.latents[0]["surrogates"] == ("assay_2", "assay_3")


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0)])
def test_a_surrogates_label_does_not_name_its_gold_standard(order):
    app = App(study(80), PLAIN | {"mean": ["z", "w"], "labels": {"w": "Total cholesterol"}}).go("model")
    app.click("Add a covariate measured")
    answers = ("stands in", "w"), ("What do you know", "validation"), ("has the true value", "gold")
    for step in order:
        app.set("selectbox", *answers[step])
    assert (app.work.form.latent_names, app.work.form.keys["labels"]) == (["gold"], {"w": "Total cholesterol"})


def test_the_library_does_not_write_one_model_over_the_project_that_it_opened(tmp_path):
    (path := tmp_path / "p.betacore").write_bytes(App(study(80), PLAIN).go("model").click("Duplicate").work.project())
    with pytest.raises(betacore.InputError, match="overwrite"):
        betacore.open_project(path).save(path)
    assert len(archive.read(path.read_bytes())[1].forms) == 2


def test_a_column_of_standard_errors_that_is_a_covariate_too_is_asked_for_once():
    app = App(study(80), model("row_errors", precision=["row_sd"])).go("predict")
    assert sum(bool(re.match("row.?_sd", each.label)) for each in app.test.text_input) == 1


def test_raking_goes_with_the_last_validated_covariate():
    app = App(study(80), model("joint", precision=[], estimator="raking")).go("model").click("Remove")
    assert app.work.form.keys["estimator"] is None


def test_a_reading_option_keeps_the_models_that_were_brought_back():
    app = App(study(60), PLAIN)
    app.upload("A table", "other.csv", as_file(study(60)[["y", "z"]].set_axis(["out", "age"], axis=1)))
    app.click("Use my models here").set("selectbox", "Decimal mark", ".")
    assert app.work.form.keys["response"] == "y"
