"""Correlations that are singular, as those of smooth random fields are."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import projis
from projis import Inputs

normal = stats.norm
PLACES = np.linspace(0, 1000, 51)
SMOOTH = 0.3 + 0.7 * np.exp(-(((PLACES[:, None] - PLACES) / 150) ** 2))
TWINS = Inputs({"a": normal(1, 2), "b": normal(), "c": normal()}, {("a", "b"): 1})


@given(st.integers(2, 12), st.integers(1, 11), st.integers(0, 1000))
def test_a_matrix_of_any_rank_is_reproduced(n, rank, seed):
    loadings = np.random.default_rng(seed).standard_normal((n, min(rank, n - 1)))
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    factor = Inputs([normal()] * n, loadings @ loadings.T).transform(np.eye(n))
    assert factor.T @ factor == pytest.approx(loadings @ loadings.T, abs=1e-6)


@pytest.mark.parametrize(("law", "back"), [(normal(), np.positive), (stats.lognorm(0.3), np.log)])
def test_the_mean_of_a_smooth_field(law, back):
    inputs, spread = Inputs([law] * 51, SMOOTH), 0.3 if back is np.log else 1
    logs = np.log1p(SMOOTH * np.expm1(spread**2)) / spread**2 if back is np.log else SMOOTH
    threshold = 4 * spread * np.sqrt(logs.mean())
    result = projis.probability(lambda x: back(x).mean(1), inputs, above=threshold, rng=0)
    assert result.reliable
    assert result.value == pytest.approx(normal.sf(4), rel=0.01)
    assert projis.Estimate.from_json(result.to_json()).value == result.value


@pytest.mark.parametrize("kind", ["pearson", "spearman", "copula"])
@pytest.mark.parametrize("df", [None, 4])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_correlation_of_one_makes_inputs_move_together(kind, df, sign):
    x = Inputs([normal()] * 3, {(0, 2): sign}, kind=kind, df=df).sample(100, rng=0)
    assert x[:, 0] == pytest.approx(sign * x[:, 2], abs=1e-6)


def test_what_needs_a_density_says_so_and_the_rest_is_right():
    index, spread = 4, np.hypot(3, 4)
    result = projis.probability(
        lambda a, b, c: a + b + 4 * c, TWINS, above=1 + index * spread, budget=1000, rng=0
    )
    assert result.value == pytest.approx(normal.sf(index), rel=0.02)
    assert result.design_point == pytest.approx({"a": 5.8, "b": 2.4, "c": 3.2}, rel=0.02)
    assert result.sensitivity["c"]["mean"] == pytest.approx(-4 / spread, rel=0.05)
    with pytest.raises(KeyError, match="determined by others"):
        result.sensitivity["a"]
    with pytest.raises(ValueError, match="needs a joint density"):
        result.reweight({"a": normal(1, 2), "b": normal(), "c": normal()})


def test_known_points_must_obey_the_correlation():
    def ask(points):
        known = points, points["a"] + points["c"]
        return projis.probability(lambda a, b, c: a + c, TWINS, above=10, budget=40, known=known)

    points = {name: column.round(4) for name, column in TWINS.sample(30, rng=0).items()}
    assert ask(points).value == pytest.approx(normal.sf(9 / 5**0.5), rel=0.05)
    points["b"][7] += 1
    with pytest.raises(ValueError, match=r"Row 7 .* determined by the others"):
        ask(points)


def test_a_matrix_that_was_typed_with_three_decimals_is_mended_only_slightly():
    inputs = Inputs([normal()] * 51, SMOOTH.round(3))
    assert inputs.copula_correlation == pytest.approx(SMOOTH, abs=0.005)
    with pytest.raises(ValueError, match="not positive definite"):
        Inputs([normal()] * 51, SMOOTH.round(1))
