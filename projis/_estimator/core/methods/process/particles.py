"""Free points that follow f where the surrogate finds the event possible."""

import numpy as np
from scipy import special

from projis._checks import FloatArray
from projis._estimator.core.methods.process.surrogate import Surrogate
from projis._estimator.core.splitting import FIRST_STEP, KEPT, MOST_LEVELS, split, walk

#: Further chains start from so many failures that it has no point near, this many from each.
LEADS, CHAINS, LEAD_MOVES = 4, 16, 12
#: They are kept if they end no further out than this share of the others.
LIKELY = 0.9


def _units(x: FloatArray) -> FloatArray:
    return x / np.linalg.norm(x, axis=1, keepdims=True).clip(1e-9)


def _chains(surrogate: Surrogate, starts: FloatArray, rng: np.random.Generator) -> FloatArray:
    """The ends of chains from these points, if the event is possible there."""
    margin = surrogate.possible
    x, margins, _ = walk(margin, starts, margin(starts), 0, LEAD_MOVES, FIRST_STEP / 2, rng)
    return x[margins >= 0]


def find(
    surrogate: Surrogate,
    failed: FloatArray,
    size: int,
    moves: tuple[int, int],
    levels: int,
    rng: np.random.Generator,
) -> tuple[FloatArray, float]:
    """The points, and about the logarithm of the region's probability.

    Splitting follows the slope, and can pass by a steep region although the surrogate knows it.
    So chains also start from the evaluated points that ``failed``. If it ends on a hill of the
    surrogate that lies below the threshold, they alone are used.
    """
    plain = rng.standard_normal((size, failed.shape[1]))
    x, log_probability = split(surrogate.possible, plain, moves, rng, levels)
    if not len(failed):
        return x, log_probability
    if (surrogate.possible(x) < 0).any():
        ends = _chains(surrogate, failed[np.arange(size) % len(failed)], rng)
        log_half_space = special.log_ndtr(-np.linalg.norm(ends, axis=1).min(initial=np.inf))
        if log_half_space > MOST_LEVELS * np.log(KEPT):  # which splitting could have reached
            return ends[np.arange(size) % len(ends)], float(log_half_space)
    directions, leads = _units(failed), []
    covered = np.quantile(directions @ _units(x).T, LIKELY, axis=1)
    for _ in range(LEADS):  # each in the direction that is least like those so far
        leads.append(lead := np.argmin(covered))
        covered = np.maximum(covered, directions @ directions[lead])
    more = _chains(surrogate, np.repeat(failed[leads], CHAINS, axis=0), rng)
    limit = np.quantile(np.linalg.norm(x, axis=1), LIKELY)
    return np.vstack([x, more[np.linalg.norm(more, axis=1) <= limit]]), log_probability
