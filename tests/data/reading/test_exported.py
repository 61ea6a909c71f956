"""Files as other programs export them."""

import decimal
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata

import betacore
from betacore.data.table.origin import origin_of


def read(content, **options):
    return betacore.read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


@pytest.mark.parametrize(
    "text",
    [
        '"a" "b"\n"1" 1 4\n"2" 2 5\n"3" 3 6\n',
        "a\tb\n1\t1\t4\n2\t2\t5\n5\t3\t6\n",
        'a,b\nYour age,Your score\n"{""ImportId"":""Q1""}","{""ImportId"":""Q2""}"\n1,4\n2,5\n3,6\n',
        "id,Readings,\n,a,b\n7,1,4\n8,2,5\n9,3,6\n",
        "a,b\n,mg/dL\n1,4\n2,5\n3,6\n",
    ],
)
def test_headers(text):
    assert read(text)[["a", "b"]].to_numpy().tolist() == [[1, 4], [2, 5], [3, 6]]


def test_a_split_cell_is_not_taken_for_a_row_name():
    with pytest.raises(betacore.InputError, match="more in rows"):
        read("id,y\n1,0,5\n2,0,6\n3,0,7\n")


@pytest.mark.parametrize("negatives", [["(1.5)", "(2)", "(3)"], ["1.5-", "2-", "3-"]])
def test_an_accountants_negatives_and_a_failed_formula(negatives):
    values = read("k,a\n" + "".join(f"1,{cell}\n" for cell in [*negatives, "4", "#DIV/0!"]))["a"]
    np.testing.assert_array_equal(values, [-1.5, -2, -3, 4, np.nan])


def test_merged_cells_and_hidden_rows():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in [["id", "LDL", None, "HDL"], [None, "a", "b", "a"], [1, 1, 2, 3], [None, 4, 5, 6], [2, 7, 8, 9]]:
        book.active.append(row)
    for cells in ("A1:A2", "B1:C1", "A3:A4"):
        book.active.merge_cells(cells)
    book.active.row_dimensions[5].hidden = True
    book.save(content)
    table = read(content.getvalue())
    assert list(table) == ["id", "LDL a", "b", "HDL a"] and table["id"].tolist() == [1, 1, 2]
    assert [note.message[:21] for note in origin_of(table).notes if note.severity == "warning"] == [
        "The sheet hides row 5"
    ]


def test_types_survive(tmp_path):
    frame = pd.DataFrame({"a1c": np.float32([5.7, 6.1]), "dose": [decimal.Decimal("1.234"), decimal.Decimal("70.125")]})
    assert read(frame.to_parquet()).to_numpy().tolist() == [[5.7, 1.234], [6.1, 70.125]]
    pyreadstat.write_sav(
        pd.DataFrame({"stay": [3600.0, 93600.0]}), tmp_path / "t.sav", variable_format={"stay": "TIME8"}
    )
    assert betacore.read_table(tmp_path / "t.sav")["stay"].tolist() == [3600, 93600]


def test_a_label_stays_with_whole_numbers_that_have_gaps(tmp_path):
    frame = pd.DataFrame({"pain": pd.array([1, 96, None], "Int16")})
    frame.to_stata(tmp_path / "t.dta", write_index=False, value_labels={"pain": {96: "refused"}})
    assert origin_of(betacore.read_table(tmp_path / "t.dta")).value_labels == {"pain": {"96": "refused"}}


def test_an_accent_in_a_transport_file(tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"age": [1.0, 2.0]}), tmp_path / "t.xpt", column_labels=["Qge"])
    assert origin_of(read((tmp_path / "t.xpt").read_bytes().replace(b"Qge", b"\xc2ge"))).labels == {"age": "Âge"}


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
def test_r_files(tmp_path, compression):
    frame = pd.DataFrame({"y": [0.5, np.nan, 0.7], "arm": pd.Categorical(["b", "a", "b"], ["b", "a"])})
    rdata.write_rds(tmp_path / "one", frame, compression=compression)
    table = betacore.read_table(tmp_path / "one")
    np.testing.assert_array_equal(table["y"], frame["y"])
    assert table["arm"].cat.categories.tolist() == ["b", "a"] and list(table) == ["y", "arm"]


def test_a_data_frame_is_chosen_from_an_r_workspace(tmp_path):
    rdata.write_rda(
        tmp_path / "all", {"few": pd.DataFrame({"a": [1.0]}), "many": pd.DataFrame({"b": [1.0, 2.0]}), "n": 3}
    )
    assert [list(betacore.read_table(tmp_path / "all", sheet=name)) for name in (None, "few")] == [["b"], ["a"]]


def archive():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as file:
        file.writestr("data.csv", "a\n1\n")
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"\xc1" * 40 + b"ASCII SPSS PORT FILE" + b" " * 500, "SPSS portable"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0), "compressed"),
        (archive(), "ZIP"),
        (b"<html><table><tr><td>1,2", "web page"),
        (b'[{"a": 1, "b": 2}]', "JSON"),
    ],
)
def test_a_format_that_is_not_read_is_named(content, name):
    with pytest.raises(betacore.InputError, match=name):
        read(content)
