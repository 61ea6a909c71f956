import subprocess
import sys

import numpy as np
import pytest
from statsmodels.genmod.families import links
from statsmodels.othermod.betareg import BetaModel

import betacore
from tests.simulated import DESIGNS, KNOWN, external_pairs, model, runaway, study

PEER_LINKS = {
    "logit": links.Logit,
    "probit": links.Probit,
    "cloglog": links.CLogLog,
    "loglog": links.LogLog,
    "cauchit": links.Cauchy,
}
CORRECTED = ["pml", "ml", "rc"]


@pytest.mark.parametrize("link", PEER_LINKS)
def test_naive_and_gold_match_statsmodels(link):
    data = study()
    for estimator, column in (("naive", "w"), ("gold", "gold")):
        rows = data.dropna(subset=column)
        matrix = np.c_[np.ones(len(rows)), rows.z, rows[column]]
        peer = BetaModel(rows.y.values, matrix, exog_precision=matrix[:, ::2], link=PEER_LINKS[link]())
        peer = peer.fit(disp=0, gtol=1e-7)
        fit = betacore.fit(data, model("joint", link=link, estimator=estimator))
        np.testing.assert_allclose(fit.params, peer.params, atol=1e-5)
        np.testing.assert_allclose(fit.bse, peer.bse, rtol=1e-3)
        assert (fit.llf, fit.nobs) == (pytest.approx(peer.llf, abs=1e-6), len(rows))


@pytest.mark.parametrize("estimator", CORRECTED)
@pytest.mark.parametrize("error", [{"error_variance": 0}, {"reliability": 1}, {"error_sd": 1e-6}])
def test_zero_error_is_plain_beta_regression(estimator, error):
    latent = {"x": {"design": "known", "surrogate": "w", **error}}
    plain = betacore.fit(study(), model(estimator="naive"))
    fit = betacore.fit(study(), model(latent=latent, estimator=estimator))
    np.testing.assert_allclose(fit.params, plain.params, atol=1e-6)
    np.testing.assert_allclose(fit.bse, plain.bse, rtol=0.4 if estimator == "rc" else 1e-3)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ["pml", "ml"])
def test_the_correction_recovers_the_truth(design, estimator):
    data, analysis = study(4000, pairs=1500), model(design, mean=["z", "group", "x"], precision=["z", "x"])
    fit = betacore.fit(data, analysis | {"estimator": estimator}, external_pairs())
    assert (abs(fit.params - [-0.6, 0.3, 0.2, 0, 0.4, 3, 0.2, 0.15]) < 3.5 * fit.bse).all()


@pytest.mark.parametrize("estimator", [*CORRECTED, "naive"])
def test_units_row_order_and_reflection_change_nothing(estimator):
    data, analysis = study(), model("joint", estimator=estimator)
    base = betacore.fit(data, analysis)
    moved = data.assign(y=100 - 100 * data.y, z=data.z * 1e-6, w=data.w * 1e6, gold=data.gold * 1e6)[::-1]
    fit = betacore.fit(moved, analysis | {"bounds": [0, 100]})
    factor = np.array([-1, -1e-6, -1e6, 1, 1e6])
    np.testing.assert_allclose(fit.params * factor, base.params, atol=1e-5)
    if estimator != "rc":
        np.testing.assert_allclose(fit.bse * abs(factor), base.bse, rtol=1e-3)


def test_a_negative_slope_and_a_large_offset_are_handled():
    data = study()
    latent = {"x": KNOWN | {"intercept": 1e6 - 2, "slope": -1.5}}
    fit = betacore.fit(data.assign(w=1e6 - data.w), model(latent=latent))
    np.testing.assert_allclose(fit.params, betacore.fit(data, model()).params, atol=1e-6)


@pytest.mark.slow
def test_the_calibration_bootstrap_is_seeded_and_matches_the_sampling_spread():
    analysis = model("joint", estimator="rc", bootstrap=10)
    first, again, other = (betacore.fit(study(), analysis | {"seed": seed}) for seed in (1, 1, 2))
    assert first.bse.equals(again.bse) and not first.bse.equals(other.bse)
    fits = [betacore.fit(study(seed=seed), analysis | {"seed": seed}) for seed in range(120)]
    spread = np.std([fit.params for fit in fits], axis=0)
    np.testing.assert_allclose(np.mean([fit.bse for fit in fits], axis=0), spread, rtol=0.15)


@pytest.mark.parametrize(
    "keys", [{}, {"estimator": "ml"}, {"precision_link": "sqrt"}, {"precision_link": "identity"}, {"precision": ["x"]}]
)
def test_runaway_precision_shows_no_tests(keys):
    data, analysis = runaway()
    fit = betacore.fit(data, analysis | keys)
    assert fit.status == "precision_unbounded"
    assert fit.pvalues.isna().all() and fit.conf_int().isna().all(axis=None)
    assert "accounts for all the scatter" in fit.summary() and "Intercept" not in fit.summary()
    with pytest.raises(betacore.InputError, match="without limit"):
        fit.envelope()


def test_a_false_maximum_of_the_plain_rule_is_flagged():
    data, analysis = runaway()
    fit = betacore.fit(data, analysis | {"quadrature": 10})
    assert fit.status != "ok" or "coarse_quadrature" in [note.code for note in fit.notes]


def test_a_lone_row_in_both_submodels_has_unbounded_precision():
    data = study(40).assign(site=["lone"] + ["main"] * 39)
    assert (
        betacore.fit(data, {"response": "y", "mean": ["site"], "precision": ["site"]}).status == "precision_unbounded"
    )


def test_the_result_reads_like_statsmodels_and_leaves_the_data_alone():
    data = study()
    fit = betacore.fit(data, model(mean=["group", "x", ["group", "x"]], categorical={"group": "b"}, derive={"q": "z"}))
    assert list(fit.params["mean"].index) == ["Intercept", "group[a]", "group[c]", "x", "group[a]:x", "group[c]:x"]
    np.testing.assert_allclose(fit.conf_int(0.1)[1] - fit.params, 1.6448536 * fit.bse)
    np.testing.assert_allclose(np.diag(fit.cov_params()), fit.bse**2)
    assert data.equals(study())


def test_importing_the_library_loads_no_front_end():
    code = "import betacore, sys; print({'streamlit', 'plotly', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
