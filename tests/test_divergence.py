import numpy as np
import pytest
from hypothesis import given
from scipy import integrate, stats

from projis import cases, project
from projis.divergence import conditional_kl, gaussian_kl, partial_kl, psi
from tests.strategies import covariances


@given(covariances())
def test_against_dense_formulas(cov):
    n, other = len(cov), project(cov, 1, baseline=1.5)
    dense, shift = other.matrix(), np.arange(n)
    expected = np.linalg.slogdet(dense)[1] + np.trace(np.linalg.solve(dense, cov))
    assert partial_kl(cov, other) == pytest.approx(expected, abs=1e-8)
    assert 2 * psi(other) == pytest.approx(np.trace(dense) - np.linalg.slogdet(dense)[1] - n)
    twice = expected - np.linalg.slogdet(cov)[1] - n + shift @ np.linalg.solve(dense, shift)
    assert gaussian_kl(shift, cov, 0 * shift, dense) == pytest.approx(twice / 2)


def test_conditional_divergence_against_quadrature():
    case, target, proposal = cases.linear(1), stats.truncnorm(3, np.inf), stats.norm(2.5, 0.8)
    truth = integrate.quad(lambda t: target.pdf(t) * (target.logpdf(t) - proposal.logpdf(t)), 3, 12)
    ours = conditional_kl(case.value, case.mean, case.cov, [2.5], [[0.64]])
    assert ours == pytest.approx(truth[0])
