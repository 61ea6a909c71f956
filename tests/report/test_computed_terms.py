"""Covariates that are computed from one another, rare levels, visits, and names in another case."""

import numpy as np
import pandas as pd
import pytest

import betacore
from tests.report.test_awkward_studies import article, trial, words
from tests.simulated import KNOWN, study

TRIAL = {"arm": "arm", "cluster": "patient"}


def aged(rows=120):
    return study(rows).assign(age=lambda own: (60 + 8 * own.z).round(), dose=np.arange(rows) % 3 * 10)


@pytest.mark.parametrize("formula", ["age * dose", "age ** 2"])
def test_a_ready_made_product_or_square_is_imputed_as_a_derived_one(formula):
    data = aged().assign(age=lambda own: own.age.mask(own.index % 6 == 0))
    ready = betacore.fit(data.assign(made=data.eval(formula)), "y ~ age + dose + made", impute=3)
    derived = betacore.fit(data, "y ~ age + dose + made", derive={"made": formula}, impute=3)
    np.testing.assert_allclose(ready.effects().effect, derived.effects().effect, rtol=1e-4)


def test_a_response_that_is_named_by_its_formula_is_defined_only_once_it_has_a_label():
    assert "We calculated" not in words(betacore.fit(aged(), "1 - y ~ age"))
    labelled = betacore.fit(aged(), "1 - y ~ age", labels={"1 - y": "shortfall"})
    assert "We calculated shortfall as 1 − y." in words(labelled)


def test_a_square_of_a_column_that_was_replaced_later_follows_the_old_values():
    plain = betacore.fit(aged(), "y ~ age + age2", derive={"age2": "age**2"})
    centred = betacore.fit(aged(), "y ~ age + age2", derive={"age2": "age**2", "age": "age - 60"})
    np.testing.assert_allclose(centred.effects().effect, plain.effects().effect, rtol=1e-4)


def test_a_product_with_a_derived_category_is_an_interaction():
    old = {"old": "if(age > 60, 1, 0)"}
    stated = betacore.fit(aged(), "y ~ age * factor(old)", derive=old)
    derived = betacore.fit(aged(), "y ~ age + factor(old) + both", derive=old | {"both": "age * old"})
    np.testing.assert_allclose(derived.effects().effect, stated.effects().effect, rtol=1e-4)


def test_a_split_polynomial_is_within_a_patient_and_has_no_one_step_between_patients():
    data = trial(patients=20).assign(bp=lambda own: own.age / 10 + np.random.default_rng(1).normal(size=len(own)))
    raw = betacore.fit(data, "y ~ bp + bp2 + (1 | patient)", derive={"bp2": "bp**2"}, split=["bp", "bp2"])
    assert "for each 1 unit more of bp" not in raw.findings()[0]
    centred = betacore.fit(data, "y ~ b + b2 + (1 | patient)", derive={"b": "bp - 6", "b2": "b**2"}, split=["b", "b2"])
    assert all("The coefficient of bp is within one patient" in each.findings()[-1] for each in (raw, centred))


def test_a_latent_may_be_typed_in_another_case():
    exact, loose = (betacore.fit(study(100), f"y ~ z + {x} | {x}", latent={"LDL": KNOWN}) for x in ("LDL", "ldl"))
    assert [each.replace("ldl", "LDL") for each in loose.findings()] == exact.findings()
    assert words(loose).replace("ldl", "LDL") == words(exact)


def test_a_joint_test_names_the_levels_that_it_tested():
    data = study(100)
    data.loc[:2, ["group", "y"]] = "other", 0.97
    fit = betacore.fit(data, "y ~ group")
    assert fit.tests().wald_p[0] < 0.001
    assert "does not clearly differ between the 3 commonest of the 4 levels of group" in fit.findings()[0]
    assert "by group, rare levels aside, p" in article(fit).tables[1].caption
    assert "the 3 commonest of the 4 arms" in betacore.fit(data, "y ~ group", arm="group").findings()[0]


def test_rows_are_not_counted_as_participants():
    eyes = trial([0, 1]).assign(eye=["left", "right"] * 40)
    assert "included all 80 observations" in words(betacore.fit(eyes, "y ~ arm + eye", **TRIAL))
    knees = trial().assign(days=lambda own: 7 * own.week + own.index % 5, side=np.repeat(["left", "right"], 80))
    assert "included all 40 participants" in words(betacore.fit(knees, "y ~ arm * days + side", **TRIAL))


def test_time_in_pieces_still_numbers_the_visits():
    data, pieces = trial().iloc[:-1].iloc[::-1], {"early": "min(week, 4)", "late": "max(week - 4, 0)"}
    fit = betacore.fit(data, "y ~ arm * (early + late)", derive=pieces, **TRIAL)
    assert article(fit).tables[0].data.iloc[0, 1].startswith(f"{data.y[data.week == 0].mean():.2f}")
    assert "At week 12, there was no outcome to analyse for 0 of 20 with control and 1 of 20" in words(fit)


@pytest.mark.parametrize("terms", ["arm + age_years + days", "arm * post + week"])
def test_time_is_no_mediator(terms):
    data = trial().assign(days=lambda own: 7 * own.week + own.index % 5, post=lambda own: 1 * (own.week > 0))
    data = data.assign(age_years=data.age, bp=np.random.default_rng(1).normal(size=len(data)))
    assert "whatever it does through bp, and are" in betacore.fit(data, f"y ~ {terms} + bp", **TRIAL).findings()[-1]


def test_units_labels_and_the_arm_follow_a_name_in_another_case():
    data, keys = study(100).assign(pain=lambda own: 100 * own.y), {"units": {"pain": "mm"}, "labels": {"Z": "Weight"}}
    said = betacore.fit(data, "Pain ~ z", bounds=(0, 100), **keys).findings()[0]
    assert "of Weight, Pain is on average 11.1 mm higher" in said
    table = article(betacore.fit(trial(), "y ~ Arm * Week", **TRIAL)).tables[0].data
    assert table.shape == (1, 4)


def test_a_ready_made_square_is_computed_for_new_rows():
    fit = betacore.fit(aged().assign(age2=lambda own: own.age**2), "y ~ age + age2")
    alone, both = (fit.predict(pd.DataFrame([row]))["mean"][0] for row in ({"age": 50}, {"age": 50, "age2": 2500}))
    assert alone == pytest.approx(both)


def test_hours_and_per_cent_read_rightly():
    data = trial().assign(sleep=lambda own: 24 * own.y, spo2=lambda own: 70 + 30 * own.y)
    said = betacore.fit(data, "sleep ~ arm * week", bounds=(0, 24), units={"sleep": "h"}, **TRIAL).findings()[0]
    assert said.count("igher") == said.count(" higher") > 3
    said = betacore.fit(data, "spo2 ~ week", bounds=(70, 100), units={"spo2": "%"}).findings()[0]
    assert " percentage points higher" in said


def test_the_methods_say_that_two_later_levels_have_a_wald_interval():
    assert "has a Wald interval" in words(betacore.fit(study(120), "y ~ group + z", interval="profile"))


def test_an_arm_that_is_computed_from_another_term_is_refused():
    with pytest.raises(betacore.InputError, match='"treated" is computed from "dose"'):
        betacore.fit(aged(), "y ~ treated + dose", derive={"treated": "if(dose > 0, 1, 0)"}, arm="treated")
