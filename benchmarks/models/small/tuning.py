"""Further small models, which were used in tuning, or were held out until they were studied."""

import numpy as np
from scipy import stats

from benchmarks.models import exact
from benchmarks.models.model import FieldModel, between, by_name, gumbel, log_ratio, lognormal
from projis import Inputs, marginal

normal = stats.norm


def branches(x):
    along, across = (x[:, 0] + x[:, 1]) / np.sqrt(2), x[:, 0] - x[:, 1]
    curved, flat = 3 + 0.1 * across**2, 7 / np.sqrt(2)
    return np.column_stack([along - curved, -along - curved, across - flat, -across - flat])


def cantilever(x, length=100):
    """The displacement of the tip, in inches, under two loads at right angles."""
    modulus, sideways, downwards, width, depth = x.T
    loads = np.hypot(downwards / depth**2, sideways / width**2)
    return 4 * length**3 * loads / (modulus * width * depth)


def crack(x, shape=1.12):
    """Minus the cycles in which a crack grows to its critical depth, by the law of Paris."""
    depth, rate, exponent, stress_range, toughness = x.T
    critical, power = (toughness / (shape * 2 * stress_range)) ** 2 / np.pi, 1 - exponent / 2
    growth = rate * (shape * stress_range * np.sqrt(np.pi)) ** exponent
    return (depth**power - critical**power) / (power * growth)


def column(x):
    """The used share of a rectangular section's plastic capacity."""
    force, moment, strength, width, depth = x.T
    squash = width * depth * strength
    return 4 * moment / (squash * depth) + (force / squash) ** 2


def flood(x):
    """The height of the river above the crest of its dyke, in metres."""
    flow, friction, downstream, upstream, dyke, bank, length, width = x.T
    depth = (flow / (width * friction * np.sqrt((upstream - downstream) / length))) ** 0.6
    return downstream + depth - dyke - bank


def storeys(x):
    """The sway at the top of ten storeys, from the wind on each floor and the stiffness below."""
    shears = np.cumsum(x[:, :10][:, ::-1], axis=1)[:, ::-1]
    return (shears / x[:, 10:]).sum(axis=1)


def _triangle(low, high):
    return stats.triang(0.5, low, high - low)


def buckling(x, length=7500):
    """The stress in a bowed H-section, over its strength. At the Euler load it has no bound."""
    strength, dead, snow, live, breadth, flange, height, bow, modulus = x.T
    load, area = dead + snow + live, 2 * breadth * flange
    euler = np.pi**2 * modulus * area * height**2 / (4 * length**2)
    amplified = bow / np.maximum(1 - load / euler, 1e-3)
    return load / area * (1 + 2 * amplified / height) / strength


def _buckling_margin(x, length=7500):
    """The load over the one at which the column first yields, by Perry's formula; as a log.

    The event is the same but for a negative bow, which moves its probability by about 0.1%.
    """
    strength, dead, snow, live, breadth, flange, height, bow, modulus = x.T
    area = 2 * breadth * flange
    squash, euler = strength * area, np.pi**2 * modulus * area * height**2 / (4 * length**2)
    half_sum = (squash + euler * (1 + 2 * bow.clip(min=0) / height)) / 2
    return log_ratio(dead + snow + live, half_sum - np.sqrt(half_sum**2 - squash * euler))


def absorber(x, mass_ratio=0.01, damping=0.01):
    """The amplitude of a machine with a tuned mass, from their frequencies over the forcing one."""
    machine, tuned = 1 / x.T**2
    real = 1 - (1 + mass_ratio) * machine - tuned + machine * tuned
    return abs(1 - tuned) / np.hypot(real, 2 * damping * np.sqrt(machine) * (1 - tuned))


def _load_and_bearing_capacity(x, width=2, depth=1):
    cohesion, angle, weight, dead, live = x.T
    friction = np.tan(np.radians(angle))
    surcharge = np.exp(np.pi * friction) * (friction + np.hypot(1, friction)) ** 2
    pressure = cohesion * (surcharge - 1) / friction + weight * depth * surcharge
    return dead + live, width * (pressure + weight * width * (surcharge + 1) * friction)


def footing(x):
    """The load on a strip footing less its bearing capacity."""
    return np.subtract(*_load_and_bearing_capacity(x))


def piston(x):
    """The time of one cycle, in seconds."""
    mass, area, volume, spring, pressure, ambient, filling = x.T
    force = pressure * area + 19.62 * mass - spring * volume / area
    gas = pressure * volume * ambient / filling
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / swept**2))


