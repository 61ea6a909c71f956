"""Names in another case, gaps in awkward places, and labels that start again."""

import numpy as np
import pytest

import betacore
from tests.simulated import study


@pytest.fixture
def data():
    return study(200).assign(age=lambda own: np.round(50 + 10 * own.z))


@pytest.fixture
def gappy(data):
    return data.assign(age=data.age.mask(data.index % 6 == 0))


def test_rows_that_imputing_cannot_keep_bring_no_imputation(gappy):
    fit = betacore.analyse(gappy, "y ~ truth + age", filter="age < 80")
    assert fit.analysis.impute == 0
    assert [each.remedy for each in fit.judge().concerns if each.code == "missing_rows"] == [None]


def test_a_response_at_a_limit_gets_its_rule_when_only_imputation_keeps_its_row(gappy):
    gappy.loc[0, "y"] = 0
    chosen = betacore.recommend(gappy, "y ~ truth + age").analysis
    assert (chosen.impute, chosen.boundary) == (10, "model")


@pytest.mark.parametrize("impute", [0, 3])
def test_a_derived_name_may_differ_from_its_source_only_in_case(gappy, impute):
    effects = [
        betacore.fit(gappy, f"y ~ truth + {name} + age2", derive={name: "age / 10", "age2": "age**2"}, impute=impute)
        .effects()
        .set_index("term")
        .effect
        for name in ("Age", "decade")
    ]
    assert effects[0].to_dict() == pytest.approx(effects[1].to_dict())


def test_a_misclassified_columns_reference_level_may_be_typed_in_another_case(data):
    data["Smk"] = np.where(data.truth > 1, "current", "former")
    formula = "y ~ known(Smk, sensitivity=0.9, specificity=0.95, name=smoker)"
    slopes = [betacore.fit(data, formula, categorical={each: "former"}).params.iloc[1] for each in ("Smk", "smk")]
    assert slopes[0] == slopes[1] > 0


def test_a_reading_under_the_latents_name_is_not_predicted_from_as_a_true_value(data):
    data = data.rename(columns={"r1": "CRP"})
    means = [
        betacore.fit(data, f"y ~ z + known({typed}, reliability=0.6, name=CRP)").predict(data.head(3))["mean"]
        for typed in ("crp", "CRP")
    ]
    np.testing.assert_allclose(*means)


def test_copied_readings_are_noticed_where_patient_numbers_start_again_in_each_clinic(data):
    patient = data.index // 4
    data = data.assign(clinic=patient // 10, pt=patient % 10, first=data.r1[patient].to_numpy())
    chosen = betacore.recommend(data, "y ~ z + known(first, reliability=0.7) + (1 | clinic/pt)").analysis
    assert chosen.latent["first"].per == "pt"


def test_a_category_that_is_empty_in_a_subgroup_is_refused_by_name(data):
    data["meno"] = np.where(data.group == "a", None, np.where(data.z > 0, "pre", "post"))
    with pytest.raises(betacore.InputError, match='"meno" is empty'):
        betacore.fit(data, "y ~ z + meno", filter="group == 'a'", impute=5)


def test_doses_that_differ_by_a_point_are_no_misspelling(data):
    fit = betacore.fit(data.assign(dose=[0, 2.5, 10, 25] * 50), "y ~ factor(dose)")
    assert "rare_level" not in [each.code for each in fit.notes]


def test_raking_is_not_chosen_where_a_rare_level_is_imputed():
    data = study(150, pairs=90).assign(age=lambda own: np.round(50 + 10 * own.z))
    data.loc[::6, ["age", "group"]] = np.nan
    data.loc[3, "group"] = "other"
    fit = betacore.analyse(data, "y ~ group + age + validation(w, gold=gold)")
    assert (fit.status, fit.analysis.estimator, fit.analysis.impute) == ("ok", "pml", 10)
