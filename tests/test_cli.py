import json

import pytest

import betacore
from betacore.cli import main
from tests.simulated import model, runaway, study


@pytest.fixture
def run(tmp_path, capsys):
    def run(data, analysis, *flags):
        data.to_csv(tmp_path / "data.csv", index=False)
        (tmp_path / "analysis.json").write_text(analysis if isinstance(analysis, str) else json.dumps(analysis))
        status = main(["fit", str(tmp_path / "data.csv"), "--spec", str(tmp_path / "analysis.json"), *flags])
        return status, *capsys.readouterr()

    return run


def test_json_equals_the_library_and_repeats(run):
    analysis = model(estimator="rc")
    status, out, _ = run(study(), analysis, "--json", "--residuals")
    content, fit = json.loads(out), betacore.fit(study(), analysis)
    assert (status, content["status"], content["n"], len(content["residuals"]["quantile"])) == (0, "ok", 200, 200)
    assert [row["se"] for row in content["coefficients"]] == pytest.approx(list(fit.bse))
    assert run(study(), analysis, "--json", "--residuals")[1] == out


def test_no_maximum_exits_with_3_and_strict_json(run):
    status, out, _ = run(*runaway(), "--json", "--residuals")
    content = json.loads(out, parse_constant=pytest.fail)
    assert (status, content["status"]) == (3, "precision_unbounded")
    assert {row["p"] for row in content["coefficients"]} == {None}


@pytest.mark.parametrize(("analysis", "word"), [("{", "JSON"), ("[]", "object"), (model(response="nope"), "nope")])
def test_a_refusal_exits_with_2(run, analysis, word):
    status, out, err = run(study(), analysis)
    assert (status, out) == (2, "") and word in err


def test_the_analysis_file_round_trips():
    analysis = betacore.Analysis.from_json(
        json.dumps(model("fixed", mean=[["z", "x"]], latent_given=[], quadrature=50))
    )
    assert betacore.Analysis.from_json(analysis.to_json().encode("utf-16")) == analysis


def test_a_report_never_overwrites_the_data_under_another_name(tmp_path, capsys):
    (data := tmp_path / "data.xlsx").write_text("y\n0.5\n")
    (tmp_path / "spec.json").write_text('{"response": "y"}')
    if not (report := tmp_path / "Data.xlsx").exists():  # as it does where case is ignored
        report.hardlink_to(data)
    assert main(["fit", str(data), "--spec", str(tmp_path / "spec.json"), "--report", str(report)]) == 2
    assert "would overwrite" in capsys.readouterr().err and data.read_text() == "y\n0.5\n"
