import numpy as np
import pandas as pd
import pytest
from scipy import special

import betacore
from benchmarks import studies
from betacore.advice.alternatives import Alternatives
from betacore.advice.verdict import judge
from betacore.analysis import with_keys
from betacore.report.content.verdict import dependence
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
    _, keys, latent = concerns(data, analysis)[code].remedy
    assert code not in concerns(data, with_keys(betacore.Analysis(**analysis), latent, keys))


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
        ((2.2, 1.2, 3.2), "does not depend on the choice: both analyses find a positive"),
        ((0.5, 0.2, 0.8), "its size depends on the choice: the published model lies outside"),
        ((0.5, -0.5, 1.5), "depends on the choice: this analysis finds a positive association, but the published"),
        ((np.nan,) * 3, "No other analysis gave an estimate"),
    ],
)
def test_the_sentence_on_dependence(other, words):
    effects = pd.DataFrame([(2, 1, 3), other], ["own", "paper"], ["effect", "lower", "upper"]).assign(term="x")
    assert words in dependence(Alternatives(effects, None))
