"""Multiplicative error, mixtures, detection limits and shapes, through the library."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import betacore
from betacore.analysis import as_analysis
from betacore.data.sample.preparing import prepare
from betacore.inference.fitting import fit_sample
from betacore.model.shapes import Shape
from betacore.report.exhibits.distribution import distribution_plots, share_below
from betacore.report.reader import Reader
from betacore.simulation.scenarios import scenarios_like
from betacore.simulation.study import Plan, run_study
from betacore.simulation.summary import summarise
from tests.inference.test_sampling import influence_by_refits
from tests.model.models import TWO_ASSAYS, table_for, two_assays
from tests.simulated import ASSAYS, SECOND, assayed, biomarker, model, study, two_biomarkers
from tests.tools import methods_paragraph

CENSORED, MIXTURE = {"censored": True}, {"components": 3}
EVERYTHING = assayed("replicates", CENSORED | {"components": 2}, shape={"x": "spline"}, precision=[])


def fitted(data, analysis):
    return fit_sample(prepare(data, as_analysis(analysis)))


def u_shape(x):
    return 0.9 * np.log(x / 1.8) ** 2


def not_normal(n, seed, skewed=False):
    rng = np.random.default_rng(seed)
    x, z = 2.2 * (rng.random(n) < 0.3) + 0.45 * rng.normal(size=n), rng.normal(size=n)
    x = rng.lognormal(0, 0.75, n) - 1 if skewed else x
    mu, (first, second) = special.expit(-1 + 0.5 * x + 0.2 * z), x + rng.normal(0, 0.9, (2, n))
    return pd.DataFrame({"y": rng.beta(40 * mu, 40 * (1 - mu)), "z": z, "r1": first, "r2": second})


@pytest.mark.parametrize("design", ASSAYS)
@pytest.mark.parametrize(("estimator", "limit"), [("pml", None), ("ml", 1.4), ("ql", 1.4)])
def test_multiplicative_error_recovers_the_truth(design, estimator, limit):
    limit = None if design == "fixed" else limit
    analysis = assayed(design, CENSORED, estimator=estimator)
    fit = betacore.fit(biomarker(2500, limit=limit), analysis, biomarker(2500, 1, limit))
    assert (abs(fit.params - [-1, 0.2, 0.4, 3.2, 0.1][: len(fit.params)]) < 3.5 * fit.bse).all()
    table = fit.measurement().set_index("parameter").estimate
    assert table["mean"] == pytest.approx(0.6, abs=0.04)
    assert design == "row_errors" or table["error_cv"] == pytest.approx(0.307, abs=0.02)


def test_a_log_shape_under_multiplicative_error_is_the_papers_model_of_the_logs_for_each_latent():
    data, both = study(), {"mean": ["z", "x", "x2"], "precision": ["x"]}
    latent = {"x": ASSAYS["replicates"], "x2": SECOND}
    plain = betacore.fit(data, model(latent=latent, **both))
    raised = data.assign(**np.exp(data[["r1", "r2", "s1", "s2"]]))
    latent = {name: design | {"error": "multiplicative"} for name, design in latent.items()}
    fit = betacore.fit(raised, model(latent=latent, shape={"x": "log", "x2": "log"}, **both))
    assert list(fit.params["mean"].index) == ["Intercept", "z", "log(x)", "log(x2)"]
    slopes = [1, 2, 3, 5]  # the intercepts take up half of each error variance
    np.testing.assert_allclose(
        [fit.params.iloc[slopes], fit.bse.iloc[slopes]], [plain.params.iloc[slopes], plain.bse.iloc[slopes]], atol=1e-5
    )
    assert fit.llf == pytest.approx(plain.llf - np.nansum(data[["r1", "r2", "s1", "s2"]]), abs=1e-3)
    np.testing.assert_allclose(
        fit.effects({"z": 1}).effect, plain.effects({"z": 1, "x": np.log(2), "x2": np.log(2)}).effect, atol=1e-6
    )
    np.testing.assert_allclose(fit.predict(raised[:5]).iloc[:, 1:6], plain.predict(data[:5]).iloc[:, 1:6], atol=2e-4)
    assert fit.findings()[0].startswith("For each doubling of true x, y is on average")
    assert fit.effects().ratio[1] == pytest.approx(2 ** fit.params["mean", "log(x)"])


@pytest.mark.slow
def test_a_mixture_removes_the_false_effect_on_the_precision_and_has_honest_errors():
    def precision_slopes(components):
        analysis = model(latent={"x": ASSAYS["replicates"] | {"components": components}})
        fits = (betacore.fit(not_normal(700, seed, skewed=True), analysis) for seed in range(40))
        return np.array([(fit.params["precision", "x"], fit.bse["precision", "x"]) for fit in fits]).T

    (wrong, small), (right, errors) = precision_slopes(1), precision_slopes(3)
    assert (abs(wrong / small) > 1.96).mean() > 0.5 and (abs(right / errors) > 1.96).mean() <= 0.1
    assert errors.mean() == pytest.approx(right.std(), rel=0.3)


@pytest.mark.parametrize("design", ["joint", "replicates", "row_errors", "reliability"])
def test_no_component_collapses_in_a_small_sample(design):
    for seed in range(8):
        fit = betacore.fit(
            study(30, seed, pairs=12),
            model(latent={"x": model(design)["latent"]["x"] | {"components": 5}}, estimator="ql"),
        )
        table = fit.measurement().set_index("parameter").estimate
        assert (
            table.filter(like="share").min() > 0.5 / 33 and table.filter(like="component_sd").min() > 0.02 * table["sd"]
        )


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["pml", "ml", "rc", "ql"])
def test_the_sandwich_holds_with_a_spline_and_detection_limits(estimator):
    data = biomarker(240, limit=1.2, curve=u_shape).assign(clinic=lambda d: d.clinic % 8)
    keys = {"cluster": "clinic", "weights": "weight", "knots": {"x": [1, 1.8, 3.5]}, "estimator": estimator}
    analysis = assayed("replicates", CENSORED, shape={"x": "spline"}, precision=[], **keys)
    expected = 8 * np.cov(influence_by_refits(data, analysis, data.clinic).T)
    np.testing.assert_allclose(betacore.fit(data, analysis).bse, np.sqrt(expected.diagonal()), rtol=0.01)


def test_resampling_agrees_with_the_information_for_a_mixture():
    data, analysis = not_normal(600, 0), model(latent={"x": ASSAYS["replicates"] | {"components": 2}}, precision=[])
    fit, resampled = (
        betacore.fit(data, analysis),
        betacore.fit(data, analysis | {"interval": "bootstrap", "bootstrap": 60}),
    )
    np.testing.assert_allclose(resampled.bse, fit.bse, rtol=0.3)
    np.testing.assert_allclose(resampled.measurement().se, fit.measurement().se, rtol=0.4)


def test_limits_may_differ_by_row_lie_above_or_be_stated_apart():
    data = biomarker(3000)
    lower = np.where(data.index % 2, 1.5, 1.0)
    cells = np.select(
        [data.r1 < lower, data.r1 > 4], [[f"< {each}".replace(".", ",") for each in lower], ">=4"], data.r1.astype(str)
    )
    fit = betacore.fit(data.assign(r1=cells), assayed("cv", CENSORED))
    assert (abs(fit.params - [-1, 0.2, 0.4, 3.2, 0.1]) < 3 * fit.bse).all()
    worded = data.assign(r1=np.where(data.r1 < lower, "<LOD", cells), lod=lower)
    with pytest.raises(betacore.InputError, match=r'"<LOD" in rows .* "detection_limit"'):
        betacore.fit(worded, assayed("cv", CENSORED))
    assert betacore.fit(worded, assayed("cv", CENSORED | {"detection_limit": "lod"})).params.equals(fit.params)


def test_a_file_with_decimal_commas_keeps_its_limits():
    data = biomarker(limit=1.25).assign(r1=lambda d: d.r1.map(lambda cell: str(cell).replace(".", ",")))
    text = data[["y", "z", "r1"]].to_csv(sep=";", decimal=",", index=False)
    fit = betacore.fit(betacore.read_table(io.BytesIO(text.encode())), assayed("cv", CENSORED))
    np.testing.assert_allclose(
        fit.params, betacore.fit(biomarker(limit=1.25), assayed("cv", CENSORED)).params, rtol=1e-6
    )


def test_the_naive_fit_states_the_value_that_it_puts_in():
    data = biomarker(limit=1.4)
    fit = betacore.fit(data, assayed("cv", CENSORED, estimator="naive"))
    assert "0.9899 for <1.4" in fit.summary()
    filled = data.assign(r1=pd.to_numeric(data.r1, errors="coerce").fillna(1.4 / 2**0.5))
    np.testing.assert_allclose(fit.params, betacore.fit(filled, assayed("cv", estimator="naive")).params)


def test_shapes_of_error_free_covariates_equal_their_columns_written_out():
    data = study().assign(age=lambda d: 50 + 10 * d.z, dose=lambda d: np.exp(d.s1))
    knots = np.quantile(data.age, [0.05, 0.35, 0.65, 0.95])
    columns = dict(zip("abc", Shape("spline", tuple(knots)).columns(data.age.values), strict=True))
    fit = betacore.fit(
        data, model(mean=["age", "dose", "x", ["dose", "x"]], precision=["age"], shape={"age": "spline", "dose": "log"})
    )
    plain = betacore.fit(data.assign(**columns), model(mean=[*"abc", "s1", "x", ["s1", "x"]], precision=[*"abc"]))
    np.testing.assert_allclose([fit.params, fit.bse], [plain.params, plain.bse], atol=1e-6)
    assert list(fit.params["mean"].index[1:]) == ["age", "age'", "age''", "log(dose)", "x", "log(dose):x"]
    tests = fit.tests().set_index("question").df
    assert (
        tests["Does age matter for the mean?"],
        tests["Does age depart from a straight line in the precision?"],
    ) == (3, 2)
    assert tests["Does x matter for the mean?"] == 2


def test_a_curve_is_described_by_contrasts_that_match_its_plot():
    fit = betacore.fit(biomarker(800, curve=u_shape), assayed(shape={"x": "spline"}, precision=[], units={"x": "mg/L"}))
    low, high = fit.effects().query("term == 'x'").itertuples()
    curve = fit.curve("x")
    for row in (low, high):
        before, after = fit.predict(
            pd.concat([biomarker(800)[["z"]].assign(x=float(each)) for each in (row.reference, row.level)])
        )["mean"].values.reshape(2, -1)
        assert row.effect == pytest.approx((after - before).mean(), rel=1e-6) and row.lower > 0 and np.isnan(row.step)
    truth = special.expit(-1 + 0.2 * biomarker(800).z.values + u_shape(curve.value.values[:, None])).mean(axis=1)
    assert np.abs(curve["mean"] - truth)[curve.value.between(1, 4)].max() < 0.02
    first = fit.findings()[0]
    assert (
        f"Where true x is {low.level} rather than {low.reference} mg/L, y is on average {100 * low.effect:.1f} "
        in first
    )
    assert "it departs from a straight line" in first and "For each" not in first


def test_the_straight_line_check_finds_a_curve_and_rarely_invents_one():
    def concern(seed, **options):
        checks = betacore.fit(biomarker(300, seed, **options), assayed(estimator="ql")).checks()
        return checks.query("code == 'straight_line' and latent == 'x'").concern.iloc[0]

    assert np.mean([concern(seed) for seed in range(60)]) <= 0.1
    assert np.mean([concern(seed, curve=u_shape) for seed in range(10)]) >= 0.9


@pytest.mark.slow
def test_predictions_residuals_and_the_envelope_follow_the_fitted_model():
    def turning(x):
        return np.array([-0.9, 2.6]) @ Shape("spline", (1.0, 1.8, 4.0)).columns(x) * 0.5 + 0.5

    analysis = EVERYTHING | {"knots": {"x": [1, 1.8, 4]}, "precision": ["x"]}
    fit = betacore.fit(biomarker(1500, limit=1.2, curve=turning), analysis)
    assert stats.kstest(fit.residuals()["quantile"], "norm").pvalue > 0.05
    new = biomarker(600, 5, limit=1.2, curve=turning)
    table = fit.predict(new.drop(columns="gold"), threshold=0.3)
    assert 0.93 < new.y.between(table.lower, table.upper).mean() < 0.97
    assert table.below.mean() == pytest.approx((new.y < 0.3).mean(), abs=0.04)
    band = betacore.fit(biomarker(150, limit=1.2), assayed("replicates", CENSORED)).envelope(39)
    assert band.failed == 0 and band.p_value > 0.05


def test_sensitivity_keeps_the_scale_the_limits_and_the_mixture():
    def fit(reliability):
        return betacore.fit(
            biomarker(limit=1.2), assayed("reliability", CENSORED | {"components": 2, "reliability": reliability})
        )

    table = fit(0.9).sensitivity(reliabilities=[1, 0.7])
    assert set(table.status) == {"ok"}
    np.testing.assert_allclose(table.query("reliability == 0.7").estimate, fit(0.7).params, atol=1e-4)


@pytest.mark.slow
def test_a_study_like_mine_is_skewed_censored_and_curved_like_mine():
    own = fitted(biomarker(400, limit=1.2, curve=u_shape), EVERYTHING)
    scenarios = scenarios_like(own, [400])
    drawn, mine = scenarios[0].draw(np.random.default_rng(0)).readings[0], own.design.readings[0]
    assert drawn.censoring.mean() == pytest.approx(mine.censoring.mean(), abs=0.05) and np.nanmin(drawn.values) == 1.2
    table = summarise(scenarios, 10, run_study(scenarios, 10, Plan(bootstrapped=0))).query("method == 'pml'")
    assert (table.sound == 10).all() and (table.bias.abs() < 4 * table.bias_mcse).all()


def test_the_fitted_distribution_of_the_readings_matches_them():
    own = fitted(biomarker(3000, limit=1.2), assayed("replicates", CENSORED | MIXTURE))
    values, grid = own.design.readings[0].filled, np.array([1.2, 2, 3, 6])
    expected = [(values[~np.isnan(values)] < each).mean() for each in grid]
    np.testing.assert_allclose(share_below(own.design, own.latent_model, 0, grid), expected, atol=0.015)
    bars, line = distribution_plots(own, Reader())[0].panels[0].layers
    assert np.trapezoid(bars.upper, bars.x) == pytest.approx(np.trapezoid(line.y, line.x), abs=0.02)


def test_the_methods_describe_each_choice():
    text = methods_paragraph([fitted(biomarker(limit=1.2), EVERYTHING | {"knots": {"x": [1, 2, 3.5]}})])
    for words in (
        "knots at 1, 2 and 3.5",
        "log of true x was assumed to be a penalised mixture of 2",
        "multiplicative",
        "censored",
    ):
        assert words in text
    assert "coefficient of variation of 30%" in methods_paragraph(
        [fitted(biomarker(), assayed("cv", {"error_cv": 0.3}))]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", TWO_ASSAYS)
def test_two_latents_may_each_be_flexible_in_every_part_of_the_library(name):
    data = table_for(name, 200)[0]
    fit = betacore.fit(data, TWO_ASSAYS[name])
    effects = fit.effects().set_index("term")
    assert abs(fit.params["mean"].iloc[-1]) < 3 * fit.bse["mean"].iloc[-1] and effects.loc[["x"]].lower.max() > 0
    assert stats.kstest(fit.residuals()["quantile"], "norm").pvalue > 0.05
    new = fit.predict(data[:60].drop(columns="gold"))
    assert data.y[:60].between(new.lower, new.upper).mean() > 0.85


def test_the_recommendation_may_make_each_of_two_latents_flexible():
    stated = {
        name: {"design": "replicates", "surrogates": own} for name, own in (("x", ["r1", "r2"]), ("x2", ["s1", "s2"]))
    }
    chosen = betacore.recommend(two_biomarkers(), model(mean=["x", "x2"], precision=[], latent=stated)).analysis
    assert [each.error for each in chosen.latent.values()] == ["multiplicative"] * 2


@pytest.mark.parametrize(
    ("data", "analysis", "pattern"),
    [
        (
            biomarker().assign(r1=lambda d: d.r1.mask(d.index == 3, 0)),
            assayed(),
            r'"r1" is zero or negative in row 4.*"censored"',
        ),
        (biomarker(limit=1.2), assayed(), r'"<1.2" in row .* "censored"'),
        (biomarker(limit=1.2), assayed("fixed", CENSORED), '"joint"'),
        (biomarker(limit=1.2).replace("<1.2", ">ULOQ"), assayed("cv", CENSORED), "neither a number nor a limit"),
        (biomarker(), assayed("cv", {"error_cv": 30}), "0.15 for 15%"),
        (biomarker(), assayed("cv", {"error": "additive"}), "multiplicative"),
        (biomarker(), assayed(quadrature=50, shape={"x": "spline"}), "fixed quadrature"),
        (
            two_biomarkers(),
            two_assays({"components": 4}, {"components": 4}, shape={"x": "spline", "x2": "spline"}),
            'about 40,000 points.* limit is 30,000: "x" has a mixture distribution and a spline; "x2"',
        ),
        (biomarker(), assayed("replicates", {"error": "additive"}, shape={"x": "log"}), "could be zero or negative"),
        (biomarker(), assayed(shape={"z": "log"}), '"z" is zero or negative in rows'),
        (biomarker(), assayed(knots={"x": [1, 2, 3]}), 'not "spline"'),
        (biomarker(), assayed(shape={"x": "spline"}, knots={"x": [100, 200, 300]}), "Check their units"),
        (biomarker(), assayed(shape={"x": "spline"}, knots={"x": [2, 1, 3]}), "rising order"),
        (study(), model(mean=["group"], shape={"group": "spline"}), "categorical"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(data, analysis, pattern):
    with pytest.raises(betacore.InputError, match=pattern):
        betacore.fit(data, analysis)


def test_a_log_of_a_latent_far_from_zero_needs_no_multiplicative_error():
    data = study(2000).assign(**{name: lambda d, name=name: d[name] + 100 for name in ("r1", "r2", "r3")})
    fit, straight = (betacore.fit(data, model("replicates", shape=shape)) for shape in ({"x": "log"}, {}))
    assert fit.params["mean", "log(x)"] / 101 == pytest.approx(straight.params["mean", "x"], rel=0.01)
