import pytest

from betacore.dashboard.routes import ROUTES
from tests.dashboard.app import App
from tests.simulated import model, runaway, study, with_limits


def test_values_at_a_limit_lead_first_to_modelling_them():
    app = App(with_limits(study()), model()).go("model")
    assert app.find("button", "Model the values").proto.type == "primary" and "recording errors" in app.text
    assert "logit P(y = 1) = logit μ - upper" in app.click("Model the values").text
    assert "Limits" in app.go("results").section("Coefficients").text
    assert "The probability that it is exactly 0 is" in app.go("predict").text


def test_a_runaway_precision_is_one_click_from_an_answer():
    assert "For each 1 unit more of true x" in App(*runaway()).go("results").click("Assume no distribution").text


@pytest.mark.parametrize("keys", [{"compare": ["pml", "naive"]}, {"latent": {}, "mean": ["z"], "precision": []}])
def test_the_mean_alone_works_on_every_page(keys):
    app = App(with_limits(study()), model(boundary="model", estimator="ql", **keys))
    for page in ROUTES:
        assert not app.go(page).test.error
    assert "Pseudo-likelihood has both" in app.go("predict").text
    assert "Pearson" in app.go("diagnostics").text and "so assumes a beta distribution" in app.text
    assert "no AIC or BIC" in app.go("results").section("Tests and AIC").text
    assert not app.section("Coefficients").go("export").test.error
