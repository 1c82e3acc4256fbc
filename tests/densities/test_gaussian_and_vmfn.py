import numpy as np
import pytest
from hypothesis import given
from scipy import stats

from projis import project
from projis.densities import VMFN, Gaussian, standard_logpdf
from tests.strategies import covariances


@given(covariances())
def test_gaussian_against_scipy(cov):
    density = Gaussian(np.arange(len(cov)), project(cov, 2, baseline=0.7))
    dense = stats.multivariate_normal(density.mean, density.cov.matrix())
    x = density.sample(4000, 0)
    assert density.logpdf(x) == pytest.approx(dense.logpdf(x))
    white = np.linalg.solve(np.linalg.cholesky(dense.cov), (x - density.mean).T)
    assert white @ white.T / 4000 == pytest.approx(np.eye(len(cov)), abs=0.11)


def test_gaussian_refuses_wrong_shapes():
    with pytest.raises(ValueError, match="mean of shape"):
        Gaussian(np.zeros(3), project(np.eye(2)))
    with pytest.raises(ValueError, match=r"\(points, 2\)"):
        Gaussian(np.zeros(2), project(np.eye(2))).logpdf(np.zeros(2))


@pytest.mark.parametrize(("n", "kappa"), [(2, 0.3), (5, 8.0), (100, 35.0), (100, 900.0)])
def test_vmfn_against_scipy(n, kappa):
    direction = np.full(n, n**-0.5)
    density = VMFN(direction, kappa, 3.0, 7.0)
    angles, radii = stats.vonmises_fisher(direction, kappa), stats.nakagami(3.0, scale=7**0.5)
    x = density.sample(5000, 0)
    r = np.linalg.norm(x, axis=1)
    unit, theirs = x / r[:, None], angles.rvs(5000, random_state=1)
    expected = angles.logpdf(unit) + radii.logpdf(r) - (n - 1) * np.log(r)
    assert density.logpdf(x) == pytest.approx(expected)
    assert stats.kstest(r, radii.cdf).pvalue > 1e-3
    for axis in (direction, np.eye(n)[0]):
        assert stats.ks_2samp(unit @ axis, theirs @ axis).pvalue > 1e-3


def test_vmfn_is_a_density_in_high_dimension():
    density = VMFN(np.eye(2000)[0], 10.0, 1000.0, 2000.0)
    x = density.sample(2000, 0)
    assert np.exp(standard_logpdf(x) - density.logpdf(x)).mean() == pytest.approx(1, abs=0.03)


def test_vmfn_fit_recovers_the_parameters():
    fit = VMFN.fit(VMFN(np.eye(30)[0], 20.0, 9.0, 40.0).sample(50_000, 0))
    assert [fit.concentration, fit.shape, fit.spread] == pytest.approx([20, 9, 40], rel=0.03)
