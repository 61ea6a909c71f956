"""What a file does not say of itself: its code page, and the values of its formulas."""

import io
import zipfile

import pandas as pd
import pytest
import xlsxwriter

import betacore
from betacore.data.table.origin import origin_of


def warnings_of(table):
    return {note.code: note.message for note in origin_of(table).notes if note.severity == "warning"}


def with_header(name, encoding):
    return betacore.read_table(io.BytesIO(f"y,{name}\n0.5,61\n0.25,47\n".encode(encoding)))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", "年龄 性别 体重 血压 依从性 身高 组别 剂量"),
        ("shift_jis", "年齢 性別 体重 血圧 身長 コレステロール 表示 服薬率"),
        ("cp949", "나이 성별 체중 혈압 콜레스테롤"),
        ("big5", "年齡 性別 血壓"),
    ],
)
def test_one_short_asian_name_is_read_rightly_and_shown_for_checking(encoding, names):
    for name in names.split():
        table = with_header(name, encoding)
        assert list(table) == ["y", name] and f'"{name}"' in warnings_of(table)["encoding_guessed"]


def test_a_name_that_could_be_chinese_or_korean_is_shown_as_both():
    assert '"胆固醇" as gb18030' in warnings_of(with_header("胆固醇", "gbk"))["encoding_guessed"]


@pytest.mark.parametrize("name", ["Größe", "âge", "°C", "µg", "Patient’s", "élève", "año", "sévère", "Höhe (µm²)"])
def test_a_western_name_is_not_taken_for_an_asian_one(name):
    table = with_header(name, "cp1252")
    assert list(table) == ["y", name] and not warnings_of(table)


def workbook(stored):
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["taken", "due", "share"])
        for row in range(1, 6):
            sheet.write_row(row, 0, [row, 10])
            sheet.write_formula(row, 2, f"=A{row + 1}/B{row + 1}", None, row / 10 if stored else 0)
    return content.getvalue()


def edited(content, old, new):
    source = zipfile.ZipFile(io.BytesIO(content))
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            archive.writestr(name, source.read(name).replace(old, new))
    return copy.getvalue()


@pytest.mark.parametrize("value", [b"<v>0</v>", b"<v></v>", b"<v/>", b""])
def test_formulas_that_were_never_worked_out_are_named(value):
    table = betacore.read_table(io.BytesIO(edited(workbook(stored=False), b"</f><v>0</v>", b"</f>" + value)))
    assert table["share"].isna().all() and table["taken"].tolist() == [1, 2, 3, 4, 5]
    assert "C2, C3, C4 and 2 more" in warnings_of(table)["formulas_uncalculated"]


def test_stored_values_are_read_with_no_warning():
    table = betacore.read_table(io.BytesIO(workbook(stored=True)))
    assert table["share"].tolist() == [0.1, 0.2, 0.3, 0.4, 0.5] and not warnings_of(table)


def test_so_are_those_of_an_opendocument_sheet():
    pd.DataFrame({"a": [1, 2], "b": [3, None], "c": [5, 6]}).to_excel(
        content := io.BytesIO(), engine="odf", index=False
    )
    empty = zipfile.ZipFile(content).read("content.xml").split(b'office:value="2"')[1].split(b"</table:table-cell>")[1]
    formula = b'<table:table-cell table:formula="of:=[.A3]*2"/>'
    table = betacore.read_table(io.BytesIO(edited(content.getvalue(), empty + b"</table:table-cell>", formula)))
    assert "(B3)" in warnings_of(table)["formulas_uncalculated"] and table["c"].tolist() == [5, 6]
