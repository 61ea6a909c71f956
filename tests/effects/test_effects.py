from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.tools.numdiff import approx_hess3

import betacore
from tests.simulated import DESIGNS, SECOND, model, study

GRID = np.linspace(-8, 8, 801)[:, None]
WEIGHTS = stats.norm.pdf(GRID[:, 0]) * 0.02
ANALYSIS = model(mean=["z", "group", "x", ["z", "x"]], latent_given=[], bounds=[0, 100])
DATA = study().assign(y=lambda d: 100 * d.y)
GROUP = DATA.group.to_numpy(object)


@pytest.fixture(scope="module")
def fit():
    return betacore.fit(DATA, ANALYSIS)


READING = ((DATA.w - 2) / 1.5).to_numpy()
DELTA = np.array([READING.mean(), READING.var()])


def true_values(w, delta=DELTA):
    """x given w on a grid, from the textbook formulas. `delta` is the mean and the variance of the readings."""
    k = 1 - 0.25 / delta[1]
    return delta[0] + k * ((np.asarray(w) - 2) / 1.5 - delta[0]) + np.sqrt(k * 0.25) * GRID


def mean_at(b, z, group, x):
    return special.expit(b[0] + b[1] * z + b[2] * (group == "b") + b[3] * (group == "c") + b[4] * x + b[5] * z * x)


def average(b, z=DATA.z.values, group=GROUP, x=None, shift=0):
    x = true_values(DATA.w, b[-2:]) + shift if x is None else x + 0 * GRID
    return 100 * (WEIGHTS @ mean_at(b, z, group, x)).mean()


def delta_interval(function, fit):
    """The joint covariance of pml is rebuilt from numerical derivatives of a brute-force likelihood."""
    point, covariance = np.r_[fit.params, DELTA], joint_covariance(tuple(fit.params))
    gradient = np.array([function(point + step) - function(point - step) for step in 1e-5 * np.eye(10)]) / 2e-5
    return function(point) + np.array([0, -1.959964, 1.959964]) * np.sqrt(gradient @ covariance @ gradient)


@cache
def joint_covariance(estimates):
    def second_stage(b):
        x = true_values(DATA.w, b[-2:])[::10]
        mu, phi = mean_at(b, DATA.z.values, GROUP, x), np.exp(b[6] + b[7] * x)
        return np.log(10 * WEIGHTS[::10] @ stats.beta.pdf(DATA.y.values / 100, mu * phi, (1 - mu) * phi)).sum()

    hessian = approx_hess3(np.r_[estimates, DELTA], second_stage, 1e-3)
    bread, centred = np.linalg.inv(-hessian[:8, :8]), READING - DELTA[0]
    both = np.vstack([bread @ hessian[:8, 8:], np.eye(2)])
    covariance = both @ np.cov([centred, centred**2], ddof=0) @ both.T / len(READING)
    covariance[:8, :8] += bread
    return covariance


def test_the_covariance_matches_brute_force(fit):
    np.testing.assert_allclose(fit.cov_params(), joint_covariance(tuple(fit.params))[:8, :8], rtol=2e-3, atol=1e-7)


def test_effects_match_brute_force(fit):
    table = (
        fit.effects({"x": 0.5, "z": 2}).fillna({"level": ""}).set_index(["term", "level"])[["effect", "lower", "upper"]]
    )
    np.testing.assert_allclose(
        table.loc["x", ""], delta_interval(lambda b: average(b, shift=0.5) - average(b), fit), rtol=1e-5
    )
    np.testing.assert_allclose(
        table.loc["z", ""], delta_interval(lambda b: average(b, DATA.z.values + 2) - average(b), fit), rtol=1e-5
    )
    level = delta_interval(lambda b: average(b, group="c") - average(b, group="a"), fit)
    assert table.effect["group", "c"] == pytest.approx(level[0], rel=1e-6)
    np.testing.assert_allclose(table.loc["group", "c"], level, atol=0.01 * np.ptp(level))


def test_the_ratio_is_given_only_where_it_is_one(fit):
    table = fit.effects()
    assert list(table.term[table.ratio.notna()]) == ["group", "group"]
    simple = betacore.fit(study(), model())
    np.testing.assert_allclose(
        simple.effects({"x": 2}).loc[1, ["ratio_lower", "ratio_upper"]].astype(float),
        np.exp(2 * simple.conf_int().loc["mean", "x"]),
    )
    assert betacore.fit(study(), model(link="probit")).effects().ratio.isna().all()


