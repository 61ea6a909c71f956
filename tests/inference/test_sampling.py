"""Clusters, weights and strata."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import betacore
from tests.simulated import DESIGNS, VISITS, external_pairs, model, study, visits

ESTIMATORS = ["pml", "ml", "rc", "naive", "ql"]
SURVEY = {"cluster": "clinic", "weights": "weight", "strata": "region"}


@pytest.mark.parametrize("design", [each for each in DESIGNS if each != "fixed"])
@pytest.mark.parametrize("estimator", ["pml", "ml", "naive", "ql"])
def test_whole_weights_are_copies_of_rows_on_any_scale(design, estimator):
    data, analysis = study(120).assign(copies=np.arange(120) % 3), model(design, estimator=estimator)
    fits = [
        betacore.fit(data.assign(copies=data.copies * each), analysis | {"weights": "copies"}, external_pairs())
        for each in (1, 1e6)
    ]
    np.testing.assert_allclose([fits[0].params, fits[0].bse], [fits[1].params, fits[1].bse], rtol=1e-6)
    assert fits[0].nobs == 80 and np.isnan(fits[0].llf) and "40 rows with a weight of zero" in fits[0].summary()
    if (design, estimator) != ("external", "ml"):  # where the copies would outweigh the external pairs
        copied = betacore.fit(data.loc[data.index.repeat(data.copies)], analysis, external_pairs())
        np.testing.assert_allclose(fits[0].params, copied.params, atol=2e-4)


def test_a_fixed_calibration_is_weighted_least_squares():
    data = study()
    pairs = data.dropna(subset="gold")
    table = betacore.fit(data, model("fixed", weights="weight")).measurement()
    np.testing.assert_allclose(table.estimate[:2], np.polyfit(pairs.gold, pairs.w, 1, w=pairs.weight**0.5)[::-1])


def influence_by_refits(data, analysis, groups):
    """The derivative of the estimates in each group's weight, which is what a sandwich sums."""

    def estimates(weights):
        return betacore.fit(data.assign(weight=weights), analysis).params.to_numpy()

    moves = [data.weight * 0.02 * (groups == each) for each in np.unique(groups)]
    return np.array([estimates(data.weight + move) - estimates(data.weight - move) for move in moves]) / 0.04


@pytest.mark.parametrize("design", ["known", "row_errors", "joint", "replicates"])
@pytest.mark.parametrize("estimator", [*ESTIMATORS, "gold"])
def test_the_sandwich_is_the_variance_of_each_clusters_true_influence(design, estimator):
    data, analysis = study(240, pairs=96), model(design, estimator=estimator, **SURVEY)
    if estimator == "gold":
        analysis["latent"] = {"x": DESIGNS["joint"]}
    totals, fit = influence_by_refits(data, analysis, data.clinic), betacore.fit(data, analysis)
    expected = sum(4 * np.cov(totals[region::3].T) for region in range(3))
    np.testing.assert_allclose(fit.bse, np.sqrt(expected.diagonal()), rtol=0.01)
    assert fit.df == 9
    np.testing.assert_allclose(fit.conf_int()[1] - fit.params, stats.t.ppf(0.975, 9) * fit.bse)
    np.testing.assert_allclose(fit.pvalues, 2 * stats.t.sf(abs(fit.params / fit.bse), 9))


def test_a_clustered_fractional_regression_matches_statsmodels():
    data = study()
    peer = sm.GLM(data.y, sm.add_constant(data[["z", "w"]]), sm.families.Binomial())
    peer = peer.fit(cov_type="cluster", cov_kwds={"groups": data.clinic, "use_correction": False})
    fit = betacore.fit(data, {"response": "y", "mean": ["z", "w"], "estimator": "ql", "cluster": "clinic"})
    np.testing.assert_allclose([fit.params, fit.bse], [peer.params, peer.bse * (12 / 11) ** 0.5], rtol=1e-5)


