"""Adjusted means and their contrasts."""

import numpy as np
import pytest
from scipy import special, stats
from statsmodels.stats.multitest import multipletests

import betacore
from benchmarks import means
from tests.simulated import study

DATA = means.trial(np.random.default_rng(0), 240)
PLAIN = {"response": "y", "mean": ["arm", "sex", ["arm", "sex"], "age"]}


def by_hand(coefficients, arm, sex):
    own = coefficients["mean"]
    cell = sum(own.get(name, 0) for name in ("Intercept", f"arm[{arm}]", f"sex[{sex}]", f"arm[{arm}]:sex[{sex}]"))
    return special.expit(cell + own["age"] * DATA.age).mean()


def delta_se(fit, function):
    steps = 1e-6 * np.eye(len(fit.params))
    gradient = np.array([function(fit.params + each) - function(fit.params - each) for each in steps]) / 2e-6
    return np.sqrt(gradient @ fit.cov_params().to_numpy() @ gradient)


def test_a_mean_puts_every_row_at_its_level_and_is_in_the_responses_units():
    fit = betacore.fit(DATA.assign(y=10 + 40 * DATA.y), PLAIN | {"bounds": [10, 50]})
    table = fit.means("arm", "sex")
    assert list(zip(table["level"], table["at"], strict=True)) == [(a, s) for s in means.SEXES for a in means.ARMS]
    for row in table.itertuples():
        assert row.mean == pytest.approx(10 + 40 * by_hand(fit.params, row.level, row.at), rel=1e-9)
        assert row.se == pytest.approx(40 * delta_se(fit, lambda p, row=row: by_hand(p, row.level, row.at)), rel=1e-4)
        assert row.upper - row.lower == pytest.approx(2 * 1.96 * row.se, rel=0.01)


def test_the_differences_of_differences_have_their_own_standard_error():
    def wanted(p):
        return by_hand(p, "c", "male") - by_hand(p, "b", "male") - by_hand(p, "c", "female") + by_hand(p, "b", "female")

    fit = betacore.fit(DATA, PLAIN)
    row = fit.interaction_contrasts("arm", "sex").iloc[-1]
    assert row[["level", "reference", "at", "at_reference"]].tolist() == ["c", "b", "male", "female"]
    assert [row.effect, row.se] == pytest.approx([wanted(fit.params), delta_se(fit, wanted)], rel=1e-4)


@pytest.mark.parametrize(("against", "rows"), [("all", 6), ("reference", 4)])
def test_holm_adjusts_for_the_comparisons_that_were_asked_for(against, rows):
    table = betacore.fit(DATA, PLAIN).contrasts("arm", "sex", against=against)
    assert len(table) == rows
    np.testing.assert_allclose(table.p_adjusted, multipletests(table.p, method="holm")[1])


def test_the_joint_tests_are_of_every_coefficient_that_the_factor_moves():
    fit = betacore.fit(DATA, PLAIN)
    found = fit.contrasts("arm", "sex").attrs
    for key, mark in (("p", "arm["), ("p_interaction", ":")):
        own = [each for each in fit.params.index if mark in each[1]]
        statistic = fit.params[own] @ np.linalg.solve(fit.cov_params().loc[own, own], fit.params[own])
        assert found[key] == pytest.approx(stats.chi2.sf(statistic, len(own)), rel=1e-6)


@pytest.mark.parametrize("draw", [means.latent, means.raking, means.imputation])
def test_contrasts_effects_and_curves_give_the_same_numbers(draw):
    data, keys = draw(np.random.default_rng(1))
    keys = {"mean": means.MEAN} | keys
    fit = betacore.fit(
        data, keys | {"response": "y", "mean": [each for each in keys["mean"] if each != ["arm", "sex"]]}
    )
    numbers = ["effect", "lower", "upper", "p"]
    effects = fit.effects().query("term == 'arm'")[numbers]
    np.testing.assert_allclose(fit.contrasts("arm", against="reference")[numbers], effects, rtol=1e-6)
    curve = fit.curve("x").iloc[[5, -5]]
    at_values = fit.means("x", at={"x": curve.value.tolist()})
    np.testing.assert_allclose(at_values[["mean", "lower", "upper"]], curve[["mean", "lower", "upper"]], rtol=1e-6)


def test_the_correction_removes_a_difference_that_belongs_to_the_latent():
    data = means.trial(np.random.default_rng(2), 4000)
    truth = means.true_mean(data.assign(arm="c")).mean() - means.true_mean(data.assign(arm="a")).mean()
    analysis = {"response": "y", "mean": means.MEAN, "latent": means.REPLICATES}
    corrected, naive = (
        betacore.fit(data, analysis | {"estimator": key}).contrasts("arm").iloc[1] for key in ("pml", "naive")
    )
    assert corrected.lower < truth < corrected.upper and truth < naive.lower


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("arm", "arm"), "cannot also be by it"),
        (("arm", None, {"arm": [1]}), "is a category"),
        (("height",), "height"),
        (("arm", None, None, "first"), '"all" or against the "reference"'),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_cause(arguments, said):
    with pytest.raises(betacore.InputError, match=said):
        betacore.fit(DATA, PLAIN).contrasts(*arguments)


@pytest.mark.parametrize("rare", [["b"] * 4, ["b"] * 3 + ["c"] * 3])
def test_a_factor_with_one_common_level_is_tested_whole_and_said_to_have_no_comparison(rare):
    data = study(100).assign(site=["a"] * (100 - len(rare)) + rare)
    fit = betacore.fit(data, "y ~ site", robust=True)
    whole = fit.pvalues.iloc[1] if len(rare) == 4 else fit.tests()["wald_p"].item()
    assert fit.contrasts("site").attrs["p"] == pytest.approx(whole)
    assert fit.findings()[0] == "Most rows have the same site, and too few differ for a comparison."
