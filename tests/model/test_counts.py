"""The count families against SciPy's, and their derivatives and the penalties' against differences."""

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.counts import DOSES, doses
from betacore.analysis import as_analysis
from betacore.data.sample.preparing import prepare
from betacore.inference.estimators.solving import solve
from betacore.model.objectives import Joint, SecondStage
from betacore.model.response.counts import BetaBinomial, Binomial
from betacore.model.response.response import Response
from tests.model.test_derivatives import assert_derivatives


def rows(most, n=400):
    rng = np.random.default_rng(most)
    total, eta, zeta = rng.integers(1, most + 1, n) * 1.0, rng.normal(0, 2, n), rng.normal(2, 2, n)
    a, b = special.expit(eta) * np.exp(zeta), special.expit(-eta) * np.exp(zeta)
    count = rng.binomial(total.astype(int), rng.beta(a + 0.3, b + 0.3))
    return Response.of_counts(count, total), [eta, zeta], stats.betabinom(total, a, b)


@pytest.mark.parametrize("most", [1, 7, 3000])
def test_the_density_and_both_tails_are_scipys(most):
    (y, predictors, theirs), family = rows(most), BetaBinomial("logit", "log")
    np.testing.assert_allclose(family.density(y, predictors).value, theirs.logpmf(y.count), rtol=1e-8, atol=1e-9)
    below, above = (np.exp(family.log_tail(y, predictors, np.full(y.rows, each))) for each in (False, True))
    np.testing.assert_allclose([below, above], [theirs.cdf(y.count), theirs.sf(y.count - 1)], atol=1e-8)
    np.testing.assert_allclose(family.variance(y, predictors), theirs.var() / y.total**2, rtol=1e-9)
    np.testing.assert_array_equal(family.quantile(y, predictors, np.full(y.rows, 0.3)).count, theirs.ppf(0.3))


def test_a_huge_precision_is_the_binomial():
    y, (eta, zeta), _ = rows(50)
    theirs = stats.binom(y.total, special.expit(eta))
    for family, predictors in ((Binomial("logit", "log"), [eta]), (BetaBinomial("logit", "log"), [eta, zeta + 40])):
        np.testing.assert_allclose(family.density(y, predictors).value, theirs.logpmf(y.count), rtol=1e-9)
        np.testing.assert_allclose(np.exp(family.log_tail(y, predictors, eta > 99)), theirs.cdf(y.count), atol=1e-9)


@pytest.mark.parametrize(
    "keys",
    [
        {"precision": ["x"]},
        {"link": "cloglog", "precision_link": "sqrt"},
        {"total": 1, "response": "any"},
        {"precision": ["x", "z"], "penalty": True},
        {"mean": ["x", "ward"], "own_means": True, "link": "probit"},
        {"mean": ["x", "ward"], "own_means": True, "estimator": "ql"},
        {"penalty": True, "random": "person"},
    ],
    ids=str,
)
def test_derivatives_match_differences(keys):
    rng = np.random.default_rng(0)
    data = doses(rng, 80, 20, sd=0.5).assign(ward=np.resize(list("abcd"), 80))
    data["taken"] = np.select([data.ward == "a", data.ward == "c"], [0, data.due], data.taken)
    analysis = as_analysis(DOSES | keys)
    design = prepare(data.assign(any=1 * (data.taken > 6)), analysis).design
    solution = solve(design, analysis.estimator).plain
    outcome, penalised = solution.outcome, bool(solution.outcome.penalties.each)
    theta, delta = (each + 0.03 * rng.normal(size=len(each)) for each in (solution.theta, solution.delta))
    assert solution.status == "ok" and penalised == (analysis.penalty or analysis.own_means)
    if design.random:
        nested = solution.nested(joint=True)
        assert_derivatives(nested, np.append(theta, delta), 1e-4, penalised)
        assert nested.value(np.append(theta, delta)) == pytest.approx(nested(np.append(theta, delta)).value)
        return
    assert_derivatives(SecondStage(outcome, solution.measurement.posterior(delta)), theta, 1e-4, penalised)
    if outcome.family.has_distribution:
        assert_derivatives(Joint(solution.measurement, outcome), np.append(theta, delta), 1e-4, penalised)