def _actions_and_resistances(x, span=6, width=0.3, bars=1.7e-3, stirrups=5e-4):
    """Two columns of each: for bending, and for shear."""
    steel, strength, depth, dead, live, bending_error, shear_error = x.T
    load, tension = dead + live, bars * steel
    moment = bending_error * tension * (depth - tension / (1.7 * strength * width))
    shear = shear_error * depth * (170 * np.sqrt(strength) * width + stirrups * steel)
    return np.outer(load, [span**2 / 8, span / 2]), np.column_stack([moment, shear])


def concrete(x):
    """A beam's moment less its resistance, in N m; and its shear over its resistance, less 1."""
    actions, resistances = _actions_and_resistances(x)
    return np.column_stack([(actions - resistances)[:, 0], (actions / resistances)[:, 1] - 1])


TUNING = by_name(
    FieldModel(
        branches, Inputs(2), 0, "four separate failure regions in the plane",
        exact.shifted(8, 300), is_smooth=False,
    ),
    FieldModel(
        cantilever,
        Inputs([normal(2.9e7, 1.45e6), normal(500, 100), normal(1000, 100), normal(2.45, 0.04),
                normal(3.88, 0.04)]), 3.3,
        "the tip of a cantilever under two loads", exact.shifted(2, 300),
    ),
    FieldModel(
        crack,
        Inputs([stats.expon(scale=2e-4), lognormal(5e-12, 0.5), normal(3, 0.08),
                lognormal(60, 0.15), lognormal(80, 0.1)]), -1.5e5,
        "the life of a fatigue crack, which spans decades",
        exact.shifted(4, 300), limit_state=lambda x: log_ratio(1.5e5, -crack(x)),
    ),
    FieldModel(
        column,
        Inputs([normal(500, 100), normal(2000, 400), lognormal(5, 0.1), normal(13, 0.3),
                normal(25, 0.5)], {(0, 1): 0.5}), 1,
        "a short column under correlated force and moment",
        exact.shifted(2, 300),
    ),
    FieldModel(
        flood,
        Inputs([stats.truncate(stats.make_distribution(stats.gumbel_r)() * 558 + 1013, 0),
                stats.truncnorm(-1.875, np.inf, 30, 8), _triangle(49, 51), _triangle(54, 56),
                between(2, 4), _triangle(55, 56), _triangle(4990, 5010), _triangle(295, 305)]), 0,
        "a river that overtops its dyke", exact.shifted(6, 250),
    ),
    FieldModel(
        storeys, Inputs([gumbel(40, 10)] * 10 + [lognormal(5e4, 0.15)] * 10), 0.07,
        "the sway of a ten-storey frame in wind",
        exact.shifted(10, 300),
    ),
    FieldModel(
        buckling,
        Inputs([lognormal(400, 0.0875), normal(5e5, 5e4), gumbel(6e5, 9e4), gumbel(6e5, 9e4),
                lognormal(300, 0.01), lognormal(20, 0.1), lognormal(300, 0.017), normal(30, 10),
                marginal("weibull", mean=2.1e5, std=2.1e4)]), 1,
        "a bowed steel column under three loads",
        exact.shifted(6, 300), limit_state=_buckling_margin,
    ),
    FieldModel(
        absorber, Inputs([normal(1, 0.012)] * 2), 28,
        "a tuned mass that is out of tune either way",
        exact.shifted(8, 300), limit_state=lambda x: log_ratio(absorber(x), 28), is_smooth=False,
    ),
    FieldModel(
        footing,
        Inputs([lognormal(15, 0.3), stats.beta(12, 12, 15, 30), normal(19, 1), normal(350, 35),
                gumbel(150, 45)], {(0, 1): -0.4}), 0,
        "the bearing capacity of a footing, with cohesion against friction",
        exact.shifted(4, 400), limit_state=lambda x: log_ratio(*_load_and_bearing_capacity(x)),
    ),
    FieldModel(
        piston,
        Inputs([between(30, 60), between(0.005, 0.02), between(0.002, 0.01), between(1e3, 5e3),
                between(9e4, 1.1e5), between(290, 296), between(340, 360)]), 1.08,
        "the cycle of a piston, whose inputs are all bounded",
        exact.shifted(6, 600),
    ),
    FieldModel(
        concrete,
        Inputs([lognormal(560e6, 0.055), lognormal(38e6, 0.15), normal(0.5, 0.01),
                normal(25e3, 2.5e3), gumbel(15e3, 5e3), lognormal(1.05, 0.07),
                lognormal(1.1, 0.15)]), 0,
        "a concrete beam in bending or shear, with margins in different units",
        exact.shifted(6, 300), is_smooth=False,
        limit_state=lambda x: log_ratio(*_actions_and_resistances(x)).max(axis=1),
    ),
)  # fmt: skip
