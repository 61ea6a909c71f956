import io
import json
import subprocess
import sys
import zipfile

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

from betacore.analysis import as_analysis
from betacore.cli import main
from betacore.data.sample.preparing import prepare
from betacore.inference.fitting import fit_sample
from betacore.report.writers.exports import Source, _file_names
from tests.simulated import AWKWARD, awkward_study, model, runaway, study
from tests.tools import methods_paragraph


def export(folder, data, analysis, name, *flags):
    data.to_csv(folder / "it's.csv", index=False)
    (folder / "analysis.json").write_text(json.dumps(analysis))
    status = main(
        [
            "fit",
            str(folder / "it's.csv"),
            "--spec",
            str(folder / "analysis.json"),
            "--report",
            str(folder / name),
            *flags,
        ]
    )
    return status, folder / name


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    data, analysis = awkward_study()
    data["patient"] = [f"SECRET{number}" for number in range(len(data))]
    analysis |= {
        "id": "patient",
        "compare": ["naive", "rc"],
        "bootstrap": 20,
        "units": {AWKWARD[0]: "'''\"\"\"\n\\\x07"},
    }
    folder = tmp_path_factory.mktemp("export")
    return folder, zipfile.ZipFile(export(folder, data, analysis, "all.zip")[1])


def test_the_script_reproduces_the_table_in_an_empty_folder(bundle, tmp_path):
    folder, archive = bundle
    archive.extract("reproduce.py", tmp_path)
    (tmp_path / "it's.csv").write_bytes((folder / "it's.csv").read_bytes())
    subprocess.run([sys.executable, "reproduce.py"], cwd=tmp_path, check=True, capture_output=True)
    again, table = pd.read_csv(tmp_path / "reproduced.csv"), pd.read_csv(archive.open("tables/coefficients.csv"))
    assert list(again.term) == list(table.term) and len(table) == 21
    np.testing.assert_allclose(
        *(each[["estimate", "se", "p", "lower", "upper"]] for each in (again, table)), rtol=1e-12
    )


def test_awkward_names_stay_text_in_every_document(bundle):
    archive = bundle[1]
    word = docx.Document(archive.open("report.docx"))
    text = " ".join(paragraph.text for paragraph in word.paragraphs)
    assert [name for name in AWKWARD if name not in text] == [] and "Random seed: 0" in text and "Carrasco" in text
    assert len(word.inline_shapes) == sum(name.endswith(".png") for name in archive.namelist()) > 5
    page = archive.read("report.html").decode()
    assert "<b>" not in page and "<script" not in page and 'src="http' not in page and "&lt;b&gt;x" in page
    book = openpyxl.load_workbook(io.BytesIO(archive.read("tables.xlsx")))
    assert {cell.data_type for sheet in book for row in sheet.iter_rows() for cell in row} == {"s", "n"}
    assert isinstance(book["coefficients"]["D2"].value, float)
    assert r"50\% \& up" in (latex := archive.read("tables/coefficients.tex").decode()) and r"\$a\_\$" in latex


def test_patient_rows_go_in_only_on_request(bundle, tmp_path):
    def names_a_patient(archive):
        files = [archive.read(name) for name in archive.namelist()]
        return any(
            names_a_patient(zipfile.ZipFile(io.BytesIO(each))) if each[:2] == b"PK" else b"SECRET" in each
            for each in files
        )

    assert not names_a_patient(bundle[1])
    data = runaway()[0].assign(patient="SECRET")
    archive = zipfile.ZipFile(export(tmp_path, data, {"response": "y"}, "all.zip", "--patient-rows")[1])
    assert names_a_patient(archive) and {"it's.csv", "tables/residuals.csv"} <= set(archive.namelist())


def test_a_report_of_a_fit_without_a_maximum_has_no_estimates(tmp_path):
    status, path = export(tmp_path, *runaway(), "report.html")
    assert status == 3 and "grows without limit" in path.read_text() and "Coefficients" not in path.read_text()


@pytest.mark.parametrize("name", ["report.pdf", "absent/report.xlsx"])
def test_a_report_that_cannot_be_written_is_a_refusal(tmp_path, name):
    assert export(tmp_path, *runaway(), name)[0] == 2


@pytest.mark.parametrize("name", ["a.CSV", "a.xlsx", "a.sav", "a.rds", "a.RData", "a.parquet"])
def test_the_script_looks_for_a_data_file_under_its_own_name(name):
    assert _file_names([Source(name, b"")]) == [name]


def test_a_data_files_name_cannot_escape_the_zip_or_be_imported():
    assert _file_names([Source("../..\\pandas.py", b""), Source("tables.xlsx", b"")]) == [
        "pandas.py.dat",
        "validation-tables.xlsx",
    ]


@pytest.mark.parametrize("estimator", ["pml", "naive", "gold"])
def test_the_methods_claim_a_correction_only_when_there_was_one(estimator):
    text = methods_paragraph([fit_sample(prepare(study(), as_analysis(model("joint", estimator=estimator))))])
    assert ("true values integrated out" in text, "calibration" in text) == (estimator == "pml",) * 2
