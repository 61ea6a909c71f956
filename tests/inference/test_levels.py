"""Random slopes, wider groups, splits, and misclassification in a mixed model."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import betacore
from benchmarks.levels import KNOWN, SAID, cohort, leaving
from betacore.advice.verdict import judge
from betacore.inference.estimators.solving import solve
from betacore.model.nested.rungs import Nesting
from betacore.report.exhibits.intercepts import group_plots
from betacore.report.reader import Reader
from betacore.simulation.scenarios import scenarios_like
from tests.simulated import study
from tests.tools import methods_paragraph

SLOPE, WIDER, SPLIT = {"random_slope": "time"}, {"nested_in": "clinic"}, {"split": ["x"]}
PER = {"per": "person"}
MARKER = {"design": "known", "surrogate": "marker", "error_cv": 0.25}
Z, WEIGHTS = special.roots_hermitenorm(40)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def table(people=48, each=4, seed=0, **truth):
    data = cohort(np.random.default_rng(seed), people, each, **{"slopes": 0.2, "clinics": 0.4, "usual": 0.3} | truth)
    gaps = data.truth.mask(data.index % 7 == 0)
    return data.assign(marker=np.exp(0.5 * data.w), capped=data.y.mask(data.y > 0.85, 1.0), gaps=gaps, x=data.truth)


def mixed(latent=None, **keys):
    return {
        "response": "y",
        "mean": ["x", "time"],
        "random": "person",
        "latent": {"x": latent} if latent else {},
    } | keys


MODELS = {
    "slope": (mixed(**SLOPE), {}),
    "wider": (mixed(**WIDER), {}),
    "slope, wider, split": (mixed(**SLOPE, **WIDER, **SPLIT), {}),
    "slope, latent": (mixed(KNOWN, **SLOPE), {}),
    "slope, baseline by time": (mixed(KNOWN | PER, mean=["x", "time", ["x", "time"]], **SLOPE), {"shared": 1}),
    "slope, limits": (mixed(response="capped", boundary="model", **SLOPE), {}),
    "wider, latent": (mixed(KNOWN, estimator="ml", **WIDER), {}),
    "wider, per": (mixed(KNOWN | PER, **WIDER), {"shared": 1}),
    "split latent": (mixed(KNOWN, **SPLIT), {}),
    "split latent, by, ml": (mixed(KNOWN | {"by": "urban"}, estimator="ml", **SPLIT), {}),
    "split log-normal": (mixed(MARKER, **SPLIT), {}),
    "split log": (mixed(MARKER, shape={"x": "log"}, **SPLIT), {}),
    "split latent, wider": (mixed(KNOWN, **SPLIT, **WIDER), {}),
    "misclassified": (mixed(SAID), {"binary": True, "shared": 0}),
    "misclassified, per, wider": (mixed(SAID | PER, **WIDER), {"binary": True, "shared": 1}),
}


def fitted(name, **options):
    analysis, truth = MODELS[name]
    data = table(**truth | options)
    return data, betacore.fit(data.drop(columns="x") if analysis["latent"] else data, analysis)


@pytest.mark.parametrize("name", MODELS)
def test_the_derivatives_match_differences(name):
    solution = fitted(name, people=24)[1]._fitted.solution
    rng = np.random.default_rng(0)
    point = np.r_[solution.theta, solution.delta if solution.measurement else []]
    point, step = point + rng.normal(0, 0.02, len(point)), 1e-4 * rng.normal(size=len(point))
    objective = replace(solution, nesting=Nesting(1, point)).nested(joint=True)
    here, ahead, behind = (objective(point + side * step, True) for side in (0, 1, -1))
    assert (ahead.value - behind.value) / 2 == pytest.approx(here.gradient @ step, rel=2e-3)
    change = here.hessian @ step
    np.testing.assert_allclose((ahead.gradient - behind.gradient) / 2, change, atol=2e-3 * np.abs(change).max())
    if solution.measurement and not solution.is_joint:
        head = len(solution.theta)
        whole = replace(solution, nesting=Nesting(1)).nested(joint=True)(np.r_[solution.theta, solution.delta])
        cross = replace(solution, nesting=Nesting(1)).nested(joint=False).with_cross(solution.theta)
        np.testing.assert_allclose(cross.hessian, whole.hessian[:head], atol=1e-6)


def density(y, eta, log_phi):
    mu = special.expit(eta)
    return stats.beta.pdf(y, mu * np.exp(log_phi), (1 - mu) * np.exp(log_phi))


def test_the_likelihood_with_a_slope_is_a_double_integral():
    data, fit = fitted("slope", people=18)
    a, b, trend, log_phi, sd, of_slope, rho = fit.params
    grid = np.linspace(-6, 6, 121)
    u, mass = sd * grid[:, None], stats.norm.pdf(grid) * 0.1
    own_trend = trend + of_slope * (rho * grid[:, None] + (1 - rho**2) ** 0.5 * grid)
    people = (
        np.prod(
            [density(row.y, a + b * row.x + u + own_trend * row.time, log_phi) for row in rows.itertuples()], axis=0
        )
        for _, rows in data.groupby("person")
    )
    assert fit.llf == pytest.approx(sum(np.log(mass @ each @ mass) for each in people), abs=1e-3)


def test_the_likelihood_with_a_wider_group_and_a_misclassified_person_sums_inside_an_integral():
    data = table(24, 3, binary=True, shared=1).drop(columns="x")
    fit = betacore.fit(data, mixed(SAID | PER, latent_given=[], **WIDER))
    a, b, trend, log_phi, sd, of_clinic = fit.params
    share = (data.said.mean() - 0.1) / 0.75
    grid = np.linspace(-6, 6, 121)
    shift, mass, total = of_clinic * grid[:, None] + sd * grid, stats.norm.pdf(grid) * 0.1, 0

    def person(rows, x):
        read = (0.85 if x else 0.1) if rows.said.iloc[0] else (0.15 if x else 0.9)
        own = [density(row.y, a + b * x + trend * row.time + shift, log_phi) for row in rows.itertuples()]
        return (share if x else 1 - share) * read * np.prod(own, axis=0) @ mass

    for _, clinic in data.groupby("clinic"):
        total += np.log(
            mass @ np.prod([person(own, 0) + person(own, 1) for _, own in clinic.groupby("person")], axis=0)
        )
    assert fit.llf == pytest.approx(total, abs=1e-3)


def test_a_split_latent_has_its_groups_true_level_in_the_likelihood():
    data = table(15, 3).drop(columns="x")
    fit = betacore.fit(data, mixed(KNOWN, latent_given=[], **SPLIT))
    (a, b, trend, usual, log_phi, sd), model = fit.params, fit.measurement().set_index("parameter").estimate
    grid = np.linspace(-5.1, 5.1, 52)
    level, mass = model["mean"] + model["group_sd"] * grid[:, None, None], stats.norm.pdf(grid) * 0.2
    x, total = level + (model["sd"] ** 2 - model["group_sd"] ** 2) ** 0.5 * grid, 0
    for _, rows in data.groupby("person"):
        eta = a + b * x + usual * level + sd * grid[:, None]
        each = [
            stats.norm.pdf(row.w, x, 0.5) * density(row.y, eta + trend * row.time, log_phi) @ mass
            for row in rows.itertuples()
        ]
        total += np.log(mass @ np.prod(each, axis=0) @ mass)
    assert fit.llf == pytest.approx(total, abs=1e-3)


def test_a_split_is_the_group_mean_as_a_column_and_its_effect_between_groups_is_the_sum():
    data = table()
    fit = betacore.fit(data, mixed(**SPLIT))
    by_hand = betacore.fit(
        data.assign(usual=data.groupby("person").x.transform("mean")), mixed(mean=["x", "time", "usual"])
    )
    np.testing.assert_allclose([fit.params, fit.bse], [by_hand.params, by_hand.bse], rtol=1e-5)
    np.testing.assert_allclose(fit.effects().effect, by_hand.effects().effect[:2], rtol=1e-5)
    a, b, trend, usual, _, sd = fit.params
    eta = (a + b * data.x + trend * data.time + usual * data.groupby("person").x.transform("mean")).to_numpy()
    between = (
        np.diff([special.expit(eta[:, None] + rise + sd * Z) @ WEIGHTS for rise in (0, b + usual)], axis=0)
    ).mean()
    text = " ".join(betacore.fit(data, mixed(steps={"x": 1}, **SPLIT)).findings())
    said = re.search(
        r"usual levels, for each 1 unit more of x, y is on average ([\d.]+) percentage points higher", text
    )
    assert float(said[1]) == round(100 * between) != round(100 * fit.effects().effect[0])


def test_effects_integrate_out_a_spread_that_changes_with_time():
    data, fit = fitted("slope, wider, split")
    own, usual = fit._fitted, data.groupby("person").x.transform("mean")

    def effect(coefficients, _=None):
        a, b, trend, of_usual, _, sd, of_slope, rho, of_clinic = coefficients
        means = []
        for time in (data.time, data.time + 1):
            spread = np.sqrt(sd**2 + 2 * rho * sd * of_slope * time + (of_slope * time) ** 2 + of_clinic**2).to_numpy()
            eta = (a + b * data.x + trend * time + of_usual * usual).to_numpy()
            means.append((special.expit(eta[:, None] + spread[:, None] * Z) @ WEIGHTS).mean())
        return np.diff(means)

    assert fit.effects({"time": 1}).effect[1] == pytest.approx(effect(fit.params)[0], rel=1e-5)
    curve = fit.curve("time")
    assert curve["mean"].between(curve.lower, curve.upper).all() and own.covariance.gradient(effect)[5:].any()


def test_the_origin_and_unit_of_time_change_only_what_they_should():
    data, fit = fitted("slope")
    later = betacore.fit(data.assign(time=2000 + 12 * data.time).sample(frac=1, random_state=0), mixed(**SLOPE))
    assert later.llf == pytest.approx(fit.llf, abs=1e-4)
    for key in (("mean", "time"), ("random", "sd[time]")):
        assert (12 * later.params[key], 12 * later.bse[key]) == pytest.approx((fit.params[key], fit.bse[key]), rel=1e-3)
    assert later.params["random", "correlation"] < -0.99


def test_labels_count_within_the_wider_group_whose_covariates_have_its_degrees_of_freedom():
    data, analysis = table(60), mixed(mean=["x", "urban"], **WIDER)
    fit = betacore.fit(data, analysis)
    again = betacore.fit(data.assign(person=data.person % 6).sample(frac=1, random_state=1), analysis)
    np.testing.assert_allclose([again.params, again.bse], [fit.params, fit.bse], rtol=1e-4)
    assert [each.code for each in again.notes if each not in fit.notes] == ["labels_within"]
    reach = (fit.conf_int()[1] - fit.params) / fit.bse
    np.testing.assert_allclose(reach["mean"], [stats.t.ppf(0.975, 8), 1.959964, stats.t.ppf(0.975, 8)], rtol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_a_variance_of_zero_or_a_correlation_of_one_is_an_answer(seed):
    data = table(30, seed=seed, slopes=0.0, clinics=0.0)
    fit, plain = betacore.fit(data, mixed(**SLOPE, **WIDER)), betacore.fit(data, mixed(**WIDER))
    assert fit.status == "ok" and (fit.bse > 0).all() and np.isfinite(fit.bse).all()
    limits, ratio = fit.conf_int().loc["random"], 2 * (fit.llf - plain.llf)
    assert (limits[0] <= fit.params["random"] + 1e-9).all() and (fit.params["random"] <= limits[1] + 1e-9).all()
    assert limits.loc["correlation"].abs().max() <= 1 and np.ptp(limits.loc["correlation"]) > 0.5
    expected = (stats.chi2.sf(ratio, 1) + stats.chi2.sf(ratio, 2)) / 2
    assert fit.pvalues["random", "sd[time]"] == pytest.approx(expected, abs=0.03)
    assert np.isfinite(fit.intercepts().select_dtypes("number")).all(axis=None) and " nan" not in fit.findings()[-2]


@pytest.mark.parametrize("name", ["slope", "slope, latent", "split latent", "wider"])
def test_prediction_follows_a_known_patient_and_holds_its_level_for_a_new_one(name):
    analysis = MODELS[name][0]
    data = table(
        240,
        6,
        **{"slopes": 0.25 * ("slope" in name), "usual": 0.8 * ("split" in name), "clinics": 0.4 * (name == "wider")},
    )
    data = data.drop(columns="x") if analysis["latent"] else data
    fit, last = betacore.fit(data[data.time < 5], analysis), data[data.time == 5]
    known, new = fit.predict(last), fit.predict(last.drop(columns="person"))
    assert known.known_group.all() and not new.known_group.any()
    assert all(0.91 < last.y.between(each.lower, each.upper).mean() < 0.99 for each in (known, new))
    assert ((known["mean"] - last.y) ** 2).mean() < 0.6 * ((new["mean"] - last.y) ** 2).mean()


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_each_model_works_through_the_library(name):
    data, fit = fitted(name)
    assert fit.status == "ok" and fit.effects()[["effect", "lower", "upper", "p"]].notna().all(axis=None)
    assert " nan" not in " ".join([*fit.findings(), fit.verdict(), fit.summary(), methods_paragraph([fit._fitted])])
    assert stats.kstest(fit.residuals()["quantile"], "norm").pvalue > 0.01 and fit.influence()["shift"].notna().all()
    band = fit.envelope(19, kind="quantile")
    assert band.failed <= 1 and band.outside.mean() < 0.4
    new = fit.predict(data[:60].drop(columns=["x"] * bool(fit.analysis.latent)))
    assert data[fit.analysis.response][:60].between(new.lower, new.upper).mean() > 0.85
    own = fit._fitted
    again = solve(scenarios_like(own, [3000])[0].draw(np.random.default_rng(0)), "pml")
    assert (abs(again.estimates - own.estimates) < 1.2 * own.standard_errors).all()
    if fit.analysis.latent:
        sound = fit.sensitivity().query("status == 'ok'")
        assert sound.estimate.between(sound.lower, sound.upper).all() and len(sound) > 3 * len(fit.params)


@pytest.mark.parametrize("keys", [{"impute": 3}, {"interval": "jackknife"}, {"estimator": "ml", "interval": "profile"}])
def test_other_intervals_and_imputation_follow_the_model(keys):
    data, analysis = table(40, 6), mixed(**SLOPE, **SPLIT)
    fit = betacore.fit(data, analysis)
    other = betacore.fit(data.assign(x=data.gaps) if "impute" in keys else data, analysis | keys)
    assert other.nobs == 240 and (abs(other.params - fit.params) < fit.bse).all()
    widths = [np.diff(each.conf_int()).ravel() for each in (other, fit)]
    np.testing.assert_allclose(*widths, rtol=0.4)


@pytest.mark.parametrize("shared", [0, 0.6])
def test_a_yes_or_no_that_is_alike_within_a_person_is_a_concern(shared):
    data = cohort(np.random.default_rng(0), 120, shared=shared, binary=True)
    fit = betacore.fit(data, {"response": "y", "mean": ["x", "time"], "latent": {"x": SAID}, "random": "person"})
    assert ("x is alike within one person" in fit.verdict()) == ("use clusters" in fit.verdict()) == bool(shared)


def concerns(fit):
    return {each.code: each.remedy and each.remedy.keys for each in judge(fit._fitted).concerns}


def test_the_verdict_and_the_recommendation_find_slopes_levels_and_wider_groups():
    data = table(120, 5, clinics=0.6, usual=0.7)
    found = concerns(betacore.fit(data, mixed()))
    assert found == {"varying_slopes": SLOPE, "within_between": {"split": ("x",)}, "wider_group": WIDER}
    chosen = betacore.recommend(data, mixed(**WIDER)).analysis
    assert (chosen.random_slope, chosen.split) == ("time", ("x",)) and not concerns(betacore.fit(data, chosen))
    assert "varying_slopes" not in concerns(betacore.fit(data, mixed(robust=True)))
    tidy = table(120, 5, clinics=0.0, usual=0.0, slopes=0.0)
    assert not concerns(betacore.fit(tidy, mixed())) and not betacore.recommend(tidy, mixed()).notes


@pytest.mark.parametrize("name", ["time", "t", "age"])
def test_what_counts_the_visits_is_never_split(name):
    rng = np.random.default_rng(0)
    data = leaving(rng, table(300, 6, slopes=0.0, usual=0.0, clinics=0.0)).sample(frac=1, random_state=0)
    data[name] = data.time + (name == "age") * rng.integers(40, 70, 300)[data.person]
    analysis = mixed(mean=["x", name])
    assert betacore.recommend(data, analysis).analysis.split == ()
    assert "split_time" in concerns(betacore.fit(data, analysis | {"split": [name]}))


def test_within_is_said_only_of_a_coefficient_that_is():
    data, analysis = table(120, usual=0.8), mixed(mean=["x", "time", "urban"])
    unsplit, split = (betacore.fit(data, analysis | keys).findings()[-1] for keys in ({}, SPLIT))
    assert "The coefficient of time is within one person." in unsplit and "The coefficient of x mixes" in unsplit
    assert "The coefficients of x and time are within one person." in split
    assert all("The coefficient of urban compares one person with another." in each for each in (unsplit, split))


def test_the_trajectories_are_those_of_the_data_and_of_each_patients_own_trend():
    data, fit = fitted("slope", people=24)
    courses, effects = group_plots(fit._fitted, Reader())
    observed, own = (panel.layers[0] for panel in courses.panels)
    np.testing.assert_allclose(observed.y[~np.isnan(observed.y)], data.y)
    groups = fit.intercepts().iloc[data.person]
    a, b, trend = fit.params["mean"]
    eta = a + b * data.x + groups.intercept.to_numpy() + (trend + groups.slope.to_numpy()) * data.time
    np.testing.assert_allclose(own.y[~np.isnan(own.y)], special.expit(eta), rtol=1e-6)
    np.testing.assert_allclose(effects.panels[1].layers[1].y, np.sort(fit.intercepts().slope))


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        (mixed(random=["person", "clinic"]), "Crossed groups"),
        (mixed(random="time | person"), '"random_slope"'),
        (mixed(random_slope=["time", "x"]), "second random slope"),
        (mixed(random=None, **SLOPE), "only with a random intercept"),
        (mixed(KNOWN, random_slope="x"), "measured with error, so its slope"),
        (mixed(random_slope="w"), "term of the mean by itself"),
        (mixed(mean=["urban"], random_slope="urban"), "none has its own slope"),
        (mixed(mean=["urban"], split=["urban"]), "only differs between them"),
        (mixed(split=["time"]), "already that within one"),
        (mixed(KNOWN | PER, **SPLIT), "one true value for each"),
        (mixed(shape={"x": "spline"}, **SPLIT), "it has a spline"),
        (mixed(nested_in="urban"), "only 2 groups"),
        (mixed(random="clinic", nested_in="person"), "not swapped"),
        (mixed(cluster="person", **WIDER), "must lie within"),
        (mixed(MARKER | {"components": 2}, shape={"x": "spline"}, **SLOPE, **WIDER), "the limit is 20,000"),
    ],
)
def test_what_has_no_model_is_refused_by_name(analysis, message):
    data = table()
    with pytest.raises(betacore.InputError, match=message):
        betacore.fit(data.drop(columns="x") if analysis["latent"] else data, analysis)


def test_a_slope_and_a_wider_group_agree_with_glmmtmb():
    """`benchmarks.levels.in_r` gives these again. Laplace's rule is what keeps them from agreeing more closely."""
    theirs = [0.6425, 0.4742, -0.1247, 3.3092, 0.3985, 0.1674, -0.011, 0.2411]
    fit = betacore.fit(table(60, 8), mixed(**SLOPE, **WIDER))
    assert (abs(fit.params.to_numpy() - theirs) < 0.05 * fit.bse.to_numpy()).all()


@pytest.mark.slow
def test_nested_groups_with_too_large_an_error_have_no_maximum_and_no_crash():
    data = study(240).assign(patient=np.arange(240) // 4, clinic=np.arange(240) // 24)
    data["y"] = special.expit(-1 + 0.5 * data.r1 + 0.01 * data.z**2)
    fit = betacore.fit(data, "y ~ known(r1, reliability=0.5) + (1 | clinic/patient)")
    assert fit.status == "precision_unbounded" and fit.bse.isna().all()
