import csv
import io
import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import betacore
from betacore import limits
from betacore.data.table.origin import file_rows, origin_of


def read(text, encoding="utf-8", **options):
    return betacore.read_table(io.BytesIO(text.encode(encoding) if isinstance(text, str) else text), **options)


def column(*cells, **options):
    return read("id\tv\n" + "".join(f"{row}\t{cell}\n" for row, cell in enumerate(cells)), **options).v


DIALECTS = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
        "separator": st.sampled_from(",;\t|"),
        "ending": st.sampled_from(["\n", "\r\n", "\r"]),
        "decimal": st.sampled_from(".,"),
        "grouping": st.sampled_from(["", "other", " ", "\xa0", "'"]),
        "missing": st.sampled_from(["", "NA", "n/a", ".", "NULL", "#N/A", " "]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        **dict.fromkeys(["declared", "title", "footer", "gaps", "margin", "padding"], st.booleans()),
    }
)


def random_table(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(4, 60)
    table = pd.DataFrame(
        {
            "id": [f"{number:04}" for number in range(n)],
            "âge": rng.integers(20, 90, n),
            "dose, mg": (rng.normal(size=n) * 10 ** rng.uniform(0, 6)).round(2),
            "ratio": np.r_[0.25, np.where(rng.random(n - 1) < 0.3, np.nan, rng.random(n - 1).round(2))],
            "région": rng.choice(["None", "Île-de-France", 'a; "b", c|d', "two\nlines"], n),
        }
    )
    return table[list(rng.permutation(table.columns))]


def written(table, dialect):
    other = "." if dialect["decimal"] == "," else ","
    signs = {ord(","): other if dialect["grouping"] == "other" else dialect["grouping"], ord("."): dialect["decimal"]}

    def cell(value):
        if isinstance(value, float):
            return dialect["missing"] if np.isnan(value) else f"{value:,.2f}".translate(signs)
        return f"{value} " if dialect["padding"] else value

    width = table.shape[1]
    rows = [list(table.columns), *([cell(value) for value in row] for row in table.itertuples(index=False))]
    if dialect["gaps"]:
        rows[3:3] = [[], [""] * width]
    rows = (
        [["Clinic extract, March 2024"], []] * dialect["title"]
        + rows
        + [[], ["Source: the clinic"]] * dialect["footer"]
    )
    text = io.StringIO()
    text.write(f"sep={dialect['separator']}{dialect['ending']}" * dialect["declared"])
    for row in rows:  # one by one, since the writer quotes only the line ending that it is given
        line = io.StringIO()
        csv.writer(line, delimiter=dialect["separator"], quoting=dialect["quoting"]).writerow(
            [""] * dialect["margin"] + row
        )
        text.write(line.getvalue().removesuffix("\r\n") + dialect["ending"])
    return text.getvalue().encode(dialect["encoding"])


@pytest.mark.slow
@settings(max_examples=400, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), DIALECTS)
def test_any_dialect_reads_back_equal(seed, dialect):
    table = random_table(seed)
    pd.testing.assert_frame_equal(read(written(table, dialect)), table)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["−1,5", "2 345,5", "1.234,5"], [-1.5, 2345.5, 1234.5]),
        (["1,234", "12,34,567", "0.5"], [1234, 1234567, 0.5]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["12.5%", "40 %", "7"], [12.5, 40, 7]),
        (["１３８．５", "2"], [138.5, 2]),
        (["1.5", "2.5", "3,5"], [1.5, 2.5, 3.5]),
        (["1e-3", "-", "None", "+2", ".5"], [0.001, np.nan, np.nan, 2, 0.5]),
    ],
)
def test_numbers(cells, expected):
    np.testing.assert_array_equal(column(*cells), expected)


def test_the_decimal_mark_may_differ_by_column():
    assert read('a,b\n"1,54",22.1\n"1,84",27.3\n').values.tolist() == [[1.54, 22.1], [1.84, 27.3]]


@pytest.mark.parametrize("text", ["a;b\n1;1,234\n2;5,678\n", "a;b\n1;1.234\n2;5.678\n"])
def test_a_truly_ambiguous_number_is_refused_until_the_mark_is_given(text):
    with pytest.raises(betacore.InputError, match=r'"b".*row 2.*decimal mark'):
        read(text)
    assert sorted(read(text, decimal=mark).b[0] for mark in ".,") == [1.234, 1234]


def test_categories_and_identifiers():
    assert column("None", "mild", "Mild ", "mild", "-", "NA").fillna("gone").tolist() == [
        "None",
        "mild",
        "mild",
        "mild",
        "-",
        "gone",
    ]
    assert column("007", "012", "120").tolist() == ["007", "012", "120"]


def test_the_first_and_tenth_patient_of_a_clinic_stay_two_people():
    patients = [f"{clinic}.{number}" for clinic in (1, 2) for number in range(1, 22)]
    assert column(*patients).tolist() == patients
    assert column("1.10", "1.25", "1.30").tolist() == [1.1, 1.25, 1.3]
    assert column("1.1", "1.10", "1.05").tolist() == [1.1, 1.1, 1.05]
    assert column("0.5", "0.50", "1.5").tolist() == [0.5, 0.5, 1.5]


