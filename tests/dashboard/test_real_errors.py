import pytest

from betacore.analysis import as_analysis
from betacore.dashboard.routes import ROUTES
from betacore.project import archive as project
from betacore.project.form import Form
from betacore.project.models import Models
from tests.dashboard.app import App
from tests.model.models import MODELS, REAL

STEPS = {
    "shifts": [("checkbox", "Later readings", True)],
    "bias_given": [("multiselect", "too high or too low", ["sex"])],
    "by": [("selectbox", "differ in spread", "sex")],
    "correlated_errors": [("checkbox", "go together", True)],
    "misclassified": [("selectbox", "How large is the error", "misclassification")],
    "stated_accuracy": [
        ("selectbox", "What do you know", "sensitivity"),
        ("number_input", "Sensitivity", 80.0),
        ("number_input", "Specificity", 88.0),
    ],
    "filled_limit": [("checkbox", "beyond a detection limit", True), ("text_input", "the laboratory filled in", "0.7")],
    "reference": [
        ("selectbox", "What do you know", "reference"),
        ("multiselect", "better readings", ["first", "second"]),
    ],
    "berkson": [("selectbox", "What do you know", "berkson")],
    "reliability, interval": [("text_input", "95% CI from", "0.7"), ("text_input", "to", "0.87")],
}
NEW_KEYS = {"shifts", "bias_given", "by", "error", "detection_limit", "error_interval"}


def without_the_model(analysis):
    latent = {key: value for key, value in analysis["latent"]["x"].items() if key not in NEW_KEYS}
    if latent.keys() & {"sensitivity", "references"} or latent["design"] == "berkson":
        latent = {"design": "known", "surrogate": "w", "error_sd": latent.get("error_sd", 0.1)}
    return analysis | {"latent": analysis["latent"] | {"x": latent}, "correlated_errors": False}


@pytest.mark.slow
@pytest.mark.parametrize("name", STEPS)
def test_each_model_is_chosen_on_the_model_page_and_works_on_every_page(name):
    data, analysis = REAL[name](160)
    app = App(data, without_the_model(analysis)).go("model")
    for step in STEPS[name]:
        app.set(*step)
    assert app.work.form.analysis() == as_analysis(analysis)
    app.work.choices["replicates"] = 39
    for page in ROUTES:
        assert not app.go(page).test.error
    assert not app.go("diagnostics").section("Assumptions").test.error


@pytest.mark.parametrize("name", REAL)
def test_each_model_survives_the_form_and_a_project_file(name):
    analysis = as_analysis(MODELS[name])
    saved = project.write({}, Models({"one": Form.of(analysis)}, "one"), {})
    assert project.read(saved)[1].forms["one"].analysis() == analysis
