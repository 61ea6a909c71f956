"""A count out of a total, through the whole library."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import betacore
from benchmarks.counts import DOSES, doses
from betacore.advice.verdict import judge
from betacore.analysis import as_analysis
from betacore.data.sample.preparing import prepare
from betacore.inference.fitting import fit_sample
from betacore.report.reader import Reader
from betacore.report.sentences.methods import methods_paragraphs
from betacore.report.sentences.model import equations
from betacore.report.sentences.references import Bibliography
from betacore.simulation.scenarios import scenarios_like

DATA = doses(np.random.default_rng(0)).assign(x=lambda own: own.truth)
PLAIN = DOSES | {"latent": {}}
COLUMNS = sm.add_constant(DATA[["x", "z"]]).to_numpy()
# Rounding leaves less scatter than chance would.
EVEN = DATA.assign(
    taken=(DATA.due * special.expit(COLUMNS @ [1, 0.5, 0.2]) + np.sin(DATA.index)).round().clip(0, DATA.due)
)


def fitted(data, analysis):
    return fit_sample(prepare(data, as_analysis(analysis)))


def methods(result):
    return " ".join(methods_paragraphs([result], Bibliography().cite, Reader.of(result.sample)).values())


def test_it_maximises_the_beta_binomial_likelihood():
    def deviance(point):
        mu, phi = special.expit(COLUMNS @ point[:3]), np.exp(point[3])
        return -stats.betabinom.logpmf(DATA.taken, DATA.due, mu * phi, (1 - mu) * phi).sum()

    fit, best = betacore.fit(DATA, PLAIN), optimize.minimize(deviance, np.ones(4))
    np.testing.assert_allclose([*fit.params, fit.llf], [*best.x, -best.fun], atol=1e-4)
    text = methods(fitted(DATA, PLAIN))
    assert "We modelled taken out of due in 300 observations with a beta-binomial regression" in text
    assert "taken / due" in fit.findings()[0]


@pytest.mark.parametrize("keys", [{}, {"precision": ["z"]}, {"interval": "profile"}], ids=str)
def test_no_further_scatter_gives_the_binomial(keys):
    fit = betacore.fit(EVEN, PLAIN | keys)
    theirs = sm.GLM(np.c_[EVEN.taken, EVEN.due - EVEN.taken], COLUMNS, sm.families.Binomial()).fit()
    np.testing.assert_allclose([*fit.params, *fit.bse, fit.llf], [*theirs.params, *theirs.bse, theirs.llf], rtol=1e-4)
    assert fit.status == "ok" and "binomial" in [each.code for each in fit.notes]
    result = fitted(EVEN, PLAIN | keys)
    assert "no scatter beyond the binomial's" in methods(result)
    assert [each[0] for each in equations(result.sample, Reader())] == ["Response", "Mean"]


def test_ignoring_the_error_finds_the_scatter_that_the_correction_explains():
    result = fitted(EVEN.assign(taken=3 * EVEN.taken, due=3 * EVEN.due), DOSES)
    assert result.model_name == "binomial regression" and judge(result).alternatives is not None
    assert result.others["naive"].model_name == "beta-binomial regression"


def test_a_yes_or_no_response_gets_a_logistic_regression():
    data, stated = DATA.assign(taken=1 * (DATA.taken > DATA.due * 0.7)), PLAIN | {"total": None}
    fit, theirs = (
        betacore.fit(data, betacore.recommend(data, stated).analysis),
        sm.Logit(data.taken, COLUMNS).fit(disp=0),
    )
    np.testing.assert_allclose([*fit.params, *fit.bse, fit.llf], [*theirs.params, *theirs.bse, theirs.llf], rtol=1e-4)
    mixed = betacore.fit(data, betacore.recommend(data, DOSES | {"total": None, "random": "person"}).analysis)
    assert mixed.status == "ok" and list(mixed.params.index.unique("submodel")) == ["mean", "random"]


def test_one_number_is_a_column_of_that_number():
    data = DATA.assign(taken=DATA.taken.clip(upper=7), due=7)
    pd.testing.assert_series_equal(betacore.fit(data, DOSES | {"total": 7}).params, betacore.fit(data, DOSES).params)


def test_the_mean_alone_weights_each_share_as_williams_does():
    result, share = fitted(DATA, PLAIN | {"estimator": "ql"}), DATA.taken / DATA.due
    weights = DATA.due / (1 + (DATA.due - 1) * result.family.correlation)
    theirs = sm.GLM(share, COLUMNS, sm.families.Binomial(), var_weights=weights).fit()
    np.testing.assert_allclose(result.estimates, theirs.params, rtol=1e-5)
    assert theirs.pearson_chi2 == pytest.approx(297, rel=0.02) and "weighted by its total" in methods(result)


@pytest.mark.parametrize(
    ("column", "value", "pattern"),
    [
        ("taken", 99, 'count "taken" is above its total "due" in row 3\\.'),
        ("taken", -1, 'count "taken" is negative in row 3\\.'),
        ("taken", 0.5, 'count "taken" is not a whole number in row 3\\.'),
        ("due", 70.5, 'total "due" is not a whole number in row 3\\.'),
        ("due", 0, "above its total"),
    ],
)
def test_impossible_counts_are_refused_with_their_rows(column, value, pattern):
    with pytest.raises(betacore.InputError, match=pattern):
        betacore.fit(DATA.assign(**{column: DATA[column].astype(float).mask(DATA.index == 2, value)}), PLAIN)


@pytest.mark.parametrize(
    ("keys", "pattern"),
    [
        ({"response": "due", "total": "taken"}, "wrong way round"),
        ({"total": "taken"}, "both the count and its total"),
        *(({"total": each}, "one whole number") for each in (0, 2.5, True, [3])),
        ({"bounds": [0, 60]}, 'no "bounds"'),
        ({"boundary": "squeeze"}, "ordinary values"),
    ],
)
def test_keys_that_cannot_go_with_a_total_are_refused(keys, pattern):
    with pytest.raises(betacore.InputError, match=pattern):
        betacore.fit(DATA, PLAIN | keys)


def test_a_total_of_zero_leaves_its_row_out():
    data = DATA.astype({"due": float})
    data.loc[[0, 1], ["taken", "due"]], data.loc[2, "due"] = 0, np.nan
    result = fitted(data, PLAIN)
    assert (result.sample.account.zero_total, result.sample.account.missing, result.design.n) == (2, 1, 297)
    assert "Left out for a total of zero: rows 1 and 2." in [each.message for each in result.own_notes]
    np.testing.assert_allclose(result.estimates, betacore.fit(DATA[3:], PLAIN).params)


def test_a_prediction_takes_a_total():
    fit, new = betacore.fit(DATA, PLAIN), pd.DataFrame({"x": 0.0, "z": 0.0, "due": [10, 500, np.nan]})
    found, mu, phi = fit.predict(new, threshold=0.5), special.expit(fit.params.iloc[0]), np.exp(fit.params.iloc[-1])
    theirs = stats.betabinom(new.due[:2].astype(int), mu * phi, (1 - mu) * phi)
    np.testing.assert_allclose(found["mean"], mu)
    np.testing.assert_allclose(found["below"][:2], theirs.cdf([4, 249]), rtol=1e-6)
    for column, side, tail in (("count_lower", -1, 0.025), ("count_upper", 1, 0.975)):
        beyond = side * (found[column][:2] - theirs.ppf(tail))
        assert beyond.between(0, 5).all()
    assert found["count_lower"][1] < theirs.ppf(0.025)[1]  # for the uncertainty of the estimates
    assert found.loc[2, ["lower", "below", "count"]].isna().all() and found["count"][1] == pytest.approx(500 * mu)


@pytest.mark.parametrize("data", [DATA, doses(np.random.default_rng(1), 600, 4, level=-2)], ids=["many", "few"])
def test_quantile_residuals_are_standard_normal(data):
    assert stats.kstest(betacore.fit(data, DOSES).residuals()["quantile"], "norm").pvalue > 0.02


def test_a_study_like_mine_keeps_my_totals():
    (scenario,) = scenarios_like(fitted(DATA, DOSES), [5000])
    y = scenario.draw(np.random.default_rng(0)).response
    assert set(y.total) == set(DATA.due) and y.share.mean() == pytest.approx((DATA.taken / DATA.due).mean(), abs=0.02)
    assert len(scenario.truth_for("pml")) == 3


NEARLY_BINOMIAL = doses(np.random.default_rng(7), 160, 12, lambda _, mu: mu).assign(x=lambda own: own.truth)


def test_resamples_and_imputations_may_be_binomial_where_the_fit_is_not():
    plain = betacore.fit(NEARLY_BINOMIAL, PLAIN)
    assert plain.params["precision", "Intercept"] > 4
    resampled = betacore.fit(NEARLY_BINOMIAL, PLAIN | {"interval": "bootstrap", "bootstrap": 200})
    assert "of which 0 failed" in resampled.summary() and plain.envelope(39).failed == 0
    np.testing.assert_allclose(resampled.bse["mean"], plain.bse["mean"], rtol=0.25)
    pooled = betacore.fit(
        NEARLY_BINOMIAL.assign(z=NEARLY_BINOMIAL.z.mask(NEARLY_BINOMIAL.index % 3 == 0)), PLAIN | {"impute": 20}
    )
    assert "20 completed tables" in pooled.summary()
    np.testing.assert_allclose(pooled.params["mean"], plain.params["mean"], atol=0.1)


def test_raking_corrects_a_count_that_was_checked():
    data = DATA.assign(checked=DATA.taken.where(DATA.index < 150), taken=DATA.taken // 2)
    fit = betacore.fit(data, PLAIN | {"response_gold": "checked", "estimator": "raking"})
    np.testing.assert_allclose(fit.params, betacore.fit(DATA, PLAIN | {"estimator": "ql"}).params, atol=0.05)


@pytest.mark.parametrize(
    ("data", "keys", "switches"),
    [
        (DATA, {"derive": {"y": "taken / due"}}, True),
        (DATA.assign(y=(100 * DATA.taken / DATA.due).round()), {"bounds": [0, 100]}, True),
        (DATA.assign(y=DATA.taken / DATA.due, due=DATA.due - DATA.taken), {}, False),
    ],
    ids=["derived", "rounded percentages", "taken and missed"],
)
def test_the_verdict_finds_counts_behind_a_share(data, keys, switches):
    result = fitted(data, {"response": "y", "mean": ["x", "z"], "estimator": "ql"} | keys)
    verdict = judge(result)
    (concern,) = (each for each in verdict.concerns if each.code == "share_of_counts")
    assert concern.clause.startswith("y is the share taken / " + ("due," if switches else "(taken + due),"))
    assert bool(concern.remedy) == switches
    if switches:
        switched = betacore.fit(data, concern.remedy.applied(result.analysis))
        np.testing.assert_allclose(switched.params, betacore.fit(DATA, PLAIN | {"estimator": "ql"}).params)
        effects = verdict.alternatives.effects["effect"]
        assert effects[concern.remedy.action] == pytest.approx(effects["own"], rel=0.2)


def test_large_totals_and_unrelated_counts_are_no_concern():
    large = DATA.assign(taken=100 * DATA.taken, due=100 * DATA.due, y=DATA.taken / DATA.due)
    for data in (large, DATA.assign(y=(DATA.taken / DATA.due).to_numpy()[::-1])):
        verdict = judge(fitted(data, {"response": "y", "mean": ["x"], "estimator": "ql"}))
        assert "share_of_counts" not in [each.code for each in verdict.concerns]


def test_fixed_nodes_are_checked_against_an_accurate_fit_that_is_binomial():
    rng = np.random.default_rng(0)
    x = rng.normal(size=80)
    data = pd.DataFrame({"w": x + rng.normal(size=80), "k": rng.binomial(200, special.expit(x))})
    accurate, coarse = (
        betacore.fit(data, "counts(k, 200) ~ known(w, error_sd=1)", quadrature=each) for each in ("adaptive", 5)
    )
    assert (len(accurate.params), len(coarse.params)) == (2, 3)
    assert "coarse_quadrature" in [each.code for each in coarse.notes]
