"""Series systems written as ``min(g1, g2, …) <= 0``, with margins in different units.

The margin of smallest scale is the output nearly everywhere, and hides the others. Each
probability comes from closed forms or quadrature.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special, stats

from projis import Inputs
from projis import marginal as law
from projis.cases._events import mean_over, tail
from tests.event_problems import bent, normal, union

N = stats.norm


@dataclass(frozen=True)
class System:
    """``ratio`` is roughly the largest standard deviation of a margin over the smallest."""

    model: Callable
    inputs: object
    ratio: float
    value: float


def weakest(*margins):
    return reduce(np.minimum, margins)


def given(variable, chance):
    """The mean of ``chance`` over one physical variable."""
    return mean_over(normal, lambda z: chance(variable.isf(tail(z))), -8, 12)


def either(*chances):
    return reduce(lambda p, q: p + q - p * q, chances)


def turned(margins, k, n, ratio, value):
    """Margins of k coordinates, along directions that are turned at random in n dimensions."""
    axes = np.linalg.qr(np.random.default_rng([k, n, 9]).standard_normal((n, k)))[0]
    return System(lambda x: weakest(*margins(*(x @ axes).T)), n, ratio, value)


def _beam():
    """Bending in N·m and deflection in m, under one load."""
    load = law("gumbel", mean=10e3, std=1.5e3)
    fy, E = law("lognormal", mean=355e6, std=30e6), law("lognormal", mean=210e9, std=25e9)
    return System(
        lambda q, fy, E: weakest(2.9e-4 * fy - q * 5**2 / 8, 0.033 - 5 * q * 5**4 / 384 / E / 4e-5),
        {"q": load, "fy": fy, "E": E},
        4e6,
        given(
            load,
            lambda q: either(
                fy.cdf(q * 5**2 / 8 / 2.9e-4), E.cdf(5 * q * 5**4 / 384 / 0.033 / 4e-5)
            ),
        ),
    )


def _shaft():
    """Stress in Pa, temperature in K and clearance in m."""
    inputs = {
        "strength": law("weibull", mean=600e6, std=30e6),
        "stress": law("lognormal", mean=280e6, std=28e6),
        "ambient": N(300, 8),
        "heating": law("gamma", mean=40, std=6),
        "bore": N(0.05, 2e-3),
        "pin": N(0.04, 1e-3),
    }
    return System(
        lambda strength, stress, ambient, heating, bore, pin: weakest(
            strength - stress, 385 - ambient - heating, bore - pin
        ),
        inputs,
        2e10,
        either(
            given(inputs["stress"], inputs["strength"].cdf),
            given(inputs["heating"], lambda h: inputs["ambient"].sf(385 - h)),
            tail(0.01 / np.hypot(2e-3, 1e-3)),
        ),
    )


def _wall():
    """Sliding in kN, under twelve loads, and a settlement in mm from eight layers."""
    return System(
        lambda x: weakest(1000 * (30 - x[:, :12].sum(axis=1)), 28 - x[:, 12:].sum(axis=1)),
        [stats.expon()] * 20,
        1e3,
        either(stats.gamma.sf(30, 12), stats.gamma.sf(28, 8)),
    )


def _vessel():
    """Bursting in Pa, a product of correlated lognormals, and a crack depth in mm."""
    laws = {"fu": stats.lognorm(0.08, scale=500e6), "t": stats.lognorm(0.05, scale=0.01)}
    laws |= {"p": stats.lognorm(0.15, scale=4.6e6), "crack": stats.lognorm(0.4)}
    spread = np.sqrt(0.08**2 + 0.05**2 + 0.15**2 - 2 * 0.3 * 0.08 * 0.05)
    return System(
        lambda fu, t, p, crack: weakest(2 * fu * t - p, 6 - crack),
        Inputs(laws, {("fu", "t"): -0.3}, kind="copula"),
        3e6,
        union(np.log(10 / 4.6) / spread, np.log(6) / 0.4),
    )


def _bolts():
    """Shear in N on a number of bolts that varies, and slip in mm."""
    lost, shear = stats.binom(3, 0.05), law("gumbel", mean=100e3, std=12e3)
    return System(
        lambda lost, shear, slip: weakest(20e3 * (10 - lost) - shear, 2 - slip),
        {"lost": lost, "shear": shear, "slip": N(1, 0.24)},
        6e4,
        either(lost.pmf(np.arange(4)) @ shear.sf(20e3 * (10 - np.arange(4))), tail(1 / 0.24)),
    )


def _dike():
    """Overtopping in m, and piping in Pa between bounded inputs."""
    level, head = law("gumbel", mean=3, std=0.3), stats.beta(2, 5, 10e3, 40e3)
    cover = stats.uniform(41e3, 30e3)
    return System(
        lambda level, crest, head, cover: weakest(crest - level, cover - head),
        {"level": level, "crest": N(5.4, 0.1), "head": head, "cover": cover},
        3e4,
        either(given(level, N(5.4, 0.1).cdf), mean_over(head.pdf, cover.cdf, 41e3, 50e3)),
    )


def _column():
    """Euler's load in kN, and a sway in mm under wind."""
    load, wind = law("gumbel", mean=400, std=40), law("weibull", mean=12, std=5)
    E, inertia = stats.lognorm(0.06, scale=2.1e8), stats.lognorm(0.08, scale=9e-6)
    euler = stats.lognorm(0.1, scale=np.pi**2 * 2.1e8 * 9e-6 / 4.6**2)
    return System(
        lambda load, E, inertia, wind, gap: weakest(
            np.pi**2 * E * inertia / 4.6**2 - load, gap - 0.02 * wind**2
        ),
        {"load": load, "E": E, "inertia": inertia, "wind": wind, "gap": N(25, 2)},
        30,
        either(given(load, euler.cdf), given(wind, lambda v: N(25, 2).cdf(0.02 * v**2))),
    )


