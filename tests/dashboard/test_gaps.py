import numpy as np
import pytest

from benchmarks import imputation as studies
from betacore.dashboard.routes import ROUTES
from tests.dashboard.app import App


def with_gaps():
    study = studies.plain(np.random.default_rng(0), 160)
    unread = dict.fromkeys(("w", "again"), study.whole.index % 11 == 0)
    return study._replace(gaps=study.gaps | unread)


@pytest.mark.slow
def test_imputation_is_switched_on_and_works_on_every_page():
    study = with_gaps()
    app = App(study.data, study.analysis).go("model").set("toggle", "Keep the rows", True)
    app.set("number_input", "Imputations", 3).set("toggle", "Let the data choose", True)
    app.work.choices["replicates"] = 39
    for page in ROUTES:
        assert not app.go(page).test.error
    assert "All 160 rows. Kept by imputation" in app.go("results").text
    assert "Observed beside imputed" in app.section("Table 1").text
    assert "FMI" in app.section("Coefficients").text and "cannot be pooled" in app.section("Tests and AIC").text
    assert not app.section("Measurement model").test.error
    assert "first completed table" in app.go("diagnostics").section("Assumptions").text
    assert "Left out" in app.go("model").set("toggle", "Keep the rows", False).go("results").section("Table 1").text


def test_models_side_by_side_can_be_held_to_the_same_rows():
    study = with_gaps()
    app = App(study.data, study.analysis).go("model").click("Duplicate").set("multiselect", "average response", ["x"])
    assert "fitted to different observations" in app.go("results").section("Models side by side").text
    text = app.set("toggle", "rows that all the models share", True).text
    assert "fitted to different observations" not in text and text.count(f">{len(study.data.dropna())}<") == 2
