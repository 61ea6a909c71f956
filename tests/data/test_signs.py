"""Data that can be fitted, but not as the user meant."""

import numpy as np
import pandas as pd
import pytest

import betacore
from betacore.data.table.sentinels import likely_codes
from tests.simulated import external_pairs, model, study

DATA = study()


def warnings(data=DATA, validation=None, design="known", **keys):
    return {
        note.code for note in betacore.fit(data, model(design, **keys), validation).notes if note.severity != "info"
    }


def with_groups(**rows):
    return DATA.assign(g=np.repeat(list(rows), list(rows.values())))


@pytest.mark.parametrize(
    ("code", "data", "keys"),
    [
        ("derived_from_surrogate", DATA, {"derive": {"a": "w - 1", "b": "a * z"}, "mean": ["x", "b"]}),
        ("derived_from_surrogate", DATA.assign(b=(DATA.w - 3) ** 2), {"mean": ["x", "b"]}),
        ("derived_from_surrogate", DATA.assign(b=pd.qcut(DATA.w, 2, ["low", "high"])), {"mean": ["x", "b"]}),
        ("squeeze_distorts", DATA.assign(y=DATA.y / 50), {"boundary": "squeeze"}),
        ("bounds", DATA, {"bounds": [0, 100]}),
        ("many_at_limits", DATA.assign(y=DATA.y.mask(DATA.y > 0.7, 0.999)), {}),
        ("many_at_limits", DATA.assign(y=DATA.y.mask(DATA.y < 0.25, 1e-6)), {}),
        ("rare_level", with_groups(rural=99, urban=99, other=2), {"mean": ["x", "g"]}),
        ("rare_level", with_groups(rural=95, urban=95, urbna=10), {"mean": ["x", "g"]}),
        ("rare_level", with_groups(a=70, b=70, c=60).assign(k=range(200)), {"mean": ["x", "g"], "filter": "k < 140"}),
    ],
)
def test_each_sign_is_noticed(code, data, keys):
    assert code in warnings(data, **keys)


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        (DATA, {"boundary": "squeeze"}),
        (with_groups(female=160, male=40), {"mean": ["x", "g"]}),
        (with_groups(**{"Stage II": 160, "Stage III": 40}), {"mean": ["x", "g"]}),
        (DATA, {"mean": ["x", "group"], "filter": "group != 'c'"}),
        (DATA.assign(g=np.resize([-1, 1], 200)), {"mean": ["x", "g"]}),
        (DATA.assign(g=np.resize([-1, 0, 1], 200)), {"mean": ["x", "g"]}),
    ],
)
def test_sound_data_bring_no_warning(data, keys):
    assert not warnings(data, **keys)


def test_a_refusal_names_a_sign_that_may_have_caused_it():
    with pytest.raises(betacore.InputError, match='likely cause: "b" is a function of "w"'):
        warnings(DATA.assign(b=pd.qcut(DATA.w, 4, list("abcd"))), mean=["x", "b"])


def test_a_label_decides_whether_a_code_is_missing():
    scale = np.resize([1.0, 2, 3, 4], 40)
    assert likely_codes(scale, {"1": "Never", "4": "Always"}) == []
    assert likely_codes(scale, {"1": "Never", "4": "Don't know"}) == [4]


def test_a_formula_is_never_skipped_in_another_file():
    keys, pairs = {"derive": {"w": "w / weight"}}, external_pairs()
    with pytest.raises(betacore.InputError, match=r"validation file.*weight"):
        betacore.fit(DATA, model("external", **keys), pairs)
    with pytest.raises(betacore.InputError, match="weight"):
        betacore.fit(DATA, model(**keys)).predict(DATA[["z", "w"]])


def test_the_validation_files_notes_are_kept():
    pairs = pd.concat([external_pairs()] * 5, ignore_index=True).assign(w=lambda d: d.w.mask(d.index == 0, -9))
    assert "sentinel" in warnings(DATA, pairs, "external")


@pytest.mark.parametrize("keys", [{"exclude_rows": [1]}, {"filter": "k > 0"}, {"mean": ["x", "gap"]}])
def test_text_is_harmless_only_in_a_row_that_is_left_out(keys):
    data = DATA.assign(k=DATA.index, w=["lost", *DATA.w[1:]], gap=[np.nan, *DATA.z[1:]])
    assert betacore.fit(data, model(**keys)).nobs == 199
    with pytest.raises(betacore.InputError, match='"lost" in row 1'):
        betacore.fit(data, model(filter="w > 0"))
