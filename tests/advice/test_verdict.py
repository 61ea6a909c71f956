from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special

import betacore
from benchmarks import studies
from betacore.advice.alternatives import Alternatives
from betacore.advice.verdict import judge
from betacore.report.sentences.verdict import dependence, headline
from tests.simulated import model, study


def concerns(data, analysis):
    return {each.code: each for each in judge(betacore.fit(data, analysis)._fitted).concerns}


@pytest.mark.parametrize(
    ("draw", "code"),
    [
        (studies.skewed, "normal"),
        (studies.proportional_error, "even_scatter"),
        (studies.uneven_scatter, "scatter"),
        (studies.erratic_few, "beta_shape"),
        (studies.clinics, "few_clusters"),
        (studies.few_pairs, "few_pairs"),
        (studies.few_repeats, "few_repeats"),
    ],
)
def test_a_concern_is_raised_and_its_remedy_removes_it(draw, code):
    data, analysis, _ = draw(np.random.default_rng(2))
    assert code not in concerns(data, concerns(data, analysis)[code].remedy.applied(betacore.Analysis(**analysis)))


def test_a_curve_is_found_in_a_covariate_that_dominates_the_mean():
    data = study(500)
    mu = special.expit(0.5 * data.z + 0.12 * data.z**2)
    data["y"] = np.random.default_rng(0).beta(30 * mu, 30 * (1 - mu))
    assert concerns(data, {"response": "y", "mean": ["z"]})["straight_line"].remedy.keys == {"shape": {"z": "spline"}}


def test_one_wild_row_is_named():
    data, analysis, _ = studies.assumptions_met_small(np.random.default_rng(1))
    data.loc[data["first"].idxmin(), "y"] = 0.999
    assert concerns(data, analysis)["influence"].remedy.keys == {"exclude_rows": (data["first"].idxmin() + 1,)}


def test_each_alternative_is_the_fit_that_it_names():
    fit = betacore.fit(study(), model("replicates", estimator="ml"))
    effects = judge(fit._fitted).alternatives.effects["effect"]
    for name, estimator in {"naive": "naive", "paper": "pml", "own": "ml", "ql": "ql"}.items():
        other = betacore.fit(study(), model("replicates", estimator=estimator))
        assert effects[name] == pytest.approx(other.effects({"x": 1}).set_index("term").effect["x"])


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ((2.2, 1.2, 3.2, "positive"), "does not depend on the choice: both analyses find a positive"),
        ((2.2, 1.2, 3.2, "some"), "does not depend on the choice: both analyses find an association"),
        ((0.5, 0.2, 0.8, "positive"), "its size depends on the choice: the simplest model lies outside"),
        (
            (0.5, -0.5, 1.5, "none"),
            "depends on the choice: this analysis finds a positive association, but the simplest",
        ),
        ((np.nan, np.nan, np.nan, "untested"), "No other analysis gave an estimate"),
    ],
)
def test_the_sentence_on_dependence_leaves_out_the_naive_fit(other, words):
    rows = [(0, -1, 1, "none"), (2, 1, 3, "positive"), other]
    effects = pd.DataFrame(rows, ["naive", "own", "paper"], ["effect", "lower", "upper", "conclusion"])
    assert words in dependence(Alternatives(effects.assign(term="x"), None, {}))


def people(eta_of, n=600):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"age": rng.uniform(20, 80, n), "male": rng.integers(2, size=n), "z": rng.normal(size=n)})
    data["arm"] = rng.choice(list("ABC"), n)
    mu = special.expit(eta_of(data))
    return data.assign(y=rng.beta(30 * mu, 30 * (1 - mu)))


@pytest.mark.parametrize(
    ("eta_of", "keys", "words"),
    [
        (lambda d: -1.0 * (d.arm == "C"), {"mean": ["arm"]}, "find an association"),
        (lambda d: 0.3 * d.z**2, {"mean": ["z"], "shape": {"z": "spline"}}, "find an association"),
        (lambda d: d.z * (d.male - 0.5), {"mean": ["z", "male", ["z", "male"]]}, "find an association"),
        (lambda d: 0 * d.z, {"mean": ["arm"]}, "find no clear association"),
    ],
)
def test_the_whole_term_is_judged(eta_of, keys, words):
    assert betacore.fit(people(eta_of), {"response": "y"} | keys).verdict().endswith(f"{words}.")


