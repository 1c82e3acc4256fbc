"""Small models that were never used in tuning. One that is must move to ``tuning``."""

import numpy as np
from scipy import stats

from benchmarks.models import exact
from benchmarks.models.model import FieldModel, between, by_name, gumbel, lognormal
from projis import Inputs, marginal

normal = stats.norm


def spring(x):
    """The shear stress in a coil spring that is pressed by a given stroke, over its strength."""
    wire, coil, turns, modulus, stroke, strength = x.T
    index = coil / wire
    curvature_factor = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    return curvature_factor * modulus * wire * stroke / (np.pi * turns * coil**2) / strength


def pipe(x):
    """The pressure in a corroded pipe, over that at which it bursts."""
    diameter, wall, strength, depth_share, length, pressure, model_error = x.T
    bulging = np.sqrt(1 + 0.31 * length**2 / (diameter * wall))
    remaining = (1 - depth_share) / (1 - depth_share / bulging)
    return pressure * (diameter - wall) / (2 * wall * strength * remaining * model_error)


def retaining(x, height=5, base=2.45):
    """What drives a gravity wall over what holds it: against sliding, and against overturning."""
    fill_angle, base_angle, fill_weight, wall_weight, surcharge, water_depth = x.T
    active = np.tan(np.radians(45 - fill_angle / 2)) ** 2
    soil, live = active * fill_weight * height**2 / 2, active * surcharge * height
    water, uplift = 9.81 * water_depth**2 / 2, 9.81 * water_depth * base / 2
    weight = wall_weight * height * base
    sliding = (soil + live + water) / np.tan(np.radians(base_angle)) + uplift
    tipping = (soil / 3 + live / 2) * height + water * water_depth / 3 + uplift * 2 * base / 3
    return np.column_stack([sliding / weight, tipping / (weight * base / 2)])


def exchanger(x, area=14, water_heat=4180):
    """The temperature at which oil leaves a counterflow cooler, in °C."""
    oil_flow, water_flow, oil_in, water_in, oil_heat, oil_film, water_film, fouling = x.T
    films = 1 / (oil_film * (oil_flow / 2) ** 0.6) + 1 / (water_film * (water_flow / 3) ** 0.8)
    capacity = oil_flow * oil_heat
    units, ratio = area / (films + fouling) / capacity, capacity / (water_flow * water_heat)
    decay = np.exp(-units * (1 - ratio))
    return oil_in - (oil_in - water_in) * (1 - decay) / (1 - ratio * decay)


HELD_OUT = by_name(
    FieldModel(
        spring,
        Inputs([normal(4, 0.03), normal(32, 0.4), between(7.8, 8.2), lognormal(79e3, 0.03),
                gumbel(35, 3), marginal("weibull", mean=900, std=55)]), 1,
        "the stress in a coil spring, whose strength is a Weibull variable", exact.shifted(4, 300),
    ),
    FieldModel(
        pipe,
        Inputs([normal(610, 3), lognormal(12, 0.03), lognormal(560, 0.04), stats.beta(10, 18),
                lognormal(180, 0.35), gumbel(9, 0.5), lognormal(1.05, 0.09)], {(3, 4): 0.3}), 1,
        "the burst of a corroded pipe", exact.shifted(5, 300),
    ),
    FieldModel(
        retaining,
        Inputs([lognormal(34, 0.08), lognormal(35, 0.06), normal(19, 1), normal(23.5, 0.6),
                stats.gamma(4, scale=2.5), stats.beta(2, 6, scale=4)], {(0, 1): 0.4}), 1,
        "a retaining wall that may slide or overturn", exact.shifted(8, 300), is_smooth=False,
    ),
    FieldModel(
        exchanger,
        Inputs([lognormal(2, 0.08), lognormal(3, 0.15), normal(110, 4), between(12, 28),
                normal(2100, 50), lognormal(900, 0.15), lognormal(4000, 0.15),
                stats.weibull_min(1.6, scale=3e-4)]), 65,
        "the outlet temperature of a fouled oil cooler", exact.shifted(5, 300),
    ),
)  # fmt: skip
