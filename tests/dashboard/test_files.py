import json

from betacore.cli import main
from tests.dashboard.app import App
from tests.simulated import model, study


def test_an_ambiguous_file_waits_for_its_control_and_leaves_the_earlier_work():
    app = App(study(), model()).upload("A table", "new.csv", b"y;dose\n1;1,234\n2;5,678\n")
    assert "could mean 1.234 or 1234" in app.text and app.work.data.name == "data.csv"
    app.set("selectbox", "Decimal mark", ",")
    assert app.work.data.frame.dose.tolist() == [1.234, 5.678] and not app.test.error


def test_overrides_and_declared_codes_reach_the_command_line(tmp_path, capsys):
    data = study().astype({"z": object}).assign(patient=[1, *range(1, 200)])
    data.loc[3, "z"], data.loc[5, "w"] = "0.1?", 999
    content = data.rename(columns={"patient": "n°"}).to_csv(index=False).encode("cp850")
    app = App(analysis=model()).upload("A table", "data.csv", content).set("selectbox", "Encoding", "cp850")
    assert '"0.1?" in row 5' in app.text and '"w" has 999' in app.text
    app.click("Treat as missing").click("Treat as missing").set("selectbox", "ID column", "n°")
    assert "200 read, 0 filtered out, 2 left out for a missing value, 198 analysed" in app.text
    assert "appears in several rows" in app.text and app.work.sample().row_names([4]) == ["Row 4, ID 2"]

    (tmp_path / "data.csv").write_bytes(content)
    (tmp_path / "analysis.json").write_text(app.work.form.analysis().to_json())
    assert main(["fit", str(tmp_path / "data.csv"), "--spec", str(tmp_path / "analysis.json"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["n"] == 198


def test_an_analysis_file_rereads_the_open_data():
    app = App().upload("A table", "data.csv", b"a,b\ny,z\n0.1,1\n0.2,2\n")
    app.upload("analysis file", "analysis.json", b'{"response": "y", "reading": {"header_row": 2}}')
    assert list(app.work.data.frame.columns) == ["y", "z"]
