import pytest

from betacore.analysis import as_analysis
from betacore.dashboard.routes import ROUTES
from tests.dashboard.app import App
from tests.simulated import ASSAYS, assayed, biomarker, model


@pytest.mark.slow
def test_each_choice_through_the_model_page_and_then_on_every_page():
    app = App(
        biomarker(300, limit=1.2).replace("<1.2", "<LOD"), model(latent={"x": ASSAYS["replicates"]}, precision=[])
    )
    assert "beyond a detection limit" in app.text and not any("missing" in each.label for each in app.test.button)
    app.go("model").click("Read them as detection limits").set("text_input", "What was the detection limit", "1.2")
    app.set("selectbox", "How large is the error", "multiplicative").set("selectbox", "How are the true values", 2)
    app.set("selectbox", "The effect of x", "spline").set("text_input", "Its knots", "3, 1.4 2")
    latent = {"censored": True, "detection_limit": 1.2, "components": 2}
    expected = assayed("replicates", latent, precision=[], shape={"x": "spline"}, knots={"x": [1.4, 2, 3]})
    assert app.work.form.analysis() == as_analysis(expected) and "Error CV" in app.text
    app.work.choices["replicates"] = 39
    for page in ROUTES:
        assert not app.go(page).test.error
    assert "The distribution of r1 and r2" in app.go("diagnostics").section("Assumptions").text
    assert "Is the effect a straight line?" in app.text


@pytest.mark.slow
def test_a_coefficient_of_variation_is_asked_for_and_echoed_in_percent():
    app = App(biomarker(), model(latent={"x": ASSAYS["reliability"]})).go("model")
    app.set("selectbox", "What do you know", "error_cv").set("number_input", "Coefficient of variation", 30.0)
    assert app.work.form.analysis().latent["x"].error_cv == pytest.approx(0.3) and "Error CV 30.0%" in app.text
    assert "For each doubling of true x" in app.set("selectbox", "The effect of x", "log").go("results").text


def test_a_shape_follows_its_covariate_through_a_new_name_and_out_of_the_model():
    app = App(biomarker(), assayed(shape={"x": "log", "z": "spline"})).go("model")
    app.set("text_input", "Name the true", "CRP").set("multiselect", "average response", ["CRP"])
    assert app.work.form.analysis().shape == {"CRP": "log"}
    assert app.click("Remove").work.form.analysis().shape == {}
