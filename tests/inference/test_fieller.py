"""Fieller's intervals. benchmarks/fieller.py measures their coverage at length."""

import numpy as np
import pytest
from scipy import stats

import betacore
from benchmarks import fieller, studies
from betacore.inference.uncertainty.fieller import Fieller
from tests.simulated import model, study
from tests.tools import methods_paragraph


def test_it_is_the_textbook_interval_of_a_ratio():
    top, bottom, (top_sd, bottom_sd) = 0.4, 0.6, (0.05, 0.08)
    ratio, t = top / bottom, stats.t.ppf(0.975, 20)
    parts = ratio, -ratio * bottom_sd / bottom, bottom_sd / bottom, (top_sd / bottom) ** 2, 0, 20
    found = Fieller(*(np.array([each]) for each in parts))
    roots = np.roots([bottom**2 - (t * bottom_sd) ** 2, -2 * top * bottom, top**2 - (t * top_sd) ** 2])
    np.testing.assert_allclose(found.at(0.95)[:, 0], np.sort(roots))
    assert found.z[0] == pytest.approx(top / top_sd)
    assert Fieller(*(np.array([each]) for each in (ratio, -0.6 * ratio, 0.6, 0.01, 0, 20))).at(0.95)[1, 0] == np.inf


@pytest.mark.parametrize("keys", [{}, {"weights": "weight"}, {"impute": 3}, {"random": "clinic"}])
def test_an_interval_reaches_zero_at_its_p_value_and_leans_away_from_it(keys):
    data = study(150).assign(r2=lambda table: table.r2.head(40), z=lambda table: table.z.mask(table.index > 135))
    latent = {"x": {"design": "replicates", "surrogates": ["r1", "r2"]}}
    fit = betacore.fit(data, model(latent=latent, precision=[], mean=["x", "z", "group"], interval="fieller", **keys))
    lower, upper = fit.conf_int().loc["mean", "x"]
    assert upper - fit.params["mean", "x"] > 1.2 * (fit.params["mean", "x"] - lower)
    for term in ("z", "group[b]"):
        assert fit.conf_int(fit.pvalues["mean", term]).loc["mean", term].abs().min() < 1e-4
    assert "Fieller intervals [" in methods_paragraph([fit._fitted])


def test_the_recommendation_takes_it_where_no_profile_is_possible_or_quick():
    data, analysis, _ = studies.few_repeats(np.random.default_rng(0))
    data = data.assign(weight=1 + data.index % 3, site=data.index % 40)
    chosen = [
        betacore.recommend(data, analysis | keys).analysis.interval
        for keys in ({}, {"weights": "weight"}, {"random": "site"})
    ]
    assert chosen == ["profile", "fieller", "fieller"]


@pytest.mark.slow
def test_it_holds_the_slope_where_walds_interval_is_too_low():
    shares = np.nanmean([fieller.misses(studies.few_repeats, {}, seed) for seed in range(300)], axis=0)
    assert shares[1] > 0.07 and 0.01 < shares[3] + shares[4] < 0.065
