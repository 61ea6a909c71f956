import json

import docx
import pytest

from benchmarks.raking import study
from betacore.cli import main
from betacore.dashboard.routes import ROUTES
from tests.dashboard.app import App
from tests.inference.test_raking import several_kinds


def checked_response():
    data = study(0, 0, n=300)[0]
    analysis = {"response": "y", "response_gold": "chart", "mean": ["truth"], "estimator": "raking"}
    return data.assign(chart=(0.9 * data.y).where(data.index < 100)), analysis


STUDIES = [lambda: study(0, 100, n=300), lambda: several_kinds(500, 250), checked_response]


@pytest.mark.parametrize("draw", STUDIES)
def test_raking_works_on_every_page_and_in_a_report(draw, tmp_path):
    app = App(*draw())
    for page in ROUTES:
        assert not app.go(page).test.error
    assert not app.go("diagnostics").section("Assumptions").test.error
    assert app.work.form.analysis().estimator == "raking"
    data, analysis = draw()
    data.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "spec.json").write_text(json.dumps(analysis))
    options = ["--spec", str(tmp_path / "spec.json"), "--json", "--residuals", "--report", str(tmp_path / "r.docx")]
    assert not main(["fit", str(tmp_path / "data.csv"), *options])
    assert "generalised raking" in " ".join(each.text for each in docx.Document(tmp_path / "r.docx").paragraphs)
