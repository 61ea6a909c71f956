import io
import logging
import re
import zipfile
from functools import partial

import pytest

import betacore
from betacore.analysis import as_analysis
from betacore.dashboard import results
from betacore.dashboard.hosting.server import keep_messages_out_of_logs
from betacore.dashboard.routes import ROUTES
from betacore.examples import EXAMPLES
from betacore.project.form import Form
from betacore.report.documents import context
from betacore.report.exhibits import residuals
from betacore.report.numbers import format_number
from betacore.report.writers import static
from tests.dashboard.app import App
from tests.simulated import DESIGNS, model, runaway, study


@pytest.fixture
def fitted_estimators(monkeypatch):
    names, real = [], results.fit_sample

    def counting(sample, runner):
        names.append(sample.analysis.estimator)
        return real(sample, runner)

    monkeypatch.setattr(results, "fit_sample", counting)
    return names


@pytest.mark.parametrize("page", ["model", "results", "diagnostics", "sensitivity", "predict", "export"])
def test_a_page_opened_too_early_says_what_to_do(page):
    assert "Upload a file or open an example" in App().go(page).text
    assert "Choose the response" in App(study()).go(page).text


@pytest.mark.slow
@pytest.mark.parametrize("position", range(len(EXAMPLES)))
def test_each_example_works_on_every_page(position):
    app = App().click("Open", position)
    for page in ROUTES:
        assert not app.go(page).test.error


def test_going_back_or_adding_an_estimator_refits_nothing_else(fitted_estimators):
    app = App(study(), model()).go("results").go("diagnostics").go("data").go("model")
    app.set("multiselect", "Compare it with", ["ml"]).go("results")
    assert fitted_estimators == ["pml", "ml"]
    assert app.work.form.analysis() == as_analysis(model(compare=["ml"]))


def test_a_result_always_belongs_to_the_data_and_settings_beside_it():
    def shown(data, analysis):
        return format_number(betacore.fit(data, analysis).params["mean", "z"])

    data, other = study(), study()
    other.loc[7, "y"] = 0.99
    app = App(data, model())
    assert shown(data, model()) in app.go("results").section("Coefficients").text
    app.go("data").upload("A table", "data.csv", other.to_csv(index=False).encode())
    assert shown(other, model()) in app.go("results").text and shown(data, model()) not in app.text
    assert (
        shown(other, model(link="probit"))
        in app.go("model").set("selectbox", "Link for the mean", "probit").go("results").text
    )


def test_the_error_is_echoed_in_three_forms():
    app = App(study(), model()).go("model")
    assert re.search(
        rf"Error variance 0.56[23], SD 0.750. Reliability {1 - 0.5625 / study().w.var(ddof=0):.2f}", app.text
    )


def test_one_switch_gives_the_published_method_and_takes_it_back():
    app = App(study(), model("joint")).go("model").set("toggle", "Exactly as in", True)
    assert app.work.form.analysis() == as_analysis(
        model("fixed", latent_given=[], quadrature=50, compare=["ml", "rc", "naive"])
    )
    assert app.set("toggle", "Exactly as in", False).work.form.analysis() == as_analysis(
        model("joint", compare=["naive"])
    )


def test_refusals_offer_their_remedy():
    data = study().assign(y=lambda d: (100 * d.y).where(d.index > 0, 0))
    app = App(data, model()).go("model").click("Use the bounds").click("Squeeze")
    assert "All 200 rows" in app.text


def test_bad_input_loses_no_work():
    app = App(study(), model())
    app.upload("analysis file", "analysis.json", b'{"response": "y", "oops": 1}')
    assert '"oops" is unknown' in app.text
    app.upload("A table", "broken.xlsx", b"PK\x03\x04 not a workbook")
    assert app.test.error
    app.find("text_input", "Name of the new").set_value("q")
    app.find("text_input", "Formula").set_value("z +")
    assert "ends too soon" in app.click("Add column").text
    assert (app.work.data.name, app.work.form.analysis()) == ("data.csv", as_analysis(model()))


def test_a_fit_without_a_maximum_shows_no_table():
    text = App(*runaway()).go("results").text
    assert "grows without limit" in text and "Intercept" not in text


def test_a_fault_shows_no_traceback_and_logs_no_message(monkeypatch, caplog, request):
    cell = "a patient's " + "name"

    def broken(*_):
        raise RuntimeError(cell)

    monkeypatch.setattr(results, "fit_sample", broken)
    request.addfinalizer(partial(logging.setLogRecordFactory, logging.getLogRecordFactory()))
    keep_messages_out_of_logs()
    app = App(study(), model())
    app.test.switch_page(ROUTES["results"].script).run()
    assert not app.test.exception and "went wrong" in app.text
    assert "RuntimeError" in caplog.text and cell not in caplog.text + app.text


@pytest.mark.parametrize("design", DESIGNS)
def test_the_form_keeps_every_key_of_an_analysis(design):
    analysis = as_analysis(model(design, mean=["x", ["z", "x"]], categorical={"group": "b"}, level=0.9, filter="z > 0"))
    assert Form.of(analysis).analysis() == analysis


def test_a_column_that_a_new_file_lacks_can_be_removed_from_the_model():
    app = App(study(), model(mean=["group", "x"], categorical={"group": "b"}))
    app.upload("A table", "new.csv", study().drop(columns="group").to_csv(index=False).encode())
    assert 'no column "group"' in app.go("model").text
    assert "All 200 rows" in app.set("multiselect", "average response", ["x"]).text


@pytest.mark.slow
def test_the_report_is_one_wait_and_repeats_no_work(monkeypatch):
    app = App(study(), model()).go("diagnostics")
    app.go("results")
    for module, name in ((residuals, "envelope"), (context, "judge"), (context, "interpret")):
        monkeypatch.setattr(module, name, None)  # other pages have done these
    app.go("export")
    files = zipfile.ZipFile(io.BytesIO(app.work.cache.downloads["betacore.zip"]())).namelist()
    assert {"report.docx", "manuscript.docx", "supplement.docx", "figures/envelope.pdf"} <= set(files)
    monkeypatch.setattr(static, "Figure", None)  # Word's figures were drawn under the progress bar
    assert all(app.work.cache.downloads[f"{name}.docx"]() for name in ("report", "manuscript", "supplement"))
