"""Twelve models on which the estimator's targets were set."""

import numpy as np
from scipy import linalg, special, stats

from benchmarks.models import exact
from benchmarks.models.model import (
    FieldModel,
    by_name,
    distances,
    exponential_correlation,
    joined,
    lognormal,
)
from projis import Inputs

TIMES = 0.05 * np.arange(1, 301)
IMPULSE_RESPONSE = np.exp(-0.1 * np.pi * TIMES) * np.sin(2 * np.pi * TIMES) / 4
DUHAMEL = np.triu(linalg.toeplitz(IMPULSE_RESPONSE))


def shaking(pulses):
    """An oscillator of 1 Hz and 5% damping: its displacement each way, at 300 instants."""
    displacement = pulses @ DUHAMEL
    return np.hstack([displacement, -displacement])


def hysteresis(forces, stiffness=36, damping=0.6, hardening=0.2, yield_point=0.7, step=0.02):
    """The same for a bilinear spring. Each force acts for two steps of the integrator."""
    position, velocity, elastic = np.zeros((3, len(forces)))
    history = []
    for force in np.repeat(forces.T, 2, axis=0):
        spring = stiffness * (hardening * position + (1 - hardening) * elastic)
        velocity = velocity + step * (force - damping * velocity - spring)
        elastic = np.clip(elastic + step * velocity, -yield_point, yield_point)
        history.append(position := position + step * velocity)
    displacement = np.array(history[1::2]).T
    return np.hstack([displacement, -displacement])


def cell_delay(shifts):
    """The delay of one memory cell, from the threshold voltages of its six transistors."""
    mismatch = shifts[..., 0] - shifts[..., 1]
    linear = shifts @ [0.7, -0.5, 0.3, 0.3, -0.2, 0.1]
    return linear + 0.06 * mismatch**2 + 0.05 * shifts[..., 2] * shifts[..., 3]


def memory(shifts):
    return cell_delay(shifts.reshape(len(shifts), 18, 6))


def _memory_reference(field):
    cell, error = exact.by_shifts(cell_delay, 6, field.threshold, batches=500)
    return 1 - (1 - cell) ** 18, error


DEPTHS, UNIT_WEIGHT, SIN_COS_30 = np.linspace(0.05, 5, 100), 20, 0.433


def slope(strength):
    """Shear stress over undrained strength, on 100 slip planes of a slope of 30°."""
    return UNIT_WEIGHT * DEPTHS * SIN_COS_30 / strength


def _slope_reference(field):
    def logarithm(normals):
        return np.log(slope(field.inputs.transform(normals)))

    centre = logarithm(np.zeros((1, field.n)))[0]
    limits = np.log(field.threshold) - centre
    return exact.union_of_half_spaces(logarithm(np.eye(field.n)) - centre, limits)


PLACES = (np.arange(100) + 0.5) / 100


def diffusion(conductivity):
    """The temperature along a heated rod of 100 cells, whose ends are held at zero."""
    resistance = 1 / conductivity
    divide = resistance @ PLACES / resistance.sum(axis=1)  # where the flux changes sign
    return np.cumsum((divide[:, None] - PLACES) * resistance, axis=1) / len(PLACES)


def pert(durations):
    """Four crews, six phases. Each starts a phase when it and its neighbour end the last."""
    finish, *phases = durations.reshape(len(durations), 6, 4).transpose(1, 0, 2)
    for phase in phases:
        finish = phase + np.maximum(finish, finish[:, [3, 0, 1, 2]])
    return finish


def queue(times):
    """The wait of each of 50 customers, by Lindley's recursion."""
    waits = [np.zeros(len(times))]
    for service, gap in zip(*np.split(times.T, 2), strict=True):
        waits.append(np.maximum(waits[-1] + service - gap, 0))
    return np.column_stack(waits[1:])


def _queue_reference(field, service=0.7):
    step = stats.laplace_asymmetric(1 / np.sqrt(service), scale=np.sqrt(service))
    return exact.walk_exceeds(step.cdf, 50, field.threshold, floor=0)


_rng = np.random.default_rng(5)
LAYERS = [_rng.normal(size=(a, b)) / c for a, b, c in [(100, 64, 7), (64, 32, 6), (32, 10, 4)]]
IMAGE = _rng.normal(size=100)
DELTAS, FACTORS = _rng.normal(size=50) / 7, np.linalg.qr(_rng.normal(size=(50, 50)))[0]
GAMMAS = 0.25 * 0.85 ** np.arange(50) * np.resize([1, 1, -1], 50)


