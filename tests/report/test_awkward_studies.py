"""What is said where two ordinary features meet."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import betacore
from betacore.report.documents.blocks import Paragraph
from betacore.report.documents.manuscript import manuscript
from tests.simulated import study


def trial(weeks=(0, 4, 8, 12), patients=40):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"patient": np.repeat(np.arange(patients), len(weeks)), "week": np.tile(weeks, patients)})
    data["arm"] = np.where(data.patient % 2, "drug", "control")
    data["diabetes"] = rng.choice(["no", "yes"], patients)[data.patient]
    mu = special.expit(-0.3 + 0.04 * data.week * (data.arm == "drug") + rng.normal(0, 0.4, patients)[data.patient])
    return data.assign(y=rng.beta(mu * 25, (1 - mu) * 25), age=rng.normal(60, 9, patients).round()[data.patient])


def article(fit):
    return manuscript(fit.analysis, [fit._fitted], fit._study.context)


def words(fit):
    texts = (each.text if isinstance(each, Paragraph) else each for each in article(fit).blocks)
    return " ".join(each for each in texts if isinstance(each, str))


def test_a_polynomial_main_term_is_compared_between_the_same_values_in_every_analysis():
    fit = betacore.fit(study(120), "y ~ z + z2", derive={"z2": "z**2"})
    effects = fit.judge().alternatives.set_index("analysis").effect
    assert abs(effects["own"]) == pytest.approx(fit.effects(as_reported=True).effect.abs().max())
    assert effects["ql"] == pytest.approx(effects["own"], abs=0.02)


def test_time_in_two_pieces_is_within_a_patient():
    pieces = {"early": "min(week, 4)", "late": "max(week - 4, 0)"}
    fit = betacore.fit(trial(patients=30).iloc[:-1], "y ~ early + late + (1 | patient)", derive=pieces)
    assert "The coefficient of week is within one patient" in fit.findings()[-1]


def test_a_mean_at_one_value_has_no_table_of_differences():
    fit = betacore.fit(study(120), "y ~ z + group", means=[{"of": "z", "at": {"z": [1]}}])
    assert [each.name for each in article(fit).tables] == ["characteristics", "means-1", "effects"]


def test_visits_on_irregular_days_count_their_missing_outcomes_and_time_is_no_mediator():
    data = trial().assign(days=lambda own: 7 * own.week + np.arange(len(own)) % 5)
    data.loc[3::12, "y"] = np.nan
    fit = betacore.fit(data, "y ~ arm * days", arm="arm", cluster="patient")
    assert "Values were missing for y in 14" in (text := words(fit)) and "No outcome was missing" not in text
    assert "does through" not in fit.findings()[-1]


def test_every_visit_of_a_long_trial_is_reported():
    seven = betacore.fit(trial(range(0, 14, 2)), "y ~ arm * week", arm="arm", cluster="patient")
    assert seven.findings()[0].count(" at week ") == 7
    ten = betacore.fit(trial(range(0, 20, 2)), "y ~ arm * week", arm="arm", cluster="patient")
    assert ten.means("arm", "week")["at"].nunique() == 10


def test_a_score_out_of_100_keeps_its_unit():
    data = study(120).assign(pain=lambda own: 100 * own.y)
    said = [betacore.fit(data, "pain ~ z", bounds=(0, 100), units={"pain": unit}).findings()[0] for unit in ("mm", "%")]
    assert " mm higher" in said[0] and " percentage points higher" in said[1]


@pytest.mark.parametrize(("formula", "is_wald"), [("y ~ z * group", True), ("y ~ z + group", False)])
def test_the_methods_say_when_a_difference_has_no_profile_interval(formula, is_wald):
    assert ("has a Wald interval" in words(betacore.fit(study(120), formula, interval="profile"))) == is_wald


def test_a_subgroup_keeps_its_name_and_a_lost_covariate_is_no_lost_outcome():
    data = trial([12], 80)
    data.loc[:4, "age"] = np.nan
    text = words(betacore.fit(data, "y ~ arm * diabetes + age", arm="arm"))
    assert "at diabetes = no" in text and "at diabetes = yes" in text
    assert "no complete observation to analyse for 3 of 40 with control and 2 of 40 with drug" in text


def test_a_rare_level_is_counted_among_a_factors_levels():
    data = study(120)
    data.loc[:1, "group"] = "other"
    assert "the 4 levels of group" in betacore.fit(data, "y ~ group").findings()[0]


def test_a_yes_or_no_coded_1_and_2_is_predicted_on_that_scale():
    data = study(120).assign(event=lambda own: 1.0 * (own.y > 0.5))
    plain = betacore.fit(data, "event ~ z", boundary="model").predict(data.head(3), threshold=0.5)
    coded = betacore.fit(data.assign(event=data.event + 1), "event ~ z", bounds=(1, 2), boundary="model")
    found = coded.predict(data.head(3), threshold=1.5)
    np.testing.assert_allclose([found["mean"] - 1, found["below"]], [plain["mean"], plain["below"]], rtol=1e-8)


def test_two_eyes_are_no_two_visits():
    data = study(120).assign(patient=np.arange(120) // 2, eye=["left", "right"] * 60).drop(index=[1, 3, 5])
    text = words(betacore.fit(data, "y ~ z + eye", cluster="patient"))
    assert "all 117 observations" in text and "visit" not in text


def test_raking_with_nothing_validated_is_not_said_to_have_raked():
    assert "Estimation was by quasi-likelihood." in words(betacore.fit(study(80), "y ~ z", estimator="raking"))
