import numpy as np
import pandas as pd
import pytest

import betacore
from betacore.analysis import as_analysis
from betacore.data.sample.preparing import prepare
from betacore.data.table.combining import columns_for
from betacore.expression import with_backticks
from betacore.names import shared_name, split_unit
from betacore.report.reader import Reader
from betacore.report.sentences.methods import cleaning_sentences
from betacore.report.sentences.uncertainty import design_sentences
from tests.simulated import study

TABLE = pd.DataFrame({"a": [1, 25, 30, np.nan], "b": [4, 0, 31, 2], "sex": ["F", "m", "female", None]})


def cleaned(name, table=TABLE, **keys):
    columns = columns_for(table, as_analysis({"response": "y"} | keys))
    if columns.is_categorical(name):
        return columns.texts(name, np.arange(len(columns))).tolist()
    return [None if np.isnan(each) else each for each in columns.numbers(name)]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("min(a, b)", [1, 0, 30, None]),
        ("max(a, b, 3)", [4, 25, 31, None]),
        ("if(b > 0, log(b) * 0 + 1, a)", [1, 25, 1, 1]),
        ("if(sex == 'female', a, 0)", [0, 0, 30, None]),
    ],
)
def test_conditions_and_extremes(formula, expected):
    assert cleaned("new", derive={"new": formula}) == expected


@pytest.mark.parametrize(
    "formula", ["if(a > 1, 2)", "min(a)", "log(a, b)", "if(a, 1, 0)", "1,5 * a", "if(a>1, 1, 2, 3)"]
)
def test_a_call_with_the_wrong_arguments_is_refused(formula):
    with pytest.raises(betacore.InputError, match="formula"):
        cleaned("new", derive={"new": formula})


def test_recoding_merges_swaps_and_comes_before_formulas():
    assert cleaned("sex", recode={"sex": {"f": "female", "M": None}}) == ["female", "missing", "female", "missing"]
    assert cleaned("twice", recode={"b": {"4": "0", "0": "4"}}, derive={"twice": "2 * b"}) == [0, 8, 62, 4]
    with pytest.raises(betacore.InputError, match="no column"):
        cleaned("sex", recode={"sx": {"f": "female"}})


def test_a_cut_belongs_to_the_band_above():
    assert cleaned("g", bands={"g": {"of": "a", "cuts": [25, 30]}}) == [
        "under 25",
        "25 to under 30",
        "30 or more",
        "missing",
    ]
    for bands in ({"cuts": [30, 25]}, {"cuts": [25], "names": ["one"]}, {"cuts": [25], "names": ["a", "A "]}):
        with pytest.raises(betacore.InputError, match="bands"):
            cleaned("g", bands={"g": {"of": "a"} | bands})


def test_readings_are_named_by_their_method_and_numbered_only_where_it_repeats():
    long = pd.DataFrame({"id": [1, 1, 1, 2], "how": ["lab", "device", "device", "device"], "value": [1, 2, 3, 4]})
    combine = {"by": "id", "readings": ["value"], "method": "how"}
    found = [cleaned(f"value_{name}", long, combine=combine) for name in ("lab", "device_1", "device_2")]
    assert found == [[1, None], [2, 4], [3, None]]
    with pytest.raises(betacore.InputError, match="row 1"):
        cleaned("value_lab", long.assign(how=long.how.where(long.index > 0)), combine=combine)


def test_new_rows_are_cleaned_as_the_fitted_ones_were():
    data = study()
    keys = {"recode": {"group": {"c": "b"}}, "bands": {"high": {"of": "z", "cuts": [0], "names": ["no", "yes"]}}}
    fit = betacore.fit(data, {"response": "y", "mean": ["group", "high"]} | keys)
    assert list(fit.params["mean"].index) == ["Intercept", "group[b]", "high[yes]"]
    np.testing.assert_allclose(fit.predict(data)["mean"], fit.residuals()["fitted"])


def test_names_get_their_backticks_but_text_does_not():
    names = ["Age (years)", "Age", "a b", "a b c"]
    assert with_backticks("Age (years) + a b c + `a b` > 1 and x == 'a b'", names) == (
        "`Age (years)` + `a b c` + `a b` > 1 and x == 'a b'"
    )


