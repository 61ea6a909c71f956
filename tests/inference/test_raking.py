"""Raking: right whatever the error does, from an internal validation sample."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import betacore
from benchmarks.raking import PAIRS, SLOPE, study
from betacore.advice.alternatives import OtherFits, alternatives
from tests.tools import methods_paragraph


def codes(fit):
    return {note.code for note in fit.notes}


def assert_near(fit, term, truth):
    assert fit.status == "ok" and abs(fit.params["mean", term] - truth) < 3 * fit.bse["mean", term]


def test_it_is_right_where_the_likelihood_is_not_and_narrower_than_the_validated_rows_alone():
    data, analysis = study(0, 800, n=4000)
    raked, likelihood = (betacore.fit(data, analysis | {"estimator": key}) for key in ("raking", "ml"))
    alone = betacore.fit(data.dropna(), {"response": "y", "mean": ["gold", "z0"], "estimator": "ql"})
    assert_near(raked, "x", SLOPE)
    assert likelihood.conf_int().loc[("mean", "x"), 0] > SLOPE
    assert raked.bse["mean", "x"] < 0.8 * alone.bse["mean", "gold"]
    assert (raked.nobs, raked.df) == (4000, 800 - 4)


def test_the_weights_reproduce_the_totals_and_the_estimate_is_their_fractional_regression():
    data, analysis = study(1, 150)
    fit = betacore.fit(data, analysis)
    raking = fit._fitted.raking
    np.testing.assert_allclose(raking.auxiliaries @ raking.weights, raking.auxiliaries.sum(axis=1), atol=1e-6)
    assert not raking.weights[150:].any()
    columns = sm.add_constant(data[["gold", "z0"]][:150])
    theirs = sm.GLM(data.y[:150], columns, sm.families.Binomial(), var_weights=raking.weights[:150]).fit()
    np.testing.assert_allclose(fit.params, theirs.params, atol=1e-6)


def test_with_every_row_validated_it_is_the_plain_regression():
    data, analysis = study(2, 700)
    fit, plain = betacore.fit(data, analysis), betacore.fit(data, analysis | {"estimator": "ql"})
    np.testing.assert_allclose(fit.params, plain.params, atol=1e-6)
    np.testing.assert_allclose(fit.bse, plain.bse, rtol=0.02)


@pytest.mark.parametrize("keys", [{}, {"cluster": "site"}])
def test_its_standard_errors_agree_with_the_jackknife(keys):
    data, analysis = study(3, 200, n=400)
    data["site"] = np.arange(400) // 4
    fit, jackknifed = (betacore.fit(data, analysis | keys | {"interval": each}) for each in ("wald", "jackknife"))
    np.testing.assert_allclose(fit.bse, jackknifed.bse, rtol=0.15)


def test_validation_that_followed_the_response_is_weighted_by_known_or_estimated_chances():
    data, analysis = study(4, 1500, n=6000, by_response=True)
    known, estimated = betacore.fit(data, analysis | {"validation_chance": "chance"}), betacore.fit(data, analysis)
    assert_near(known, "x", SLOPE)
    assert_near(estimated, "x", SLOPE)
    assert "chances_estimated" in codes(estimated) - codes(known)
    assert "estimated by logistic regression" in methods_paragraph([estimated._fitted])
    assert "estimated by logistic regression" not in methods_paragraph([known._fitted])


def test_a_mismeasured_response_is_corrected_and_other_estimators_say_that_they_do_not():
    data = study(5, 0, n=3000)[0]
    recorded = np.clip(0.6 * data.y + 0.2 + np.random.default_rng(0).normal(0, 0.04, 3000), 0, 1)
    data = data.assign(chart=data.y.where(data.index < 500), y=recorded)
    analysis = {"response": "y", "response_gold": "chart", "mean": ["truth", "z0"], "estimator": "raking"}
    fit, ignoring = betacore.fit(data, analysis), betacore.fit(data, analysis | {"estimator": "ql"})
    assert_near(fit, "truth", SLOPE)
    assert ignoring.params["mean", "truth"] < 0.7 * SLOPE and "response_gold_unused" in codes(ignoring)
    assert fit.findings() and fit.verdict() and len(fit.residuals()) == 3000


def several_kinds(n=1500, validated=500):
    """Simulated: a curved number, and a category of three levels that interacts with sex. Some responses are 0."""
    rng = np.random.default_rng(6)
    x, level, sex = rng.normal(size=n), rng.integers(0, 3, n), rng.integers(0, 2, n)
    mu = special.expit(-1 + 0.3 * x**2 + 0.5 * (level == 2) + 0.4 * sex * (level == 1))
    names, checked = np.array(["a", "b", "c"]), np.arange(n) < validated
    columns = {
        "y": rng.binomial(12, mu) / 12,
        "w": x + rng.normal(0, 0.5, n),
        "gold": np.where(checked, x, np.nan),
        "said": names[np.where(rng.random(n) < 0.8, level, rng.integers(0, 3, n))],
        "record": pd.Series(names[level]).where(checked),
        "sex": sex,
        "site": np.arange(n) // 5,
        "region": np.arange(n) // 5 % 4,
        "weight": rng.uniform(1, 3, n),
    }
    level_spec = {"design": "validation", "surrogate": "said", "gold": "record", "error": "misclassification"}
    analysis = {
        "response": "y",
        "mean": ["x", "level", "sex", ["level", "sex"]],
        "latent": PAIRS | {"level": level_spec},
        "shape": {"x": "spline"},
        "estimator": "raking",
    }
    return pd.DataFrame(columns), analysis


@pytest.mark.parametrize("keys", [{}, {"cluster": "site", "strata": "region", "weights": "weight"}])
def test_it_takes_curves_categories_interactions_limits_and_surveys(keys):
    data, analysis = several_kinds()
    fit = betacore.fit(data, analysis | keys)
    assert_near(fit, "level[c]", 0.5)
    assert_near(fit, "level[b]:sex", 0.4)
    curve = fit.curve("x")
    assert abs(curve.value[curve["mean"].idxmin()]) < 0.4
    assert fit.effects().effect.notna().all() and fit.tests().wald_p.notna().all()
    assert fit.findings() and fit.verdict() and fit.summary()
    assert fit.predict(pd.DataFrame({"x": [0.0], "level": "c", "sex": 0}))["mean"][0] == pytest.approx(0.38, abs=0.04)


def test_its_gap_from_the_likelihood_is_a_concern_only_where_the_error_follows_the_response():
    data, analysis = study(7, 300, n=1500)
    tidy = data.assign(w=data.truth + np.random.default_rng(0).normal(0, 0.6, 1500))
    for table, concern in ((data, True), (tidy, False)):
        fit = betacore.fit(table, analysis | {"estimator": "pml"})
        assert fit.checks().set_index("code").concern["raking_gap"] == concern
        forest = alternatives(OtherFits(fit._fitted), {}).effects
        assert forest.effect["raking"] == pytest.approx(betacore.fit(table, analysis).effects().effect[0])


def test_few_validated_rows_are_warned_of_and_too_few_refused():
    assert "few_validated" in codes(betacore.fit(*study(0, 30))) - codes(betacore.fit(*study(0, 80)))
    with pytest.raises(betacore.InputError, match="needs at least 19 validated rows"):
        betacore.fit(*study(0, 18))


def test_weights_that_are_extreme_or_do_not_exist_get_a_message():
    data, analysis = study(0, 150)
    uneven = data.assign(chance=np.where(data.index < 8, 0.002, 0.9))
    assert "extreme_weights" in codes(betacore.fit(uneven, analysis | {"validation_chance": "chance"}))
    one_sided = data.assign(gold=data.truth.where(data.y > data.y.quantile(0.85)))
    with pytest.raises(betacore.InputError, match="never validated"):
        betacore.fit(one_sided, analysis)
    lacking_a_group = data.assign(z0=data.index > 600)
    with pytest.raises(betacore.InputError, match="No weights make"):
        betacore.fit(lacking_a_group, analysis | {"validation_chance": "chance"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"latent": {"x": {"design": "known", "surrogate": "w", "error_sd": 0.5}}}, "needs true values"),
        ({"validation_chance": "z0"}, "missing, 0 or above 1"),
    ],
)
def test_what_it_cannot_use_is_refused(keys, message):
    data, analysis = study(0, 150)
    with pytest.raises(betacore.InputError, match=message):
        betacore.fit(data, analysis | keys)


def test_what_it_cannot_give_is_refused_by_name():
    data, analysis = study(0, 150)
    fit = betacore.fit(data, analysis)
    for ask in (fit.sensitivity, lambda: fit.predict(data.drop(columns="gold"))):
        with pytest.raises(betacore.InputError):
            ask()
