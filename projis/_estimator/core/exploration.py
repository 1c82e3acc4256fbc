"""The one search for failure modes that the surrogate does not foresee.

If an output is the least of margins in different units, the margin of smallest scale hides the
others until they fail. A surrogate of it is then sure and wrong. So some calls go far out in all
directions, whatever it says. Where one fails against the prediction, its neighbours show which way
that mode faces, and the mode gets a surrogate of its own, like one more output of a system.
"""

import sys

import numpy as np
from scipy import special, stats

from projis._checks import FloatArray, Indices, Mask
from projis._estimator.blocks import sobol
from projis._estimator.core.predictor import Predictor
from projis._estimator.core.surrogates.tangent import Tangent
from projis._estimator.core.table import Batch, Kind

#: The exploration sample has this many times the root of the budget as its size.
SIZE = 2.4
#: But a surrogate needs so many calls, and of the others the sample takes at most this share.
SPARED, MOST_SHARE = 24, 1 / 3
#: It is due at this share of the budget, within these numbers of calls.
DUE, EARLIEST, LATEST = 0.2, 36, 1500
#: No input goes further than this beyond the reliability index, which is taken within these limits.
BEYOND, INDICES = 1.5, (3.6, 8.0)
#: An input is that reach times tanh of this times a normal, so that most lie near the reach.
WIDTH = 1.5
#: The points are quasi-random in at most so many inputs. In more, that gains nothing.
EVEN_INPUTS = 200
#: The neighbours of a point lie about this far from it along each input.
NEARBY = 0.03
#: Further ones lie at these shares of its distance from the origin.
WAYS = (0.85, 0.7, 0.55)
#: To learn a hidden mode takes about this many times the calls of those neighbours.
MODE_COST = 3
#: A failure is a surprise if it was predicted to be safe by this many standard deviations, or if it
#: lies the second number of times further from the level than predicted.
SURPRISING, DEEPER = 4.0, 5.0
#: Far out, errors of this many times the largest at a safe point are no surprise.
SLACK = 2.0
#: An error is gross from this many standard deviations of the output on.
GROSS = 0.5
#: The most hidden modes that get a surrogate.
MOST_MODES = 3


def size_for(budget: int) -> int:
    """The calls that a run with this budget explores with."""
    return 2 * round(min(SIZE * np.sqrt(budget), MOST_SHARE * (budget - SPARED)) / 2)


def due_after(budget: int) -> float:
    """The calls after which it explores: once it knows roughly how far out the event lies."""
    return float(np.clip(DUE * budget, min(EARLIEST, budget / 2), LATEST))


def far_out(normals: FloatArray, reach: float) -> FloatArray:
    """These standard normals, pushed out towards plus or minus the ``reach``."""
    return reach * np.tanh(WIDTH * normals)


def rough_index(log_probability: float) -> float:
    """The reliability index, within limits, since an early surrogate may be far off."""
    return float(np.clip(-special.ndtri_exp(min(log_probability, -1)), *INDICES))


