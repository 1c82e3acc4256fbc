"""Models that were never used to tune the estimator. One that is must move to ``tuning``."""

from itertools import combinations

import numpy as np
from scipy import stats

from benchmarks.models import exact
from benchmarks.models.model import FieldModel, by_name, lognormal
from projis import Inputs

DAILY_RETURN, DAYS = stats.norm(0.001, 0.01), 120


def drawdown(log_returns):
    """The share of its highest value so far that a fund has lost, on each day."""
    log_value = np.cumsum(log_returns, axis=1)
    return -np.expm1(log_value - np.maximum.accumulate(log_value, axis=1).clip(min=0))


def _drawdown_reference(field):
    barrier = -np.log1p(-field.threshold)
    return exact.walk_exceeds(lambda fall: DAILY_RETURN.sf(-fall), DAYS, barrier, floor=0)


def duffing(forces, stiffness=25, damping=0.8, hardening=0.15, step=0.025):
    """The size of the displacement of a hardening spring, after each force."""
    position, velocity = np.zeros((2, len(forces)))
    history = []
    for force in np.repeat(forces.T, 2, axis=0):
        spring = stiffness * position * (1 + hardening * position**2)
        velocity = velocity + step * (force - damping * velocity - spring)
        history.append(position := position + step * velocity)
    return abs(np.array(history[1::2]).T)


LOSSES = [stats.weibull_min(0.45, scale=1 + 0.1 * line) for line in range(15)]


def losses(by_line):
    return by_line.sum(axis=1)


def _routes(blocks):
    """For each link of a square street grid, the routes from corner to corner that take it."""
    links, routes = {}, []
    for eastward in combinations(range(2 * blocks), blocks):
        corners = [(sum(s < step for s in eastward), step) for step in range(2 * blocks + 1)]
        routes.append(
            [links.setdefault(tuple(corners[i : i + 2]), len(links)) for i in range(2 * blocks)]
        )
    return np.array([np.isin(np.arange(len(links)), route) for route in routes], float).T


ROUTES = _routes(3)


def routes(link_times):
    """The time along each of 20 routes."""
    return link_times @ ROUTES


def _mirror_stiffness(segments):
    """The mean squared wavefront error is uᵀAu, when neighbouring segments are coupled."""
    ring = np.arange(segments)
    apart = np.minimum(abs(ring - ring[:, None]), segments - abs(ring - ring[:, None]))
    influence = np.exp(-apart / 1.5) * (1 + ring / segments)
    return influence @ influence.T / segments


MIRROR = _mirror_stiffness(36)


def mirror(pistons):
    """The root-mean-square error of a wavefront."""
    return np.sqrt(((pistons @ MIRROR) * pistons).sum(axis=1))


def _mirror_reference(field):
    curvatures = np.linalg.eigvalsh(MIRROR)
    return exact.quadratic_exceeds(0 * curvatures, curvatures, field.threshold**2)


LIVES, MISSION = [stats.weibull_min(2, scale=20 + unit % 4 * 3) for unit in range(40)], 7


def fleet(lives):
    """The number of units that fail during a mission."""
    return (lives < MISSION).sum(axis=1)


def _fleet_reference(field):
    counts = np.ones(1)
    for life in LIVES:
        counts = np.convolve(counts, [life.sf(MISSION), life.cdf(MISSION)])
    return counts[np.arange(len(counts)) > field.threshold].sum(), 0.0


HELD_OUT = by_name(
    FieldModel(
        drawdown, Inputs([DAILY_RETURN] * DAYS), 0.28,
        "the largest drawdown of a fund in 120 days",
        _drawdown_reference,
    ),
    FieldModel(
        duffing, Inputs([stats.norm(0, 6)] * 150), 0.9,
        "first passage of a Duffing oscillator, either way",
        exact.by_design_points,
    ),
    FieldModel(
        losses, Inputs(LOSSES), 450,
        "the sum of 15 unequal Weibull losses with heavy tails",
        lambda field: exact.sum_exceeds(LOSSES, field.threshold),
    ),
    FieldModel(
        routes, Inputs([lognormal(1, 0.5)] * len(ROUTES)), 8,
        "all 20 routes through a street grid are slow",
        exact.shifted(30, 500), needed=ROUTES.shape[1],
    ),
    FieldModel(
        mirror, Inputs(36), 4.2,
        "the wavefront error of a mirror of 36 segments, a quadratic form",
        _mirror_reference,
    ),
    FieldModel(
        fleet, Inputs(LIVES), 11,
        "more than 11 of 40 unequal units fail during a mission",
        _fleet_reference,
    ),
)  # fmt: skip
