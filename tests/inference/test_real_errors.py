"""Shifts, bias, groups, correlated errors, misclassification, references, assigned doses and published figures."""

import io

import docx
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import betacore
from benchmarks import real_errors as errors
from betacore.analysis import as_analysis
from betacore.cli import main
from betacore.effects.assumed_error import Accuracy, AssumedError
from betacore.inference.estimators.solving import solve
from betacore.simulation.scenarios import scenarios_like
from tests.model.models import MARKER, MODELS, REAL, real, table_for, with_marker
from tests.tools import methods_paragraph

SLOW = {"correlated, censored", "two limits"}


def fitted(name, n=300, **keys):
    data, external = table_for(name, n)
    return data, betacore.fit(data, MODELS[name] | keys, external)


@pytest.mark.parametrize("draw", errors.STUDIES[:-1])
def test_each_model_recovers_the_truth_where_ignoring_it_does_not(draw):
    study = draw(np.random.default_rng(0), 12_000)
    aware, unaware = (betacore.fit(study.data, each) for each in (study.analysis, study.unaware))
    miss, other = (
        abs(fit.params["mean", study.term] - study.truth) / fit.bse["mean", study.term] for fit in (aware, unaware)
    )
    assert miss < 3 and (other > 3 or draw is errors.misclassified or unaware.status != "ok")


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL)
def test_each_model_works_through_the_library(name):
    data, fit = fitted(name, 80 if name in SLOW else 300)
    assert fit.status == "ok" and fit.effects().notna().effect.all() and fit.findings() and fit.verdict()
    table = fit.measurement()
    assert (
        np.isfinite(table.estimate).all()
        and (table.se.dropna() > 0).all()
        and not table.duplicated(["latent", "parameter"]).any()
    )
    new = fit.predict(data[:60].drop(columns=["gold", "second_gold"], errors="ignore"))
    assert np.corrcoef(new["mean"], data.y[:60])[0, 1] > 0.3
    if fit.analysis.estimator != "ql":
        assert stats.kstest(fit.residuals()["quantile"], "norm").pvalue > 0.01
        assert data.y[:60].between(new.lower, new.upper).mean() > 0.85
    if fit.df is None:
        assert fit.envelope(19).failed <= 2


@pytest.mark.parametrize("name", [each for each in REAL if "mean alone" not in each and each not in SLOW])
def test_a_study_like_mine_is_drawn_from_the_fitted_model(name):
    own = fitted(name)[1]._fitted
    pairs = [3000] if own.design.readings[0].pairs.size or "pairs" in name else []
    scenario = scenarios_like(own, [6000], pairs)[0]
    again = solve(scenario.draw(np.random.default_rng(0)), "pml")
    if "interval" not in name:  # each study then has a published figure of its own
        assert (abs(again.estimates - own.estimates) < 1.5 * own.standard_errors).all()
        errors_of_model = np.sqrt(own.covariance.whole.diagonal())[len(own.estimates) :]
        free = errors_of_model > 1e-9
        assert (abs(again.latent_model.vector - own.latent_model.vector)[free] < 1.5 * errors_of_model[free]).all()
    else:
        assert again.design.readings[0].spec.error_interval != own.design.readings[0].spec.error_interval


@pytest.mark.slow
@pytest.mark.parametrize("name", [each for each in MODELS if each not in ("three", "everything", "a spline and a log")])
def test_sensitivity_returns_the_fit_at_its_own_error(name):
    fit = fitted(name, 60 if name in SLOW else 150)[1]
    own = AssumedError(fit._fitted.design, 0).own
    table = fit.sensitivity(accuracies=[own]) if isinstance(own, Accuracy) else fit.sensitivity(reliabilities=[own])
    assert set(table.status) == {"ok"}
    assert (abs(table.estimate - fit.params.to_numpy()) / fit.bse.to_numpy()).max() < 0.02


@pytest.mark.parametrize(
    "name",
    ["joint", "replicates", "row_errors", "by", "reference", "shifts, by, multiplicative", "replicates, censored"],
)
def test_the_slope_grows_as_the_assumed_reliability_falls_from_that_of_no_error(name):
    fit = fitted(name)[1]
    own = AssumedError(fit._fitted.design, 0).own
    table = fit.sensitivity(reliabilities=[1, 0.999, own, own - 0.05]).query("submodel == 'mean' and term == 'x'")
    assert set(table.status) == {"ok"} and (np.diff(table.estimate) > 0).all()
    assert table.estimate.iloc[0] == pytest.approx(table.estimate.iloc[1], rel=0.005)


def test_one_censored_cell_hardly_moves_a_sensitivity_analysis():
    data, analysis = REAL["shifts"](3000)
    spoilt = data.assign(w=data.w.astype(object).mask(data.index == data.w.idxmin(), "<-3"))
    censored = analysis | {"latent": {"x": analysis["latent"]["x"] | {"censored": True}}}
    tables = [
        betacore.fit(*each).sensitivity(reliabilities=[1, 0.7]) for each in ((data, analysis), (spoilt, censored))
    ]
    np.testing.assert_allclose(tables[0].estimate, tables[1].estimate, atol=0.01)


