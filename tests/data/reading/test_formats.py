import io
import random
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
import xlwt

import betacore
from betacore import limits
from betacore.data.table.columns import Columns
from betacore.data.table.origin import file_rows, origin_of

TABLE = pd.DataFrame(
    {"code": ["007", "012", "130", "131"], "weight": [0.0, 1.234, np.nan, -5e-7], "arm": ["None", "b", "b", "c"]}
)


def write_xls(table, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([table.columns, *table.values]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, "" if pd.isna(cell) else cell)
    book.save(path)


WRITERS = {
    "xlsx": lambda table, path: table.to_excel(path, index=False, engine="xlsxwriter"),
    "ods": lambda table, path: table.to_excel(path, index=False, engine="odf"),
    "xls": write_xls,
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
    "parquet": pd.DataFrame.to_parquet,
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_reads_back_equal_and_survives_damage(kind, tmp_path):
    path = tmp_path / f"table.{kind}"
    WRITERS[kind](TABLE, path)
    pd.testing.assert_frame_equal(betacore.read_table(path), TABLE, rtol=1e-12, atol=0)
    rng, content, refused = random.Random(0), path.read_bytes(), 0
    scrambled = [
        bytes(rng.randrange(256) if at > 30 and rng.random() < rate else byte for at, byte in enumerate(content))
        for rate in (0.002, 0.05)
    ]
    for damaged in (content[:40], content[: len(content) // 2], *scrambled):
        try:
            betacore.read_table(io.BytesIO(damaged))
        except betacore.InputError:
            refused += 1
    assert refused


def test_labels_and_missing_codes_of_a_statistics_package(tmp_path):
    table = pd.DataFrame({"sex": [2, 1, 9, 2, 1], "age": [30, 40, 50, 555, 45]})
    labels = {"sex": {1: "male", 2: "female", 9: "refused"}, "age": {555: "unknown"}}
    pyreadstat.write_sav(
        table,
        tmp_path / "t.sav",
        column_labels=["Sex at birth", None],
        variable_value_labels=labels,
        missing_ranges={"sex": [9]},
    )
    read = betacore.read_table(tmp_path / "t.sav")
    assert read.sex.astype(object).fillna("gone").tolist() == ["female", "male", "gone", "female", "male"]
    assert origin_of(read).labels == {"sex": "Sex at birth"} and Columns(read).sentinels("age") == [555]


def workbook(**sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        for name, cells in sheets.items():
            sheet = book.add_worksheet(name)
            for place, row in cells.items():
                sheet.write_row(place, row)
    return io.BytesIO(content.getvalue())


def test_the_data_are_found_on_a_later_sheet_and_off_the_corner():
    data = {
        "C2": ["Extract"],
        "C4": ["a", "b"],
        **{f"C{row}": [row, "1,5"] for row in range(5, 25)},
        "C26": ["Blank: not done"],
    }
    sheets = {"empty": {}, "codebook": {f"A{row}": ["name", "its meaning"] for row in range(1, 40)}, "data": data}
    table = betacore.read_table(workbook(**sheets))
    assert (origin_of(table).sheet, table.shape, file_rows(table)[0], table.b[0]) == ("data", (20, 2), 5, 1.5)
    assert len(betacore.read_table(workbook(**sheets), sheet="codebook")) == 38
    with pytest.raises(betacore.InputError, match=r'no sheet "x".*"codebook"'):
        betacore.read_table(workbook(**sheets), sheet="x")


def test_a_stray_far_cell_is_a_refusal_and_not_an_exhausted_machine():
    with pytest.raises(betacore.InputError, match=r"stray cell|limit"):
        betacore.read_table(workbook(data={"A1": ["a"], "XFD1048576": [1]}))


def test_a_workbook_is_not_unpacked_past_the_limit(monkeypatch):
    content = workbook(data={"A1": ["a"], "A2": [1]})
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2**21))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 2**20)
    with pytest.raises(betacore.InputError, match="unpacks to more"):
        betacore.read_table(io.BytesIO(content.getvalue()))
