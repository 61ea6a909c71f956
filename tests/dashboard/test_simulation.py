import pytest

from tests.dashboard.app import App
from tests.simulated import model, study


@pytest.mark.slow
def test_the_papers_study_runs_without_data_and_can_be_cancelled():
    app = App().go("simulation").section("The 2014 paper's study").set("selectbox", "Replications", 1000)
    app.find("button", "Run the simulation").click().run()
    assert "cancelled" in app.click("Cancel").text
    app.set("selectbox", "Replications", 20).set("multiselect", "Sample sizes", ["25"]).click("Run the simulation")
    assert "Of 240 fits" in app.text and "k = 0.5, n = 25" in app.text
    assert "Of 240 fits" in app.go("data").click("Open").go("simulation").text


@pytest.mark.slow
def test_a_study_like_mine_varies_the_sample_and_validation_sizes():
    app = App(study(), model("joint", precision=[])).go("simulation").section("A study like mine")
    app.set("multiselect", "Sample sizes", ["200"]).set("multiselect", "Validation sizes", ["50", "100"])
    app.set("selectbox", "Replications", 20).click("Run the simulation").set("segmented_control", "Measure", "power")
    assert "Power: a study like mine" in app.text and "100 pairs, n = 200" in app.text
