"""Each design, entered through the Model page, must give the library's numbers."""

import pytest

import betacore
from betacore.report.numbers import format_number
from tests.dashboard.app import App
from tests.simulated import DESIGNS, SECOND, external_pairs, model, study

STANDS_IN, GOLD = ("selectbox", "stands in", "w"), ("selectbox", "has the true value", "gold")
BIAS = [("number_input", "Offset", 2), ("number_input", "Slope", 1.5)]
ANSWERS = {
    "known": ("error_sd", [STANDS_IN, ("number_input", "SD of the error", 0.75), *BIAS]),
    "reliability": ("reliability", [STANDS_IN, ("number_input", "Reliability", 0.8), *BIAS]),
    "row_errors": ("error_sd_column", [("selectbox", "stands in", "w_row"), ("selectbox", "standard error", "row_sd")]),
    "joint": ("validation", [STANDS_IN, GOLD]),
    "fixed": ("validation", [STANDS_IN, GOLD, ("checkbox", "exactly known", True)]),
    "external": ("external", [STANDS_IN, GOLD]),
    "replicates": ("replicates", [("multiselect", "its readings", ["r1", "r2", "r3"])]),
}


def described(design):
    app = App(study()).go("model").set("selectbox", "the proportion", "y").click("Add a covariate")
    app.work.form.recommended = False
    app.set("text_input", "Name the true", "x").set("selectbox", "What do you know", ANSWERS[design][0])
    if design == "external":
        app.upload("validation file", "pairs.csv", external_pairs().to_csv(index=False).encode())
    for answer in ANSWERS[design][1]:
        app.set(*answer)
    return app.set("multiselect", "average response", ["z", "x"]).set("multiselect", "scatters", ["x"])


def assert_shows(app, analysis):
    fit = betacore.fit(study(), analysis, external_pairs())
    text = app.go("results").section("Coefficients").text
    assert [value for value in [*fit.params, *fit.bse] if format_number(value) not in text] == []
    text = app.section("Measurement model").text
    assert [value for value in fit.measurement().estimate if format_number(value) not in text] == []


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_each_design_through_the_page(design):
    app = described(design)
    assert_shows(app, model(design))
    app.work.choices["replicates"] = 39
    assert "near normal" in app.go("diagnostics").section("Assumptions").text


def test_a_second_latent_and_an_interaction_through_the_page():
    app = described("joint").click("Add another covariate").set("text_input", "Name the true", "x2", 1)
    app.set("selectbox", "What do you know", "replicates", 1).set("multiselect", "its readings", ["s1", "s2"])
    app.set("multiselect", "Interaction", ["z", "x2"]).click("Add to the mean")
    assert_shows(app, model(mean=["z", "x", "x2", ["z", "x2"]], latent={"x": DESIGNS["joint"], "x2": SECOND}))


def test_few_pairs_bring_the_offer_of_a_profile_interval():
    app = App(study(pairs=21), model("joint")).go("results").click("Use profile").section("Coefficients")
    fit = betacore.fit(study(pairs=21), model("joint", estimator="ml", interval="profile"))
    assert format_number(fit.conf_int().loc[("mean", "x"), 1], 3) in app.text and "too narrow" not in app.text


def test_influential_rows_can_be_left_out_and_put_back():
    data = study()
    data.loc[9, "y"] = 0.9999
    app = App(data, model()).go("diagnostics").section("Influential rows")
    assert app.find("multiselect", "Rows to leave out").value[0] == 11
    app.set("multiselect", "Rows to leave out", [11]).click("Refit without")
    assert app.work.sample().account.excluded == 1 and "Left out on request: row 11" in app.go("results").text
    assert app.go("diagnostics").click("Put them back").work.sample().account.analysed == 200


def test_the_criteria_list_only_comparable_models():
    app = App(study(), model()).go("results").go("model").set("multiselect", "scatters", [])
    assert app.go("results").section("Tests and AIC").text.count("Mean (logit)") == 2
    app.go("data").set("text_input", "Keep only", "z > -1")
    assert app.go("results").text.count("Mean (logit)") == 1