def test_the_curve_matches_brute_force_and_the_naive_one_is_flatter(fit):
    curve = fit.curve("x")
    for point in curve[::10].itertuples():
        expected = delta_interval(lambda b, at=point.value: average(b, x=at), fit)
        assert point.mean == pytest.approx(expected[0], rel=1e-6)
        assert point.upper - point.lower == pytest.approx(expected[2] - expected[1], rel=0.01)
    assert np.ptp(curve.naive) < 0.9 * np.ptp(curve["mean"])


def test_predictions_match_brute_force(fit):
    new = pd.DataFrame(
        {"z": [0.5, -1, 0], "group": ["B", "a", "c"], "w": [6.0, 1.0, np.nan], "x": [np.nan, 0.3, np.nan]}
    )
    table, (b, g) = fit.predict(new, threshold=40), (fit.params[part].values for part in ("mean", "precision"))
    for row, (z, group, x) in enumerate([(0.5, "b", true_values([6.0])), (-1, "a", 0.3 + 0 * GRID)]):
        mu, phi = mean_at(b, z, group, x), np.exp(g[0] + g[1] * x)
        below, lower, upper = WEIGHTS @ stats.beta.cdf(
            np.r_[40, table.lower[row], table.upper[row]] / 100, mu * phi, (1 - mu) * phi
        )
        assert (table["mean"][row], table.below[row]) == pytest.approx((100 * (WEIGHTS @ mu)[0], below), rel=1e-5)
        assert 0.018 < lower < 0.025 and 0.975 < upper < 0.982  # a little wider, for the uncertain estimates
    assert table.iloc[2].drop(["row", "extrapolated"]).isna().all()


@pytest.mark.parametrize(("design", "columns"), [("joint", ["w"]), ("joint", ["x"]), ("replicates", ["r1", "r2"])])
def test_prediction_and_mean_intervals_cover(design, columns):
    inside, mean_inside = [], []
    for seed in range(40):
        fit = betacore.fit(study(200, seed, pairs=60), model(design, mean=["z", "group", "x"], precision=["z", "x"]))
        new = study(50, 1000 + seed).rename(columns={"truth": "x"})
        table = fit.predict(new[["z", "group", *columns]])
        inside += list(new.y.between(table.lower, table.upper))
        mu = special.expit(-0.6 + 0.3 * new.z + 0.2 * (new.group == "b") + 0.4 * new.x)
        mean_inside += list(mu.between(table.mean_lower, table.mean_upper))
    assert 0.935 < np.mean(inside) < 0.965
    assert columns != ["x"] or np.mean(mean_inside) > 0.9


@pytest.mark.parametrize("estimator", ["pml", "ml", "rc", "naive"])
def test_far_predictions_stay_inside_the_bounds_and_are_flagged(estimator):
    analysis = model(mean=["x", "x2"], latent={"x": DESIGNS["joint"], "x2": SECOND}, estimator=estimator)
    table = betacore.fit(study(), analysis).predict(pd.DataFrame({"w": [-60, 3, 90], "s1": 0.0}), threshold=0.25)
    assert ((table[["mean_lower", "lower", "upper"]] > 0) & (table[["mean_lower", "lower", "upper"]] < 1)).all(
        axis=None
    )
    assert list(table.extrapolated) == [True, False, True] and table.below.is_monotonic_decreasing


@pytest.mark.parametrize(
    ("new", "words"), [({"z": [1], "group": ["d"], "w": [1]}, '"d" in row 1'), ({"z": [1], "group": ["a"]}, '"w"')]
)
def test_unusable_new_rows_are_refused(fit, new, words):
    with pytest.raises(betacore.InputError, match=words):
        fit.predict(pd.DataFrame(new))


def test_sensitivity_equals_separate_fits_and_finds_where_they_end():
    def at(reliability):
        latent = {"x": {"design": "known", "surrogate": "w", "reliability": reliability}}
        return betacore.fit(study(seed=2), {"response": "y", "mean": ["x"], "latent": latent})

    table = at(0.8).sensitivity().query("term == 'x'").set_index("reliability")
    expected = at(0.6).params["mean", "x"], at(0.6).bse["mean", "x"]
    assert (table.estimate[0.6], table.se[0.6]) == pytest.approx(expected, rel=1e-4)
    last, before = table.index[-1], table.index[-2]
    assert (round(before - last, 2), table.status[before], table.status[last]) == (0.01, "ok", "contradicted")
    data = study(seed=2)  # in a linear model, no reliability can be below the R² of the response on the surrogate
    assert last == pytest.approx(np.corrcoef(data.w, special.logit(data.y))[0, 1] ** 2, abs=0.04)


