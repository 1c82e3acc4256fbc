"""Small models that were never used to tune the surrogate. One that is must move to ``tuning``."""

import numpy as np
from scipy import stats

from benchmarks.models import exact
from benchmarks.models.model import FieldModel, between, by_name, gumbel, lognormal
from projis import Inputs

normal = stats.norm


def footing(x, width=2, depth=1):
    """The load on a strip footing less its bearing capacity, with the factors of Vesić."""
    cohesion, angle, weight, dead, live = x.T
    friction = np.tan(np.radians(angle))
    surcharge = np.exp(np.pi * friction) * (friction + np.hypot(1, friction)) ** 2
    pressure = cohesion * (surcharge - 1) / friction + weight * depth * surcharge
    return dead + live - width * (pressure + weight * width * (surcharge + 1) * friction)


def piston(x):
    """The time of one cycle, in seconds."""
    mass, area, volume, spring, pressure, ambient, filling = x.T
    force = pressure * area + 19.62 * mass - spring * volume / area
    gas = pressure * volume * ambient / filling
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / swept**2))


def concrete(x, span=6, width=0.3, bars=1.7e-3, stirrups=5e-4):
    """A beam's moment less its resistance, in N m; and its shear over its resistance, less 1."""
    steel, strength, depth, dead, live, bending_error, shear_error = x.T
    load, tension = dead + live, bars * steel
    moment = bending_error * tension * (depth - tension / (1.7 * strength * width))
    shear = shear_error * depth * (170 * np.sqrt(strength) * width + stirrups * steel)
    return np.column_stack([load * span**2 / 8 - moment, load * span / 2 / shear - 1])


HELD_OUT = by_name(
    FieldModel(
        footing,
        Inputs([lognormal(15, 0.3), stats.beta(12, 12, 15, 30), normal(19, 1), normal(350, 35),
                gumbel(150, 45)], {(0, 1): -0.4}), 0,
        "the bearing capacity of a footing, with cohesion against friction", "Cherubini (2000)",
        exact.shifted(4, 100),
    ),
    FieldModel(
        piston,
        Inputs([between(30, 60), between(0.005, 0.02), between(0.002, 0.01), between(1e3, 5e3),
                between(9e4, 1.1e5), between(290, 296), between(340, 360)]), 1.08,
        "the cycle of a piston, whose inputs are all bounded", "Kenett and Zacks (1998)",
        exact.shifted(6, 300),
    ),
    FieldModel(
        concrete,
        Inputs([lognormal(560e6, 0.055), lognormal(38e6, 0.15), normal(0.5, 0.01),
                normal(25e3, 2.5e3), gumbel(15e3, 5e3), lognormal(1.05, 0.07),
                lognormal(1.1, 0.15)]), 0,
        "a concrete beam in bending or shear, with margins in different units",
        "Melchers and Beck (2018)", exact.shifted(6, 300), is_smooth=False,
    ),
)  # fmt: skip
