"""Distributions from outside are believed only as far as their quantiles lead back."""

import numpy as np
import openturns as ot
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import projis
from projis import Inputs

normal = stats.norm
SCORES = np.array([-9, -6.5, -3, 0.3, 3, 6.5, 9.0])


def mixture(unit):
    return ot.Mixture([ot.Normal(3 * unit, unit), ot.Normal(6 * unit, unit)], [0.7, 0.3])


def joint(copula):
    return ot.JointDistribution([ot.Normal()] * copula.getDimension(), copula)


def first(x):
    return x[:, 0]


def total(x):
    return x.sum(axis=1)


class Careless(stats.rv_continuous):
    """A normal law whose quantiles are a twentieth too far out."""

    _pdf, _cdf, _sf = (staticmethod(f) for f in (normal.pdf, normal.cdf, normal.sf))

    def _ppf(self, q):
        return 1.05 * special.ndtri(q)


@pytest.mark.parametrize("unit", [1e-12, 1e-13])
def test_a_mixture_in_tiny_units(unit):
    result = projis.probability(first, [mixture(unit)], above=10 * unit, budget=100, rng=0)
    assert result.reliable
    assert result.value == pytest.approx(0.7 * normal.sf(7) + 0.3 * normal.sf(4), rel=0.02)


@given(st.integers(-30, 30))
def test_quantiles_do_not_depend_on_the_unit(exponent):
    unit, scores = 10.0**exponent, SCORES[1:-1, None]
    expected = Inputs([mixture(1)]).transform(scores)
    assert Inputs([mixture(unit)]).transform(scores) / unit == pytest.approx(expected, abs=2e-3)


def test_wrong_quantiles_of_any_origin_are_mended():
    assert Inputs([Careless()()]).transform(SCORES[:, None])[:, 0] == pytest.approx(SCORES, 1e-3)
    inputs = Inputs({"a": normal(), "b": lambda a: Careless()(loc=a)})
    points = inputs.transform(np.column_stack([np.ones(7), SCORES]))
    assert points["b"] == pytest.approx(1 + SCORES, rel=1e-3)


def summed():
    """Its quantiles stop at 75.8, which it exceeds with a probability of 7.5e-6."""
    return ot.LogNormal(0, 1) + ot.Normal(0, 0.3)


@pytest.mark.sweep(3)
@pytest.mark.parametrize(
    "ask",
    [
        lambda: projis.probability(total, [summed(), normal(0, 5)], above=85, budget=100, rng=0),
        lambda: projis.probability(
            lambda x: (x / [85, 4.5]).max(axis=1), [summed(), normal()], above=1, rng=0, budget=200
        ),
        lambda: projis.quantile(total, [summed(), normal(0, 5)], upper=1e-6, budget=100, rng=0),
        lambda: projis.expectation(
            lambda x: np.maximum(total(x) - 70, 0), [summed(), normal(0, 5)], budget=2000, rng=0
        ),
        lambda: projis.probability(total, [ot.Poisson(3), normal()], above=27, budget=100, rng=0),
        lambda: projis.probability(total, joint(ot.GumbelCopula(2)), above=15, budget=100, rng=0),
    ],
    ids=["in the tail", "beside another mode", "quantile", "expectation", "discrete", "copula"],
)
def test_a_tail_that_is_cut_off_is_flagged(ask):
    with pytest.warns(projis.ReliabilityWarning, match="The tail of (input 0|the copula) is cut"):
        assert not ask().reliable


def test_a_cut_that_is_too_far_out_to_matter_is_not_flagged():
    result = projis.probability(first, [summed()], above=10, budget=100, rng=0)
    assert result.reliable
    assert result.value == pytest.approx(summed().computeComplementaryCDF(10), rel=0.02)


@pytest.mark.parametrize(
    "copula",
    [
        ot.MinCopula(2),
        ot.BlockIndependentCopula([ot.IndependentCopula(1), ot.MinCopula(2)]),
        ot.OrdinalSumCopula([ot.ClaytonCopula(2), ot.MinCopula(2)], [0.6]),
        ot.MarshallOlkinCopula(0.3, 0.6),
    ],
    ids=lambda copula: copula.getClassName(),
)
def test_a_copula_without_a_density_is_refused(copula):
    with pytest.raises(ValueError, match="must have a density"):
        Inputs(joint(copula))


@pytest.mark.parametrize(
    "copula",
    [ot.ClaytonCopula(-0.9), ot.OrdinalSumCopula([ot.FrankCopula(3), ot.ClaytonCopula(2)], [0.5])],
    ids=lambda copula: copula.getClassName(),
)
def test_a_copula_whose_density_has_edges_is_accepted(copula):
    normals = special.ndtri(stats.qmc.Sobol(2, rng=0).random(1024))
    uniforms = special.ndtr(Inputs(joint(copula)).transform(normals))
    for corner in [0.3, 0.4], [0.45, 0.8], [0.7, 0.9]:
        share = (uniforms < corner).all(axis=1).mean()
        assert share == pytest.approx(copula.computeCDF(corner), abs=0.01)


@pytest.mark.parametrize("copula", [ot.GumbelCopula(5), ot.ClaytonCopula(5), ot.FrankCopula(20)])
def test_known_points_far_out_under_a_copula_are_placed_right(copula):
    inputs, u = Inputs(joint(copula)), np.array([[5, 1], [6, -1], [-5, 1], [0.3, 4.0]])
    assert inputs._normals(inputs.transform(u)) == pytest.approx(u, abs=0.02)


@pytest.mark.parametrize(
    "law",
    [
        lambda a: stats.binom(1000, 0.01 + 0 * a),
        lambda a: stats.poisson(3 + 0 * a),
        lambda a: stats.make_distribution(stats.triang)(c=0.3 + 0 * a),
        lambda a: stats.f(5, 10 + 0 * a),
        lambda a: stats.beta(0.5, 0.5 + 0 * a),
        lambda a: mixture(1e-13 + 0 * float(a)),
    ],
    ids=["binom", "poisson", "triang", "f", "beta", "mixture"],
)
def test_a_conditional_input_has_the_tails_of_a_plain_one(law):
    conditional = Inputs({"a": normal(), "b": law}).transform(np.column_stack([SCORES, SCORES]))
    plain = Inputs([law(0.0)]).transform(SCORES[:, None])[:, 0]
    assert conditional["b"] == pytest.approx(plain, rel=2e-3, abs=0)


def test_conditional_counts_at_the_score_nine():
    laws = {"b": lambda a: stats.binom(1000, 0.01), "c": lambda a: stats.poisson(3)}
    point = Inputs({"a": normal()} | laws).transform([[0, 9, 9]])
    assert (point["b"], point["c"]) == (49, 29)
