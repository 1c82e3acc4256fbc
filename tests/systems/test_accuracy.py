"""Systems against closed forms. `make bench` runs the benchmark models over many seeds."""

import numpy as np
import pytest
from scipy import stats

import projis
from projis.cases._events import mean_over
from tests.event_problems import bent, union, walk_exceeds

tail = stats.norm.sf
AXES = stats.ortho_group.rvs(20, random_state=0)
pytestmark = pytest.mark.filterwarnings("error::projis.ReliabilityWarning")


def run(model, inputs=20, **options):
    return projis.probability(
        model, inputs, **{"system": "any", "budget": 3000, "rng": 0} | options
    )


def check(result, truth, error):
    assert result.relative_error < error
    assert abs(result.value - truth) < 4.5 * result.stderr


def turned(x, count=3):
    return x @ AXES[:, :count]


@pytest.mark.long
def test_the_largest_of_many_and_its_modes():
    limits = np.linspace(4, 5, 100)
    result = run(lambda x: x, 100, above=limits)
    check(result, union(*limits), 0.01)
    shares = tail(limits) / union(*limits)  # which rest on over a thousand points
    assert (abs(result.modes - shares) < 4 * np.sqrt(shares / 1000)).all()


@pytest.mark.sweep(3)
@pytest.mark.parametrize(("system", "needed"), [(2, 2), (4, 4), ("all", 5)])
def test_several_outputs_together(system, needed):
    threshold = stats.norm.isf(1e-5 ** (1 / needed))
    result = run(lambda x: turned(x, 5), above=threshold, system=system)
    check(result, stats.binom.sf(needed - 1, 5, tail(threshold)), 0.03)
    assert needed - 1e-9 <= result.modes.sum() < needed + 0.1


@pytest.mark.long
def test_a_response_over_time_with_nearly_equal_neighbours():
    def path(x):  # straight between the steps, so that its maximum is that of the walk
        steps = np.linspace(0, 19, 951)
        return x.cumsum(axis=1) @ np.array([np.interp(steps, range(20), e) for e in np.eye(20)])

    check(run(path, above=16), walk_exceeds(20, 16), 0.02)


@pytest.mark.long
def test_ten_thousand_outputs_of_which_most_are_copies():
    columns = np.r_[np.zeros(9999, int), 1]
    result = run(lambda x: x[:, columns], 2, above=4, budget=600)
    check(result, union(4, 4), 0.05)
    assert result.modes[[0, -1]] == pytest.approx(0.5, abs=0.1)


def test_units_constants_and_idle_modes_do_not_matter():
    def model(x):
        a, b, c = turned(x).T
        return np.column_stack(
            [1e9 * a, 1e-3 * np.exp(b), 1e9 * a, 0 * a, c, 7 + 0 * a, np.tanh(c)]
        )

    result = run(model, above=[4e9, 1e-3 * np.exp(4.2), 4e9, 0, 1e6, 8, 2])
    check(result, union(4, 4.2), 0.01)
    assert not result.modes[3:].any()


def test_an_output_that_always_passes_is_no_condition():
    result = run(lambda x: np.c_[turned(x, 2), np.ones(len(x))], above=[2, 2, 0], system="all")
    check(result, tail(2) ** 2, 0.01)


def test_an_output_that_is_zero_until_it_fails_is_found():
    def model(x):
        return {"sag": x[:, 0], "plastic strain": np.maximum(x[:, 1] + x[:, 2] - 4 * 2**0.5, 0)}

    result = run(model, 5, above={"sag": 4.5, "plastic strain": 0})
    check(result, union(4.5, 4), 0.05)


def test_sizes_fail_on_both_sides():
    result = run(lambda x: abs(np.add(turned(x), [0, 0.3, 1])), above=[4, 4.2, 5])
    each = tail([4, 3.9, 4]) + tail([4, 4.5, 6])
    check(result, 1 - np.prod(1 - each), 0.01)


@pytest.mark.long
def test_curved_modes():
    def model(x):
        a, b, c, d, e, f = turned(x, 6).T
        return np.column_stack([a + 0.25 * b**2 - 5, c - 0.5 * d**2 - 3.5, e * f - 8])

    product = mean_over(stats.norm.pdf, lambda t: 2 * tail(8 / t), 0.1, 12)
    check(run(model, above=0), bent(-0.25, 5, 1) + bent(0.5, 3.5, 1) + product, 0.03)


def test_modes_that_are_themselves_maxima():
    result = run(lambda x: turned(x, 8).reshape(-1, 2, 4).max(axis=2), above=4, budget=10_000)
    check(result, union(*[4] * 8), 0.03)


def test_below_mirrors_above():
    assert run(lambda x: -turned(x), below=-4).value == run(turned, above=4).value


def test_a_likely_event_has_modes_too():
    result = run(turned, above=[-1, 0, 9])
    truth = union(-1, 0)
    check(result, truth, 0.01)
    assert result.modes == pytest.approx(tail([-1, 0, 9]) / truth, abs=0.1)


def test_subset_simulation_has_modes_too():
    result = run(lambda x: x[:, :2], 5000, above=[3, 9], budget=2000)
    assert result.method == "subset simulation"
    assert result.modes == pytest.approx([1, 0])


@pytest.mark.sweep(3)
@pytest.mark.parametrize("form", ["array", "by output", "by input"])
def test_gradients_serve_for_more_inputs_than_calls(form):
    n, names = 1500, [f"x{i}" for i in range(1500)]
    slopes = np.linalg.qr(np.random.default_rng(0).standard_normal((n, 2)))[0]

    def model(**x):
        y = np.column_stack(list(x.values())) @ slopes
        return {"a": y[:, 0], "b": y[:, 1]} if form == "by output" else y

    def gradient(**x):
        whole = np.broadcast_to(slopes.T, (len(x["x0"]), 2, n))
        if form == "by input":
            return dict(zip(names, whole.transpose(2, 0, 1), strict=True))
        return whole if form == "array" else {"b": whole[:, 1], "a": whole[:, 0]}

    inputs = dict.fromkeys(names, stats.norm())
    check(run(model, inputs, above=4, gradient=gradient, budget=1000), union(4, 4), 0.05)