def test_both_reliabilities_are_named_and_the_means_is_the_one_that_sensitivity_varies():
    fit = fitted("shifts")[1]
    table = fit.measurement().set_index("parameter").estimate
    assert table["reliability_of_mean"] == pytest.approx(2 * table["reliability"] / (1 + table["reliability"]))
    at_own = fit.sensitivity(reliabilities=[table["reliability_of_mean"]])
    np.testing.assert_allclose(at_own.estimate, fit.params, atol=1e-3)


def test_misclassification_is_a_sum_of_two_terms():
    data, fit = fitted("misclassified")
    table, (intercept, slope, age, sex, log_phi) = fit.measurement().set_index("parameter").estimate, fit.params
    log_odds = fit._fitted.latent_model.levels[0].latents[0].log_odds[:3] @ [1 + 0 * data.age, data.age, data.sex]
    total = 0
    for x, recorded_as_one in ((0, 1 - table["specificity"]), (1, table["sensitivity"])):
        mu, phi = special.expit(intercept + slope * x + age * data.age + sex * data.sex), np.exp(log_phi)
        joint = stats.bernoulli.pmf(x, special.expit(log_odds)) * stats.bernoulli.pmf(data.w, recorded_as_one)
        total += joint * stats.beta.pdf(data.y, mu * phi, (1 - mu) * phi) * (data.gold != 1 - x)
    assert fit.llf == pytest.approx(np.log(total).sum(), abs=1e-6)


def test_words_and_other_codes_are_read_as_yes_and_no():
    data, plain = fitted("misclassified")
    worded = data.assign(w=data.w.map({0: "No", 1: "Yes"}))
    fit = betacore.fit(worded, MODELS["misclassified"])
    np.testing.assert_allclose(fit.params, plain.params)
    assert fit.findings()[0].startswith("Where true x is Yes rather than No, y is on average")
    assert "Ignoring the measurement error gives" in fit.findings()[0] and "stronger" in fit.findings()[0]
    means = fit.predict(pd.DataFrame({"x": ["No", "Yes"], "age": 0, "sex": 0}))["mean"]
    assert np.diff(special.logit(means))[0] == pytest.approx(fit.params["mean", "x"])
    turned = betacore.fit(worded, MODELS["misclassified"] | {"categorical": {"x": "Yes"}})
    assert turned.params["mean", "x"] == pytest.approx(-fit.params["mean", "x"], abs=1e-5)
    unstated = MODELS["misclassified"] | {"latent": {"x": errors.PAIRS}}
    assert betacore.recommend(worded, unstated).analysis.latent["x"].error == "misclassification"


def test_a_column_that_was_never_wrong_one_way_still_has_a_fit_and_a_note():
    data = table_for("misclassified", 300)[0]
    fit = betacore.fit(data.assign(w=data.w * data.truth), MODELS["misclassified"])
    assert 0.97 < fit.measurement().set_index("parameter").estimate["specificity"] < 1
    assert "chance_at_limit" in [note.code for note in fit.notes] and abs(fit.params["mean", "x"] - 0.6) < 0.2


def test_a_sensitivity_analysis_of_a_yes_or_no_equals_separate_fits():
    data, fit = fitted("stated_accuracy")
    table = fit.sensitivity().query("term == 'x'").set_index(["sensitivity", "specificity"])
    other = {"x": MODELS["stated_accuracy"]["latent"]["x"] | {"sensitivity": 0.9, "specificity": 0.8}}
    separate = betacore.fit(data, MODELS["stated_accuracy"] | {"latent": other})
    assert table.estimate[0.9, 0.8] == pytest.approx(separate.params["mean", "x"], abs=1e-4)
    naive = betacore.fit(data, MODELS["stated_accuracy"] | {"estimator": "naive"})
    assert table.estimate[1, 1] == pytest.approx(naive.params["mean", "x"], abs=1e-4)


def test_by_is_the_first_stage_of_each_level_alone():
    data, fit = fitted("by")
    table = fit.measurement().set_index("parameter")
    alone = (
        betacore.fit(data[data.sex == 1], MODELS["by"] | {"mean": ["x", "age"], "latent": {"x": errors.REPLICATES}})
        .measurement()
        .set_index("parameter")
    )
    for name in ("error_variance", "reliability", "sd", "slope: age"):
        np.testing.assert_allclose(
            table.loc[f"{name} [sex = 1]"][1:].astype(float), alone.loc[name][1:].astype(float), rtol=2e-3
        )


