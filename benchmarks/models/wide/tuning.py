"""Models of many inputs on which the estimator may be tuned."""

import numpy as np
from scipy import fft, stats

from benchmarks.models.model import (
    FieldModel,
    between,
    by_name,
    distances,
    gumbel,
    joined,
    lognormal,
    lognormal_cells,
)
from benchmarks.models.wide.conduction import potentials
from benchmarks.models.wide.power import LOADS, power
from benchmarks.models.wide.reference import by_openturns
from projis import Inputs

normal = stats.norm

LAYER = 0.5
LAYER_DEPTHS = LAYER * (np.arange(24) + 0.5)


def settlement(x, width=6):
    """The consolidation of 24 layers of clay under a square raft, in metres."""
    compression, pressure = x[:, :-1], x[:, -1:]
    added, own_weight = pressure * (width / (width + LAYER_DEPTHS)) ** 2, 20 + 8 * LAYER_DEPTHS
    return LAYER * (compression * np.log10(1 + added.clip(min=0) / own_weight)).sum(axis=1)


#: How strongly an imperfection in each buckling mode weakens the shell.
SENSITIVITIES = 1 / (1 + ((np.arange(30) - 8) / 4) ** 2)


def shell(x):
    """The load on a shell over its buckling load, which falls with the size of 30 imperfections."""
    imperfections, load, perfect = x[:, :-2], x[:, -2], x[:, -1]
    size = np.linalg.norm(imperfections * SENSITIVITIES, axis=1)
    return load * (1 + 1.5 * size ** (2 / 3)) / perfect


def _braced_girder(bays=6, bay=3.0):
    """The stretch of each bar for a unit of each free displacement; its length; and the loads."""
    joints = np.array([(i * bay, j * bay) for i in range(bays + 1) for j in (0, 1)])
    pattern = [(0, 2), (1, 3), (0, 3), (1, 2), (2, 3)]
    bars = [(0, 1)] + [(2 * i + a, 2 * i + b) for i in range(bays) for a, b in pattern]
    stretch, lengths = np.zeros((len(bars), len(joints), 2)), np.zeros(len(bars))
    for k, (start, end) in enumerate(bars):
        lengths[k] = np.linalg.norm(span := joints[end] - joints[start])
        stretch[k, end], stretch[k, start] = span / lengths[k], -span / lengths[k]
    is_free = np.ones((len(joints), 2), bool)
    is_free[0], is_free[-2, 1] = False, False  # a pin and a roller
    forces = np.zeros((bays + 1, len(joints), 2))
    forces[np.arange(bays + 1), np.arange(1, len(joints), 2), 1] = -1
    return stretch[:, is_free], lengths, forces[:, is_free]


STRETCH, BAR_LENGTHS, JOINT_FORCES = _braced_girder()
BAR_STIFFNESS = np.einsum("bi,bj,b->bij", STRETCH, STRETCH, 1 / BAR_LENGTHS)


def girder(x):
    """The stress in MPa, in tension and in compression, in the 31 bars of a cross-braced truss."""
    areas, loads = np.split(x, [len(BAR_LENGTHS)], axis=1)
    stiffness = np.tensordot(areas, BAR_STIFFNESS, 1)
    displacements = np.linalg.solve(stiffness, (loads @ JOINT_FORCES)[..., None])[..., 0]
    stresses = displacements @ STRETCH.T / BAR_LENGTHS
    return np.hstack([stresses, -stresses])


SEA_STATES = np.linspace(0.5, 8, 48)
YEARLY_CYCLES = 5e6 * -np.diff(stats.weibull_min(1.4, scale=2.2).sf(np.r_[SEA_STATES, 8.2]))


def fatigue(x):
    """Miner's sum over 48 sea states, over the sum at which the weld cracks."""
    transfer, (concentration, thickness, intercept, slope, years, critical) = x[:, 6:], x[:, :6].T
    ranges = transfer * SEA_STATES * (concentration * (thickness / 25) ** 0.25)[:, None]
    return years * ((ranges / 50) ** slope[:, None] @ YEARLY_CYCLES) / (intercept * critical)


SECTIONS, LOAD_PLACES = (np.arange(40) + 0.5) / 40, (np.arange(20) + 0.5) / 20


def _moments(places):
    """The bending moment at each section of a unit span, under a unit load at each place."""
    return np.minimum.outer(places, SECTIONS) * (1 - np.maximum.outer(places, SECTIONS))


def beam(x, span=10):
    """The sag at the middle of a simply supported beam, by virtual work, in metres."""
    stiffness, loads = np.split(x, [len(SECTIONS)], axis=1)
    curvatures = loads @ _moments(LOAD_PLACES) / stiffness
    return span**3 * (curvatures * _moments(0.5)).mean(axis=1)