def test_a_surveys_empty_cluster_counts_and_a_lone_one_is_noted():
    data, analysis = study(240), {"response": "y", "mean": ["z"], "estimator": "ql"} | SURVEY
    totals = np.vstack([np.zeros(2), influence_by_refits(rest := data[data.clinic > 0], analysis, rest.clinic)])
    domain = betacore.fit(data, analysis | {"filter": "clinic > 0"})
    np.testing.assert_allclose(domain.cov_params(), sum(4 * np.cov(totals[each::3].T) for each in range(3)), rtol=2e-3)
    assert domain.df == 8 and not np.allclose(domain.bse, betacore.fit(rest, analysis).bse, rtol=0.005)

    lone = betacore.fit(data.assign(region=1 * (data.clinic == 0)), analysis)
    totals = influence_by_refits(data, analysis, data.clinic)
    np.testing.assert_allclose(lone.cov_params(), np.outer(totals[0], totals[0]) + 11 * np.cov(totals[1:].T), rtol=2e-3)
    assert '"1" has only one cluster' in lone.summary()


def test_cluster_labels_count_within_their_stratum():
    data = study()
    fits = [betacore.fit(each, model(**SURVEY)) for each in (data, data.assign(clinic=data.clinic // 3))]
    np.testing.assert_allclose(fits[0].bse, fits[1].bse)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"interval": "jackknife"}, {"interval": "bootstrap", "bootstrap": 200}])
def test_external_pairs_bring_their_own_uncertainty(keys):
    data, analysis = study(3000).assign(clinic=np.arange(3000) % 60), model("external", precision=[])
    fit = betacore.fit(data, analysis | {"cluster": "clinic"} | keys, external_pairs())
    plain, exact = betacore.fit(data, analysis, external_pairs()), betacore.fit(data, model(precision=[]))
    assert fit.bse["mean", "x"] == pytest.approx(plain.bse["mean", "x"], rel=0.2) and fit.df == 59
    assert fit.bse["mean", "x"] > 2 * exact.bse["mean", "x"]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_jackknife_is_that_of_separate_fits(estimator):
    data, analysis = study(), model("joint", estimator=estimator, **SURVEY)
    fit, changes = betacore.fit(data, analysis | {"interval": "jackknife"}), []
    for clinic in range(12):
        factor = np.where(data.region == clinic % 3, 4 / 3, 1) * (data.clinic != clinic)
        changes.append(betacore.fit(data.assign(weight=data.weight * factor), analysis).params - fit.params)
    np.testing.assert_allclose(fit.bse, np.sqrt(0.75 * (np.array(changes) ** 2).sum(axis=0)), rtol=0.01)
    assert "jackknife of the clusters within strata, with t on 9 degrees" in fit.summary()