def test_findings_speak_of_association_in_the_users_units():
    fit = betacore.fit(study(pairs=21), model("joint", steps={"x": 2}, units={"x": "mmol/L"}))
    first, *_, caveats = fit.findings()
    assert first.startswith(
        f"For each 2 mmol/L more of true x, y is on average {100 * fit.effects().effect[1]:.0f} percentage"
    )
    assert "stronger" in first and "do not show cause" in caveats and "validation sample is small" in caveats


@pytest.mark.parametrize("terms", [["age", "square"], ["centred", "square"]])
def test_a_covariate_and_its_square_move_together(terms):
    data = study().assign(age=lambda d: 50 + 10 * d.z)
    fit = betacore.fit(
        data, {"response": "y", "derive": {"centred": "age - 50", "square": "centred ** 2"}, "mean": terms}
    )
    (effect,) = fit.effects().itertuples()
    before, after = (fit.predict(data[["age"]] + step)["mean"].mean() for step in (0, effect.step))
    assert (effect.term, effect.effect) == ("age", pytest.approx(after - before)) and np.isnan(effect.ratio)
    curve = fit.curve("age")
    np.testing.assert_allclose(curve["mean"], fit.predict(pd.DataFrame({"age": curve.value}))["mean"])


def test_findings_mention_a_latent_that_is_only_in_the_precision():
    assert any(
        "At higher true x, the precision" in each for each in betacore.fit(study(), model(mean=["z"])).findings()
    )


@pytest.mark.slow
def test_effects_carry_an_external_calibration_through_an_interaction():
    analysis = model("external", mean=["z", "x", ["z", "x"]], precision=[])
    tables = [
        betacore.fit(study(1500, seed), analysis, study(50, 1000 + seed, 50)).effects({"z": 1, "x": 1})
        for seed in range(80)
    ]
    effects, errors = np.array([(each.effect, (each.upper - each.lower) / 3.92) for each in tables]).transpose(1, 0, 2)
    np.testing.assert_allclose(np.sqrt((errors**2).mean(axis=0)), effects.std(axis=0), rtol=0.2)


@pytest.mark.parametrize("keys", [{}, {"interval": "bootstrap", "bootstrap": 150}, {"interval": "jackknife"}])
def test_effects_curves_and_predictions_follow_the_chosen_covariance(keys):
    """Each row four times over: a naive covariance halves every interval, and a clustered one does not."""

    def widths(data, **more):
        fit = betacore.fit(data, model("replicates", mean=["z", "x", ["z", "x"]], precision=[], **more))
        effects, curve, new = fit.effects(), fit.curve("x")[10::10], fit.predict(study(5))
        return np.r_[effects.upper - effects.lower, curve.upper - curve.lower, new.mean_upper - new.mean_lower]

    data = study(100).assign(person=np.arange(100))
    np.testing.assert_allclose(
        widths(pd.concat([data] * 4), cluster="person", **keys), widths(data, robust=True), rtol=0.2
    )


def test_a_prediction_follows_the_bootstrap():
    def width(**keys):
        new = betacore.fit(study(pairs=15), model("fixed", precision=[], **keys)).predict(
            pd.DataFrame({"z": [0], "x": [4]})
        )
        return (new.mean_upper - new.mean_lower)[0]

    assert width(interval="bootstrap", bootstrap=100) > 1.5 * width()  # only the bootstrap refits a fixed line


def test_average_effects_are_weighted():
    data, analysis = study().assign(copies=np.arange(200) % 3 + 1), model("replicates", mean=["z", "x", ["z", "x"]])
    weighted = betacore.fit(data, analysis | {"weights": "copies"})
    copied = betacore.fit(data.loc[data.index.repeat(data.copies)], analysis)
    np.testing.assert_allclose(weighted.effects().effect, copied.effects().effect, rtol=1e-4)
    np.testing.assert_allclose(weighted.curve("x")["mean"], copied.curve("x")["mean"], rtol=1e-4)