@pytest.mark.parametrize(
    ("cells", "named"),
    [
        (["1,5", "12o", "2,5", "3,5"], '"12o" in row 5'),
        (["<100", "<100", "<100", "150"], '"<100" in row 4'),
        (["1", "2", "3", "<100"], '"<100" in row 7'),
        (["40%", "0.5", "35%", "20%"], "0.5 .* in row 5"),
    ],
)
def test_an_odd_cell_is_named_with_its_row_in_the_file(cells, named):
    data = read("Title\n\ny;v\n" + "".join(f"0,{row + 1};{cell}\n" for row, cell in enumerate(cells)))
    with pytest.raises(betacore.InputError, match=named):
        betacore.fit(data, {"response": "y", "mean": ["v"]})


def test_declared_codes_become_missing_and_undeclared_ones_are_pointed_out():
    rng = np.random.default_rng(0)
    ages = ["999", "-99", "<18", *rng.integers(20, 99, 40)]
    data = read("y;age\n" + "".join(f"0,{rng.integers(11, 89)};{age}\n" for age in ages))
    analysis = {"response": "y", "mean": ["age"]}
    partly = betacore.fit(data, analysis | {"missing": {"AGE": ["<18"]}})
    assert partly.nobs == 42 and any("-99 and 999" in note.message for note in partly.notes if note.code == "sentinel")
    fully = betacore.fit(data, analysis | {"missing": {"age": ["<18", 999, -99.0]}})
    assert fully.nobs == 40 and "sentinel" not in [note.code for note in fully.notes]


def test_layout_is_found_and_reported():
    text = "Study,,,,\nat,the,top,,\n,a,a,,c\n,mg,kg,,cm\nx,1,2,,3\n\ny,4,5,,6\nTotal,5,7,,9\nSee the note below,,,,\n"
    table = read(text)
    assert list(table.columns) == ["column_1", "a", "a_2", "c"] and list(file_rows(table)) == [5, 7]
    assert [note.code for note in origin_of(table).notes] == ["rows_skipped"] * 3 + ["columns_renamed"]
    assert list(file_rows(table[table.a > 1])) == [7]


def test_a_sparse_last_row_is_still_a_patient():
    assert len(read("id,a,b,c\np1,1,2,3\np2,4,5,6\np3,,,\n")) == 3


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Москва Петербург область город", "cp1251"),
        ("Łódź Gdańsk Wrocław Białystok", "cp1250"),
        ("Genève Zürich", "mac_roman"),
    ],
)
def test_legacy_code_pages(text, encoding):
    assert read(f"a,b\n1,{text}\n2,x\n", encoding).b[0] == text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("1,2.5\n3,4.5\n", "looks like data"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "more in row 3"),
        ("a,b,c\n1,2,\n3,4,5,\n6,7,\n", "more in row 3"),
        ('a,b\n1,"x\n2,y\n3,z\n4,w\n', "Row 2 has a quotation mark"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "a picture"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(text, words):
    with pytest.raises(betacore.InputError, match=words):
        read(text)


def test_one_stray_byte_does_not_spoil_a_utf8_file():
    assert read("é,b\n1,éèà\n2,éèà\n".encode() + b"3,\xff\n").b[0] == "éèà"


def test_every_guess_can_be_overruled():
    assert read("1:2\n3:4\n", separator=":", header_row=0).values.tolist() == [[1, 2], [3, 4]]
    assert betacore.read_table(io.BytesIO("a\né\n".encode("cp850")), encoding="cp850").a[0] == "é"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: b"a\n" + b"1\n" * (limits.ROWS + 2000), "rows"),
        (lambda: b"a," * (limits.COLUMNS + 1) + b"\n1", "columns"),
        (lambda: b"a," * 4000 + b"\n" + b"1\n" * 20_000, "cells"),
        (lambda: bytes(limits.FILE_BYTES + 1), "MB"),
    ],
)
def test_limits(make, words):
    with pytest.raises(betacore.InputError, match=f"{words}, which is Betacore's limit"):
        read(make(), separator=",")


def test_damaged_text_gives_a_table_or_a_refusal():
    rng, outcomes = random.Random(0), set()
    clean = random_table(1).head(8).to_csv(index=False).encode()
    pieces = [
        b'"',
        b",",
        b";",
        b"\n",
        b"\r",
        b"\xff",
        b"\x00",
        b"%",
        b"-",
        b"1e999",
        b"\xe2\x88\x92",
        b" ",
        b"sep=",
        b"'",
        b"NA",
    ]
    for _ in range(1000):
        content = bytearray(clean[: rng.choice([12, 60, len(clean)])])
        for _ in range(rng.randint(1, 8)):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.choice([0, 1, 9])] = rng.choice([*pieces, rng.randbytes(2)])
        try:
            outcomes.add(type(read(bytes(content))))
        except betacore.InputError:
            outcomes.add("refused")
    assert outcomes == {pd.DataFrame, "refused"}


@pytest.mark.parametrize(
    ("labels", "rows", "code"),
    [(["Avg", "Q1", "Max"], 30, "rows_skipped"), (["Total (n=30)"], 30, "rows_skipped"), ([""], 31, "rows_apart")],
)
def test_summary_rows_are_never_silently_patients(labels, rows, code):
    body, summaries = ("".join(f"{name},0.5,2\n" for name in names) for names in (range(30), labels))
    table = read(f"# Exported 3 May, 2024, by the clinic\nid,y,z\n{body}\n{summaries}")
    assert (list(table.columns), len(table)) == (["id", "y", "z"], rows)
    assert [note.code for note in origin_of(table).notes].count(code) == (2 if code == "rows_skipped" else 1)


def test_genotypes_stay_apart_and_amounts_are_numbers():
    assert column("AA", "Aa", "aa", "Aa").nunique() == 3 and list(column("$1,500.50", "$20")) == [1500.5, 20]
