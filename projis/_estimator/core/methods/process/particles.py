"""Free points that follow f where the surrogate finds the event possible."""

import numpy as np

from projis._checks import FloatArray
from projis._estimator.core.methods.process.surrogate import Surrogate
from projis._estimator.core.splitting import FIRST_STEP, split, walk

#: Further chains start from so many failures that it has no point near, this many from each.
LEADS, CHAINS, LEAD_MOVES = 4, 16, 12
#: They are kept if they end no further out than this share of the others.
LIKELY = 0.9


def _units(x: FloatArray) -> FloatArray:
    return x / np.linalg.norm(x, axis=1, keepdims=True).clip(1e-9)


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
    So chains also start from the evaluated points that ``failed``.
    """
    plain = rng.standard_normal((size, failed.shape[1]))
    x, log_probability = split(surrogate.possible, plain, moves, rng, levels)
    if not len(failed):
        return x, log_probability
    directions, leads = _units(failed), []
    covered = np.quantile(directions @ _units(x).T, LIKELY, axis=1)
    for _ in range(LEADS):  # each in the direction that is least like those so far
        leads.append(lead := np.argmin(covered))
        covered = np.maximum(covered, directions @ directions[lead])
    more = np.repeat(failed[leads], CHAINS, axis=0)
    more, margins, _ = walk(
        surrogate.possible, more, surrogate.possible(more), 0, LEAD_MOVES, FIRST_STEP / 2, rng
    )
    limit = np.quantile(np.linalg.norm(x, axis=1), LIKELY)
    is_likely = (margins >= 0) & (np.linalg.norm(more, axis=1) <= limit)
    return np.vstack([x, more[is_likely]]), log_probability
