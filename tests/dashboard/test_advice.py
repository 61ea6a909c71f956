import numpy as np

from benchmarks import studies
from tests.dashboard.app import App


def opened(draw):
    data, analysis, _ = draw(np.random.default_rng(1))
    return App(data, analysis).go("model")


def test_a_choice_is_shown_in_its_control_and_can_be_overruled_and_reopened():
    app = opened(studies.uneven_scatter)
    assert app.work.sample().analysis.precision == ()  # an analysis file is fitted as it stands
    app.set("toggle", "Let the data choose", True)
    assert app.find("multiselect", "scatters").value == ["age"] and "the scatter of y changes with age" in app.text
    assert app.click("Overrule").work.sample().analysis.precision == ()
    assert app.click("Reopen").work.sample().analysis.precision == ("age",)
    assert app.set("toggle", "As published", True).work.sample().analysis.precision == ()


def test_a_new_analysis_is_recommended():
    app = App(studies.ceiling(np.random.default_rng(1)).data).go("model").set("selectbox", "the proportion", "y")
    assert app.work.analysis().boundary == "model" and not app.test.error


def test_the_verdict_offers_a_remedy():
    app = opened(studies.proportional_error).go("results")
    assert "Read it with care" in app.text
    assert "Nothing of concern" in app.click("Let the error grow").text
