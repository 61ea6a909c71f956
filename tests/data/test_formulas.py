import random

import numpy as np
import pandas as pd
import pytest

from betacore.data.table.columns import Columns
from betacore.data.table.formulas import derive, passes
from betacore.errors import InputError

nan = np.nan
TABLE = pd.DataFrame({"a": [1.0, 4.0, nan], "class": [2, 3, 5], "b (mg/dL)": [1, 0, 2], "s": ["x", None, "Y "]})


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("(a - class) / a", [-1, 0.25, nan]),
        ("-a ** 2 + 2 ** -1", [-0.5, -15.5, nan]),
        ("2 ** 3 ** 2 - 8 / 2 / 2 - 1", [509] * 3),
        ("sqrt(A) * abs(-1e1) + log(exp(1))", [11, 21, nan]),
        ("1 / (1 / `b (mg/dL)`)", [1, np.inf, 2]),
        ("9 ** 9 ** 9", [np.inf] * 3),
    ],
)
def test_formulas(formula, expected):
    columns = Columns(TABLE)
    derive(columns, {"first": formula, "second": "first"})
    np.testing.assert_allclose(columns.numbers("second"), expected)


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("a >= 2", [0, 1, nan]),
        ("s != 'x'", [0, nan, 1]),
        ('"y" == s or a < 2', [1, nan, 1]),
        ("not a > 2 and class < 5", [1, 0, 0]),
        ("2 < class <= 3", [0, 1, 0]),
        ("class = '3'", [0, 1, 0]),
    ],
)
def test_filters_keep_unknown_apart_from_false(condition, expected):
    np.testing.assert_array_equal(passes(Columns(TABLE), condition), expected)


@pytest.mark.parametrize(
    "formula",
    [
        *("a.__class__", "__import__('os')", "a[0]", "lambda: 1", "a +", "(a", "a a", "", "s + 1", "'x'", "1,5"),
        *("(" * 500 + "a" + ")" * 500, "-" * 500 + "a", "a+" * 500 + "a", "1" * 3000),
    ],
)
def test_anything_else_is_refused_under_the_columns_name(formula):
    with pytest.raises(InputError, match='"new"'):
        derive(Columns(TABLE), {"new": formula})


def test_a_date_is_found_as_it_is_written():
    columns = Columns(pd.DataFrame({"seen": pd.to_datetime(["2020-01-01 00:00", "2020-01-01 09:30", None])}))
    np.testing.assert_array_equal(passes(columns, "seen == '2020-01-01'"), [1, 0, np.nan])
    np.testing.assert_array_equal(passes(columns, "seen != '2020-01-01 00:00:00'"), [0, 1, np.nan])


def test_a_filter_must_be_a_condition():
    with pytest.raises(InputError, match="yes-or-no"):
        passes(Columns(TABLE), "class + 1")


def test_random_expressions_give_a_result_or_a_refusal():
    rng, outcomes = random.Random(0), set()
    words = ["a", "s", "class", "`b (mg/dL)`", "1", "0", "1e308", ".5", "'x'", "log(", "sqrt(", "not ", " and ", " or "]
    words += [*"+-*/()<>=`'\"., \n\0é²٣", "**", "==", "!="]
    for _ in range(6000):
        text = "".join(rng.choices(words, k=rng.randint(1, 7)))
        for use in (passes, lambda columns, text: derive(columns, {"new": text})):
            try:
                use(Columns(TABLE), text)
                outcomes.add("result")
            except InputError:
                outcomes.add("refusal")
    assert outcomes == {"result", "refusal"}
