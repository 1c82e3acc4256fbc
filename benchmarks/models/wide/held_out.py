"""Models of many inputs that were never used in tuning. One that is must move to ``tuning``."""

import numpy as np
from scipy import stats

from benchmarks.models.model import (
    FieldModel,
    by_name,
    distances,
    gumbel,
    joined,
    lognormal,
    lognormal_cells,
)
from benchmarks.models.wide.conduction import potentials
from benchmarks.models.wide.reference import by_openturns
from projis import Inputs

normal = stats.norm

#: The inductances and capacitances of a Butterworth ladder, for a cut-off of 1 and loads of 1.
LADDER = 2 * np.sin((2 * np.arange(11) + 1) * np.pi / 22)
FREQUENCIES = np.linspace(0.5, 0.85, 8)


def ladder(x):
    """The loss in dB of a low-pass filter of 11 lossy parts, at 8 frequencies that should pass."""
    values, qualities, (source, load) = x[:, :11] * LADDER, x[:, 11:22], x[:, 22:].T[..., None]
    voltage, current = np.ones((len(x), len(FREQUENCIES)), complex), 1 / load
    for part in range(len(LADDER)):
        immittance = values[:, [part]] * FREQUENCIES * (1j + 1 / qualities[:, [part]])
        if part % 2:
            voltage = voltage + immittance * current
        else:
            current = current + immittance * voltage
    return 20 * np.log10(abs(voltage + source * current) / 2)


STOREYS = np.arange(30)
DESIGN_STIFFNESS = 9e5 * (1 - (STOREYS / 32) ** 1.6)


def _from_the_top(by_floor):
    return np.cumsum(by_floor[:, ::-1], axis=1)[:, ::-1]


def tower(x, height=3.5):
    """The drift of each of 30 storeys in wind, which the weight above it makes larger."""
    stiffness, pressures, weights, speed = np.split(x, [30, 60, 90], axis=1)
    forces = 0.1 * speed**2 * pressures * ((STOREYS + 1) / 30) ** 0.3
    softened = DESIGN_STIFFNESS * stiffness - _from_the_top(weights) / height
    return _from_the_top(forces) / np.maximum(softened, 0.01 * DESIGN_STIFFNESS) / height


MONTHS = np.arange(60)


def creep(x):
    """The share of its life that a hot tube uses in 60 months of varying heat and stress."""
    temperatures, stresses, life, exponent = np.split(x, [60, 120, 121], axis=1)
    rates = np.exp(35_000 * (1 / 830 - 1 / temperatures)) * stresses**exponent
    return (rates / life).sum(axis=1)


def _series(columns=16, rows=10, terms=150, lengths=(8, 2)):
    """The leading terms of the Karhunen–Loève series of a layered field, with a row for each."""
    places = np.indices((columns, rows)) / np.reshape(lengths, (2, 1, 1))
    across, down = (abs(np.subtract.outer(p.ravel(), p.ravel())) for p in places)
    variances, shapes = np.linalg.eigh(np.exp(-across - down))
    shapes *= np.sign(shapes[0])  # so that every processor gets the same model
    return (shapes * np.sqrt(variances)).T[::-1][:terms].reshape(terms, columns, rows)


SERIES = _series()


def leakage(terms):
    """The flow under a unit head through ground whose log-permeability is a series."""
    permeability = np.exp(0.9 * np.tensordot(terms, SERIES, 1))
    return (2 * permeability[:, -1] * potentials(permeability, 0, left=1)[:, -1]).sum(axis=1)


PILE_DEPTHS = 0.075 * (np.arange(400) + 0.5)


def pile(x, tip=4e4):
    """The settlement in mm of the head of an elastic pile, held by 400 springs of soil."""
    soil, (axial, load), step = x[:, :-2], x[:, -2:].T, PILE_DEPTHS[1] - PILE_DEPTHS[0]
    stiffness, compliance = np.full(len(x), tip), step / axial
    for spring in (step * soil * (1 + PILE_DEPTHS / 10)).T[::-1]:
        stiffness = spring + 1 / (1 / stiffness + compliance)
    return 1000 * load / stiffness


HELD_OUT = by_name(
    FieldModel(
        ladder,
        Inputs([lognormal(1, 0.03)] * 11 + [lognormal(120, 0.3)] * 11 + [lognormal(1, 0.02)] * 2),
        2, "the loss of a ladder filter, at any of eight frequencies", by_openturns(4),
    ),
    FieldModel(
        tower,
        joined(lognormal_cells(1, 0.1, distances(STOREYS), 3),
               lognormal_cells(1, 0.2, distances(STOREYS), 6),
               [lognormal(6e3, 0.15)] * 30 + [gumbel(28, 3)]), 0.0025,
        "the drift of any storey of a tower in wind", by_openturns(20),
    ),
    FieldModel(
        creep,
        joined(([normal(830, 8)] * 60, 0.7 ** distances(MONTHS)),
               [lognormal(1, 0.08)] * 60 + [lognormal(250, 0.2), normal(5, 0.4)]), 1,
        "a sum of creep damage over 60 months", by_openturns(2),
    ),
    FieldModel(
        leakage, Inputs(len(SERIES)), 4,
        "the leakage through layered ground, a random field by a series", by_openturns(2),
    ),
    FieldModel(
        pile,
        joined(lognormal_cells(8e3, 0.5, distances(PILE_DEPTHS), 2),
               [lognormal(6e6, 0.1), lognormal(2000, 0.1)]), 14,
        "the settlement of a pile in soil, a random field by cells", by_openturns(1),
    ),
)  # fmt: skip
