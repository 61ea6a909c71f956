"""Responses at a limit: the ordered beta, and the mean alone."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import betacore
from betacore.model.response.links import LINKS
from betacore.model.response.ordered import OrderedBeta
from betacore.model.response.response import Response
from tests.model.test_density import INVERSES
from tests.simulated import DESIGNS, SECOND, external_pairs, model, runaway, study, with_limits

DATA = with_limits(study(300))
FULL = {"mean": ["z", "group", "x"], "precision": ["z", "x"], "boundary": "model"}
GRID = np.linspace(-7, 7, 281)[:, None]
WEIGHTS = stats.norm.pdf(GRID[:, 0]) * 0.05


def true_values(data):
    """x given w on a grid, in the known design with no covariates for x."""
    reading = (data.w.to_numpy() - 2) / 1.5
    k = 1 - 0.25 / reading.var()
    return reading.mean() + k * (reading - reading.mean()) + np.sqrt(k * 0.25) * GRID


def chances(mu, lower, upper):
    return special.expit(lower - special.logit(mu)), special.expit(special.logit(mu) - upper)


@pytest.mark.parametrize("link", LINKS)
def test_the_ordered_fit_maximises_the_likelihood_written_out(link):
    x, y = true_values(DATA), DATA.y.to_numpy()

    def loglik(b):
        mu, phi = np.clip(INVERSES[link](b[0] + b[1] * DATA.z.values + b[2] * x), 1e-12, 1 - 1e-12), np.exp(b[3])
        none, full = chances(mu, *b[4:])
        between = (1 - none - full) * stats.beta.pdf(np.clip(y, 1e-9, 1 - 1e-9), mu * phi, (1 - mu) * phi)
        return np.log(WEIGHTS @ np.select([y == 0, y == 1], [none, full], between)).sum()

    fit = betacore.fit(DATA, model(boundary="model", precision=[], latent_given=[], link=link))
    assert list(fit.params["limits"].index) == ["lower", "upper"]
    assert fit.llf == pytest.approx(
        loglik(fit.params.values) + stats.norm.logpdf(DATA.w, DATA.w.mean(), DATA.w.std(ddof=0)).sum(), abs=1e-3
    )
    assert np.abs(optimize.approx_fprime(fit.params.values, loglik) * fit.bse).max() < 2e-3


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ["pml", "ml"])
def test_the_ordered_fit_recovers_the_truth(design, estimator):
    data = with_limits(study(3000, pairs=1000))
    fit = betacore.fit(data, model(design, estimator=estimator, **FULL), external_pairs())
    assert (abs(fit.params - [-0.6, 0.3, 0.2, 0, 0.4, 3, 0.2, 0.15, -2.2, 1.6]) < 3.5 * fit.bse).all()


@pytest.mark.parametrize("estimator", ["pml", "ml", "rc", "naive", "gold", "ql"])
@pytest.mark.parametrize("keys", [{}, {"cluster": "clinic", "weights": "weight"}])
def test_reflection_swaps_the_limits_with_several_latents(estimator, keys):
    second = DESIGNS["joint"] | {"surrogate": "s1", "gold": "s2"} if estimator == "gold" else SECOND
    analysis = model(
        mean=["x", "x2"], latent={"x": DESIGNS["joint"], "x2": second}, boundary="model", estimator=estimator, **keys
    )
    data = DATA[DATA.y > 0]
    fit, mirrored = betacore.fit(data, analysis), betacore.fit(data.assign(y=1 - data.y), analysis)
    np.testing.assert_allclose(fit.params["mean"], -mirrored.params["mean"], atol=1e-5)
    if estimator != "ql":
        assert (list(fit.params["limits"].index), list(mirrored.params["limits"].index)) == (["upper"], ["lower"])
        assert fit.params["limits", "upper"] == pytest.approx(-mirrored.params["limits", "lower"], abs=1e-5)
        assert list(fit.tests().df) == [1]


def test_without_a_response_at_a_limit_the_model_is_the_plain_one():
    assert betacore.fit(study(), model(boundary="model")).params.equals(betacore.fit(study(), model()).params)


def test_draws_quantiles_means_and_information_agree():
    family, rng, n = OrderedBeta("cloglog", "log", ("lower", "upper")), np.random.default_rng(0), 100_000
    predictors = np.array([[-0.3], [1.5], [-1.5], [1.0]]) * np.ones(n)
    for y in (family.draw(None, predictors, rng), family.quantile(None, predictors, rng.random(n))):
        assert np.exp(y.log_y).mean() == pytest.approx(family.expected(predictors)[0][0], abs=0.004)
        score, information = family.mean_score(y, predictors)
        assert abs(score.mean()) < 0.02 and score.var() == pytest.approx(information[0], rel=0.02)
    assert Response.of(np.array([0.0, 0.3])).limits == ("lower",)


def test_effects_and_predictions_are_of_the_mean_with_its_limits():
    fit = betacore.fit(DATA, model(boundary="model", precision=[], latent_given=[]))
    b = fit.params.values

    def parts(shift):
        mu = special.expit(b[0] + b[1] * DATA.z.values + b[2] * (true_values(DATA) + shift))
        none, full = chances(mu, *b[4:])
        return np.array([WEIGHTS @ each for each in (full + (1 - none - full) * mu, none, full)])

    effects, table = fit.effects({"x": 1}), fit.predict(DATA)
    assert effects.effect[1] == pytest.approx((parts(1) - parts(0))[0].mean(), rel=1e-6) and effects.ratio.isna().all()
    np.testing.assert_allclose(table[["mean", "at_minimum", "at_maximum"]].T, parts(0), rtol=1e-5)
    assert ((table.lower == 0) == (table.at_minimum >= 0.025))[abs(table.at_minimum - 0.025) > 0.01].all()
    assert ((table.upper == 1) == (table.at_maximum >= 0.025))[abs(table.at_maximum - 0.025) > 0.01].all()


def test_prediction_intervals_cover_when_a_limit_is_rare():
    def inside(seed):
        fit = betacore.fit(with_limits(study(400, seed), seed, -4.5, 9), model(**FULL))
        new = with_limits(study(100, 1000 + seed), 1000 + seed, -4.5, 9)
        table = fit.predict(new)
        return new.y.between(table.lower, table.upper).mean()

    assert 0.935 < np.mean([inside(seed) for seed in range(20)]) < 0.97


def test_quantile_residuals_are_normal_and_repeatable_at_the_limits():
    fit = betacore.fit(with_limits(study(4000)), model(**FULL))
    assert stats.kstest(fit.residuals()["quantile"], "norm").pvalue > 0.05 and fit.residuals().equals(fit.residuals())


@pytest.mark.parametrize("kind", ["weighted", "quantile"])
def test_the_envelope_and_the_bootstrap_survive_samples_that_lack_a_rare_limit(kind):
    data = study().assign(y=lambda d: d.y.mask(d.index == 0, 0.0))
    fit = betacore.fit(data, model(interval="bootstrap", **FULL))
    band = fit.envelope(39, kind=kind)
    assert "of which 0 failed" in fit.summary() and band.failed == 0 and band.p_value > 0.05


@pytest.mark.parametrize("estimator", ["pml", "ql"])
def test_influence_and_sensitivity_work_at_the_limits(estimator):
    analysis = model("reliability", boundary="model", estimator=estimator)
    fit = betacore.fit(DATA, analysis)
    for row in fit.influence()[DATA.y.isin([0, 1])][:4].itertuples():
        key = tuple(row.moves.split(": "))
        real = (betacore.fit(DATA, analysis | {"exclude_rows": [row.row]}).params - fit.params)[key] / fit.bse[key]
        assert row.shift == pytest.approx(real, rel=0.15)
    np.testing.assert_allclose(
        fit.sensitivity(reliabilities=[0.8])[["estimate", "se"]].T, [fit.params, fit.bse], atol=1e-4
    )


def test_the_mean_alone_without_a_latent_is_fractional_regression():
    peer = sm.GLM(DATA.y, sm.add_constant(DATA[["z", "w"]]), sm.families.Binomial()).fit(cov_type="HC0")
    fit = betacore.fit(DATA, {"response": "y", "mean": ["z", "w"], "estimator": "ql", "boundary": "model"})
    np.testing.assert_allclose([fit.params, fit.bse], [peer.params, peer.bse * (300 / 299) ** 0.5], rtol=1e-6)
    assert fit.df == 299 and np.isnan(fit.llf)
    pearson = peer.resid_pearson / np.sqrt(1 - peer.get_influence().hat_matrix_diag)
    np.testing.assert_allclose(fit.residuals().weighted, pearson / np.sqrt(np.mean(pearson**2)), atol=1e-6)


@pytest.mark.parametrize("link", LINKS)
def test_the_mean_alone_maximises_the_quasi_likelihood_written_out(link):
    x, y = true_values(DATA), DATA.y.to_numpy()

    def quasi(b):
        m = WEIGHTS @ INVERSES[link](b[0] + b[1] * DATA.z.values + b[2] * x)
        return (y * np.log(m) + (1 - y) * np.log1p(-m)).sum()

    fit = betacore.fit(DATA, model(boundary="model", estimator="ql", latent_given=[], link=link))
    np.testing.assert_allclose(fit.params, optimize.minimize(lambda b: -quasi(b), np.zeros(3), tol=1e-9).x, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["known", "reliability", "row_errors", "joint", "external", "replicates"])
def test_the_mean_alone_covers_when_the_response_is_not_beta(design):
    def covers(seed):
        data = study(400, seed, pairs=150)
        mu = special.expit(-0.6 + 0.3 * data.z + 0.4 * data.truth)
        data["y"] = np.random.default_rng([seed, 2]).binomial(4, mu) / 4
        fit = betacore.fit(data, model(design, boundary="model", estimator="ql"), study(150, 1000 + seed, 150))
        return fit.conf_int().loc["mean", "x"].pipe(lambda limits: limits[0] < 0.4 < limits[1])

    assert 0.9 <= np.mean([covers(seed) for seed in range(150)]) <= 0.99


def test_tiny_proportions_keep_their_digits():
    data = study().assign(y=lambda d: np.exp(-14 + 0.5 * d.z))
    fit = betacore.fit(
        data.assign(y=data.y * data.weight / data.weight.mean()), {"response": "y", "mean": ["z"], "estimator": "ql"}
    )
    assert fit.status == "ok" and abs(fit.params["mean", "z"] - 0.5) < 3 * fit.bse["mean", "z"] < 0.2


def test_where_the_precision_runs_away_the_mean_alone_is_offered_and_answers():
    data, analysis = runaway()
    assert '"ql"' in betacore.fit(data, analysis).summary()
    fit = betacore.fit(data, analysis | {"estimator": "ql"})
    assert fit.status == "ok" and fit.params["mean", "x"] == pytest.approx(0.5 / 0.6, rel=0.1)


def test_what_the_mean_alone_lacks_is_named():
    fit = betacore.fit(study(), model(estimator="ql"))
    table = fit.predict(study(3))
    assert table.lower.isna().all() and table.mean_lower.notna().all() and "Pseudo-likelihood" in table.note[0]
    assert "assumes a beta distribution" in fit.envelope(19).note
    for question in (lambda: betacore.compare([fit]), lambda: fit.predict(study(3), 0.5)):
        with pytest.raises(betacore.InputError, match=r"Quasi-likelihood .* Pseudo-likelihood"):
            question()


def test_a_group_wholly_at_a_limit_has_no_estimate():
    fit = betacore.fit(DATA.assign(y=DATA.y.mask(DATA.group == "c", 1.0)), model(estimator="ql", **FULL))
    assert fit.status == "not_converged" and '"group" is "c", every response is 1' in fit.summary()


BINARY = DATA.assign(y=1.0 * (DATA.y > 0.5))
COUNTS = DATA.assign(y=(20 * DATA.y).round())


@pytest.mark.parametrize(
    ("data", "keys", "pattern"),
    [
        (DATA, {}, r'usually "model"\. "model" is right when .* "squeeze" .* "drop"'),
        (DATA, {"estimator": "ql", "boundary": "refuse"}, 'usually "model"'),
        *((BINARY, {"boundary": rule}, "yes-or-no .* logistic") for rule in ("refuse", "drop")),
        (DATA.assign(y=DATA.y.where(DATA.index < 20, 1.0)), {}, "Nearly every value .* at 1.* two-part"),
        (DATA.assign(y=(2 * DATA.y).round() / 2), {"boundary": "model"}, 'Too few different values .* "ql"'),
        (COUNTS, {}, r'^(?!.*percent).*counts, give their "total"'),
    ],
)
def test_refusals_lead_to_the_right_model(data, keys, pattern):
    with pytest.raises(betacore.InputError, match=pattern):
        betacore.fit(data, model(**keys))


def test_the_mean_alone_takes_responses_at_a_limit_unasked():
    unasked, asked = (betacore.fit(DATA, model(estimator="ql", **keys)) for keys in ({}, {"boundary": "model"}))
    assert unasked.params.equals(asked.params)


@pytest.mark.parametrize(("rule", "words"), [("squeeze", '"model"'), ("drop", '"model"')])
def test_the_old_remedies_warn_when_many_are_at_a_limit(rule, words):
    assert any(
        each.code == "many_at_limits" and words in each.message
        for each in betacore.fit(DATA, model(boundary=rule)).notes
    )
    nearly_all = DATA.assign(y=DATA.y.where(DATA.index < 25, 0.0))
    assert "two-part" in betacore.fit(nearly_all, model(boundary="model", precision=[])).summary()
    assert pd.notna(betacore.fit(BINARY, model(boundary="model", estimator="ql")).bse).all()
