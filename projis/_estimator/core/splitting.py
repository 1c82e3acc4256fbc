"""Subset simulation on a surrogate, which costs no calls: points where it predicts the event."""

import numpy as np

from projis._checks import FloatArray, PointFunction

#: The share of the points that each level keeps, and the most levels, which reach 1e-28.
KEPT, MOST_LEVELS = 0.2, 40
#: The first step size of the chains, and the acceptance rate that it is steered to.
FIRST_STEP, ACCEPTANCE = 0.6, 0.4


def split(
    margin: PointFunction,
    x: FloatArray,
    moves: tuple[int, int],
    rng: np.random.Generator,
    most_levels: int = MOST_LEVELS,
) -> tuple[FloatArray, float]:
    """Move the plain points ``x`` until they follow f given ``margin`` ≥ 0, or the last level.

    The chains make so many ``moves`` at a level on the way, and at the last. The second result
    is the logarithm of the probability of where they end.
    """
    y, step, log_probability = margin(x), FIRST_STEP, 0.0
    for _ in range(most_levels):
        level = min(float(np.quantile(y, 1 - KEPT)), 0.0)
        seeds = np.flatnonzero(y >= level)
        log_probability += np.log(len(seeds) / len(x))
        seeds = np.sort(np.resize(seeds, len(x)))  # keeps families together
        x, y, step = walk(margin, x[seeds], y[seeds], level, moves[not level], step, rng)
        if not level:
            break
    return x, log_probability


def walk(
    margin: PointFunction,
    x: FloatArray,
    y: FloatArray,
    level: float,
    moves: int,
    step: float,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray, float]:
    """Markov chains that keep f above the ``level``. They move ``x`` and its margins in place."""
    for _ in range(moves):
        values = margin(moved := np.sqrt(1 - step**2) * x + step * rng.standard_normal(x.shape))
        accepted = values >= level
        x[accepted], y[accepted] = moved[accepted], values[accepted]
        step = min(step * np.exp(accepted.mean() - ACCEPTANCE), 1)
    return x, y, step


def quantile(
    function: PointFunction, x: FloatArray, probability: float, moves: int, rng: np.random.Generator
) -> float:
    """About the level that ``function`` exceeds with this probability, from plain points ``x``."""
    y, step = function(x), FIRST_STEP
    while probability < KEPT:
        level, seeds = np.quantile(y, 1 - KEPT), np.argsort(y)[-int(KEPT * len(y)) :]
        seeds, probability = np.resize(seeds, len(y)), probability / KEPT
        x, y, step = walk(function, x[seeds], y[seeds], float(level), moves, step, rng)
    return float(np.quantile(y, 1 - probability))
