import pandas as pd

import betacore
from betacore.report.numbers import format_number
from tests.dashboard.app import App
from tests.simulated import model, runaway, study


def test_a_step_and_a_unit_reword_the_findings():
    app = (
        App(study(), model()).go("results").set("number_input", "Step of x", 0.5).set("text_input", "Its unit", "mg", 1)
    )
    expected = betacore.fit(study(), model(steps={"x": 0.5}, units={"x": "mg"})).findings()[0]
    assert "0.5 mg" in expected and all(each in app.text for each in expected.split(" Ignoring"))


def test_knowing_nothing_leads_to_the_sensitivity_analysis():
    app = App(study(), model(precision=[])).go("model").set("selectbox", "What do you know", "nothing")
    app.click("See the sensitivity")
    assert "As the reliability falls from 1.00" in app.text
    assert "conclusion stays the same: a positive association" in app.text
    assert "The effect is in percentage points, per 1 unit of true x" in app.text
    assert "nothing is corrected" in app.go("results").text
    assert "stops being identified" in App(*runaway()).go("sensitivity").text


def test_typed_and_uploaded_patients_get_the_librarys_predictions():
    fit, app = betacore.fit(study(), model()), App(study(), model()).go("predict").set("text_input", "z", "1")
    app.set("radio", "I have", True).set("text_input", "x", "2")
    assert app.test.metric[0].value == format_number(fit.predict(pd.DataFrame({"z": [1], "x": [2]}))["mean"][0], 3)
    app.section("A file of patients").upload("patients", "new.csv", b"z;w\n0,5;3\n1;\n")
    assert format_number(fit.predict(pd.DataFrame({"z": [0.5], "w": [3]})).upper[0], 3) in app.text
    assert "No prediction for 1 row" in app.text


def test_exports_need_no_second_click():
    app = App(study(60), model("joint", compare=["gold"])).go("export")
    assert len(app.test.get("download_button")) > 40