def test_a_filled_in_number_is_the_same_as_a_cell_below_the_limit():
    data, fit = fitted("filled_limit")
    latent = MODELS["filled_limit"]["latent"]["x"]
    written = data.assign(w=data.w.astype(object).mask(data.w < 0.7, "<0.7"))
    same = betacore.fit(
        written, MODELS["filled_limit"] | {"latent": {"x": latent | {"detection_limit": None, "censored": True}}}
    )
    assert same.params.equals(fit.params)
    ignored = betacore.fit(data, MODELS["filled_limit"] | {"latent": {"x": latent | {"censored": False}}})
    assert ("detection_limit", "warning") in [(note.code, note.severity) for note in ignored.notes]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"estimator": "ml"},
        {"estimator": "ql"},
        {"interval": "jackknife"},
        {"interval": "bootstrap"},
        {"estimator": "rc"},
    ],
)
def test_a_published_figures_uncertainty_reaches_every_kind_of_interval(keys):
    data, analysis = REAL["reliability, interval"](300)
    exact = analysis | {"latent": {"x": analysis["latent"]["x"] | {"error_interval": None}}}
    known, unsure = (betacore.fit(data, each | {"bootstrap": 150} | keys) for each in (exact, analysis))
    # The slope is proportional to 1 / reliability, whose logit has an SD of 0.27.
    added = known.params["mean", "x"] * 0.2 * 0.27
    assert unsure.bse["mean", "x"] == pytest.approx(np.hypot(known.bse["mean", "x"], added), rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("shifts", "w was taken as unbiased and each later one had its own shift"),
        ("bias_given", "Its bias was allowed to depend on sex"),
        ("by", "estimated separately in each level of sex"),
        ("correlated_errors", "x and second that were taken together were allowed to be correlated"),
        ("misclassified", "Its sensitivity and specificity came from an internal validation subsample of 75 pairs"),
        ("stated_accuracy", "an assumed sensitivity of 80% and specificity of 88%"),
        ("filled_limit", "beyond a detection limit"),
        ("reference", "150 observations with the references first and second (75 had more than one)"),
        ("berkson", "vary around the assigned w (Berkson error), with a known error SD of 0.6"),
        ("reliability, interval", "a published reliability of 0.8 (95% CI 0.7 to 0.87)"),
    ],
)
def test_the_methods_and_the_report_describe_each_model(name, words, tmp_path):
    data, fit = fitted(name)
    assert words in methods_paragraph([fit._fitted])
    data.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "spec.json").write_text(
        as_analysis(MODELS[name] | {"compare": ["naive"], "labels": {"age": "Age"}}).to_json()
    )
    assert not main(
        ["fit", str(tmp_path / "data.csv"), "--spec", str(tmp_path / "spec.json"), "--report", str(tmp_path / "r.docx")]
    )
    assert words in " ".join(
        each.text for each in docx.Document(io.BytesIO((tmp_path / "r.docx").read_bytes())).paragraphs
    )


KNOWN = {"design": "known", "surrogate": "v", "error_sd": 0.7}


@pytest.mark.parametrize(
    ("make", "pattern"),
    [
        (
            real(
                errors.shifts, change=lambda d: d.assign(w=d.w.where(d.index < 60), again=d.again.where(d.index >= 60))
            ),
            "No row has two",
        ),
        (real(errors.bias_given, change=lambda d: d.assign(gold=d.gold.where(d.sex == 1))), "do not vary enough"),
        (real(errors.bias_given, {"calibration": "fixed"}), 'use "joint"'),
        (real(errors.bias_given, {"bias_given": ["x"]}), '"bias_given" takes only error-free'),
        (real(errors.by, {"by": "age"}), "at most 12"),
        (
            real(errors.by, change=lambda d: d.assign(again=d.again.where(d.sex == 0))),
            'Where "sex" is "1": No row has two',
        ),
        (real(errors.by, second=MARKER | {"by": "clinic"}, change=with_marker), 'share one "by"'),
        (real(errors.shifts, correlated_errors=True), "at least two continuous"),
        (
            real(errors.error_interval, second=KNOWN | {"surrogate": "m1"}, change=with_marker, correlated_errors=True),
            "neither has a second",
        ),
        (
            real(
                errors.correlated_errors,
                {"detection_limit": 0},
                second={"design": "replicates", "surrogates": ["v", "v_again"], "detection_limit": 0},
            ),
            "both lie beyond",
        ),
        (real(errors.shifts, {"error": "misclassification"}), "which of them is right"),
        (real(errors.bias_given, {"error": "misclassification", "bias_given": []}), "two values, but"),
        (real(errors.stated_accuracy, {"specificity": 0.3}), r"between 70% and 80% .* has 4\d%"),
        (real(errors.stated_accuracy, {"specificity": 0.1}), "better than a coin"),
        (real(errors.stated_accuracy, {"specificity": None}), "needs both"),
        (real(errors.stated_accuracy, shape={"x": "spline"}), "is a category"),
        (real(errors.reference, change=lambda d: d.assign(second=np.nan)), "No row has two"),
        (real(errors.berkson, {"components": 2}), "assigned value"),
        (real(errors.error_interval, {"error_interval": [0.7, 0.9]}), "must hold the stated"),
    ],
)
def test_what_is_not_identified_is_refused_with_its_cause(make, pattern):
    with pytest.raises(betacore.InputError, match=pattern):
        betacore.fit(*make())
