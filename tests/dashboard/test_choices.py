"""A choice changes only when the user changes it, and each can be given back to the data."""

import pytest

from betacore.analysis import estimators
from betacore.project.form import Form
from tests.dashboard.app import App
from tests.simulated import model, study

PAPER = "Exactly as in the 2014 paper"


@pytest.fixture
def app():
    data = study(200).assign(site=["a"] * 2 + ["b"] * 108 + ["c"] * 90)
    return App(data, model()).go("model").set("toggle", "Let the data choose", True)


def settled(app):
    return [each.value.split(": ")[1] for each in app.test.caption if each.value.startswith("Settled")]


def test_each_choice_is_reopened_by_itself_and_the_users_terms_stay(app):
    app.set("multiselect", "scatters", ["z"]).set("selectbox", "Main estimator", "ml")
    app.set("selectbox", "Intervals", "profile")
    assert settled(app) == ["the estimator.", "the intervals."]
    keys = app.click("Reopen", 1).work.form.keys
    assert (keys["precision"], keys["estimator"], keys["interval"]) == (("z",), "ml", None)


def test_an_overruled_reference_level_can_be_reopened(app):
    app.set("multiselect", "average response", ["x", "site"])
    place = [each.key for each in app.work.advice().choices].index("categorical")
    assert app.click("Overrule", place).work.analysis().categorical == {"site": "a"}
    assert app.click("Reopen", -1).work.analysis().categorical == {"site": "b"}


def test_a_cleared_stand_in_leaves_no_shape_behind(app):
    app.set("selectbox", "stands in", None).set("selectbox", "stands in", "r1").set("number_input", "SD of", 0.3)
    assert app.work.form.keys["shape"] == {} and app.work.sample().account.analysed == 200
    (form := Form()).set_shape("true value", "linear")  # from a widget that was drawn before the name changed
    assert form.keys["shape"] == {}


@pytest.mark.parametrize(
    "departure",
    [
        ("selectbox", "Main estimator", "naive"),
        ("selectbox", "Intervals", "jackknife"),
        ("multiselect", "Compare it with", ["naive"]),
        ("selectbox", "How are the true values spread", 2),
        ("checkbox", "Robust standard errors", True),
    ],
    ids=lambda each: each[1],
)
def test_the_papers_switch_shows_its_four_estimators_and_is_on_only_while_true(app, departure):
    assert estimators(app.set("toggle", PAPER, True).work.analysis()) == ("pml", "ml", "rc", "naive")
    followed = app.work.analysis()
    assert app.find("toggle", PAPER).value and not app.set(*departure).find("toggle", PAPER).value
    assert app.set("toggle", PAPER, True).work.analysis() == followed


def test_it_cannot_be_turned_on_for_a_study_that_the_paper_does_not_cover(app):
    assert app.set("selectbox", "groups the rows", "site").find("toggle", PAPER).disabled


def test_an_interaction_is_added_once_and_goes_with_its_covariate(app):
    app.set("multiselect", "Interaction", ["x", "group"]).click("Add to the mean")
    assert app.set("multiselect", "Interaction", ["group", "x"]).find("button", "Already in the mean").disabled
    app.set("multiselect", "average response", ["x", "z", ("x", "group")])
    assert app.work.form.keys["mean"] == ("x", "z") and "x × group went too" in app.text


def test_a_trial_is_asked_about_its_arm_although_its_stated_analysis_would_be_refused():
    data = study(200).assign(arm=["placebo", "drug"] * 100)
    data.loc[:5, "y"] = 1.0  # which only the recommendation has a rule for
    app = App(data, {"response": "y", "mean": ["arm"]}).go("model").set("toggle", "Let the data choose", True)
    assert app.click("Yes").work.form.keys["arm"] == "arm"
