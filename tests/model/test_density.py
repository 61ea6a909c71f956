import numpy as np
import pytest
from scipy import special, stats

from betacore.model.response.beta import Beta
from betacore.model.response.links import LINKS, PRECISION_LINKS
from betacore.model.response.response import Response
from betacore.model.response.stirling import Remainder

Y = np.array([1e-6, 0.02, 0.3, 0.5, 0.9, 0.9999])
ETA = np.array([-2.0, -1.5, 0.3, 0.0, 1.0, 1.4])
ZETA = np.array([0.5, 2.0, 4.0, 6.0, 3.0, 1.0])
INVERSES = {
    "logit": special.expit,
    "probit": stats.norm.cdf,
    "cloglog": stats.gumbel_l.cdf,
    "loglog": stats.gumbel_r.cdf,
    "cauchit": stats.cauchy.cdf,
}
PRECISIONS = {"log": np.exp, "sqrt": np.square, "identity": np.positive}
every_family = pytest.mark.parametrize("names", [(link, other) for link in LINKS for other in PRECISION_LINKS])


def test_remainders_match_the_special_functions():
    x = np.geomspace(1e-8, 300, 200)
    expected = [
        special.gammaln(x) - (x - 0.5) * np.log(x) + x - 0.5 * np.log(2 * np.pi),
        x * (special.psi(x) - np.log(x)) + 0.5,
        x**2 * special.polygamma(1, x) - x - 0.5,
    ]
    found = Remainder(np.log(x))
    first, second = found.derivatives
    np.testing.assert_allclose([found.value, first, second - first], expected, atol=1e-9, rtol=0)


@every_family
def test_density_and_tails_match_scipy(names):
    mu, phi = INVERSES[names[0]](ETA), PRECISIONS[names[1]](ZETA)
    beta, upper = stats.beta(mu * phi, (1 - mu) * phi), Y > 0.4
    np.testing.assert_allclose(Beta(*names).density(Response.of(Y), (ETA, ZETA)).value, beta.logpdf(Y), atol=1e-9)
    tail = Beta(*names).log_tail(Response.of(Y), (ETA, ZETA), upper)
    np.testing.assert_allclose(tail, np.where(upper, beta.logsf(Y), beta.logcdf(Y)), atol=1e-9)


@every_family
def test_derivatives_match_finite_differences(names):
    def at(d_eta, d_zeta):
        density = Beta(*names).density(Response.of(Y), (ETA + d_eta, ZETA + d_zeta))
        return np.vstack([density.value, density.derivatives()])

    by_eta, by_zeta = (at(1e-5, 0) - at(-1e-5, 0)) / 2e-5, (at(0, 1e-5) - at(0, -1e-5)) / 2e-5
    expected = [by_eta[0], by_zeta[0], by_eta[1], by_zeta[1], by_zeta[2]]
    np.testing.assert_allclose(at(0, 0)[1:], expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("link", LINKS)
def test_links_invert_far_into_both_tails(link):
    tails = np.log([1e-40, 1e-9, 0.2])
    y = Response(np.r_[tails, np.log1p(-np.exp(tails))], np.r_[np.log1p(-np.exp(tails)), tails])
    mean = LINKS[link].mean(LINKS[link].predictor(y))
    np.testing.assert_allclose([mean.log_mu, mean.log_rest], y.logs, rtol=1e-9)


def test_draws_follow_the_beta_distribution_even_with_a_tiny_shape():
    family, rng = Beta("logit", "log"), np.random.default_rng(0)
    eta, zeta = np.full(20_000, 4.0), np.full(20_000, 1.0)
    y = family.draw(None, (eta, zeta), rng)
    assert y.log_rest.min() < -40  # closer to 1 than a double can be
    assert stats.kstest(np.exp(family.log_tail(y, (eta, zeta), eta > 0)), "uniform").pvalue > 0.01
