import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import projis


def first(x):
    return x[:, 0]


def run(model=first, inputs=3, **options):
    return projis.probability(model, inputs, **{"above": 3.0, "budget": 1000, "rng": 0} | options)


def test_a_certain_event_gives_one():
    result = run(lambda x: np.full(len(x), 4.0))
    assert (result.value, result.reliable, result.interval[1]) == (1, True, 1)


@pytest.mark.parametrize("model", [lambda x: np.zeros(len(x)), lambda x: -(x[:, 0] ** 2)])
def test_an_event_never_seen_gives_zero_and_a_bound(model):
    with pytest.warns(projis.ReliabilityWarning, match="never seen"):
        result = run(model)
    assert (result.value, result.reliable) == (0, False)
    assert 3 / result.calls < result.interval[1] < 0.05


def test_above_is_strict_and_below_is_not():
    inputs = [stats.bernoulli(0.01)]
    assert run(inputs=inputs, above=0).value == pytest.approx(0.01, rel=0.2)
    assert run(inputs=inputs, above=None, below=0).value == pytest.approx(0.99, abs=0.002)


def test_infinite_outputs_are_ordered_like_any_other():
    result = run(lambda x: np.where(x[:, 0] > 3, np.inf, np.where(x[:, 0] < 0, -np.inf, x[:, 0])))
    assert result.value == pytest.approx(stats.norm.sf(3), rel=0.1)


def scribbling(x):
    y = x[:, 0].copy()
    x[:] = 0
    return y


@pytest.mark.parametrize("model", [scribbling, lambda x: list(x[:, 0]), lambda x: x[:, :1]])
def test_the_form_of_the_answer_does_not_matter(model):
    assert run(model).value == run().value


@pytest.mark.parametrize("n", [3, 332])  # 332 points are in the first round
@pytest.mark.parametrize("model", [lambda x: x[0] + x[1], lambda x: x.sum(), lambda x: 2 * x[0]])
def test_a_function_of_one_point_is_named(model, n):
    with pytest.raises(projis.ModelError, match="vectorized=False"):
        run(model, n, gradient=lambda x: x)


def test_a_function_of_scalars_is_named():
    with pytest.raises(projis.ModelError, match="vectorized=False"):
        run(lambda a, b: max(a, b), {"a": stats.norm(), "b": stats.norm()})


@pytest.mark.filterwarnings("ignore::projis.ReliabilityWarning")
@pytest.mark.parametrize("method", ["sampling", "auto", "surrogate"])
def test_the_least_budget_is_named_and_does(method):
    least = 30
    with pytest.raises(ValueError, match=f"budget={least}"):
        run(budget=least - 1, method=method)
    assert run(budget=least, method=method).value == pytest.approx(stats.norm.sf(3), rel=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"below": 9}, "below"),
        ({"above": None}, "Give a threshold"),
        ({"above": np.nan}, "single number"),
        ({"above": [1, 2]}, "single number"),
        ({"method": "kriging"}, "method must be"),
        ({"batch": 0}, "batch"),
        ({"rtol": 0}, "rtol"),
        ({"budget": 1000.5}, "whole number"),
        ({"workers": 0}, "workers"),
        ({"on_error": "ignore"}, "on_error"),
        ({"inputs": 0}, "at least 1"),
        ({"inputs": stats.norm()}, "in a list"),
        ({"model": 3}, "must be a function"),
        ({"gradient": lambda x: x[:, 0]}, "gradient returned shape"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(**options)


def test_rtol_stops_early_however_large_the_budget():
    result = run(rtol=0.01, budget=10**7)
    assert result.relative_error <= 0.01
    assert result.calls < 5000
    assert "ran out" in run(rtol=1e-6).warnings[0]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::projis.ReliabilityWarning")
@settings(max_examples=40)
@given(
    st.sampled_from(
        [np.floor, np.sign, np.tanh, np.cos, np.exp, lambda z: z > 4, lambda z: np.maximum(z, 2)]
    ),
    st.integers(1, 30),
    st.floats(-6, 6),
    st.integers(30, 500),
    st.sampled_from([None, 0.1]),
    st.booleans(),
)
def test_any_run_keeps_to_its_budget(shape, n, threshold, budget, rtol, mean):
    sizes = []

    def model(x):
        sizes.append(len(x))
        return shape(x.max(axis=1) if n % 2 else x[:, 0])

    if mean:
        result = projis.expectation(model, n, budget=budget, rtol=rtol, rng=n)
    else:
        result = run(model, n, above=threshold, budget=budget, rtol=rtol, method="sampling", rng=n)
        assert 0 <= result.interval[0] <= result.interval[1] <= 1
    assert result.interval[0] <= result.value <= result.interval[1]
    assert sum(sizes) == result.calls <= budget
    assert min(sizes) > 0


def test_the_result_explains_itself():
    inputs = {"<b>": stats.norm(10, 2), "idle": stats.uniform(), "c": 1.0}
    result = run(lambda **v: v["<b>"] + v["c"], inputs, above=17)
    assert result.importance["<b>"] > 0.95
    assert (result.failure_points["<b>"] > 16).all()
    assert result.reliability_index == pytest.approx(3, abs=0.02)
    assert "reliability index" in repr(result)
    assert "<b>" not in result._repr_html_()
    again = projis.Estimate.from_json(result.to_json())
    assert again.to_json() == result.to_json()
    assert [ax.get_title() for ax in again.plot().axes] == ["Estimate", "Model calls", "Inputs"]
