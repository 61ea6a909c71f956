import pytest

import betacore
from betacore.dashboard.routes import ROUTES
from betacore.report.numbers import format_number
from tests.dashboard.app import App
from tests.simulated import VISITS, model, one_reading_to_a_row, study, visits


def test_a_repeat_reading_turns_the_surrogate_into_replicates_and_can_be_undone():
    latent = {"x": {"design": "known", "surrogate": "assay", "error_sd": 0.6}}
    app = App(one_reading_to_a_row(study()), model(latent=latent)).go("model").click("A repeat reading")
    assert app.work.form.analysis().latent["x"].surrogates == ("assay_1", "assay_2", "assay_3")
    expected = format_number(betacore.fit(study(), model("replicates")).params["mean", "x"])
    assert expected in app.go("results").section("Coefficients").text
    app.go("model").click("Undo")
    assert (app.work.form.keys["combine"], app.work.form.latents[0]["surrogates"]) == (None, ("assay",))
    assert app.find("button", "A repeat reading")


def test_visits_with_their_own_outcomes_cannot_be_called_repeat_readings():
    app = App(visits(), VISITS).click("A repeat reading")
    assert "each row has its own outcome" in app.text and app.work.form.keys["combine"] is None
    assert app.click("A visit with its own outcome").work.form.analysis().cluster == "patient"


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["pml", "rc"])
def test_a_survey_works_on_every_page(estimator):
    app = App(study(), model(mean=["group", "x"], estimator=estimator)).go("model")
    for label, name in (("groups the rows", "clinic"), ("Sampling weights", "weight"), ("Survey strata", "region")):
        app.set("selectbox", label, name)
    assert "grouped in 12 clusters by clinic, sampled in 3 strata of region and weighted by weight" in app.text
    for page in ROUTES:
        assert not app.go(page).test.error
    assert "AIC and BIC assume independent" in app.go("results").section("Tests and AIC").text and "2, 8" in app.text
    assert "most influential clusters" in app.go("diagnostics").section("Influential rows").text


def test_few_clusters_are_one_click_from_the_jackknife():
    app = App(study(), model(cluster="clinic")).go("results").click("Use jackknife intervals")
    assert "jackknife of the clusters" in app.section("Coefficients").text and not app.test.warning
