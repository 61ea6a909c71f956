"""Keeping the rows that have a gap."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import betacore
from benchmarks import imputation as studies
from benchmarks.raking import study as validated_study
from betacore.advice.verdict import judge
from betacore.effects.population import Population, Setting, find_variable
from betacore.report.exhibits.descriptive import descriptive_table
from betacore.report.exhibits.missing import gap_tables
from betacore.report.reader import Reader
from betacore.report.sentences.missing import rows_sentence
from tests.model.models import MODELS, table_for
from tests.simulated import model, study
from tests.tools import methods_paragraph


def imputed(draw=studies.plain, n=300, tables=5, **keys):
    study = draw(np.random.default_rng(0), n)
    return study, betacore.fit(study.data, study.analysis | {"impute": tables} | keys)


def completed(fit, name):
    return np.array([each.sample.values[name] for each in fit._fitted.tables])


@pytest.mark.parametrize("draw", [studies.plain, studies.clustered, studies.squared, studies.unread])
def test_it_comes_near_the_fit_without_gaps(draw):
    study, fit = imputed(draw, 2400)
    whole = betacore.fit(study.whole, study.analysis)
    assert fit.nobs == 2400 and (abs(fit.params - whole.params) < 2.2 * fit.bse).all()
    assert fit.bse.sum() > whole.bse.sum()


def test_pooling_follows_rubins_rules():
    fit = imputed()[1]
    estimates = np.array([each.estimates for each in fit._fitted.tables])
    within = np.mean([each.standard_errors**2 for each in fit._fitted.tables], axis=0)
    between = 1.2 * estimates.var(axis=0, ddof=1)
    np.testing.assert_allclose(fit.params, estimates.mean(axis=0))
    np.testing.assert_allclose(fit.bse**2, within + between)
    share, complete = between / (within + between), 300 - 6
    old, observed = 4 / share**2, (complete + 1) / (complete + 3) * complete * (1 - share)
    df = old * observed / (old + observed)
    np.testing.assert_allclose(fit.conf_int()[1], fit.params + stats.t.ppf(0.975, df) * fit.bse)
    np.testing.assert_allclose(fit.pvalues, 2 * stats.t.sf(abs(fit.params / fit.bse), df))


def test_effects_curves_and_predictions_agree_with_pooling_each_tables_own():
    study, fit = imputed(tables=10)
    own = [betacore.Fit(each, fit._study) for each in fit._fitted.tables]
    new = study.whole[:3]
    for ask, column, upper in (
        (lambda each: each.effects({"x": 1, "z": 1}), "effect", "upper"),
        (lambda each: each.predict(new), "mean", "mean_upper"),
    ):
        pooled, tables = ask(fit), [ask(each) for each in own]
        values = np.array([each[column] for each in tables])
        within = np.mean([((each[upper] - each[column]) / 1.96) ** 2 for each in tables], axis=0)
        errors = np.sqrt(within + 1.1 * values.var(axis=0, ddof=1))
        assert (abs(pooled[column] - values.mean(axis=0)) < 0.1 * errors).all()
        np.testing.assert_allclose(pooled[upper] - pooled[column], 2.02 * errors, rtol=0.12)
    held = [Setting.held(find_variable(fit._fitted, "x"), fit.curve("x").value[20])]
    levels = [Population(each, 2000).averages(held)[0] for each in fit._fitted.tables]
    assert fit.curve("x")["mean"][20] == pytest.approx(np.mean(levels), abs=3e-4)


def test_the_joint_test_is_d1():
    fit = imputed()[1]
    estimates = np.array([each.estimates[3:5] for each in fit._fitted.tables])
    within = np.mean([each.covariance.coefficients[3:5, 3:5] for each in fit._fitted.tables], axis=0)
    increase = 1.2 * np.trace(np.cov(estimates.T) @ np.linalg.inv(within)) / 2
    d1 = estimates.mean(axis=0) @ np.linalg.solve(within, estimates.mean(axis=0)) / (2 * (1 + increase))
    row = fit.tests().iloc[0]
    assert row.f == pytest.approx(d1) and np.isnan(row.lr)
    assert row.wald_p == pytest.approx(stats.f.sf(d1, 2, 4 + 4 * (1 + 0.75 / increase) ** 2))


def test_it_is_seeded_and_changes_nothing_without_gaps():
    study, fit = imputed()
    assert fit.params.equals(imputed()[1].params) and not fit.params.equals(imputed(seed=1)[1].params)
    assert betacore.fit(study.whole, fit.analysis).params.equals(betacore.fit(study.whole, study.analysis).params)


def test_imputed_values_are_plausible_and_observed_ones_stay():
    study, fit = imputed(studies.untidy)
    z, seen = completed(fit, "z"), study.data.z.notna()
    assert np.isin(z, study.data.z).all() and (z[:, seen] == study.data.z[seen].to_numpy()).all()
    assert z[:, ~seen].std(axis=0).mean() > 0.3


def test_derived_columns_follow_their_imputed_ingredients():
    data = studies.plain(np.random.default_rng(0), 300).whole
    data = data.assign(weight=np.exp(4 + 0.2 * data.z).mask(data.index % 4 == 0), height=1.7 + 0.1 * np.sin(data.index))
    derive = {"bmi": "weight / height ** 2", "heavy": "bmi > 20"}
    keys = {"derive": derive, "mean": ["weight", "bmi", "heavy"], "categorical": {"heavy": None}, "impute": 3}
    fit = betacore.fit(data, {"response": "y"} | keys)
    np.testing.assert_allclose(completed(fit, "bmi"), completed(fit, "weight") / data.height.to_numpy() ** 2)
    for table in fit._fitted.tables:
        assert (table.sample.values["heavy"].codes == (table.sample.values["bmi"] > 20)).all()


def test_what_describes_a_patient_is_imputed_once_for_all_visits():
    study = studies.clustered(np.random.default_rng(0), 300)
    data = study.data.assign(sex=study.data.sex.mask(study.data.index % 6 == 0))
    fit = betacore.fit(data, study.analysis | {"impute": 3})
    assert not np.ptp(completed(fit, "height").reshape(3, -1, 6), axis=2).any()
    assert (completed(fit, "sex") == study.whole.sex.to_numpy()).all()


def test_a_helping_column_narrows_the_imputations():
    study = studies.plain(np.random.default_rng(0), 300)
    data = study.data.assign(proxy=study.whole.z + np.random.default_rng(1).normal(0, 0.2, 300))
    spreads = [
        completed(betacore.fit(data, study.analysis | {"impute": 5, "impute_given": given}), "z").std(axis=0).mean()
        for given in ([], ["proxy"])
    ]
    assert spreads[1] < 0.4 * spreads[0]


def test_a_sparse_category_and_a_perfect_prediction_do_no_harm():
    data = studies.plain(np.random.default_rng(0), 200).whole
    level = pd.Series(np.where(data.z > 0, "high", "low")).mask(data.index < 2, "rare").mask(data.index > 160)
    fit = betacore.fit(data.assign(level=level), {"response": "y", "mean": ["z", "level"], "impute": 5})
    codes = np.array([each.sample.values["level"].codes[161:] for each in fit._fitted.tables])
    assert fit.status == "ok" and (codes == (data.z[161:] <= 0).to_numpy()).mean() > 0.8


@pytest.mark.parametrize(
    "keys",
    [
        *({"estimator": each} for each in ("pml", "ml", "ql", "naive", "gold", "raking")),
        {"estimator": "rc", "bootstrap": 20},
        {"weights": "chance", "cluster": "site", "precision": ["z0"]},
        {"interval": "bootstrap", "bootstrap": 20},
        {"estimator": "ml", "interval": "profile"},
        {"shape": {"z0": "spline", "x": "spline"}},
    ],
    ids=str,
)
def test_it_works_with_every_estimator_and_design_when_readings_are_missing_too(keys):
    data, analysis = validated_study(0, 100, n=240)
    data = data.assign(z0=data.z0.mask(data.index % 5 == 0), w=data.w.mask(data.index % 7 == 0), site=data.index // 4)
    fit = betacore.fit(data, analysis | {"estimator": "pml", "impute": 3} | keys)
    assert fit.nobs == (100 if keys.get("estimator") == "gold" else 240)
    assert fit.effects()[["effect", "lower", "upper", "p"]].notna().all(axis=None)
    assert fit.curve("x").notna().all(axis=None) and fit.residuals().weighted.notna().all()
    assert fit.predict(data[1:5])["mean"].notna().all() and fit.influence()["shift"].notna().all()
    assert "nan" not in " ".join([*fit.findings(), fit.verdict(), fit.summary()]).lower()


@pytest.mark.parametrize(
    "name",
    ["by", "bias_given", "misclassified", "reference", "berkson", "row_errors", "replicates, censored", "shifts"],
)
def test_it_works_with_each_model_of_the_error(name):
    data, external = table_for(name, 200)
    gaps = {"sex": data.index % 6 == 0, "age": data.index % 7 == 0}
    gaps |= dict.fromkeys(MODELS[name]["latent"]["x"].get("surrogates", ["w"]), data.index % 9 == 0)
    whole = betacore.fit(data, MODELS[name], external)
    data = data.assign(**{column: data[column].mask(rows) for column, rows in gaps.items() if column in data})
    fit = betacore.fit(data, MODELS[name] | {"impute": 3}, external)
    assert fit.nobs == (177 if name == "berkson" else 200) and (abs(fit.params - whole.params) < 2.5 * fit.bse).all()
    assert fit.findings() and fit.verdict() and np.isfinite(fit.measurement().estimate).all()


def test_sensitivity_is_pooled_and_likelihoods_are_not():
    fit = imputed()[1]
    own = fit.measurement().set_index("parameter").estimate["reliability_of_mean"]
    table = fit.sensitivity(reliabilities=[own])
    assert (abs(table.estimate - fit.params.to_numpy()) < 0.05 * fit.bse.to_numpy()).all()
    assert table.se[2] == pytest.approx(fit.bse["mean", "z"], rel=0.05) and np.isnan(fit.llf)
    with pytest.raises(betacore.InputError, match="cannot be pooled"):
        betacore.compare([fit, fit])
    assert fit.envelope(19).replicates == 19


def test_lost_rows_are_a_concern_whose_remedy_keeps_them():
    study, fit = imputed(tables=0)
    concern = next(each for each in judge(fit._fitted).concerns if each.code == "missing_rows")
    lost = int(study.data.isna().any(axis=1).sum())
    assert concern.finding == f"{lost} of 300 rows were left out for a missing value, and their responses are higher."
    mended = betacore.fit(study.data, study.analysis | concern.remedy.keys)
    assert mended.nobs == 300 and "missing_rows" not in [each.code for each in judge(mended._fitted).concerns]


def test_the_tables_and_sentences_count_the_gaps():
    study, dropped = imputed(tables=0, filter="y > 0.1")
    data = study.data[study.data.y > 0.1]
    lost, fit = data.isna().any(axis=1), imputed(filter="y > 0.1")[1]
    counts, left_out = gap_tables(dropped._fitted.sample, Reader())
    assert dict(counts.data.to_numpy()) == data[["z", "level"]].isna().sum().to_dict()
    assert left_out.data.columns[2] == f"Left out (n = {lost.sum()})"
    assert float(left_out.data.iloc[0, 2].split()[0]) == pytest.approx(data.y[lost].mean(), abs=0.005)
    assert rows_sentence(dropped._fitted.sample) == (
        f"{(~lost).sum()} of 300 rows. Left out: 5 that did not meet the condition y > 0.1 and {lost.sum()} with a "
        "missing value."
    )
    assert f"Kept by imputation: {lost.sum()} with a gap" in rows_sentence(fit._fitted.sample)
    beside = gap_tables(fit._fitted.sample, Reader())[-1].data
    assert float(beside.Observed[0].split()[0]) == pytest.approx(data.z.mean(), abs=0.05)
    assert float(beside.Imputed[0].split()[0]) > data.z.mean() + 0.2
    assert f"[n = {data.z.count()}]" in descriptive_table(fit._fitted.sample, Reader()).data.Characteristic[1]
    text = methods_paragraph([fit._fitted])
    assert f"z in {data.z.isna().sum()} (" in text and "5 imputed data sets" in text and "missing at random" in text
    assert "complete observations" in methods_paragraph([dropped._fitted])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"impute": 1}, "hides its own uncertainty"),
        ({"impute_given": ["y"]}, "always helps"),
        ({"impute_given": ["name"]}, "300 different values"),
        ({"mean": ["x", "rare"]}, "only 3 analysed rows"),
    ],
)
def test_what_cannot_be_imputed_is_refused(keys, message):
    study = studies.plain(np.random.default_rng(0), 300)
    data = study.data.assign(name=[f"p{row}" for row in range(300)], rare=study.whole.z[:3])
    with pytest.raises(betacore.InputError, match=message):
        betacore.fit(data, study.analysis | {"impute": 5} | keys)


def test_a_two_stage_fit_is_doubted_where_the_response_decided_who_has_a_reading():
    for estimator, doubted in (("pml", True), ("ml", False)):
        codes = [each.code for each in judge(imputed(studies.unread, estimator=estimator)[1]._fitted).concerns]
        assert codes == ["unread_rows"] * doubted


def test_a_straight_line_through_a_curve_keeps_its_slope():
    rng = np.random.default_rng(0)
    z = np.exp(0.3 * rng.normal(size=6000))
    data = pd.DataFrame({"z": z, "y": special.expit(-1 + 0.8 / z**2 + rng.normal(0, 0.4, 6000))})
    analysis = {"response": "y", "mean": ["z"], "estimator": "ql"}
    gaps = data.assign(z=data.z.mask(rng.random(6000) < special.expit(8 * (data.y - 0.6))))
    fit, whole = betacore.fit(gaps, analysis | {"impute": 5}), betacore.fit(data, analysis)
    assert fit.params["mean", "z"] == pytest.approx(whole.params["mean", "z"], rel=0.03)


def test_the_quick_jackknife_is_close_to_that_of_every_table_and_far_from_the_sandwich():
    data = study(240).assign(z=lambda table: table.z.mask(table.index % 6 == 0), clinic=np.arange(240) ** 2 // 4500)
    exact, quick, sandwich = (
        betacore.fit(data, model(precision=[], impute=10, cluster="clinic", interval=each))
        for each in ("jackknife", "quick_jackknife", "wald")
    )
    np.testing.assert_allclose(quick.params, exact.params, rtol=1e-6)
    assert np.abs(quick.bse / exact.bse - 1).max() < 0.02 < 0.05 < np.abs(sandwich.bse / exact.bse - 1).max()
    assert [each.code for each in quick.notes] == [each.code for each in exact.notes]
    assert "jackknife was made in the first completed table" in methods_paragraph([quick._fitted])
    chosen = betacore.recommend(data, model(precision=[], cluster="clinic")).analysis
    assert (chosen.impute, chosen.interval) == (10, "quick_jackknife")