@pytest.mark.slow
def test_the_bootstrap_of_two_clusters_in_each_stratum_agrees_with_the_sandwich():
    data = visits(80).assign(stratum=lambda d: d.patient.str[1:].astype(int) // 2)
    analysis = VISITS | {"cluster": "patient", "strata": "stratum"}
    fit, sandwich = betacore.fit(data, analysis | {"interval": "bootstrap"}), betacore.fit(data, analysis)
    np.testing.assert_allclose(fit.bse[:3], sandwich.bse[:3], rtol=0.12)
    np.testing.assert_allclose(np.ptp(fit.conf_int(), axis=1)[:3], np.ptp(sandwich.conf_int(), axis=1)[:3], rtol=0.15)


@pytest.mark.slow
def test_clustered_intervals_cover_where_plain_ones_do_not():
    def coverage(**keys):
        limits = (betacore.fit(visits(seed=seed), VISITS | keys).conf_int().loc["mean", "z"] for seed in range(200))
        return np.mean([lower < 0.2 < upper for lower, upper in limits])

    assert coverage() < 0.87 and 0.91 <= coverage(cluster="patient") <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("design", ["external", "joint", "replicates"])
def test_standard_errors_allow_for_the_first_stage(design):
    """So few rows say anything about the error that nearly all of the slope's variance comes from them."""

    def fit(seed):
        data = study(2000, seed, pairs=40).assign(r2=lambda d: d.r2[:40], r3=np.nan)
        return betacore.fit(data, model(design, precision=[]), study(40, 1000 + seed, 40))

    slopes, errors = np.array([(each.params["mean", "x"], each.bse["mean", "x"]) for each in map(fit, range(60))]).T
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(slopes.std(), rel=0.25)


def test_joint_tests_use_f_and_say_when_there_are_too_few_degrees_of_freedom():
    data, analysis = study(), model(mean=["group", "x"], estimator="ml", cluster="clinic")
    fit = betacore.fit(data, analysis)
    group, precision = fit.tests().itertuples()
    assert (group.f, group.denominator_df) == (pytest.approx(group.wald * 10 / 22), 10) and np.isnan(group.lr)
    assert group.wald_p == pytest.approx(stats.f.sf(group.f, 2, 10))
    assert precision.wald_p == pytest.approx(fit.pvalues["precision", "x"])
    crowded = betacore.fit(data.assign(group=list("abcde") * 40), analysis | {"cluster": "region"}).tests().iloc[0]
    assert np.isnan(crowded.wald_p) and "4 coefficients" in crowded.note and "only 2 degrees" in crowded.note


@pytest.mark.parametrize("keys", [{"cluster": "clinic"}, {"weights": "weight"}, {"strata": "region"}])
def test_what_needs_independent_rows_says_so_and_shows_no_number(keys):
    fit = betacore.fit(study(), model(estimator="ml", interval="profile", **keys))
    assert "profile likelihood does not apply" in fit.summary() and "Log-likelihood" not in fit.summary()
    with pytest.raises(betacore.InputError, match="independent, unweighted rows"):
        betacore.compare([fit])
    band, plain = fit.envelope(19), betacore.fit(study(), model(estimator="ml")).envelope(19)
    np.testing.assert_allclose(band.lower, plain.lower)
    assert "assumes independent, unweighted rows" in band.note and not plain.note


def test_few_clusters_warn_until_the_jackknife_is_used():
    def codes(**keys):
        return [note.code for note in betacore.fit(study(), model(cluster="clinic", **keys)).notes]

    assert (codes(), codes(interval="jackknife")) == (["few_clusters"], [])


@pytest.mark.parametrize("interval", ["wald", "jackknife"])
def test_sensitivity_respects_the_design(interval):
    def fit(reliability):
        return betacore.fit(
            study(),
            model(latent={"x": DESIGNS["reliability"] | {"reliability": reliability}}, interval=interval, **SURVEY),
        )

    table = fit(0.9).sensitivity(reliabilities=[0.7])
    np.testing.assert_allclose(table[["lower", "upper"]], fit(0.7).conf_int(), atol=1e-3)


def test_a_clusters_influence_tracks_a_real_refit():
    data, analysis = visits(40), VISITS | {"cluster": "patient"}
    fit = betacore.fit(data, analysis)
    for row in fit.influence().drop_duplicates("cluster")[:5].itertuples():
        key = tuple(row.cluster_moves.split(": "))
        real = (betacore.fit(data[data.patient != row.cluster], analysis).params - fit.params)[key] / fit.bse[key]
        assert row.cluster_shift == pytest.approx(real, rel=0.25, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "keys", "words"),
    [
        ({"weight": pd.Series([1, -2] + [1] * 198)}, {"weights": "weight"}, ['"weight" is negative in row 2', "use 0"]),
        ({"weight": 0}, {"weights": "weight"}, ["Too few rows", "weight of zero"]),
        ({"clinic": [1, 2] * 100}, {"cluster": "clinic"}, ['only 2 clusters of "clinic"', "ordinary covariate"]),
        ({}, {"cluster": "region", "strata": "region"}, ["no degrees of freedom", "swapped"]),
        ({}, {"cluster": "clinik"}, ['"clinic"']),
    ],
)
def test_an_unusable_design_is_refused_with_its_remedy(changes, keys, words):
    with pytest.raises(betacore.InputError) as refusal:
        betacore.fit(study().assign(**changes), model(**keys))
    assert [word for word in words if word not in str(refusal.value)] == []
