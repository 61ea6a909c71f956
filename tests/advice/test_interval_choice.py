"""The rule and the verdict ask for the same intervals."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import betacore
from benchmarks.groups import visits
from betacore.advice.recommend import advise
from betacore.advice.topics.true_values import choose_components
from betacore.advice.verdict import judge
from betacore.analysis import as_analysis
from tests.simulated import model, study

PLAIN = {"response": "y", "mean": ["z", "truth"]}


def concerns(data, analysis):
    return {each.code: each.remedy for each in judge(betacore.fit(data, analysis)._fitted).concerns}


def test_many_unequal_clusters_count_as_few_for_both():
    data = study(444).assign(site=np.r_[np.repeat(np.arange(4), 70), np.repeat(np.arange(4, 45), 4)])
    worth = 444**2 / (4 * 70**2 + 41 * 4**2)
    advice = betacore.recommend(data, analysis := PLAIN | {"cluster": "site", "estimator": "ql"})
    said = f"only 45 clusters, so unequal that they count as about {worth:.0f}"
    assert advice.analysis.interval == "jackknife" and said in advice.notes[-1].message
    assert said in betacore.fit(data, analysis).summary()
    assert concerns(data, analysis)["few_clusters"].keys == {"interval": "jackknife"}
    assert "few_clusters" not in concerns(data, advice.analysis)
    assert "few_clusters" not in concerns(data.assign(site=data.index % 45), analysis)


def test_equal_clusters_of_very_unequal_weight_count_as_few():
    data = study(450).assign(site=np.arange(450) % 45, weight=np.where(np.arange(450) % 45 < 3, 30.0, 1.0))
    summary = betacore.fit(data, PLAIN | {"cluster": "site", "weights": "weight"}).summary()
    assert f"they count as about {132**2 / (3 * 900 + 42):.0f}," in summary


def test_few_pairs_of_people_get_fiellers_interval_and_then_no_other_remedy():
    data = visits(np.random.default_rng(0), 90, 3, shared=1)
    data["gold"] = data.truth.where(data.person < 30)
    latent = {"design": "validation", "surrogate": "first", "gold": "gold", "per": "person"}
    analysis = {"response": "y", "mean": ["x", "visit"], "latent": {"x": latent}}
    assert concerns(data, analysis)["few_pairs"].keys == {"interval": "fieller"}
    chosen = betacore.recommend(data, analysis).analysis
    assert chosen.interval == "fieller" and "few_pairs" not in concerns(data, chosen)


def test_groups_count_only_if_they_are_repeated():
    data = visits(np.random.default_rng(0), 75, 3).query("person < 15 or visit == 0")
    advice = betacore.recommend(data, analysis := {"response": "y", "mean": ["truth"], "random": "person"})
    assert advice.notes[-1].message == "Jackknife intervals, because there are only 15 groups with more than one row."
    assert "few_groups" in concerns(data, analysis) and "few_groups" not in concerns(data, advice.analysis)


def test_no_interval_is_offered_that_cannot_be_pooled():
    data = study(pairs=25)
    data = data.assign(z=data.z.mask(data.index % 6 == 5))
    assert concerns(data, model("joint"))["few_pairs"].keys["interval"] == "profile"
    assert concerns(data, model("joint", impute=3))["few_pairs"].keys == {"interval": "fieller"}
    note = next(each for each in betacore.fit(data, model("joint", impute=3)).notes if each.code == "few_pairs")
    assert note.message.endswith("Fieller intervals come closer to the stated coverage.")


def test_few_clusters_and_few_pairs_do_not_send_the_user_from_one_interval_to_the_other():
    found = concerns(study(pairs=25), model("joint", cluster="clinic", interval="jackknife"))
    assert found["few_pairs"] is None and "few_clusters" not in found


@pytest.mark.parametrize("keys", [{}, {"weights": "weight"}])
def test_the_envelope_beside_raking_says_what_it_assumes(keys):
    data = study(400, pairs=200)
    advice = betacore.recommend(data, {"response": "y", "mean": ["z", "x"], "latent": model("joint")["latent"]} | keys)
    band = betacore.fit(data, advice.analysis).envelope(19)
    assert band.failed == 0 and ("assumes independent, unweighted rows" in band.note) == bool(keys)


def case_control(seed, n=900):
    """Every case was validated, and a third of the rest."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    y = rng.binomial(1, special.expit(-1.2 + 0.7 * x))
    gold = np.where((y == 1) | (rng.random(n) < 1 / 3), x, np.nan)
    analysis = {
        "response": "y",
        "mean": ["x"],
        "latent": {"x": {"design": "validation", "surrogate": "w", "gold": "gold"}},
    }
    return pd.DataFrame({"y": y, "w": x + rng.normal(0, 0.8, n), "gold": gold}), analysis


def test_a_yes_or_no_response_with_every_case_validated_gets_maximum_likelihood_and_can_be_raked():
    data, analysis = case_control(0)
    chosen = betacore.recommend(data, analysis).analysis
    assert (chosen.estimator, chosen.boundary) == ("ml", "model") and not concerns(data, chosen)
    assert concerns(data, analysis | {"estimator": "ql"})["representative"].keys == {"estimator": "raking"}
    raking = betacore.fit(data, analysis | {"estimator": "raking"})._fitted.raking
    assert raking.chances[data.y == 1].min() > 0.999 and raking.chances[data.y == 0].mean() == pytest.approx(
        1 / 3, abs=0.05
    )


def test_raking_with_a_chance_of_one_covers():
    def covers(seed):
        data, analysis = case_control(seed)
        lower, upper = betacore.fit(data, analysis | {"estimator": "raking"}).conf_int().loc["mean", "x"]
        return lower < 0.7 < upper

    assert 0.91 < np.mean([covers(seed) for seed in range(200)]) < 0.99


def test_rows_that_had_no_chance_are_refused_with_advice_that_can_be_followed():
    data, analysis = case_control(0)
    with pytest.raises(betacore.InputError, match="never validated") as refusal:
        betacore.fit(data.assign(gold=data.gold.where(data.y == 0)), analysis | {"estimator": "raking"})
    assert '"ml"' in str(refusal.value)
    assert (
        betacore.fit(
            data.assign(gold=data.gold.where(data.y == 0)), analysis | {"estimator": "ml", "boundary": "model"}
        ).status
        == "ok"
    )


def test_a_patients_visits_are_not_independent_evidence_of_a_mixture():
    def chosen(seed, **keys):
        data = visits(np.random.default_rng(seed), 40, 8, shared=0.85)
        analysis = {
            "response": "y",
            "mean": ["x"],
            "latent": {"x": {"design": "known", "surrogate": "w", "error_sd": 0.5}},
        }
        return advise(data, as_analysis(analysis | keys), rules=[choose_components]).analysis.latent["x"].components > 1

    assert sum(chosen(seed) for seed in range(12)) >= 2
    assert not any(chosen(seed, random="person") for seed in range(12))