PLATE_CELLS = np.indices((10, 10))
HEATED = (abs(PLATE_CELLS - 4.5) < 2).all(axis=0)


def plate(conductivity):
    """The mean temperature of the heated middle of a plate of 100 cells, cooled at two edges."""
    return potentials(conductivity.reshape(-1, 10, 10), HEATED)[:, HEATED].mean(axis=1)


def wire(x):
    """The delay in ps of two gates and the wire of 96 segments between them, by Elmore's sum."""
    (supply, receiver), gates = x[:, :2].T, x[:, 2:8].reshape(-1, 2, 3).transpose(2, 1, 0)
    resistances, capacitances = np.split(x[:, 8:], 2, axis=1)
    threshold, mobility, length = gates
    drivers = 0.25 * supply * length / (mobility * np.maximum(supply - threshold, 0.02) ** 1.3)
    beyond = np.cumsum(capacitances[:, ::-1], axis=1)[:, ::-1] + receiver[:, None]
    return drivers[0] * beyond[:, 0] + (resistances * beyond).sum(axis=1) + 12 * drivers[1]


TERMS, AQUIFER_PLACES = np.arange(1000), (np.arange(1024) + 0.5) / 1024
#: The spectrum of a field with an exponential correlation, of length a tenth of the aquifer.
AMPLITUDES = np.sqrt(0.4 / (1 + (0.1 * np.pi * TERMS) ** 2) / np.where(TERMS, 1, 2))


def aquifer(terms):
    """The flow through an aquifer whose log-conductivity is a series of 1,000 cosines."""
    halved = terms * AMPLITUDES * np.where(TERMS, 0.5, 1)  # SciPy's transform doubles the others
    log_conductivity = 0.8 * fft.dct(halved, type=3, n=len(AQUIFER_PLACES))
    return 1 / np.exp(-log_conductivity).mean(axis=1)


def stack(x, thickness=0.5):
    """The height in mm of a stack of 298 laminations, which is tilted about two axes."""
    errors, tilts = x[:, :-2], x[:, -2:]
    return (thickness + errors).sum(axis=1) * np.cos(tilts).prod(axis=1)


TUNING = by_name(
    FieldModel(
        settlement,
        joined(lognormal_cells(0.1, 0.35, distances(LAYER_DEPTHS), 1.5), [gumbel(80, 12)]), 0.55,
        "the settlement of layered clay, a random field by cells", by_openturns(3),
    ),
    FieldModel(
        shell, Inputs([normal(0.05, 0.15)] * 30 + [gumbel(100, 8), lognormal(360, 0.07)]), 1,
        "the buckling of a shell with 30 imperfections", by_openturns(8),
    ),
    FieldModel(
        girder, Inputs([lognormal(2e3, 0.08)] * len(BAR_LENGTHS) + [gumbel(5e4, 1e4)] * 7), 200,
        "the stress in any bar of a redundant truss", by_openturns(16),
    ),
    FieldModel(
        fatigue,
        Inputs([lognormal(2, 0.12), normal(30, 1), lognormal(5e7, 0.45), normal(3, 0.08),
                between(20, 30), lognormal(1, 0.3)] + [lognormal(2.5, 0.25)] * 48), 1,
        "a sum of fatigue damage over 48 sea states", by_openturns(2),
    ),
    FieldModel(
        beam,
        joined(lognormal_cells(6e4, 0.2, distances(SECTIONS), 0.2), [gumbel(5, 1.5)] * 20), 0.048,
        "the sag of a beam of random stiffness, under 20 loads", by_openturns(3),
    ),
    FieldModel(
        power, Inputs([normal(1, 0.07)] * LOADS, 0.2 + 0.8 * np.eye(LOADS)), 1,
        "a limit on flow or voltage in PYPOWER's 118-bus grid", by_openturns(4),
    ),
    FieldModel(
        plate, joined(lognormal_cells(1, 0.5, distances(*PLATE_CELLS), 3)), 13,
        "the temperature of a plate, a random field by cells", by_openturns(2),
    ),
    FieldModel(
        wire,
        Inputs([normal(0.9, 0.025), lognormal(4, 0.1)]
               + [normal(0.38, 0.035), lognormal(1, 0.06), normal(1, 0.04)] * 2
               + [lognormal(0.006, 0.15)] * 96 + [lognormal(0.4, 0.15)] * 96), 66,
        "the delay of a circuit, where few of the inputs matter much", by_openturns(3),
    ),
    FieldModel(
        stack, Inputs([between(-0.01, 0.01)] * 298 + [normal(0, 0.015)] * 2), 149.37,
        "the height of a stack: all inputs matter alike, and two bend", by_openturns(1),
    ),
    FieldModel(
        aquifer, Inputs(len(TERMS)), 4,
        "the flow through an aquifer, a random field by a series", by_openturns(1),
    ),
)  # fmt: skip