def test_a_name_gives_its_unit_and_its_readings_give_a_name():
    names = ["Age (years)", "eGFR [mL/min/1.73 m²]", "Weight (self-reported)", "Sex (1=male)"]
    assert [split_unit(name)[1] for name in names] == ["years", "mL/min/1.73 m²", "", ""]
    lists = [["CRP 1 (mg/L)", "CRP 2 (mg/L)"], ["fat_g_day1", "fat_g_day2"], ["first", "second"], ["sbp_first", "x"]]
    assert list(map(shared_name, lists)) == ["CRP (mg/L)", "fat_g", "", "sbp"]


@pytest.mark.parametrize(
    "new", [{"derive": {"part": "2 * crp + age", "new": "part + 1"}}, {"bands": {"new": {"of": "crp", "cuts": [2]}}}]
)
def test_a_new_column_troubles_only_the_models_that_use_it(new):
    data = study().assign(crp=["<0.5", *"1234"] * 40, age=[999, *range(30, 229)])
    analysis = {"response": "y", "mean": ["z"]} | new
    assert betacore.fit(data, analysis).notes == ()
    with pytest.raises(betacore.InputError, match=r'"new" cannot be computed: "crp" has "<0\.5" in row 1'):
        betacore.fit(data, analysis | {"mean": ["new"]})


def test_filtering_before_combining_is_filtering_the_file_and_is_accounted_for():
    rng, people = np.random.default_rng(1), np.repeat(np.arange(60), 3)
    long = pd.DataFrame({"id": people, "w": rng.normal(people / 20, 0.5), "y": rng.beta(5, 5, 60)[people]})
    long["ok"] = rng.random(180) > 0.3
    latent = {"x": {"design": "replicates", "surrogates": ["w_1", "w_2", "w_3"]}}
    analysis, combine = {"response": "y", "mean": ["x"], "latent": latent}, {"by": "id", "readings": ["w"]}
    fit = betacore.fit(long, analysis | {"combine": combine | {"filter": "ok"}})
    assert fit.params.equals(betacore.fit(long[long["ok"]], analysis | {"combine": combine}).params)
    sample = prepare(long, fit.analysis)
    rows = sample.account.counts()
    assert rows["screened"] == (~long["ok"]).sum() and sum(rows.values()) == 2 * rows["read"] == 360
    assert f"we left out {rows['screened']} rows that did not meet the condition ok" in " ".join(
        design_sentences(sample, Reader.of(sample, fit.analysis))
    )
    with pytest.raises(betacore.InputError, match='filter on it within "combine"'):
        betacore.fit(long, analysis | {"combine": combine, "filter": "ok"})


@pytest.mark.parametrize("impute", [0, 3])
def test_a_condition_in_words_is_the_same_model_as_one_in_numbers(impute):
    data = study(150).assign(z=lambda rows: rows["z"].mask(rows.index % 9 == 0))
    analysis = {"response": "y", "mean": ["w", "level"], "impute": impute}
    words = betacore.fit(data, analysis | {"derive": {"level": "if(z >= 0, 'high', 'low')"}})
    numbers = betacore.fit(data, analysis | {"derive": {"level": "if(z >= 0, 1, 0)"}})
    assert words.params["mean", "level[high]"] == pytest.approx(numbers.params["mean", "level"])
    assert words.predict(data[1:3])["mean"].to_numpy() == pytest.approx(numbers.predict(data[1:3])["mean"].to_numpy())


def test_a_formula_may_use_bands_in_fitting_and_in_new_rows():
    data, bands = study(150), {"side": {"of": "z", "cuts": [0], "names": ["low", "high"]}}
    analysis = {"response": "y", "mean": ["w", "up"], "bands": bands}
    through = betacore.fit(data, analysis | {"derive": {"up": "if(side == 'high', w, 0)"}})
    direct = betacore.fit(data, analysis | {"derive": {"up": "if(z >= 0, w, 0)"}})
    assert through.params.equals(direct.params) and through.predict(data[:4]).equals(direct.predict(data[:4]))
    sample = prepare(data, through.analysis)
    assert "by cutting z at 0" in " ".join(cleaning_sentences(sample, Reader.of(sample, through.analysis)))
