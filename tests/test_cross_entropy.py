import numpy as np
import pytest
from scipy import integrate, stats

from projis import cross_entropy

NORMAL = np.array([0.8, 0.6, 0.0])


def score(x):
    return x @ NORMAL


def test_the_closed_form_against_quadrature():
    first, second = cross_entropy.deterministic(NORMAL, 2, rho=0.2)
    assert first.level == pytest.approx(stats.norm.isf(0.2))
    mean, square = (
        integrate.quad(lambda t, k=k: t**k * stats.norm.pdf(t) / 0.2, first.level, 12)[0]
        for k in (1, 2)
    )
    assert first.proposal.mean == pytest.approx(mean * NORMAL)
    assert second.level == pytest.approx(stats.norm.isf(0.2, mean, np.sqrt(square - mean**2)))


@pytest.mark.parametrize("covariance", ["full", "diagonal", "projected"])
def test_sampling_converges_to_the_closed_form(covariance):
    truth = list(cross_entropy.deterministic(NORMAL, 2, rho=0.4, covariance=covariance))
    options = {"M": 200_000, "pilot": 100_000, "covariance": covariance, "rng": 0}
    for run in (
        cross_entropy.stochastic(score, 3, 2, rho=0.4, **options),
        cross_entropy.fixed_levels(score, 3, [step.level for step in truth], **options),
    ):
        for step, exact in zip(run, truth, strict=True):
            assert step.level == pytest.approx(exact.level, abs=0.02)
            assert step.proposal.mean == pytest.approx(exact.proposal.mean, abs=0.03)
            assert step.proposal.cov.matrix() == pytest.approx(
                exact.proposal.cov.matrix(), abs=0.05
            )


def test_given_directions_are_kept():
    (step,) = cross_entropy.stochastic(
        score, 3, 1, M=500, covariance="projected", directions=np.eye(3, 2)
    )
    assert np.array_equal(step.proposal.cov.directions, np.eye(3, 2))


def test_a_collapse_is_named():
    with pytest.raises(cross_entropy.CollapseError, match="effective points in dimension 50"):
        list(cross_entropy.stochastic(lambda x: x[:, 0], 50, 1, M=200, rng=0))
    with pytest.raises(cross_entropy.CollapseError, match="0 of 200"):
        list(cross_entropy.fixed_levels(score, 3, [9.0], M=200, rng=0))


@pytest.mark.parametrize("option", [{"rho": 1}, {"covariance": "sparse"}])
def test_bad_options_are_refused_at_the_call(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        cross_entropy.stochastic(score, 3, 1, M=10, **option)
