import numpy as np
import pytest
from scipy import stats

from projis import cases
from projis.cases import _asian
from projis.projection import spectrum


@pytest.mark.parametrize(
    ("make", "value", "length", "variances"),
    [
        (cases.linear, 1.3498980e-3, 3.28309865, [0.07055919, 1]),
        (cases.parabola, 1.5086097e-3, 1.9017367, [0.00749173, 0.00897805, 0.2768992, 1]),
        (cases.banana, 1, 0, [9, 0.0025, 1]),
    ],
)
def test_known_moments(make, value, length, variances):
    case = make(100)
    assert [case.value, np.linalg.norm(case.mean)] == pytest.approx([value, length], rel=1e-7)
    assert spectrum(case.cov).variances[: len(variances)] == pytest.approx(variances, rel=1e-6)


def test_known_values_of_the_financial_cases():
    assert cases.portfolio(100).value == pytest.approx(1.8241601e-3, rel=1e-7)
    assert cases.portfolio(100, fraction=0.24).value == pytest.approx(2.5294025e-3, rel=1e-7)
    option = cases.asian(100)
    assert abs(option.value - 0.01876763) < 3 * option.value_error < 2e-5


def test_one_date_is_black_scholes():
    d = (np.log(50 / 55) + (0.05 + 0.005) * 0.5) / (0.1 * 0.5**0.5)
    price = 50 * stats.norm.cdf(d) - 55 * np.exp(-0.025) * stats.norm.cdf(d - 0.1 * 0.5**0.5)
    assert cases.asian(1).value == pytest.approx(price)


@pytest.mark.parametrize(
    ("case", "bound"),
    [
        (cases.linear(3), 1),
        (cases.parabola(4), 1),
        (cases.portfolio(5), 1),
        (cases.asian(4), 12),
        (cases.banana(3, bend=0.1, variance=0.5), 8),
    ],
    ids=lambda case: getattr(case, "name", ""),
)
def test_sampler_and_moments_against_brute_force(case, bound):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2_000_000, case.dimension))
    phi = case.phi(x)
    assert abs(phi.mean() - case.value) < 4 * stats.sem(phi)
    brute, ours = x[bound * rng.random(len(x)) < phi][:20_000], case.sample(100_000, rng)
    for feature in [*np.eye(case.dimension), np.ones(case.dimension)]:
        assert stats.ks_2samp(brute @ feature, ours @ feature).pvalue > 1e-4
    assert stats.ks_2samp(brute.max(axis=1), ours.max(axis=1)).pvalue > 1e-4
    assert (case.phi(ours) > 0).all()
    white = spectrum(case.cov).power(ours - case.mean, -0.5)
    assert white.mean(axis=0) == pytest.approx(0, abs=0.015)
    assert np.cov(white.T) == pytest.approx(np.eye(case.dimension), abs=0.035)


def test_the_cap_of_the_asian_sampler_cuts_a_negligible_share():
    option, rng = _asian._Option(100, 0.1, 55.0), np.random.default_rng(1)
    mode = option.mode()

    def pilot():
        x = mode + rng.standard_normal((_asian.PILOT, 100))
        return np.exp(option.log_phi(x) - x @ mode)

    cap = _asian.MARGIN * pilot().max()
    weights = np.concatenate([pilot() for _ in range(25)])
    assert np.maximum(weights - cap, 0).sum() / weights.sum() < 1e-5


def test_a_custom_case_matches_the_closed_form():
    mine = cases.from_function(lambda x: x[:, 0] >= 2, 6, active=1, rng=0)
    truth = stats.truncnorm(2, np.inf)
    assert abs(mine.value - stats.norm.sf(2)) < 4 * mine.value_error
    assert abs(mine.mean[0] - truth.mean()) < 4 * mine.moment_error
    assert np.diag(mine.cov) == pytest.approx([truth.var(), 1, 1, 1, 1, 1], abs=0.005)
    assert stats.kstest(mine.sample(2000, 0)[:, 0], truth.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("phi", "message"),
    [
        (lambda x: np.zeros(len(x)), "never or too rarely positive"),
        (lambda x: x[:, 0], "between 0 and bound"),
        (lambda x: np.full(len(x), np.nan), "nan"),
        (lambda x: x > 0, "one value per row"),
    ],
)
def test_a_bad_integrand_is_named(phi, message):
    with pytest.raises(ValueError, match=message):
        cases.from_function(phi, 3)


@pytest.mark.parametrize(
    ("cut", "values"),
    [(False, [5.3620138153, 68.7268825571]), (True, [3.7962491508, 66.3915258326])],
)
def test_muller_brown_integrals(cut, values):
    landscape = cases.muller_brown(cut=cut)
    assert [landscape.log_integral(beta) for beta in (0.05, 0.5)] == pytest.approx(values, abs=1e-8)


@pytest.mark.parametrize("landscape", [cases.muller_brown(), cases.double_well(3)])
def test_minima_and_hessians_describe_the_energy(landscape):
    steps = 1e-5 * np.random.default_rng(0).normal(size=(5, len(landscape.bounds)))
    for point, hessian in zip(landscape.minima, landscape.hessians, strict=True):
        rise = landscape.energy(point + steps) - landscape.energy(point[None])
        assert rise == pytest.approx(np.einsum("pi,ij,pj->p", steps, hessian, steps) / 2, rel=1e-3)
