import numpy as np
import pytest
from scipy import optimize, special, stats

import betacore
from betacore.analysis import as_analysis
from betacore.data.sample.preparing import prepare
from betacore.inference.fitting import fit_sample
from betacore.inference.uncertainty import resampling
from tests.simulated import external_pairs, model, study


def test_profile_limits_match_a_brute_force_search():
    data = study(40)
    fit = betacore.fit(data, {"response": "y", "mean": ["z"], "interval": "profile"})

    def held(slope):
        def loss(free):
            mu, phi = special.expit(free[0] + slope * data.z), np.exp(free[1])
            return -stats.beta.logpdf(data.y, mu * phi, (1 - mu) * phi).sum()

        return 2 * (fit.llf + optimize.minimize(loss, [0, 2]).fun)

    for alpha in (0.05, 0.2):
        assert [held(limit) for limit in fit.conf_int(alpha).loc["mean", "z"]] == pytest.approx(
            [stats.chi2.isf(alpha, 1)] * 2, abs=0.01
        )
    assert fit.pvalues["mean", "z"] == pytest.approx(stats.chi2.sf(held(0), 1), rel=1e-3)


@pytest.mark.parametrize("link", ["log", "sqrt", "identity"])
def test_likelihood_ratios_equal_those_of_refitted_models(link):
    def fit(**keys):
        full = {"mean": ["group", "x"], "precision": ["z", "x"], "latent_given": ["z"], "precision_link": link}
        return betacore.fit(study(), model("replicates", estimator="ml", **full | keys))

    tests = fit().tests()
    assert list(tests.df) == [2, 2]
    np.testing.assert_allclose(
        tests.lr, [2 * (fit().llf - less.llf) for less in (fit(mean=["x"]), fit(precision=[]))], atol=2e-3
    )


def test_joint_wald_tests_ignore_the_reference_level():
    one, other = (betacore.fit(study(), model(mean=["group", "x"], categorical={"group": level})) for level in "ab")
    np.testing.assert_allclose(one.tests().wald, other.tests().wald, rtol=1e-4)
    assert one.tests().wald_p[1] == pytest.approx(one.pvalues["precision", "x"])
    assert one.tests().lr.isna().all()


def test_with_few_pairs_the_profile_is_wider_and_agrees_with_its_p_value():
    data, analysis = study(pairs=15), model("joint", estimator="ml")
    wald, profile = betacore.fit(data, analysis), betacore.fit(data, analysis | {"interval": "profile"})
    assert np.ptp(profile.conf_int().loc["mean", "x"]) > 1.05 * np.ptp(wald.conf_int().loc["mean", "x"])
    assert "few_pairs" not in [note.code for note in profile.notes]
    key = "precision", "x"
    assert abs(profile.conf_int(profile.pvalues[key]).loc[key]).min() < 0.01 * profile.bse[key]


def test_a_limit_that_the_data_cannot_set_is_infinite():
    latent = {"x": {"design": "known", "surrogate": "w", "reliability": 0.45}}
    fit = betacore.fit(study(40, seed=1), model(latent=latent, precision=[], estimator="ml", interval="profile"))
    assert fit.status == "ok" and fit.conf_int().loc[("precision", "Intercept"), 1] == np.inf


@pytest.mark.parametrize("estimator", ["pml", "ml", "rc", "naive", "gold"])
def test_the_row_bootstrap_agrees_with_the_standard_errors(estimator):
    data, analysis = study(300, pairs=150), model("joint", precision=[], estimator=estimator, bootstrap=120)
    fit = betacore.fit(data, analysis | {"interval": "bootstrap"})
    np.testing.assert_allclose(fit.bse, betacore.fit(data, analysis).bse, rtol=0.3)
    assert "120 bootstrap resamples, of which 0 failed" in fit.summary()


def test_the_row_bootstrap_keeps_the_pairs_redoes_the_calibration_and_counts_failures(monkeypatch):
    seen, real = [], resampling.try_solve

    def watched(design, *arguments):
        seen.append(design.readings[0].pairs)
        return real(design, *arguments) if len(seen) % 4 else None

    monkeypatch.setattr(resampling, "try_solve", watched)
    for design, pairs in (("fixed", 50), ("external", 60)):
        seen.clear()
        fitted = fit_sample(prepare(study(), as_analysis(model(design, interval="bootstrap")), external_pairs()))
        assert {each.shape for each in seen} == {(2, pairs)} and len({each.sum() for each in seen}) == 40
        assert any("10 failed" in note.message and note.severity == "warning" for note in fitted.own_notes)


def test_only_likelihoods_of_the_same_data_are_compared():
    full, small = (
        betacore.fit(study(), model(estimator="ml")),
        betacore.fit(study(), model(estimator="ml", precision=[])),
    )
    table = betacore.compare([full, small])
    assert list(table.parameters) == [8, 7] and table.aic[0] == pytest.approx(16 - 2 * full.llf)
    for other in (
        model(estimator="naive"),
        model(estimator="ml", filter="z > -2"),
        model("replicates", estimator="ml"),
    ):
        with pytest.raises(betacore.InputError, match="cannot be compared"):
            betacore.compare([full, betacore.fit(study(), other)])
