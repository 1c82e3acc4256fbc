"""Seven small models on which the surrogate's targets were set."""

import numpy as np
from scipy import stats

from benchmarks.models import exact
from benchmarks.models.model import FieldModel, between, by_name, gumbel, log_ratio, lognormal
from projis import Inputs

normal = stats.norm


def pulse(x):
    """The peak displacement under a rectangular pulse, less three times the yield displacement."""
    mass, first_spring, second_spring, yields_at, force, duration = x.T
    stiffness = first_spring + second_spring
    frequency = np.sqrt(abs(stiffness / mass))
    return abs(2 * force / stiffness * np.sin(frequency * duration / 2)) - 3 * yields_at


def tube(x):
    """The von Mises stress at the root, less the strength. The loads lean by 5° and 10°."""
    wall, diameter, first, second, axial, torque, strength, first_arm, second_arm = x.T
    bore = diameter - 2 * wall
    area, inertia = np.pi / 4 * (diameter**2 - bore**2), np.pi / 64 * (diameter**4 - bore**4)
    moment = 0.9962 * first * first_arm + 0.9848 * second * second_arm
    direct = (axial + 0.0872 * first + 0.1736 * second) / area + moment * diameter / (2 * inertia)
    return np.hypot(direct, np.sqrt(3) * torque * diameter / (4 * inertia)) - strength


#: The work of five hinges and two loads in the sway, the combined and the beam mechanism.
MECHANISMS = np.array(
    [[-1, -1, 0, -1, -1, 5, 0], [-1, 0, -2, -2, -1, 5, 5], [0, -1, -2, -1, 0, 0, 5]]
)


def frame(x):
    return x @ MECHANISMS.T


def borehole(x):
    """The flow of water between two aquifers, in cubic metres a year."""
    radius, influence, upper, upper_head, lower, lower_head, length, conductivity = x.T
    log_ratio = np.log(influence / abs(radius))
    resistance = log_ratio * (1 + upper / lower) + 2 * length * upper / (radius**2 * conductivity)
    return 2 * np.pi * upper * (upper_head - lower_head) / resistance


#: By virtual work, the part of the chords and of the diagonals in the sag under each load.
CHORDS, DIAGONALS = [36, 100, 140, 140, 100, 36], np.sqrt(8) * np.array([1, 3, 5, 5, 3, 1])


def truss(x):
    chord_modulus, diagonal_modulus, chord_area, diagonal_area = x[:, :4].T
    chords, diagonals = x[:, 4:] @ CHORDS, x[:, 4:] @ DIAGONALS
    return chords / (chord_modulus * chord_area) + diagonals / (diagonal_modulus * diagonal_area)


def bridge(x):
    a, b, c, d, e = x.T
    return np.min([a + d, a + c + e, b + c + d, b + e], axis=0)


def secondary(x):
    """Three standard deviations of the force in the secondary spring, less its capacity."""
    masses, springs, dampings, (capacity, intensity) = x.T.reshape(4, 2, -1)
    frequencies = np.sqrt(springs / masses)
    frequency, damping = frequencies.mean(axis=0), dampings.mean(axis=0)
    detuning = (frequencies[0] - frequencies[1]) / frequency
    coupling = dampings.prod(axis=0) * (4 * damping**2 + detuning**2)
    coupling += masses[1] / masses[0] * damping**2
    input_power = (dampings * frequencies**3).sum(axis=0) * frequencies[0] / frequency**4
    variance = np.pi * intensity * input_power / (16 * frequencies[1] ** 3 * coupling)
    return 3 * springs[1] * np.sqrt(variance) - capacity


STANDARD = by_name(
    FieldModel(
        pulse,
        Inputs([normal(1, 0.05), normal(1, 0.1), normal(0.1, 0.01), normal(0.5, 0.05),
                normal(0.6, 0.1), normal(1, 0.2)]), 0,
        "an undamped oscillator under a pulse", exact.shifted(2, 300),
    ),
    FieldModel(
        tube,
        Inputs([normal(5, 0.1), normal(42, 0.5), normal(3e3, 300), normal(3e3, 300),
                gumbel(12e3, 1.2e3), normal(9e4, 9e3), normal(220, 22),
                between(119.75, 120.25), between(59.75, 60.25)]), 0,
        "a cantilever tube in bending and torsion", exact.shifted(2, 300),
    ),
    FieldModel(
        frame, Inputs([lognormal(134.9, 0.1)] * 5 + [lognormal(50, 0.3), lognormal(40, 0.3)]), 180,
        "the plastic collapse of a portal frame, by three mechanisms",
        exact.shifted(8, 300), is_smooth=False,
    ),
    FieldModel(
        borehole,
        Inputs([normal(0.1, 0.0161812), stats.lognorm(1.0056, scale=np.exp(7.71)),
                between(63070, 115600), between(990, 1110), between(63.1, 116), between(700, 820),
                between(1120, 1680), between(9855, 12045)]), 250,
        "the flow through a borehole", exact.shifted(4, 300),
    ),
    FieldModel(
        truss,
        Inputs([lognormal(2.1e11, 0.1)] * 2 + [lognormal(2e-3, 0.1), lognormal(1e-3, 0.1)]
               + [gumbel(5e4, 7.5e3)] * 6), 0.14,
        "the sag of a truss of 23 bars", exact.shifted(8, 300),
    ),
    FieldModel(
        bridge, Inputs([stats.expon(scale=mean) for mean in (0.25, 0.4, 0.1, 0.3, 0.2)]), 2,
        "the shortest path through a bridge network",
        exact.shifted(12, 500), is_smooth=False,
    ),
    FieldModel(
        secondary,
        Inputs([lognormal(1.5, 0.1), lognormal(0.01, 0.1), lognormal(1, 0.2), lognormal(0.01, 0.2),
                lognormal(0.05, 0.4), lognormal(0.02, 0.5), lognormal(21.5, 0.1),
                lognormal(100, 0.1)]), 0,
        "light equipment in resonance with its support: two degrees of freedom",
        exact.shifted(8, 800), limit_state=lambda x: log_ratio(secondary(x) + x[:, 6], x[:, 6]),
    ),
)  # fmt: skip
