import json
import pickle

import numpy as np
import pytest

import betacore
from benchmarks import real_errors, studies
from betacore.advice.choices import explicit
from betacore.advice.topics.awkward_readings import reliability_of_logs
from betacore.cli import main
from betacore.examples import EXAMPLES
from tests.simulated import runaway


def recommended(draw, seed=1, **keys):
    data, analysis, _ = draw(np.random.default_rng(seed))
    return betacore.recommend(data, analysis | keys)


@pytest.mark.parametrize(
    ("draw", "changes"),
    [
        (studies.assumptions_met, {}),
        (studies.visits, {}),
        (studies.skewed, {"components": 3, "estimator": "ml"}),
        (studies.proportional_error, {"error": "multiplicative"}),
        (studies.detection_limit, {"censored": True, "error": "multiplicative"}),
        (studies.clinics, {"interval": "jackknife"}),
        (studies.ceiling, {"boundary": "model", "estimator": "ql", "beside": "pml"}),
        (studies.many_pairs, {"estimator": "raking", "beside": "pml"}),
        (studies.extremes_validated, {"estimator": "ml", "interval": "profile"}),
        (studies.curved_confounder, {"shape": {"age": "spline"}}),
        (studies.one_zero, {"error": "multiplicative", "censored": True}),
        (studies.counted, {"boundary": "model", "estimator": "ql"}),
        (studies.uneven_scatter, {"precision": ("age",)}),
        (studies.erratic_few, {"estimator": "ql"}),
        (studies.few_pairs, {"estimator": "ml", "interval": "profile"}),
        (studies.few_repeats, {"estimator": "ml", "interval": "profile"}),
    ],
)
def test_each_departure_brings_its_own_change_and_no_other(draw, changes):
    found = recommended(draw)
    keys = dict(found.analysis) | dict(found.analysis.latent["x"])
    assert {note.code: keys[note.code] for note in found.notes} == changes
    assert all(", because " in note.message for note in found.notes)


def test_a_stated_key_is_kept_even_if_it_is_the_default():
    assert recommended(studies.erratic_few, estimator="pml").analysis.estimator == "pml"
    assert recommended(studies.uneven_scatter, precision=[]).analysis.precision == ()
    with pytest.raises(betacore.InputError, match="limit"):
        recommended(studies.ceiling, boundary="refuse")


def test_the_result_is_explicit_and_survives_a_file():
    data, analysis, _ = studies.few_pairs(np.random.default_rng(1))
    first = betacore.recommend(data, analysis).analysis
    again = betacore.recommend(data, betacore.Analysis.from_json(first.to_json()))
    assert (again.analysis, again.notes) == (first, ())


def test_the_effect_has_no_say_in_the_measurement_model_or_the_interval():
    data, analysis, _ = studies.few_repeats(np.random.default_rng(1))
    unrelated = data.assign(y=np.random.default_rng(0).beta(4, 8, len(data)))
    assert betacore.recommend(unrelated, analysis).notes == betacore.recommend(data, analysis).notes


def test_a_runaway_precision_leads_to_the_penalty_or_else_to_the_mean_alone():
    data, analysis = runaway()
    found = betacore.recommend(data, analysis)
    assert (found.analysis.penalty, found.analysis.estimator, found.analysis.interval) == (True, "ml", "profile")
    assert "without limit" in found.notes[0].message
    for keys in ({"penalty": False}, {"robust": True}):
        found = betacore.recommend(data, analysis | keys)
        assert (found.analysis.penalty, found.analysis.estimator) == (False, "ql")


def test_the_command_applies_it_and_the_report_says_so(tmp_path, capsys):
    data, analysis, _ = studies.ceiling(np.random.default_rng(1))
    data.to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "a.json").write_text(json.dumps(analysis))
    command = ["fit", str(tmp_path / "d.csv"), "--spec", str(tmp_path / "a.json")]
    assert main(command) == 2
    assert main([*command, "--recommend", "--json"]) == 0
    content = json.loads(capsys.readouterr().out)
    assert content["recommendation"]["analysis"]["boundary"] == "model" and content["verdict"]["concerns"] == []
    assert main([*command, "--recommend", "--report", str(tmp_path / "r.html")]) == 0
    reason = f"because {(data.y == 1).sum()} responses of 450 are exactly 1"
    for text in (capsys.readouterr().out, (tmp_path / "r.html").read_text(encoding="utf-8")):
        assert reason in text and "Can I trust this?" in text


@pytest.mark.parametrize(
    ("draw", "key", "value"),
    [
        (real_errors.shifts, "shifts", True),
        (real_errors.bias_given, "bias_given", ("sex",)),
        (real_errors.by, "by", "sex"),
        (real_errors.correlated_errors, "correlated_errors", True),
        (real_errors.misclassified, "error", "misclassification"),
        (real_errors.filled_limit, "censored", True),
    ],
)
def test_an_untidy_error_gets_its_model_unless_the_key_was_stated(draw, key, value):
    study = draw(np.random.default_rng(0), 800)
    chosen = betacore.recommend(study.data, study.unaware).analysis
    assert (dict(chosen) | dict(chosen.latent["x"]))[key] == value
    fit = betacore.fit(study.data, chosen)
    assert abs(fit.params["mean", study.term] - study.truth) < 2.5 * fit.bse["mean", study.term]
    stated = betacore.Analysis.from_json(explicit(betacore.Analysis(**study.unaware)).to_json())
    assert key not in [note.code for note in betacore.recommend(study.data, stated).notes]


