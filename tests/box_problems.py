"""Awkward integrals over a box, as (energy, bounds, beta, log of the exact value)."""

import numpy as np
from scipy import integrate, special

from projis import cases


def log_gauss(low, high, centre=0.0, width=1.0):
    mass = special.ndtr((high - centre) / width) - special.ndtr((low - centre) / width)
    return np.log(np.sqrt(2 * np.pi) * width * mass)


def log_quad(energy, low, high):
    return np.log(integrate.quad(lambda t: np.exp(-energy(t)), low, high, limit=500)[0])


def bowl(x):
    return (x**2).sum(axis=1) / 2


def known(landscape, beta):
    return landscape.energy, landscape.bounds, beta, landscape.log_integral(beta)


def two_wells(x):
    return -np.logaddexp(-bowl((x - 1) / 0.2), -bowl((x + 1) / 0.3) - 3)


def rough(t):
    return t**2 / 4 + 3 * (1 - np.cos(2 * np.pi * t))


TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0] * np.geomspace(10, 1000, 6)
SQUARE = [(-1, 1)] * 2
PROBLEMS = {
    "Müller–Brown, hot": known(cases.muller_brown(), 0.05),
    "Müller–Brown, cold": known(cases.muller_brown(), 0.5),
    "Müller–Brown cut, hot": known(cases.muller_brown(cut=True), 0.05),
    "Müller–Brown cut, cold": known(cases.muller_brown(cut=True), 0.5),
    "double well": known(cases.double_well(), 5),
    "double well, n = 10": known(cases.double_well(10), 5),
    "double well, n = 25": known(cases.double_well(25), 5),
    "constant": (lambda x: np.full(len(x), 2.0), [(0, 3)] * 3, 1, np.log(27) - 2),
    "face": (bowl, [(3, 9), (-9, 9)], 1, log_gauss(3, 9) + log_gauss(-9, 9)),
    "corner": (lambda x: x.sum(axis=1), [(0, 1)] * 5, 300, -5 * np.log(300)),
    "flat axes": (
        lambda x: bowl(x[:, :1]),
        [(-1, 1)] * 4,
        1e4,
        np.log(8) + log_gauss(-1, 1, 0, 0.01),
    ),
    "flat diagonal": (
        lambda x: (x[:, 0] - x[:, 1]) ** 2 / 2,
        [(0, 1)] * 2,
        1e4,
        np.log(0.01 * np.sqrt(2 * np.pi) - 2e-4),
    ),
    "quartic": (
        lambda x: (x**4).sum(axis=1),
        [(-9, 9)] * 3,
        1,
        3 * np.log(2 * special.gamma(1.25)),
    ),
    "kink": (lambda x: abs(x).sum(axis=1), [(-1, 2)] * 3, 50, 3 * np.log(2 / 50)),
    "ring": (
        lambda x: (np.hypot(*x.T) - 0.6) ** 2 / 2,
        SQUARE,
        2500,
        np.log(2 * np.pi * 0.6 * 0.02 * np.sqrt(2 * np.pi)),
    ),
    "wall": (
        lambda x: np.where(x[:, 0] > 1, bowl(x), np.inf),
        [(-9, 9)] * 2,
        1,
        log_gauss(1, 9) + log_gauss(-9, 9),
    ),
    "disc": (lambda x: np.where(bowl(x) < 0.02, 0, np.inf), SQUARE, 1, np.log(np.pi * 0.04)),
    "unequal box": (
        lambda x: bowl(x / [1e-3, 1e3]),
        [(-9e-3, 9e-3), (-9e3, 9e3)],
        1,
        np.log(2 * np.pi),
    ),
    "unequal widths": (
        lambda x: bowl((x - 0.3) / [1e-6, 1]),
        SQUARE,
        1,
        log_gauss(-1, 1, 0.3, 1e-6) + log_gauss(-1, 1, 0.3),
    ),
    "huge": (lambda x: bowl(x) - 1e4, [(-9, 9)] * 2, 1, np.log(2 * np.pi) + 1e4),
    "tiny": (lambda x: bowl(x) + 1e4, [(-9, 9)] * 2, 1, np.log(2 * np.pi) - 1e4),
    "rotated": (
        lambda x: bowl(x @ TURN),
        [(-1, 1)] * 6,
        1,
        3 * np.log(2 * np.pi) - np.linalg.slogdet(TURN)[1],
    ),
    "two wells, n = 10": (
        two_wells,
        [(-3, 3)] * 10,
        1,
        np.logaddexp(10 * log_gauss(-3, 3, 1, 0.2), 10 * log_gauss(-3, 3, -1, 0.3) - 3),
    ),
    "valley": (
        lambda x: x[:, 0] ** 2 / 2 + (x[:, 1] - x[:, 0] ** 2) ** 2 * 50,
        [(-3, 3), (-1, 10)],
        1,
        log_gauss(-3, 3) + log_gauss(-1, 1, 0, 0.1),
    ),
    "many wells": (
        lambda x: rough(x).sum(axis=1),
        [(-3.5, 3.5)] * 2,
        1,
        2 * log_quad(rough, -3.5, 3.5),
    ),
}
#: More wells than any search can visit: the only right answers are accuracy or a warning.
HOPELESS = (
    lambda x: 3 * rough(x).sum(axis=1),
    [(-3.5, 3.5)] * 6,
    1,
    6 * log_quad(lambda t: 3 * rough(t), -3.5, 3.5),
)
