import json

import docx
import pytest

from betacore.analysis import as_analysis
from betacore.cli import main
from betacore.dashboard.routes import ROUTES
from tests.dashboard.app import App
from tests.inference.test_groups import MODELS, PER, TWICE, asked, mixed, table


@pytest.mark.slow
def test_the_groups_are_described_by_plain_questions_and_work_on_every_page():
    app = App(table(people=24, shared=1), asked(TWICE)).go("model").click("A visit with its own outcome")
    assert "drop out after a poor visit" in app.find("radio", "Which answer").help
    app.set("radio", "Which answer", True).set("selectbox", "one true value for each", "person")
    assert app.work.form.analysis() == as_analysis(mixed(TWICE | PER))
    app.work.choices["replicates"] = 39
    for page in ROUTES:
        assert not app.go(page).test.error
    assert "intraclass correlation" in app.go("results").text
    for section in ("Table 1", "Coefficients", "Measurement model", "Tests and AIC"):
        assert not app.section(section).test.error
    assert "for a new person" in app.go("predict").text
    assert "for a person in the data" in app.set("text_input", "Which person", "3").text
    app.go("model").set("radio", "Which answer", False)
    assert app.work.form.analysis() == as_analysis(asked(TWICE | PER, cluster="person"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["per, visits, ml", "per, reference", "per, pairs, ql", "wider cluster"])
def test_the_command_and_its_report_describe_the_groups(name, tmp_path):
    table(shared=1 if name.startswith("per") else 0.5).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "spec.json").write_text(json.dumps(MODELS[name] | {"interval": "wald"}))
    options = ["--spec", str(tmp_path / "spec.json"), "--json", "--recommend", "--report", str(tmp_path / "r.docx")]
    assert not main(["fit", str(tmp_path / "data.csv"), *options])
    text = " ".join(each.text for each in docx.Document(tmp_path / "r.docx").paragraphs)
    assert ("had one true value" if name.startswith("per") else "The intercept of each person") in text
