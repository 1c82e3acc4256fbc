import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from projis import ell, project
from projis.divergence import partial_kl
from projis.projection import Projection, choose_k, project_on, project_on_mean
from tests.strategies import covariances, seeds


def test_ell_values():
    assert ell([1, np.e, 1 / np.e]) == pytest.approx([0, np.e - 2, 1 / np.e])


def test_both_ends_of_the_spectrum_are_kept():
    result = project(np.diag([1.2, 9.0, 0.9, 0.0025]))
    assert result.variances == pytest.approx([9, 0.0025])
    assert abs(result.directions) == pytest.approx(np.eye(4)[:, [1, 3]])


def test_k_is_at_the_largest_drop():
    assert choose_k([0.007, 0.009, 0.28, 1, 1]) == 2
    assert choose_k([0.3]) == 1


@given(covariances(), seeds, st.integers(1, 6))
def test_no_other_directions_do_better(cov, seed, k):
    k = min(k, len(cov))
    rival = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(cov), k)))[0]
    assert partial_kl(cov, project(cov, k)) <= partial_kl(cov, project_on(cov, rival)) + 1e-9


@given(covariances(), st.floats(0.1, 10))
def test_a_baseline_is_a_change_of_scale(cov, baseline):
    scaled = partial_kl(cov, baseline * project(cov / baseline, 1).matrix())
    assert partial_kl(cov, project(cov, 1, baseline)) == pytest.approx(scaled)


@given(covariances())
def test_algebra_agrees_with_dense_matrices(cov):
    assert project(cov, len(cov)).matrix() == pytest.approx(cov, abs=1e-9)
    low = project(cov, 1, baseline=2.0)
    x = stats.norm.rvs(size=(3, len(cov)), random_state=0)
    assert low.power(x, -1) == pytest.approx(linalg.solve(low.matrix(), x.T).T, abs=1e-8)
    assert low.log_determinant() == pytest.approx(np.linalg.slogdet(low.matrix())[1], abs=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ell(0), "positive"),
        (lambda: project(np.ones(3)), "square"),
        (lambda: project([[1, 2], [2, 1]]), "not positive definite"),
        (lambda: project(np.ones((2, 2))), "not positive definite"),
        (lambda: project([[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: project([[np.nan]]), "NaN"),
        (lambda: project(np.eye(2), k=3), "at most"),
        (lambda: project(np.eye(2), baseline=0), "baseline"),
        (lambda: project_on_mean(np.eye(2), [0, 0]), "mean is zero"),
        (lambda: project_on_mean(np.eye(2), [1, 0, 0]), "shape"),
        (lambda: Projection(np.ones((2, 1)), [1.0]), "orthonormal"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