def test_a_bias_is_found_in_external_pairs_and_against_references():
    study = real_errors.bias_given(np.random.default_rng(0), 800)
    outside = study.unaware | {"latent": {"x": real_errors.PAIRS | {"external": True}}}
    assert betacore.recommend(study.data, outside, study.data).analysis.latent["x"].bias_given == ("sex",)
    assert betacore.recommend(study.data, outside, study.data.drop(columns="sex")).analysis.latent["x"].bias_given == ()
    study = real_errors.reference(np.random.default_rng(0), 800)
    for shift, terms in ((0, ()), (0.7, ("sex",))):
        data = study.data.assign(w=study.data.w - shift * study.data.sex)
        assert betacore.recommend(data, study.analysis).analysis.latent["x"].bias_given == terms


def test_a_reading_that_was_copied_to_each_visit_is_counted_once():
    data, analysis, _ = studies.assumptions_met_small(np.random.default_rng(0))
    visits = data.assign(patient=data.index).iloc[np.repeat(data.index, 3)].reset_index(drop=True)
    visits["y"] = (visits.y + np.random.default_rng(0).normal(0, 0.02, len(visits))).clip(0.01, 0.99)
    for keys in ({}, {"cluster": "patient"}):
        assert betacore.recommend(visits, analysis | keys).analysis.latent["x"].per == "patient"


def test_gaps_are_imputed_only_where_they_matter():
    data, analysis, _ = studies.assumptions_met(np.random.default_rng(0))
    for gaps, tables in ((data.index < 10, 0), (data.y > data.y.quantile(0.92), 10), (data.index < 110, 20)):
        assert betacore.recommend(data.assign(age=data.age.mask(gaps)), analysis).analysis.impute == tables


def test_a_stated_reliability_is_converted_only_if_an_additive_error_is_impossible():
    rng = np.random.default_rng(0)
    readings = np.exp(0.6 * rng.normal(size=200_000)) * np.exp(0.4 * rng.normal(size=200_000))
    assert reliability_of_logs(np.expm1(0.36) / np.expm1(0.52), readings, None) == pytest.approx(0.36 / 0.52, abs=0.002)
    skewed = recommended(studies.stated_reliability)
    assert skewed.analysis.latent["x"].error == "multiplicative" and "for their logs" in skewed.notes[0].message
    assert recommended(studies.truly_additive).analysis.latent["x"].error == "additive"


def test_the_beta_fit_beside_raking_answers_what_needs_a_distribution():
    data, analysis, _ = studies.many_pairs(np.random.default_rng(1))
    fit, beta = betacore.fit(data, betacore.recommend(data, analysis).analysis), betacore.fit(data, analysis)
    fit = pickle.loads(pickle.dumps(fit))
    assert "precision" not in fit.params and fit.beside.params.equals(beta.params) and beta.beside is None
    assert fit.predict(data.drop(columns="gold").head()).equals(beta.predict(data.drop(columns="gold").head()))
    assert fit.envelope(19).replicates == 19 and fit.measurement().equals(beta.measurement())
    assert recommended(studies.many_pairs, precision=["age"]).analysis.estimator in ("pml", "ml")


def test_two_stages_are_never_kept_when_the_response_decided_who_was_validated():
    data, analysis, _ = studies.extremes_validated(np.random.default_rng(1))
    assert betacore.recommend(data.assign(y=data.y.round(1).clip(0.1, 0.9)), analysis).analysis.estimator in (
        "ml",
        "raking",
    )


def test_wild_readings_bring_no_mixture():
    assert all(recommended(studies.wild_readings, seed).analysis.latent["x"].components == 1 for seed in range(4))


def test_a_stray_label_is_not_the_reference():
    data, analysis, _ = studies.assumptions_met(np.random.default_rng(1))
    data["arm"] = np.where(data.index == 3, "0", np.where(data.index % 3, "usual", "new"))
    assert betacore.recommend(data, analysis | {"mean": ["x", "arm"]}).analysis.categorical == {"arm": "usual"}


def test_a_nearly_exact_one_of_two_latents_gets_no_mixture_and_brings_no_concern():
    data, analysis = betacore.read_table(EXAMPLES[1].data), json.loads(EXAMPLES[1].analysis.read_text(encoding="utf-8"))
    chosen = betacore.recommend(data, analysis).analysis
    assert (chosen.latent["weight"].components, chosen.interval) == (1, "fieller")
    assert (
        "log of weight_reported_kg is skewed (skewness 0.42), but too slightly" in betacore.fit(data, chosen).verdict()
    )
