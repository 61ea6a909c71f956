"""The penalty, the sandwich of few rows, and a group that is wholly at a limit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import betacore
from benchmarks.few_rows import plots
from betacore.advice.no_maximum import remedies_for
from tests.inference.test_counts import fitted, methods
from tests.simulated import runaway, study

PLOTS = plots(np.random.default_rng(1))
BY_ARM = {"response": "y", "mean": ["arm"]}


def test_the_penalty_is_as_stated():
    data = study(15)

    def loglik(point):
        mu, phi = special.expit(point[0] + point[1] * data.z), np.exp(point[2] + point[3] * data.z)
        return stats.beta.logpdf(data.y, mu * phi, (1 - mu) * phi).sum()

    def penalty(point):
        return np.log1p(np.exp(point[2] + point[3] * data.z)).mean() / 4 + (point[3] * data.z.std(ddof=0) / 2) ** 2 / 2

    analysis = {"response": "y", "mean": ["z"], "precision": ["z"], "penalty": True}
    fit, best = betacore.fit(data, analysis), optimize.minimize(lambda at: penalty(at) - loglik(at), [0, 0, 2, 0]).x
    np.testing.assert_allclose([*fit.params, fit.llf], [*best, loglik(best)], atol=1e-3)
    assert "a quarter of the mean of log(1 + φ), and a normal penalty" in methods(fitted(data, analysis))
    assert "slopes toward 0" in fit.summary()
    assert "slopes toward 0" not in betacore.fit(data, analysis | {"interval": "profile"}).summary()
    with pytest.raises(betacore.InputError, match="penalised fit has no AIC"):
        betacore.compare([fit])


@pytest.mark.parametrize(
    "keys", [{}, {"estimator": "ml"}, {"robust": True}, {"estimator": "ml", "quadrature": 50}], ids=str
)
def test_the_penalty_gives_a_runaway_precision_an_estimate(keys):
    data, analysis = runaway()
    assert next(remedies_for(fitted(data, analysis))).keys == {"penalty": True}
    fit = betacore.fit(data, analysis | keys | {"penalty": True})
    assert fit.status == "ok" and np.isfinite(fit.bse).all()
    row = fit.predict(data.head(1)).iloc[0]
    assert row["lower"] < row["mean_lower"] < row["mean_upper"] < row["upper"]


def test_the_sandwich_of_few_rows_is_hc3_with_t():
    fit = betacore.fit(PLOTS, BY_ARM | {"estimator": "ql", "small_sample": True})
    theirs = sm.OLS(PLOTS.y, 1.0 * pd.get_dummies(PLOTS.arm)).fit(cov_type="HC3", use_t=True)
    np.testing.assert_allclose(fit.means("arm")["se"], theirs.bse, rtol=1e-4)
    np.testing.assert_allclose(fit.pvalues, 2 * stats.t.sf(np.abs(fit.params / fit.bse), 24))
    assert "leverage (HC3)" in methods(fitted(PLOTS, fit.analysis))


@pytest.mark.parametrize(
    ("each", "keys", "chosen"), [(5, {}, True), (40, {}, False), (5, {"interval": "jackknife"}, False)]
)
def test_it_is_recommended_only_where_it_matters(each, keys, chosen):
    advice = betacore.recommend(plots(np.random.default_rng(1), each), BY_ARM | {"estimator": "ql"} | keys)
    assert advice.analysis.small_sample == chosen


@pytest.mark.parametrize("level", ["a", "c"])
@pytest.mark.parametrize("limit", [0, 1])
@pytest.mark.parametrize("estimator", ["ql", "pml"])
def test_a_group_at_a_limit_gets_its_own_mean_and_leaves_the_others_theirs(level, limit, estimator):
    data = plots(np.random.default_rng(2), 10)
    data["y"] = abs(limit - data.y.mask(data.arm == level, 0))
    stated = BY_ARM | {"estimator": estimator, "boundary": "model"}
    assert next(remedies_for(fitted(data, stated))).keys == {"own_means": True}
    fit, rest = (
        betacore.fit(each, betacore.recommend(each, stated).analysis) for each in (data, data[data.arm != level])
    )
    means, others = (each.means("arm").set_index("level") for each in (fit, rest))
    np.testing.assert_allclose(means["mean"].drop(level), others["mean"], atol=0.005)
    nearest, own, farthest = np.sort(np.abs(means.loc[level, ["mean", "lower", "upper"]].to_numpy(float) - limit))
    assert nearest < own < 0.03 < farthest < 0.35
    assert f'"arm" is "{level}", every response is {limit}' in fit.summary()
    assert f"Every response was {limit} where arm is {level}" in methods(fitted(data, fit.analysis))


@pytest.mark.parametrize("estimator", ["ql", "pml"])
def test_a_cell_of_an_interaction_with_no_events_gets_half_of_one(estimator):
    data = pd.DataFrame({"a": list("xxyy") * 5, "b": list("uvuv") * 5, "k": [0, 3, 4, 5] * 5, "n": 10})
    stated = {"response": "k", "total": "n", "mean": ["a", "b", ["a", "b"]], "estimator": estimator}
    fit = betacore.fit(data, betacore.recommend(data, stated).analysis)
    np.testing.assert_allclose(fit.means("a", by="b")["mean"], [0.5 / 50.5, 0.4, 0.3, 0.5], rtol=1e-3)