def _circuit():
    """Slack in s along ten gates, leakage in A, and a supply in V."""
    return System(
        lambda x: weakest(
            1.27e-9 - x[:, :10].sum(axis=1), 4e-6 - x[:, 10] * x[:, 11], x[:, 12] - 0.82
        ),
        [N(1e-10, 2e-11)] * 10 + [stats.lognorm(0.3, scale=5e-7), stats.lognorm(0.4), N(1, 0.04)],
        6e8,
        either(tail(0.27 / 0.02 / 10**0.5), tail(np.log(8) / 0.5), tail(4.5)),
    )


def _pipeline():
    """Wall left in m after corrosion, and pressure in Pa after a random number of surges."""
    rate, surges = law("gamma", mean=1e-4, std=3e-5), stats.poisson(2)
    counts = np.arange(40)
    return System(
        lambda wall, rate, surges, rating: weakest(wall - 30 * rate, rating - 5e6 - 3e5 * surges),
        {"wall": N(9e-3, 5e-4), "rate": rate, "surges": surges, "rating": N(8.8e6, 4e5)},
        6e8,
        either(
            given(rate, lambda r: N(9e-3, 5e-4).cdf(30 * r)),
            surges.pmf(counts) @ N(8.8e6, 4e5).cdf(5e6 + 3e5 * counts),
        ),
    )


def _bank():
    """Capital in euros against twenty correlated desks, and a liquidity ratio."""
    correlation = np.eye(21)
    correlation[:20, :20] += 0.3 * (1 - np.eye(20))
    ratio = stats.beta(30, 12, scale=2.4)
    return System(
        lambda x: weakest(4.6e7 - x[:, :20].sum(axis=1), x[:, 20] - 1),
        Inputs([N(0, 1e6)] * 20 + [ratio], correlation),
        7e7,
        either(tail(46 / np.sqrt(20 + 380 * 0.3)), ratio.cdf(1)),
    )


