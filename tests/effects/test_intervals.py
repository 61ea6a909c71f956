"""The intervals of curves, predictions and intercepts. benchmarks/intervals.py has them all, at length."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import betacore
from benchmarks.intervals import ERROR_SD, KINDS, PHI, covered
from betacore.effects import curve
from betacore.effects.path import conclusions
from betacore.effects.sensitivity import effect_sensitivity
from tests.simulated import model, study


def sample_of(kind, seed=0):
    rng = np.random.default_rng(seed)
    groups = kind.groups(rng, kind.rows // kind.size)
    data = kind.draw(rng, groups.loc[groups.index.repeat(kind.size)])
    return data.assign(gold=data.x.head(100)), kind.draw(rng, groups.head(4))


def test_under_raking_the_true_values_curve_is_averaged_over_every_row():
    data = sample_of(KINDS["raking"])[0]
    fit = betacore.fit(data.drop(columns="x"), KINDS["raking"].analysis)
    b, point = fit.params["mean"], fit.curve("x").iloc[20]
    assert point["mean"] == pytest.approx(
        special.expit(b.Intercept + b.x * point.value + b.z * data.z + b.male * data.male).mean()
    )


def test_a_band_carries_the_noise_of_averaging_over_only_some_rows(monkeypatch):
    data = sample_of(KINDS["exact"])[0]
    fit = betacore.fit(pd.concat([data] * 20), KINDS["exact"].analysis)
    monkeypatch.setattr(curve, "MOST_ROWS", 8000)
    whole = fit.curve("x").iloc[20]
    monkeypatch.setattr(curve, "MOST_ROWS", 400)
    part, b = fit.curve("x").iloc[20], fit.params["mean"]
    spread = special.expit(b.Intercept + b.x * whole.value + b.z * data.z + b.male * data.male).std()
    added = 2 * 1.96 * spread * (1 / 400 - 1 / 8000) ** 0.5
    assert part.upper - part.lower == pytest.approx(np.hypot(whole.upper - whole.lower, added), rel=0.1)


def test_a_known_patients_mean_is_that_of_the_joint_posterior_on_a_grid():
    kind = KINDS["per"]
    data, new = sample_of(kind)
    fit = betacore.fit(data.drop(columns="x"), kind.analysis | {"latent_given": []})
    b, sd, phi = fit.params["mean"], fit.params["random", "sd"], np.exp(fit.params["precision", "Intercept"])
    measured = fit.measurement().set_index("parameter").estimate
    assert (phi, measured.error_variance) == pytest.approx((PHI, ERROR_SD**2), rel=0.3)
    u = np.linspace(-3, 3, 241)[:, None]
    for told, table in ((True, new), (False, new.drop(columns="x"))):
        for row, found in zip(new.itertuples(), fit.predict(table).itertuples(), strict=True):
            own, x = data[data.group == row.group], np.array([row.x]) if told else np.linspace(-4, 4, 321)
            logs = stats.norm.logpdf(u, 0, sd) + stats.norm.logpdf(x, measured["mean"], measured.sd)
            logs += sum(stats.norm.logpdf(w, x, measured.error_variance**0.5) for w in (row.w1, row.w2))
            for visit in own.itertuples():
                mu = special.expit(b.Intercept + b.x * x + b.z * visit.z + b.male * visit.male + u)
                logs += stats.beta.logpdf(visit.y, mu * phi, (1 - mu) * phi)
            shares, eta = special.softmax(logs), b.Intercept + b.x * x + b.z * row.z + b.male * row.male + u
            assert found.mean == pytest.approx((shares * special.expit(eta)).sum(), abs=1e-3)
            width = 2 * 1.96 * ((shares * eta**2).sum() - (shares * eta).sum() ** 2) ** 0.5
            assert 0.98 < np.diff(special.logit([found.mean_lower, found.mean_upper]))[0] / width < 1.2


def test_the_intercepts_of_a_few_large_groups_are_as_uncertain_as_the_overall_one():
    fit = betacore.fit(sample_of(KINDS["clinics"])[0], KINDS["clinics"].analysis)
    table = fit.intercepts()
    assert ((table.upper - table.lower) / (2 * 1.96 * fit.bse["mean", "Intercept"])).between(1, 1.3).all()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "samples"), [("raking-interaction", 60), ("per", 12), ("clinics", 25)])
def test_each_sort_of_interval_holds_its_truth(name, samples):
    shares = pd.DataFrame([covered(KINDS[name], seed) for seed in range(samples)]).mean()
    of_many = shares.filter(regex="known|from|intercept|curve" if name == "raking-interaction" else "known|intercept")
    assert of_many.dropna().between(0.88, 0.995).all() and of_many.count() >= 2


def test_the_reliability_at_which_an_effects_conclusion_changes_is_found_to_a_hundredth():
    data = study(90, seed=3)
    data["y"] = special.expit(special.logit(data.y) - 0.2675 * data.truth)
    table = effect_sensitivity(betacore.fit(data, model(precision=[]))._fitted, "x", {"x": 1})[0].query(
        "status == 'ok'"
    )
    (turn,) = np.flatnonzero(np.diff(conclusions(table)))
    assert np.diff(table.reliability)[turn] == pytest.approx(-0.01)


def test_a_plan_names_its_analyses_and_neither_loses_power_by_a_further_pair():
    plan = betacore.plan(mean=0.5, effect=0.03, scatter=0.15, reliability=0.6, patients=[400], validated=[0, 79, 80])
    assert plan.estimator.tolist() == ["ml", "ml", "raking"] and np.isnan(plan.power_raking[0])
    assert plan.power.tolist() == [*plan.power_ml[:2], plan.power_raking[2]]
    assert plan.width.tolist() == [*plan.width_ml[:2], plan.width_raking[2]]
    for own in (plan.power_ml, plan.power_raking):
        assert own[2] == pytest.approx(own[1], abs=0.02)
