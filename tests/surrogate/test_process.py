"""The parts of the Gaussian process, against finite differences and plain linear algebra."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import projis
from projis._estimator.core.methods.process import particles, regression
from projis._estimator.core.methods.process.answers import weigh
from projis._estimator.core.methods.process.coordinates import Coordinates
from projis._estimator.core.methods.process.evidence import Evidence, Kernel
from projis._estimator.core.methods.process.surrogate import Prediction
from projis._estimator.core.methods.process.warp import Warp

INPUTS = projis.Inputs([stats.lognorm(0.5), stats.uniform(), stats.poisson(3)], {(0, 1): 0.4})
SCALES = Coordinates(INPUTS)


def sample(size, seed):
    x = np.random.default_rng(seed).normal(size=(size, 3))
    a, b, c = INPUTS.transform(x).T
    return x, a * np.exp(b) + np.sqrt(c) - 5


def test_the_gradient_of_the_evidence():
    x, y = sample(25, 0)
    evidence = Evidence(SCALES.read(SCALES.tables, x), y)
    size = len(Kernel.usual(3).parameters)
    flat = np.r_[-7, 0.3, 0.4 * np.random.default_rng(1).normal(size=size)]
    flat[4] = 1.5  # enough noise for a finite difference to be accurate
    numeric = optimize.approx_fprime(flat, lambda flat: evidence.loss(flat)[0], 1e-6)
    assert evidence.loss(flat)[1] == pytest.approx(numeric, abs=1e-4)


def test_predictions_are_those_of_a_conditioned_gaussian():
    (x, y), (new, _) = sample(20, 0), sample(5, 1)
    kernel = Kernel(Kernel.usual(3).parameters + 0.5, Warp(0, 2))
    process = regression.Process(SCALES, kernel, x, y, 1.0, 20)
    t = kernel.extended(
        np.einsum("kpi,ki->pi", SCALES.read(SCALES.tables, np.r_[x, new]), kernel.weights)
    )
    d = np.linalg.norm(t[:, None] - t, axis=2)
    rough, plane, noise, rate = kernel.shares
    matrix = np.exp(-(d**2) / 2) + rough * (1 + rate * d) * np.exp(-rate * d) + plane * t @ t.T + 1
    inverse, links = np.linalg.inv(matrix[:20, :20] + noise * np.eye(20)), matrix[20:, :20]
    values = process.warped(y)
    centred = values - values.mean()
    covariance = centred @ inverse @ centred / 20 * (matrix[20:, 20:] - links @ inverse @ links.T)
    means, sds = process.predict(new)
    assert means == pytest.approx(values.mean() + links @ inverse @ centred, abs=1e-5)
    assert process.covariance(new) == pytest.approx(covariance, rel=1e-3, abs=1e-8)
    assert sds**2 == pytest.approx(covariance.diagonal() + process.noise, rel=1e-3)


def test_an_output_that_spans_decades_is_predicted_in_each():
    x = 2 * np.random.default_rng(0).normal(size=(40, 2))
    process = regression.fit(Coordinates(projis.Inputs(2)), x, np.exp(x @ [1, 0.5]) - 50, -50, None)
    new = np.column_stack([np.arange(6.0), np.zeros(6)])
    assert process.unwarped(process.mean(new)) + 50 == pytest.approx(np.exp(new[:, 0]), rel=0.02)


@given(st.floats(-12, 12), st.floats(-6, 6))
def test_a_warp_rises_through_zero_and_can_be_undone(place, log_width):
    warp, y = Warp(place, log_width), np.array([-30, -1, 0, 0.5, 100])
    assert (np.diff(warp(y)) > 0).all()
    assert warp(y)[2] == pytest.approx(0, abs=1e-12)
    assert warp.inverse(warp(y)) == pytest.approx(y, rel=1e-6, abs=1e-6)


def test_the_chance_is_students():
    z = np.linspace(-30, 30, 41)
    assert Prediction(0, z, np.ones(41)).chance == pytest.approx(special.stdtr(4, z), rel=1e-6)


def test_a_correction_counts_by_its_precision_unless_it_contradicts_the_surrogate():
    assert weigh(0.01, 0.03**2, 0.01, 0) == pytest.approx((0.1, 0.03 * 0.1**0.5))
    assert weigh(0.01, 0.005**2, 0.01, 0) == pytest.approx((1, 0.005))
    assert weigh(0.3, 0.03**2, 0.01, 0) == pytest.approx((1, 0.03))


@given(st.integers(0, 1000))
def test_physical_points_lead_back_to_their_normals(seed):
    u = 2 * np.random.default_rng(seed).normal(size=(5, 3))
    x = INPUTS.transform(u)
    assert INPUTS.transform(INPUTS._normals(x)) == pytest.approx(x, rel=1e-7)
    assert INPUTS._normals(x)[:, :2] == pytest.approx(u[:, :2], abs=1e-3)
    assert INPUTS._step_scores(u)[:, 2] == pytest.approx(INPUTS._normals(x)[:, 2])


@given(st.integers(0, 2**32), st.integers(2, 6))
def test_known_failures_lead_past_a_hill_that_lies_below_the_threshold(seed, n):
    def possible(x):  # every slope near the origin leads to the hill, and the event is x[0] > 5
        return np.maximum(-1 - np.linalg.norm(x, axis=1), 10 * (x[:, 0] - 5))

    failed, rng = 5.5 * np.eye(1, n), np.random.default_rng(seed)
    surrogate = SimpleNamespace(possible=possible)
    x, log_probability = particles.find(surrogate, failed, 400, (2, 4), 40, rng)
    assert len(x) >= 400
    assert x[:, 0].min() >= 5
    assert log_probability == pytest.approx(stats.norm.logsf(5), abs=3)
