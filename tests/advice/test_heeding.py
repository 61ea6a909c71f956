"""The recommendation and the verdict agree, on studies drawn at random."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import betacore
from benchmarks.whole_studies import whole_study
from betacore.advice.catalogue import all_checks, concerns_of
from betacore.advice.choices import applied
from betacore.advice.recommend import advise
from betacore.advice.topics import missing_values
from betacore.advice.verdict import judge
from betacore.analysis import as_analysis
from tests.simulated import study

SEEDS = [seed if seed < 8 else pytest.param(seed, marks=pytest.mark.slow) for seed in range(40)]
# Without the choice of this key, the verdict must raise one of these.
CONCERNS = {
    "shifts": {"shifted_readings"},
    "bias_given": {"bias_by_covariate"},
    "shape": {"straight_line"},
    "precision": {"scatter"},
    "per": {"shared_measurements"},
    "impute": {"missing_rows"},
    "interval": {"few_clusters", "few_groups", "few_pairs", "few_repeats"},
}
PLAINLY = "p < 0.001", "only", "the same in all", "would be left out"


@pytest.fixture(autouse=True)
def few_imputations(monkeypatch):
    monkeypatch.setattr(missing_values, "IMPUTATIONS", 4)


@cache
def advised(seed):
    data, stated = whole_study(seed)
    advice = advise(data, as_analysis(stated))
    assert advice.refusal is None
    return data, as_analysis(stated), advice


def concerns(data, analysis):
    fit = betacore.fit(data, analysis)
    assert fit.status == "ok"
    return judge(fit._fitted).concerns


def is_the_users_to_decide(concern):
    """Each changes the question, or is right only where someone knows more than the data say."""
    keys = concern.remedy.keys
    latent_curve, estimated_chances = "x" in keys.get("shape", ()), concern.code == "representative"
    return bool(latent_curve or estimated_chances or {"exclude_rows", "random"} & keys.keys())


@pytest.mark.parametrize("seed", SEEDS)
def test_the_recommended_analysis_has_no_concern_whose_remedy_it_could_have_applied(seed):
    data, _, advice = advised(seed)
    remedied = [each for each in concerns(data, advice.analysis) if each.remedy]
    assert [(each.code, each.remedy.keys) for each in remedied if not is_the_users_to_decide(each)] == []


@pytest.mark.parametrize("seed", SEEDS)
def test_a_fit_without_a_change_that_was_plainly_needed_has_its_concern(seed):
    data, stated, advice = advised(seed)
    for choice in advice.choices:
        if choice.key in CONCERNS and any(words in choice.evidence for words in PLAINLY):
            fit = betacore.fit(data, applied(stated, [each for each in advice.choices if each is not choice]))
            raised = {each.code for each in concerns_of(fit._fitted, all_checks(fit._fitted))}
            # Raking needs none of what was chosen for the beta regression beside it.
            assert raised & CONCERNS[choice.key] or fit.analysis.beta_beside, choice


@pytest.mark.parametrize("seed", SEEDS)
def test_every_remedy_can_be_fitted_and_following_them_leads_in_no_circle(seed):
    data, stated = whole_study(seed)
    analysis, visited = as_analysis(stated | {"boundary": "model"}), []
    while remedies := [each.remedy for each in concerns(data, analysis) if each.remedy]:
        for remedy in remedies[1:] if not visited else ():
            assert betacore.fit(data, remedy.applied(analysis)).status == "ok", remedy
        visited.append(vars(analysis))
        analysis = remedies[0].applied(analysis)
        assert vars(analysis) not in visited


def test_a_misfit_that_only_the_verdicts_threshold_sees_is_heeded_too():
    def scatter(seed):
        rng = np.random.default_rng(seed)
        phi = 30 * np.exp(0.25 * (z := rng.normal(size=200)))
        data = pd.DataFrame({"y": rng.beta(phi / 2, phi / 2), "z": z})
        return data, betacore.fit(data, analysis).checks().set_index("code").p["scatter"]

    analysis = {"response": "y", "mean": ["z"]}
    data = next(data for data, p in map(scatter, range(200)) if 0.006 < p < 0.015)  # the rule's own is 0.005
    assert "scatter" in {each.code for each in concerns(data, analysis)}
    chosen = betacore.recommend(data, analysis).analysis
    assert chosen.precision == ("z",) and not concerns(data, chosen)


def test_a_remedy_that_does_not_go_with_the_rest_is_left_out_without_a_fit():
    data = study().assign(
        true=lambda own: (1.0 * (own.gold > 1)).mask(own.gold.isna()), said=lambda own: 1 * (own.r1 > 1)
    )
    latent = {"x": {"design": "validation", "surrogate": "said", "gold": "true"}}

    def remedies(**keys):
        fitted = betacore.fit(data, {"response": "y", "mean": ["x"], "latent": latent} | keys)._fitted
        return [
            each.keys
            for each in next(each for each in concerns_of(fitted, []) if each.code == "binary_surrogate").remedies
        ]

    both = {"latent": latent | {"u": {"design": "replicates", "surrogates": ["r1", "r2"]}}, "mean": ["x", "u"]}
    assert remedies(**both) == [{"error": "misclassification"}] and remedies(**both, correlated_errors=True) == []