def exploration_batch(size: int, n: int, log_probability: float, rng: np.random.Generator) -> Batch:
    """Opposite pairs, which lie wide enough to hit any half-space that matters."""
    even = special.ndtri(sobol(1 << max(size // 2, 1).bit_length(), min(n, EVEN_INPUTS), rng))
    x = np.hstack([even, rng.standard_normal((len(even), n - even.shape[1]))])
    x = np.stack([x, -x], axis=1).reshape(-1, n)[:size]
    return Batch(Kind.EXPLORATION, far_out(x, rough_index(log_probability) + BEYOND))


def may_follow(n: int, room: int, calls_left: int) -> bool:
    """Whether a surprise's neighbours fit the ``room`` of a round, and leave calls to learn with.

    A mode that has only those is often placed far too near, which does more harm than omitting it.
    """
    return n + len(WAYS) <= min(room, calls_left // MODE_COST)


def trial_size(last: Batch) -> int:
    """The most calls to aim by surrogates whose ``last`` batch may have founded a hidden mode.

    Its first fit is often far off, so a short round tests it before a long one rests on it.
    """
    return MODE_COST * len(last) if last.kind == Kind.NEIGHBOURS else sys.maxsize


def neighbours_batch(point: FloatArray, discrete: list[int], rng: np.random.Generator) -> Batch:
    """Enough points round a surprise to fix a plane, and a few on the way to it from the origin.

    A small move would not change a ``discrete`` input, so each is also tried at its median.
    """
    turn = np.linalg.qr(rng.standard_normal((len(point), len(point))))[0]
    # They lie a little further out, so that they fail too even if the surprise barely did.
    near = (1 + NEARBY) * point + NEARBY * np.sqrt(len(point)) * turn
    near[discrete, discrete] = 0
    return Batch(Kind.NEIGHBOURS, np.vstack([near, np.outer(WAYS, point)]))


def centre_of(neighbours: Batch, x: FloatArray) -> int:
    """The row of ``x`` that holds the point whose ``neighbours`` these are."""
    return int(np.argmin(np.square(x - neighbours.x[-1] / WAYS[-1]).sum(axis=1)))


def surprises(
    predictor: Predictor,
    x: FloatArray,
    scores: FloatArray,
    failed: Mask,
    is_far: Mask,
    counts_depth: bool,
) -> Indices:
    """The points that ``failed`` although no surrogate allowed it, or far more deeply than any did.

    Far out, a surrogate may be wrong by as much as it was at the far points that did not fail.
    Surprises of the first kind come first, and then those nearest to the level and the origin.
    """
    if not failed.any():
        return np.flatnonzero(failed)
    level, safe = predictor.level, is_far & (scores < predictor.level) & np.isfinite(scores)
    with np.errstate(invalid="ignore"):
        # A wild prediction, beyond the level or below all outputs, must not excuse every failure.
        lowest = scores[safe].min(initial=level)
        errors = abs(scores[safe] - predictor.scores(x[safe], np.zeros(1))[0].clip(lowest, level))
        errors = np.nan_to_num(errors, posinf=0)
    slack = SLACK * errors.max() * is_far[failed] if len(errors) else 0
    x, scores = x[rows := np.flatnonzero(failed)], scores[failed]
    middle, highest = predictor.scores(x, np.array([0, SURPRISING]))
    is_unforeseen = (highest < level) & (scores > highest + slack)
    is_deep = np.isfinite(scores) & (scores - level > DEEPER * abs(middle - level) + slack)
    is_deep &= scores > highest
    for i in range(1, len(predictor.fits)):  # a hidden mode's scores are ill known far out
        is_deep &= predictor.of_fit(x, i)[1] < 0
    remoteness = stats.rankdata(scores) + stats.rankdata(np.einsum("pi,pi->p", x, x)) / 2
    order = np.lexsort((remoteness, ~is_unforeseen))
    return rows[order[(is_unforeseen | is_deep & counts_depth)[order]]]


def owners(predictor: Predictor, x: FloatArray, scores: FloatArray) -> Indices:
    """For each point, the first surrogate that predicted its score, or else the nearest one.

    A hidden mode can only raise the score, so the model's own keeps all that it overestimated.
    """
    misses = []
    for i, fit in enumerate(predictor.fits):
        if isinstance(fit.surrogate, Tangent):  # it learns nothing more
            misses.append(np.full(len(x), np.inf))
            continue
        means, sds = fit.surrogate.predict(x)
        reach = SURPRISING * fit.inflation * sds
        if not i:  # a safe point is left to the model's own surrogate unless that errs grossly
            reach = reach + GROSS * np.outer(scores < predictor.level, predictor.units[0])
        low, high = fit.scores(means - reach), fit.scores(means + reach)
        margins = predictor.of_fit(x, i)[1]
        is_explained = (scores <= high) & ((low <= scores) & (margins > -1) | (i == 0))
        distances = np.where(scores > predictor.level, np.maximum(-margins, 0), abs(margins))
        misses.append(np.where(is_explained, -1, distances))
    return np.argmin(misses, axis=0)