def test_a_conclusion_that_a_remedy_overturns_is_said_to_depend_on_the_choice():
    data = people(lambda d: ((d.age - 50) / 30) ** 2)
    data["z"] += ((data.age - 50) / 20) ** 2
    text = betacore.fit(data, {"response": "y", "mean": ["z", "age"]}).verdict()
    assert 'but the remedy "fit a curve to age" finds no clear association' in text


def test_a_remedy_that_was_not_fitted_is_not_vouched_for(monkeypatch):
    data, analysis, _ = studies.few_pairs(np.random.default_rng(2))
    monkeypatch.setattr("betacore.advice.alternatives.ROWS_REFITTED_UNASKED", 100)
    text = betacore.fit(data, analysis).verdict()
    assert 'no result to compare from the remedy "use profile-likelihood intervals"' in text
    assert "does not depend" not in text


def test_wild_readings_are_not_called_a_curve_and_leaving_them_out_keeps_the_slope():
    found = []
    for seed in range(6):
        data, analysis, _ = studies.wild_readings(np.random.default_rng(seed))
        own = concerns(data, analysis)
        assert "straight_line" not in own
        found.append(betacore.fit(data, analysis | own["wild_readings"].remedy.keys).params["mean", "x"])
    assert np.mean(found) == pytest.approx(0.7, abs=0.03)


@pytest.mark.parametrize(
    ("design", "words"),
    [("replicates", "share an error"), ("known", "the stated error in x is right"), ("joint", "itself free of")],
)
def test_the_green_box_says_what_the_design_cannot_check(design, words):
    assert words in headline(replace(judge(betacore.fit(study(), model(design))._fitted), concerns=()))


@pytest.mark.parametrize(
    "function", [lambda d: (d.age**2).round(), lambda d: np.log(d.age).round(3), lambda d: d.age * d.male]
)
def test_a_function_that_the_file_holds_moves_with_its_base(function):
    data = people(lambda d: 1 - ((d.age - 45) / 25) ** 2).assign(more=function)
    fit = betacore.fit(data, {"response": "y", "mean": ["more", "age", "male"]})
    moved = data.assign(age=data.age + 10).assign(more=function)
    expected = (fit.predict(moved)["mean"] - fit.predict(data)["mean"]).mean()
    effects = fit.effects({"age": 10}).set_index("term")["effect"]
    assert "more" not in effects and effects["age"] == pytest.approx(expected, abs=2e-3)


def test_a_band_of_another_covariate_is_noticed():
    data = people(lambda d: 0.01 * d.age).assign(old=lambda d: 1 * (d.age > 60))
    assert "held_function" in concerns(data, {"response": "y", "mean": ["age", "old"]})


def test_no_finding_rests_on_a_stray_label_and_the_first_covariate_is_always_told():
    data = people(lambda d: 0.5 * d.z + 0.02 * d.age + 1.0 * (d.arm == "C"))
    data.loc[7, "arm"] = "0"
    fit = betacore.fit(data, {"response": "y", "mean": ["male", "arm", "z", "age"]})
    assert fit.findings()[0].startswith("Where male is 1") and "rather than 0, y" not in " ".join(fit.findings()[1:])
    assert "C rather than A" in " ".join(fit.findings()) and fit.influence()["shift"].abs().max() < 1


def test_an_unused_precision_and_missing_strata_are_pointed_out():
    data = people(lambda d: 0 * d.z).assign(psu=lambda d: d.index % 3)
    analysis = {"response": "y", "precision": ["age"], "estimator": "ql", "cluster": "psu"}
    assert {"precision_unused", "strata_needed"} <= {note.code for note in betacore.fit(data, analysis).notes}
    with pytest.raises(betacore.InputError, match="strata"):
        betacore.fit(data, analysis | {"cluster": "male"})
