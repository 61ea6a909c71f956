import numpy as np
import pytest
from scipy import stats

from betacore.diagnostics.agreement import correlation, intraclass_correlation, kappa


def test_the_intraclass_correlation_of_shrout_and_fleiss():
    """Their six targets and four judges (Psychological Bulletin, 1979), for which they give 0.17."""
    ratings = np.array([[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7.0]])
    assert intraclass_correlation(ratings.T, 0.95).value == pytest.approx(0.17, abs=0.005)


def test_its_interval_covers_when_some_readings_are_missing():
    rng, covered = np.random.default_rng(0), []
    for _ in range(1000):
        values = rng.normal(size=40) + rng.normal(0, 0.5, (3, 40))
        values[2, 15:] = np.nan
        _, lower, upper = intraclass_correlation(values, 0.95)
        covered.append(lower < 0.8 < upper)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)


def test_kappa_is_the_agreement_beyond_chance():
    first, second = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [20, 5, 10, 15], axis=1)
    assert kappa(first, second, 0.95).value == pytest.approx((0.7 - 0.5) / (1 - 0.5))


def test_the_correlation_and_its_interval_are_scipys():
    pairs = np.random.default_rng(0).normal(size=(2, 30)).cumsum(axis=0)
    expected = stats.pearsonr(*pairs)
    assert correlation(pairs, 0.9) == pytest.approx((expected.statistic, *expected.confidence_interval(0.9)))
