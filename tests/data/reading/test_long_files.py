"""Arrow splits the middle of a long file. Whatever the file holds, nobody may be able to tell."""

import io
import random

import pandas as pd
import pytest

import betacore
from betacore.data.reading import delimited
from betacore.data.table.origin import file_rows, origin_of

ROWS = 1_100
ODD_LINES = [
    *("", " ", ",,", "1,2", "1,2,3,4", "1,2,3,", '1,"a,b",3', '1, "a,b",3', '1,"a""b",3', '1,"a"b,3', '1,a"b,3'),
    *('1,"a\nb",3', '1,2,"open', '1,"open,3', 'shut",2,3', "1,2,3\r4,5,6", "1,  2 ,3", "1,\xa02,3", "1,<5,NA"),
    *("\ufeff1,2,3", '"1",2,"3"', "1,2,\x1a", "1,a\\,3", "1,a\x0b\u2028b,3", "1,a\0b,3", f"1,{'x' * 140_000},3"),
]
# Either side of each place where one parser hands over to the other.
PLACES = [0, 50, 98, 99, 100, 101, 500, *range(ROWS - 102, ROWS - 96), ROWS - 1]


def outcome(text):
    try:
        table = betacore.read_table(io.BytesIO(text.encode()))
    except betacore.InputError as error:
        return str(error), None
    origin = origin_of(table)
    return (list(file_rows(table)), origin.notes, origin.column_notes, origin.decimals, origin.header_row), table


def assert_same(text, monkeypatch):
    quick = outcome(text)
    with monkeypatch.context() as patch:
        patch.setattr(delimited, "FEWEST_FOR_ARROW", 10**9)
        careful = outcome(text)
    assert quick[0] == careful[0]
    if careful[1] is not None:
        pd.testing.assert_frame_equal(quick[1], careful[1])


def lines():
    return [f"{row},{row * 7 % 100 / 10},{'abc'[row % 3]}" for row in range(ROWS)]


@pytest.mark.slow
@pytest.mark.parametrize("odd", ODD_LINES, ids=lambda line: ascii(line[:12]))
def test_an_odd_line_is_read_as_the_careful_way_reads_it(odd, monkeypatch):
    for place in PLACES:
        body = lines()
        body[place] = odd
        assert_same("\n".join(["id,dose,group", *body]) + "\n" * (place % 2), monkeypatch)


def test_several_odd_lines_in_any_dialect(monkeypatch):
    rng = random.Random(0)
    for _ in range(60):
        body = lines()
        for place in rng.sample(PLACES, 2):
            body[place] = rng.choice(ODD_LINES[:-1])
        text = rng.choice(["\n", "\r\n", "\r"]).join(["id,dose,group", *body, ""])
        assert_same(text.replace(",", rng.choice(",;\t|")), monkeypatch)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_title_notes_and_quotes_do_not_cost_the_quick_way(ending, monkeypatch):
    body = [line.replace("a", '"a, or not"') for line in lines()]
    text = ending.join(["Clinic export", "", "id,dose,group", *body, "", "Source: simulated for this test", ""])
    assert_same(text, monkeypatch)
    assert delimited._with_clean_body(text, ",") is not None
