"""A typing error is named, and nothing is chosen for its sake."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import betacore
from betacore.advice.verdict import judge
from betacore.analysis import as_analysis
from betacore.data.sample.preparing import prepare
from betacore.diagnostics.outliers import find_outliers

PAIRS = {"design": "validation", "surrogate": "w", "gold": "gold"}
LATENTS = {
    "pairs": PAIRS,
    "repeats": {"design": "replicates", "surrogates": ["w", "again"]},
    "known": {"design": "known", "surrogate": "w", "error_sd": 0.3},
}


def table(seed=0, n=300):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(6, 1, n), rng.normal(size=n)
    mu = special.expit(0.8 + 0.4 * (x - 6) + 0.1 * z)
    w, again = x + rng.normal(0, 0.3, (2, n))
    columns = {"y": rng.beta(60 * mu, 60 * (1 - mu)), "z": z, "w": w, "again": again}
    return pd.DataFrame(columns | {"gold": np.where(np.arange(n) < 70, x, np.nan), "truth": x})


def asked(latent, **keys):
    return {"response": "y", "mean": ["x", "z"], "latent": {"x": latent}} | keys


def with_cell(data, column, row, value):
    return data.assign(**{column: data[column].mask(data.index == row - 1, value)})


def chosen(data, analysis, validation=None):
    return betacore.recommend(data, analysis, validation).analysis


@pytest.mark.parametrize(
    ("design", "column", "value"),
    [("repeats", "y", 0.01), ("pairs", "y", 0.01), ("pairs", "gold", 60), ("repeats", "again", 60), ("known", "w", 60)],
)
def test_one_mistyped_cell_changes_no_choice_and_its_row_is_named(design, column, value):
    data, analysis = with_cell(table(), column, 7, value), asked(LATENTS[design])
    assert chosen(data, analysis) == chosen(table(), analysis)
    verdict = judge((fit := betacore.fit(data, chosen(data, analysis)))._fitted)
    about_rows = [each for each in verdict.concerns if each.code == "influence"]
    assert [each.remedy.keys for each in about_rows] == [{"exclude_rows": (7,)}]
    assert verdict.concerns[0].code == "influence" and not fit.checks().concern.any()
    assert verdict.trivial[0].startswith("The checks were made without row 7, where ")


@pytest.mark.parametrize("estimator", ["pml", "ml", "rc", "naive", "gold", "ql", "raking"])
def test_a_wild_response_is_found_under_every_estimator(estimator):
    data = table()
    row = 1 + int(data.z[:70].argmax())
    fit = betacore.fit(with_cell(data, "y", row, 0.01), asked(PAIRS, estimator=estimator, bootstrap=40))
    assert row in fit.influence().query("influential")["row"].tolist()
    assert "unusual and influential" in fit.verdict()


def test_the_mean_alone_finds_outlying_responses_that_are_too_many_to_be_isolated():
    data = table(n=100)
    rows = data.z.nlargest(5).index[:1].union(data.z.abs().nsmallest(4).index)
    fit = betacore.fit(
        data.assign(y=data.y.mask(data.index.isin(rows), 0.12)),
        {"response": "y", "mean": ["truth", "z"], "estimator": "ql"},
    )
    assert find_outliers(fit._fitted.sample) == ()
    assert fit.influence().query("influential")["row"].tolist() == [data.z.idxmax() + 1]


def test_a_mistyped_pair_in_a_validation_file_is_named_and_changes_no_choice():
    pairs, analysis = table(1, 180).assign(gold=lambda own: own.truth), asked(PAIRS | {"external": True})
    mistyped = with_cell(pairs, "gold", 7, 15.0)
    assert chosen(table(), analysis, mistyped) == chosen(table(), analysis, pairs)
    verdict = judge(betacore.fit(table(), analysis, mistyped)._fitted)
    assert verdict.concerns[0].finding == "Row 7 of the validation file lies far from the other pairs for x."


def test_skew_a_growing_error_and_a_rare_outcome_are_seldom_taken_for_typing_errors():
    def has_outliers(seed):
        rng = np.random.default_rng(seed)
        x = rng.lognormal(0, 0.8, 200)
        w, again = x * rng.lognormal(0, 0.4, (2, 200))
        mu = special.expit(-3.5 + 0.4 * np.log(x))
        y = rng.binomial(1, mu / 2) if seed % 2 else rng.beta(15 * mu, 15 * (1 - mu)).clip(1e-9)
        data = pd.DataFrame(
            {"y": y + (np.arange(200) == y.argmin()) * (seed % 2), "w": w, "again": again, "z": rng.normal(size=200)}
        )
        return bool(find_outliers(prepare(data, as_analysis(asked(LATENTS["repeats"], estimator="ql")))))

    assert np.mean([has_outliers(seed) for seed in range(200)]) < 0.02