def _logits(pixels):
    for layer in LAYERS[:-1]:
        pixels = (pixels @ layer).clip(min=0)
    return pixels @ LAYERS[-1]


LABEL = _logits(IMAGE).argmax()


def network(noise):
    """By how much each wrong class of a ReLU classifier leads the right one."""
    logits = _logits(IMAGE + noise)
    return (logits - logits[:, LABEL, None])[:, np.arange(10) != LABEL]


def options(moves):
    """The loss of a book of options, to second order in 50 risk factors."""
    factors = moves @ FACTORS
    return factors @ DELTAS + factors**2 @ GAMMAS


def pareto(claims):
    return claims.sum(axis=1)


def lognormals(terms):
    return terms.sum(axis=1)


FIBRE = stats.weibull_min(5)


def bundle(strengths):
    """Minus the strength of a bundle whose unbroken fibres share the load equally."""
    unbroken = np.arange(strengths.shape[1], 0, -1)
    return -np.max(np.sort(strengths, axis=1) * unbroken, axis=1)


def _bundle_reference(field):
    """The k-th weakest fibre must be below load / (n − k + 1): a chain of binomial counts."""
    n, counts = field.n, np.arange(field.n + 1)
    broken, before = np.eye(1, n + 1)[0], 0.0
    for k in range(1, n + 1):
        now = -FIBRE.logsf(-field.threshold / (n - k + 1))
        chance, before = -special.expm1(before - now), now
        broken = broken @ stats.binom.pmf(counts - counts[:, None], n - counts[:, None], chance)
        broken[:k] = 0
    return broken.sum(), 0.0


def _field(law, places, length):
    return joined(([law] * len(places), exponential_correlation(distances(places), length)))


STANDARD = by_name(
    FieldModel(
        shaking, Inputs(300), 4.8,
        "first passage of a linear oscillator under white noise",
        lambda field: exact.union_of_half_spaces(shaking(np.eye(300)), field.threshold),
    ),
    FieldModel(
        memory, Inputs(108), 6,
        "the slowest of 18 memory cells, each of six transistors",
        _memory_reference,
    ),
    FieldModel(
        slope, _field(lognormal(100, 0.25), DEPTHS, 1), 1.2,
        "an infinite slope whose strength is a random field",
        _slope_reference,
    ),
    FieldModel(
        network, Inputs([stats.norm(0, 0.3)] * 100), 1.2,
        "a neural classifier that noise on its input misleads",
        exact.shifted(10, 300),
    ),
    FieldModel(
        diffusion, _field(lognormal(1, 0.5), PLACES, 0.1), 0.34,
        "the hottest point of a rod of random conductivity",
        exact.shifted(5),
    ),
    FieldModel(
        pert, Inputs([lognormal(1 + 0.3 * (task % 5), 0.4) for task in range(24)]), 23,
        "the finish of a project network of 24 tasks",
        exact.shifted(60, 300),
    ),
    FieldModel(
        queue, Inputs([stats.expon(0, 0.7)] * 50 + [stats.expon()] * 50), 20,
        "the longest wait among 50 customers of an M/M/1 queue",
        _queue_reference,
    ),
    FieldModel(
        hysteresis, Inputs([stats.norm(0, 9)] * 200), 1.17,
        "first passage of an oscillator that yields",
        exact.by_design_points,
    ),
    FieldModel(
        options, Inputs(50), 6.3,
        "the delta–gamma loss of a book of options",
        lambda field: exact.quadratic_exceeds(DELTAS, GAMMAS, field.threshold),
    ),
    FieldModel(
        pareto, Inputs([stats.lomax(2.5)] * 10), 100,
        "the sum of ten Pareto claims",
        lambda field: exact.sum_exceeds([stats.lomax(2.5)] * 10, field.threshold),
    ),
    FieldModel(
        bundle, Inputs([FIBRE] * 20), -8.9,
        "the strength of a bundle of 20 brittle fibres",
        _bundle_reference,
    ),
    FieldModel(
        lognormals, Inputs([lognormal(1, 0.2)] * 100), 108,
        "the sum of 100 lognormal terms",
        lambda field: exact.sum_exceeds([lognormal(1, 0.2)] * 100, field.threshold),
    ),
)  # fmt: skip
