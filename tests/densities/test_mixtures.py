import numpy as np
import pytest
from hypothesis import given
from scipy import stats

from projis.densities import Mixture, TruncatedMixture
from projis.densities._fitting import allocate, fit_mixture
from tests.strategies import covariances

PAIR = Mixture([3, 1], [[0, 0], [3, 1]], [[[1, 0.6], [0.6, 1]], 0.2 * np.eye(2)])


@given(covariances())
def test_density_against_scipy(cov):
    n = len(cov)
    mixture = Mixture([1, 3], [np.zeros(n), np.ones(n)], [cov, np.eye(n)])
    x = mixture.sample(20, 0)
    first, second = stats.multivariate_normal(cov=cov), stats.multivariate_normal(np.ones(n))
    assert mixture.logpdf(x) == pytest.approx(np.log(first.pdf(x) / 4 + 3 * second.pdf(x) / 4))


def test_the_truncated_sampler_and_density_agree():
    density = TruncatedMixture(PAIR, [(0.5, 4), (-1, 2)])
    axes = [low + (np.arange(500) + 0.5) * (high - low) / 500 for low, high in density.bounds]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    mass = np.exp(density.logpdf(grid)) * 3.5 * 3 / 500**2
    assert mass.sum() == pytest.approx(1, abs=1e-4)
    assert density.sample(100_000, 0).mean(axis=0) == pytest.approx(mass @ grid, abs=0.012)
    assert density.logpdf([[0, 0]]) == -np.inf


def test_a_box_that_holds_nothing_is_refused():
    with pytest.raises(ValueError, match="inside the box"):
        TruncatedMixture(PAIR, [(20, 21), (20, 21)])


def test_a_weighted_fit_recovers_the_mixture():
    rng = np.random.default_rng(0)
    x = rng.uniform(-5, 6, (40_000, 2))
    fit = fit_mixture(x, np.exp(PAIR.logpdf(x)), np.eye(2), 6, rng)
    fresh = PAIR.sample(5000, rng)
    assert np.mean(PAIR.logpdf(fresh) - fit.logpdf(fresh)) < 0.03


def test_shares_that_give_zero_variance_are_found():
    x = np.random.default_rng(0).uniform(-5, 6, (40_000, 2))
    shares = allocate(PAIR.component_logpdf(x), 2 * PAIR.logpdf(x), np.zeros(2))
    assert shares == pytest.approx([0.75, 0.25], abs=0.01)
