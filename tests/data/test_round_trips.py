"""Cells, names and keys mean the same in a condition, a formula, a project and a script."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import betacore
from betacore.names import shared_name
from betacore.report.writers.python import fit_call
from tests.simulated import study

DATA = study(120)
CRP = DATA.assign(crp=np.where(DATA.z < -0.5, "<0.5", np.exp(DATA.z + 0.5).round(2).astype(str)))
BANDS = {"b": {"of": "crp", "cuts": [3]}}


def same(one, other):
    assert one.nobs == other.nobs
    pd.testing.assert_series_equal(one.params, other.params, atol=1e-8)


@pytest.mark.parametrize(
    "keys",
    [
        {"mean": ["w"], "bands": BANDS, "filter": "b == 'under 3'"},
        {"mean": ["h"], "bands": BANDS, "derive": {"h": "if(b != 'under 3', 1, 0)"}},
        {"mean": ["h"], "derive": {"h": "if(crp > 3, 1, 0)"}},
        {"mean": ["h"], "derive": {"h": "not crp > 3 or w > 100"}},
        {"mean": ["h"], "derive": {"h": "if(crp > 3, 'high', 'low')"}},
        {"mean": ["w"], "derive": {"h": "if(crp > 3, 'high', 'low')"}, "filter": "h == 'low'"},
    ],
)
def test_a_condition_on_a_detection_limit_drops_no_row(keys):
    with pytest.raises(betacore.InputError, match=r"<0\.5"):
        betacore.fit(CRP, {"response": "y"} | keys)
    without = (np.flatnonzero(CRP.crp == "<0.5") + 1).tolist()
    fit = betacore.fit(CRP, {"response": "y"} | keys, exclude_rows=without)
    same(fit, betacore.fit(CRP[CRP.crp != "<0.5"], {"response": "y"} | keys))


@pytest.mark.parametrize(
    "column",
    [
        DATA.region.astype("category"),
        pd.Categorical([3, 1, None, 2] * 30, [3, 2, 1]),
        pd.cut(DATA.z, 3),
        pd.Categorical(DATA.z > 0, [True, False]),
        pd.Categorical([1, 2, "3+"] * 40),
        ["5%", "10%", "20%"] * 40,
        ["none", "10", "20"] * 40,
    ],
)
def test_a_data_frame_survives_a_project(column, tmp_path):
    data = pd.concat([DATA.assign(s=column), DATA[["r1"]]], axis=1)
    fit = betacore.fit(data, "y ~ factor(s)" if column[0] == "none" else "y ~ s")
    fit.save(tmp_path / "p.betacore")
    same(fit, betacore.open_project(tmp_path / "p.betacore"))


def test_a_formulas_response_uses_the_derived_column():
    fit = betacore.fit(DATA.assign(s=100 * DATA.y), "s/100 ~ z", derive={"s": "100 - s"})
    assert fit.params["mean", "z"] == pytest.approx(-betacore.fit(DATA, "y ~ z").params["mean", "z"], abs=1e-6)


KNOWN = {"design": "known", "surrogate": "v", "error_sd": 0.5, "detection_limit": 2, "censored": False}


@pytest.mark.parametrize(
    "keys",
    [
        {"response": "y", "mean": ["z", ["z", "z"]], "precision": [["z", "z"]]},
        {"response": "y", "mean": ["X"], "latent": {"X": KNOWN}},
        {"response": "s/100", "mean": ["z"], "derive": {"s": "100 - s", "s/100": "s/100"}},
        {"response": "s/100", "mean": ["z"], "derive": {"s/100": "s/100", "s": "100 - s"}},
    ],
)
def test_the_python_repeats_the_fit(keys):
    data = DATA.assign(s=100 * DATA.y, v=np.exp(DATA.w / 3).clip(1.5))
    fit = betacore.fit(data, keys)
    same(fit, eval(fit_call(fit.analysis, "data", None)))


def test_true_equals_one_whichever_comes_first():
    data = DATA.assign(a=DATA.z > 0, b=(DATA.w > 3) * 1)
    assert [betacore.fit(data, "y ~ w", filter=each).nobs for each in ("a != b", "b != a")] == [46, 46]


def test_a_reference_may_be_none_or_true():
    data = DATA.assign(pain=["None", "Mild", "Severe"] * 40, flag=DATA.z > 0)
    fit = betacore.fit(data, "y ~ factor(pain, reference=None) + factor(flag, reference=TRUE)")
    assert list(fit.params["mean"].index) == ["Intercept", "pain[Mild]", "pain[Severe]", "flag[False]"]


def test_a_shared_number_stays_in_the_name():
    pairs = ["FEV1_am", "FEV1_pm"], ["IL6", "IL6_2"], ["CD4", "CD4 repeat"], ["B12_a", "B12_b"], ["w1", "w10"]
    assert list(map(shared_name, pairs)) == ["FEV1", "IL6", "CD4", "B12", "w"]


def test_bands_that_replace_their_column_make_no_level_of_its_text():
    with pytest.raises(betacore.InputError, match="rows 5, "):
        betacore.fit(CRP, "y ~ crp", bands={"crp": BANDS["b"]})


@pytest.mark.parametrize(("patient_rows", "row"), [(False, 5), (True, 4)])
def test_a_zip_leaves_out_the_same_patient_of_the_file_that_it_is_for(tmp_path, patient_rows, row):
    DATA[:40].to_csv(tmp_path / "own.csv", index=False)
    fit = betacore.fit(betacore.read_table(tmp_path / "own.csv"), "y ~ 1", exclude_rows=[5])
    fit.save(tmp_path / "all.zip", patient_rows=patient_rows)
    assert json.loads(zipfile.ZipFile(tmp_path / "all.zip").read("analysis.json"))["exclude_rows"] == [row]
