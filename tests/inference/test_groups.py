"""One true value a person, and random intercepts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import betacore
from benchmarks import groups as studies
from benchmarks.groups import KNOWN, visits
from betacore.advice.verdict import judge
from betacore.analysis import as_analysis
from betacore.data.sample.preparing import prepare
from betacore.effects.population import Population, Setting, find_variable
from betacore.inference.estimators.solving import solve
from betacore.inference.expectation import expected_response
from betacore.model.first_stage import first_stage
from betacore.model.nested.likelihood import Nested
from betacore.model.nested.rungs import Nesting
from betacore.report.exhibits.descriptive import descriptive_table
from betacore.report.reader import Reader
from betacore.simulation.scenarios import scenarios_like
from betacore.simulation.study import Plan, run_study
from betacore.simulation.summary import summarise
from tests.tools import methods_paragraph

PER = {"per": "person"}
TWICE = {"design": "replicates", "surrogates": ["first", "second"]}
PAIRS = {"design": "validation", "surrogate": "w", "gold": "gold"}
NODES, WEIGHTS = special.roots_hermitenorm(60)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def table(people=40, each=4, shared=0.5, seed=0):
    data = visits(np.random.default_rng(seed), people, each, shared)
    rng = np.random.default_rng(seed + 1)
    return data.assign(
        gold=data.truth.where(data.person % 3 == 0),
        sex=data.person % 2,
        clinic=data.person // 4,
        marker=np.exp(0.5 * data.w),
        cut=np.round(data.w, 2).astype(object).mask(data.w < -1, "<-1"),
        other=rng.normal(size=people)[data.person] + rng.normal(0, 0.5, len(data)) + (1 - shared) * data.visit % 2,
        capped=data.y.mask(data.y > 0.85, 1.0),
        said=1 * (data["first"] > 0),
        reference=(data.truth + rng.normal(0, 0.4, len(data))).where(data.person % 2 == 0),
        nothing=np.nan,
    )


def asked(latent=None, **keys):
    latents = {"mean": ["x", "visit"], "latent": {"x": latent}} if latent else {"mean": ["w", "visit"]}
    return {"response": "y"} | latents | keys


def mixed(latent=None, **keys):
    return asked(latent, random="person", **keys)


MARKER = {"design": "known", "surrogate": "marker", "error_cv": 0.25}
CUT = KNOWN | {"surrogate": "cut", "censored": True}
TWO = {"mean": ["x", "v", "visit"]}
MODELS = {
    "no latent": mixed(),
    "ordered": mixed(KNOWN, response="capped", boundary="model"),
    "each visit": mixed(KNOWN),
    "each visit, ml": mixed(PAIRS, estimator="ml", precision=["x"]),
    "each visit, interaction": mixed(KNOWN | {"error_interval": [0.4, 0.62]}, mean=["x", "visit", ["x", "visit"]]),
    "each visit, marker": mixed(MARKER, shape={"x": "log"}),
    "each visit, censored": mixed(CUT),
    "each visit, by": mixed(KNOWN | {"by": "sex"}),
    "assigned": mixed({"design": "berkson", "surrogate": "w", "error_sd": 0.3}),
    "naive spline": mixed(KNOWN, estimator="naive", shape={"x": "spline"}),
    "wider cluster": mixed(KNOWN, cluster="clinic"),
    "per, mixed": mixed(TWICE | PER),
    "per, mixed, pairs": mixed(PAIRS | PER, estimator="ml"),
    "per, mixed, marker": mixed(MARKER | PER),
    "per, mixed, censored": mixed(CUT | PER),
    "per, mixed, mixture": mixed(TWICE | PER | {"components": 2}),
    "per, mixed, two": mixed(**TWO) | {"latent": {"x": TWICE | PER, "v": KNOWN | PER | {"surrogate": "other"}}},
    "per": asked(TWICE | PER | {"shifts": True}),
    "per, visits, ml": asked({"design": "replicates", "surrogates": ["w"]} | PER, estimator="ml"),
    "per, pairs, ql": asked(PAIRS | PER | {"bias_given": ["sex"]}, estimator="ql", mean=["x", "visit", "sex"]),
    "per, reliability": asked({"design": "known", "surrogate": "w", "reliability": 0.8} | PER, cluster="clinic"),
    "per, reference": asked(
        {"design": "reference", "surrogate": "first", "references": ["reference", "nothing"]} | PER
    ),
    "per, yes or no": asked({"design": "known", "surrogate": "said", "sensitivity": 0.9, "specificity": 0.9} | PER),
    "per, weights": asked(TWICE | PER, weights="marker"),
}


def fitted(name, **options):
    data = table(shared=1 if name.startswith("per") else 0.5, **options)
    return data, betacore.fit(data, MODELS[name])


@pytest.mark.parametrize("name", [each for each in MODELS if "ql" not in each])
def test_the_derivatives_match_differences(name):
    solution = fitted(name, people=24)[1]._fitted.solution
    objective, point = solution.objective(), solution.maximum.point
    if solution.design.random:  # with δ free too, and nodes so many that their placement makes no difference
        solution = replace(
            solution, nesting=Nesting(4 if name in ("per, mixed, censored", "per, mixed, mixture") else 2)
        )
        objective = solution.nested(joint=True)
        point = np.r_[solution.theta, solution.delta if solution.measurement else []]
    rng = np.random.default_rng(0)
    point, step = point + rng.normal(0, 0.02, len(point)), 1e-4 * rng.normal(size=len(point))
    here, ahead, behind = (objective(point + side * step, True) for side in (0, 1, -1))
    assert (ahead.value - behind.value) / 2 == pytest.approx(here.gradient @ step, rel=2e-3)
    change = here.hessian @ step
    np.testing.assert_allclose((ahead.gradient - behind.gradient) / 2, change, atol=2e-3 * np.abs(change).max())
    if not (solution.measurement and solution.measurement.parameters.penalties):
        np.testing.assert_allclose(here.scores.sum(axis=1), here.gradient, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_each_model_works_through_the_library(name):
    data, fit = fitted(name)
    assert fit.status == "ok" and fit.effects()[["effect", "lower", "upper", "p"]].notna().all(axis=None)
    assert " nan" not in " ".join([*fit.findings(), fit.verdict(), fit.summary(), methods_paragraph([fit._fitted])])
    assert np.isfinite(fit.measurement().estimate.astype(float)).all() and fit.influence()["shift"].notna().all()
    new = fit.predict(data[:40].drop(columns=["gold"]))
    assert np.corrcoef(new["mean"], data.y[:40] if fit.analysis.random else data.truth[:40])[0, 1] > 0.3
    if fit.analysis.random:
        assert stats.kstest(fit.residuals()["quantile"], "norm").pvalue > 0.01
        assert data[fit.analysis.response][:40].between(new.lower, new.upper).mean() > 0.85


def beta_density(y, eta, log_phi):
    mu = special.expit(eta)
    return stats.beta.pdf(y, mu * np.exp(log_phi), (1 - mu) * np.exp(log_phi))


def test_the_likelihood_with_a_true_value_at_each_visit_is_a_triple_integral():
    data = table(people=15, each=3)
    fit = betacore.fit(data, mixed(KNOWN, latent_given=[], precision=["x"]))
    (a, slope, trend, log_phi, tilt, s), model = fit.params, fit.measurement().set_index("parameter").estimate
    shared, own = model["group_sd"], (model["sd"] ** 2 - model["group_sd"] ** 2) ** 0.5
    grid = np.linspace(-5.1, 5.1, 35)
    b, u, e, mass = grid[:, None, None], grid[:, None], grid, stats.norm.pdf(grid) * 0.3
    x, total = model["mean"] + shared * b + own * e, 0
    for _, rows in data.groupby("person"):
        each = [
            (
                stats.norm.pdf(row.w, x, 0.5)
                * beta_density(row.y, a + slope * x + trend * row.visit + s * u, log_phi + tilt * x)
            )
            @ mass
            for row in rows.itertuples()
        ]
        total += np.log(mass @ np.prod(each, axis=0) @ mass)
    assert fit.llf == pytest.approx(total, abs=1e-3)


def test_the_likelihood_with_one_log_normal_true_value_a_person_is_a_double_integral():
    data = table(people=15, each=3, shared=1)
    fit = betacore.fit(data, mixed(MARKER | PER, latent_given=[]))
    (a, slope, trend, log_phi, s), model = fit.params, fit.measurement().set_index("parameter").estimate
    grid, variance = np.linspace(-6, 6, 241), model["error_variance"]
    log_x, mass, total = model["mean"] + model["sd"] * grid[:, None], stats.norm.pdf(grid) * 0.05, 0
    for _, rows in data.groupby("person"):
        each = [
            stats.lognorm.pdf(row.marker, variance**0.5, scale=np.exp(log_x - variance / 2))
            * beta_density(row.y, np.clip(a + slope * np.exp(log_x) + trend * row.visit + s * grid, -30, 30), log_phi)
            for row in rows.itertuples()
        ]
        total += np.log(mass @ np.prod(each, axis=0) @ mass)
    assert fit.llf == pytest.approx(total, abs=1e-3)


def test_effects_are_population_averages_with_the_delta_methods_errors():
    data, fit = fitted("no latent")
    a, slope, trend, _, s = fit.params
    eta = (a + slope * data.w + trend * data.visit).to_numpy()[:, None] + s * NODES
    expected = ((special.expit(eta + slope) - special.expit(eta)) @ WEIGHTS).mean()
    assert fit.effects({"w": 1}).effect[0] == pytest.approx(expected, rel=1e-5)
    own = fitted("ordered")[1]._fitted
    population, settings = Population(own, 2000), [Setting(find_variable(own, "x"), step=1.0)]

    def average(at, model):
        posterior = own.posterior(own.readings, own.design.given.values, model)
        return expected_response(own, own.design.mean_slopes(at), at, posterior, settings[0].move).mean(keepdims=True)

    found, estimated = population.estimated(settings).gradient, own.covariance.whole.diagonal() > 0
    np.testing.assert_allclose(found[estimated], own.covariance.gradient(average)[estimated], atol=2e-4)


def test_the_order_of_rows_and_the_layout_of_a_baseline_do_not_matter():
    data, fit = fitted("per, mixed")
    later = data.index % 4 > 0
    once = data.assign(first=data["first"].mask(later), second=data.second.mask(later)).sample(frac=1, random_state=0)
    np.testing.assert_allclose(betacore.fit(once, fit.analysis).params, fit.params, atol=1e-5)
    unanswered = betacore.fit(once.assign(y=once.y.mask(once["first"].notna())), fit.analysis)
    np.testing.assert_allclose(unanswered.params, betacore.fit(data[later], fit.analysis).params, atol=1e-5)


def test_people_are_counted_and_not_their_rows():
    data = table(people=24, each=8, shared=1).assign(w=lambda rows: rows["first"])
    fit = betacore.fit(data, asked(PAIRS | PER))
    assert fit.df == 23 and "only 8 validation pairs" in fit.summary()
    assert "subsample of 8 pairs" in methods_paragraph([fit._fitted])
    described = descriptive_table(fit._fitted.sample, Reader()).data.set_index("Characteristic")["All (n = 24)"]
    assert described["visit, over all 192 rows, mean (SD)"].startswith(f"{data.visit.mean():.1f}")
    assert described.index[1].endswith("[n = 8]")
    alone = betacore.fit(data[::8], asked(PAIRS, mean=["x"], robust=True)).measurement()
    np.testing.assert_allclose(betacore.fit(data, asked(PAIRS | PER, mean=["x"])).measurement().se, alone.se, rtol=1e-3)
    with pytest.raises(betacore.InputError, match="Too few validation pairs"):
        betacore.fit(data[data.person < 12], asked(PAIRS | PER))


@pytest.mark.parametrize("keys", [{}, {"robust": True}, {"estimator": "ml", "interval": "profile"}])
def test_an_sd_of_zero_is_an_answer(keys):
    data = visits(np.random.default_rng(0), 40, intercepts=np.zeros(40))
    data["y"] -= 0.6 * (data.y - special.expit(0.1 + 0.5 * data.truth)).groupby(data.person).transform("mean")
    analysis = {"response": "y", "mean": ["truth", "visit"]}
    fit, plain = betacore.fit(data, analysis | {"random": "person"} | keys), betacore.fit(data, analysis)
    np.testing.assert_allclose(fit.params, [*plain.params, 0], atol=1e-4)
    lower, upper = fit.conf_int().loc["random", "sd"]
    assert lower == 0 and upper > 0.03 and fit.pvalues["random", "sd"] == 1
    assert "differ no more than chance" in fit.findings()[-2] and fit.verdict() and len(fit.predict(data[:2])) == 2


def test_the_sd_is_tested_by_half_of_a_likelihood_ratios_tail():
    data = visits(np.random.default_rng(3), 40, intercepts=np.random.default_rng(1).normal(0, 0.2, 40))
    fit, plain = betacore.fit(data, mixed()), betacore.fit(data, asked())
    assert fit.pvalues["random", "sd"] == pytest.approx(stats.chi2.sf(2 * (fit.llf - plain.llf), 1) / 2, rel=1e-3)
    assert betacore.compare([fit, plain]).parameters.tolist() == [5, 4]


def test_the_intercepts_and_their_correlation_are_found():
    truth = np.random.default_rng(1).normal(0, 0.6, 200)
    data = visits(np.random.default_rng(0), 200, intercepts=truth)
    fit = betacore.fit(data, mixed(mean=["truth", "visit"]))
    found = fit.intercepts()
    assert 0.91 < ((found.lower < truth) & (truth < found.upper)).mean() < 0.99
    left = (special.logit(data.y) - 0.5 * data.truth + 0.1 * data.visit).to_numpy().reshape(200, 5)
    assert found.attrs["icc"][0] == pytest.approx(np.corrcoef(left.T)[np.triu_indices(5, 1)].mean(), abs=0.04)
    assert f"intraclass correlation of {found.attrs['icc'][0]:.2f}" in fit.findings()[-2]
    assert "population averages" in fit.findings()[-1] and "within one person" in fit.findings()[-1]


@pytest.mark.parametrize(("shared", "latent"), [(0.5, KNOWN), (1, TWICE | PER)])
def test_a_known_patient_is_predicted_more_closely_than_a_new_one(shared, latent):
    data = table(people=200, each=5, shared=shared)
    earlier, last = data[data.visit < 4], data[data.visit == 4]
    fit = betacore.fit(earlier, mixed(latent, latent_given=[]))
    known, new = fit.predict(last), fit.predict(last.drop(columns="person"))
    assert known.known_group.all() and not new.known_group.any()
    assert all(0.91 < last.y.between(each.lower, each.upper).mean() < 0.99 for each in (known, new))
    assert (known.upper - known.lower).mean() < 0.8 * (new.upper - new.lower).mean()


def test_a_patient_whose_name_lost_its_zero_is_not_predicted_as_another():
    data = table(people=20, each=5, shared=0.5)
    data["person"] = [f"3.{each + 1}" for each in pd.factorize(data.person)[0]]
    fit, read_as_numbers = betacore.fit(data, mixed(KNOWN, latent_given=[])), data.astype({"person": float})
    plain = data.person == "3.7"
    assert fit.predict(read_as_numbers[plain]).equals(fit.predict(data[plain]))
    with pytest.raises(betacore.InputError, match=r'"3\.1" was read as a number, so it could also be "3\.10"'):
        fit.predict(read_as_numbers[data.person == "3.10"])


def test_influence_foretells_a_refit_without_the_row_or_its_group():
    data, fit = fitted("each visit")
    influence = fit.influence()
    for prefix in ("", "cluster_"):
        row = influence[f"{prefix}shift"].abs().nlargest(5).index[-1]
        key, left = tuple(influence[f"{prefix}moves"][row].split(": ")), data.person != data.person[row]
        moved = (
            betacore.fit(data[left] if prefix else data.drop(index=row), fit.analysis).params - fit.params
        ) / fit.bse
        assert moved[key] == pytest.approx(influence[f"{prefix}shift"][row], rel=0.3)


@pytest.mark.parametrize("name", ["no latent", "each visit", "per, mixed"])
def test_the_envelope_follows_the_groups(name):
    band = fitted(name, people=20)[1].envelope(19, kind="quantile")
    assert band.failed <= 1 and band.p_value > 0.05 and band.outside.mean() < 0.3


@pytest.mark.parametrize("name", ["each visit", "per, mixed, pairs", "per"])
def test_a_study_like_mine_is_drawn_from_the_fitted_groups(name):
    own = fitted(name)[1]._fitted
    again = solve(scenarios_like(own, [2400], [200] * ("pairs" in name))[0].draw(np.random.default_rng(0)), "pml")
    assert (abs(again.estimates - own.estimates) < own.standard_errors).all()
    small = scenarios_like(own, [160])
    assert summarise(small, 2, run_study(small, 2, Plan(bootstrapped=0))).sound.eq(2).all()


@pytest.mark.parametrize("name", ["each visit", "per, mixed", "per, visits, ml", "per, reliability"])
def test_sensitivity_returns_the_fit_at_its_own_reliability(name):
    fit = fitted(name)[1]
    model = fit.measurement().set_index("parameter").estimate
    found = fit.sensitivity(reliabilities=[1, model.get("reliability_of_mean", model["reliability"])])
    assert set(found.status) == {"ok"}
    assert (abs(found.estimate[len(fit.params) :] - fit.params.to_numpy()) < 0.1 * fit.bse.to_numpy()).all()


def test_resampling_and_imputation_follow_the_groups():
    data, fit = fitted("no latent")
    np.testing.assert_allclose(betacore.fit(data, mixed(interval="jackknife")).bse, fit.bse, rtol=0.3)
    data = table(shared=1)
    gaps = data.assign(sex=data.sex.mask(data.person % 7 == 0))
    pooled = betacore.fit(gaps, mixed(TWICE | PER, mean=["x", "sex"], impute=3))
    assert pooled.nobs == 160 and pooled.findings() and pooled.verdict() and len(pooled.intercepts()) == 40


def test_dropout_misleads_the_average_but_neither_the_random_intercept_nor_its_checks():
    study = studies.dropout(np.random.default_rng(0), 600)
    fit, average = (betacore.fit(study.data, each) for each in (study.analysis, study.unaware))
    assert all(abs(fit.params[key] - truth) < 3 * fit.bse[key] for key, truth in study.truth.items())
    assert average.params["mean", "visit"] > studies.TREND + 4 * average.bse["mean", "visit"]
    assert not fit.checks().concern.any()
    assert betacore.recommend(study.data[:400], study.analysis).analysis.estimator == "pml"


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        (asked(random="sex"), "only 2 groups"),
        (asked(random="w"), "only one row"),
        (mixed(weights="marker"), "weights or strata"),
        (mixed(estimator="ql"), "no random intercepts"),
        (mixed(KNOWN, estimator="rc"), "no random intercepts"),
        (mixed(cluster="visit"), "must lie within"),
        (mixed(KNOWN | {"per": "clinic"}), "must belong to the same groups"),
        (mixed(KNOWN, quadrature=50), "error control"),
        (mixed(KNOWN | {"error_sd": 0.9}), 'for, "x" hardly varies between the rows'),
        (
            mixed(**TWO) | {"latent": {"x": KNOWN | {"error_sd": 0.9}, "v": KNOWN | {"surrogate": "other"}}},
            'at least one of "x" and "v" hardly varies',
        ),
        (asked(PAIRS | PER), "differs between the rows of one"),
        (asked(**TWO) | {"latent": {"x": KNOWN | PER, "v": KNOWN | {"surrogate": "other"}}}, 'the same "per"'),
    ],
)
def test_what_has_no_model_is_refused_by_name(analysis, message):
    with pytest.raises(betacore.InputError, match=message):
        betacore.fit(table(), analysis)


@pytest.mark.parametrize(("mean", "said"), [(["x"], '"v" is described'), (["visit"], '"x" and "v" are described')])
def test_latents_in_neither_submodel_are_named(mean, said):
    fit = betacore.fit(table(), asked(mean=mean) | {"latent": {"x": KNOWN, "v": KNOWN | {"surrogate": "other"}}})
    assert [note.message.startswith(said) for note in fit.notes if note.code == "latent_unused"] == [True]


def test_few_groups_are_warned_of():
    assert "few_groups" in [note.code for note in betacore.fit(table(), asked(random="clinic")).notes]


def test_a_copied_reading_is_a_concern_whose_remedy_is_one_true_value_each():
    data = table(shared=1)
    concerns = judge(betacore.fit(data, asked(TWICE, cluster="person"))._fitted).concerns
    assert next(each.remedy for each in concerns if each.code == "shared_measurements")[1:3] == (PER, "x")
    for analysis in (asked(TWICE | PER), asked(KNOWN, cluster="person")):
        assert "shared_measurements" not in [note.code for note in betacore.fit(data, analysis).notes]


def skewed():
    data = table(people=60, shared=0.9)
    return data.assign(w=data.w + 2 * np.maximum(data.truth, 0) ** 2)


@pytest.mark.slow
def test_the_recommendation_keeps_a_model_that_can_be_fitted_when_the_true_values_are_skewed():
    fit = betacore.fit(skewed(), betacore.recommend(skewed(), mixed(KNOWN)).analysis)
    assert fit.status == "ok" and "integration" not in {each.code for each in fit.notes}


def test_a_group_with_several_peaks_has_a_likelihood_that_rounding_cannot_move():
    """Another order of the rows stands in for another machine."""
    analysis = as_analysis(mixed(KNOWN | {"components": 3}))
    tables = skewed(), skewed().sample(frac=1, random_state=0)
    designs = [prepare(each, analysis).design for each in tables]
    (measurement, delta), (other, its_delta) = map(first_stage, designs)
    np.testing.assert_allclose(measurement.model(delta).vector, other.model(its_delta).vector, atol=0.01)
    objective = Nested(designs[0], None, measurement, None, measurement.nesting)
    first, _, again = (objective(each) for each in (delta, 0.9 * delta, delta))
    assert first.value == again.value and first.gradient @ np.linalg.solve(-first.hessian, first.gradient) < 1e-4


@pytest.mark.parametrize("name", ["no latent", "each visit, ml", "per, mixed"])
def test_a_group_of_weight_two_counts_as_two_groups(name):
    """That is how a bootstrap draws it twice."""
    data, fit = fitted(name)
    twice = (data.person % 5 < 2).to_numpy()
    doubled = betacore.fit(pd.concat([data, data[twice].assign(person=lambda own: own.person + 100)]), MODELS[name])
    weighted = solve(fit._fitted.design.take(np.arange(len(data)), 1.0 + twice), fit.analysis.estimator)
    errors = np.abs(np.array([weighted.estimates, fit.params]) - doubled.params.to_numpy()) / fit.bse.to_numpy()
    assert errors[0].max() < 0.01 and errors[1].max() > 0.1


def test_a_climb_that_stalls_on_a_coarse_rule_goes_on_with_a_finer_one():
    rng = np.random.default_rng(1)
    data = visits(rng, 60, 3, intercepts=rng.normal(0, 3, 60))
    fit = betacore.fit(data.assign(y=data.y.mask(data.y > 0.9, 1).mask(data.y < 0.1, 0)), mixed(boundary="model"))
    assert fit.status == "ok" and abs(fit.params["random", "sd"] - 3) < 2 * fit.bse["random", "sd"]
    assert betacore.fit(table(36, 3, shared=1), mixed(TWICE | PER, shape={"x": "spline"})).status == "ok"