def _crane():
    """A rope's force in N, a tipping moment in N·m, a pressure in Pa and a sag in m."""
    inputs = {
        "rope": law("weibull", mean=4.2e5, std=2e4),
        "hoisted": law("gumbel", mean=1.5e5, std=1.5e4),
        "ballast": N(2.6e6, 1e5),
        "wind": law("weibull", mean=14, std=5),
        "relief": N(2.9e7, 1e6),
        "surge": stats.lognorm(0.12, scale=1.7e7),
        "play": law("gamma", mean=0.05, std=0.015),
        "bending": N(0.2, 0.02),
    }
    return System(
        lambda rope, hoisted, ballast, wind, relief, surge, play, bending: weakest(
            rope - hoisted, ballast - 2200 * wind**2, relief - surge, 0.37 - play - bending
        ),
        inputs,
        9e7,
        either(
            given(inputs["hoisted"], inputs["rope"].cdf),
            given(inputs["wind"], lambda v: inputs["ballast"].cdf(2200 * v**2)),
            given(inputs["surge"], inputs["relief"].cdf),
            given(inputs["play"], lambda play: inputs["bending"].sf(0.37 - play)),
        ),
    )


def _shared(first, second, correlation):
    """The probability that either of two correlated normals passes its index."""
    rest = np.sqrt(1 - correlation**2)
    return tail(first) + mean_over(
        normal, lambda a: tail((second - correlation * a) / rest), -9, first
    )


#: Used while the search for modes was tuned.
TUNING = {
    "stress and sag": System(
        lambda R, S, sag: weakest(R - S, 0.0294 - sag),
        {"R": N(300e6, 24e6), "S": N(171e6, 18e6), "sag": N(0.02, 0.002)},
        1.5e10,
        union(4.3, 4.7),
    ),
    "beam": _beam(),
    "shaft": _shaft(),
    "wall": _wall(),
    "tenfold": turned(lambda a, b: (4.2 - a, 10 * (4 - b)), 2, 10, 10, union(4.2, 4)),
    "minor mode": turned(lambda a, b: (3.7 - a, 1e3 * (4.5 - b)), 2, 6, 1e3, union(3.7, 4.5)),
    "opposite sides": turned(lambda a: (4 - a, 1e9 * (4 + a)), 1, 8, 1e9, 2 * tail(4)),
    "shared load": turned(
        lambda a, b: (4.3 - a, 100 * (4.2 - 0.7 * a - np.sqrt(0.51) * b)),
        2, 30, 100, _shared(4.3, 4.2, 0.7),
    ),
    "idle first mode": turned(lambda a, b: (7 - a, 1e6 * (4 - b)), 2, 4, 1e6, union(7, 4)),
    "curved mode": turned(
        lambda a, b, c: (4.4 - a, 1e5 * (4.5 - b - 0.1 * c**2)),
        3, 12, 1e5, either(tail(4.4), bent(-0.1, 4.5, 1)),
    ),
    "hundred inputs": turned(lambda a, b: (4 - a, 1e4 * (4 - b)), 2, 100, 1e4, union(4, 4)),
    "bolts": _bolts(),
    "pipeline": _pipeline(),
    "dike": _dike(),
    "convex mode": turned(
        lambda a, b, c: (4.2 - a, 50 * (3.7 - b + 0.1 * c**2)),
        3, 5, 50, either(tail(4.2), bent(0.1, 3.7, 1)),
    ),
    "saturating": turned(
        lambda a, b: (np.tanh(1 - a / 5), 1e7 * (special.ndtr(-b) - tail(5.1))),
        2, 40, 1e7, union(5, 5.1),
    ),
    "four units": turned(
        lambda a, b, c, d: (4.5 - a, 30 * (4.1 - b), 1e4 * (4.4 - c), 1e8 * (4.2 - d)),
        4, 15, 1e8, union(4.5, 4.1, 4.4, 4.2),
    ),
}  # fmt: skip
#: Never used to tune it. One that is must move to TUNING.
HELD_OUT = {
    "vessel": _vessel(),
    "column": _column(),
    "circuit": _circuit(),
    "bank": _bank(),
    "crane": _crane(),
}  # fmt: skip
