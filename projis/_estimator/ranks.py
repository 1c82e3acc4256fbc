"""Regression on the order of the outputs alone, which is blind to their units and outliers.

The *responses* are the outputs after the increasing transformation under which they are
distributed like a surrogate's values: the k-th smallest output becomes the k-th smallest value.
Alternating between responses and fit estimates the transformation and the surrogate together.
"""

import numpy as np
from scipy import special, stats

from projis._checks import FloatArray, Mask

#: One point in this many is held out of every fit, to judge it by.
HOLD_OUT = 6
#: A point's weight is compared with that of this many of like score, and raised to this power.
NEIGHBOURS, POWER = 25, 0.7
#: Normal scores spread less than this only if most of the values are tied.
LEAST_SPREAD = 0.5


def normal_scores(scores: FloatArray) -> FloatArray:
    """The responses to start from: the normal quantiles of the ranks, along the last axis."""
    return special.ndtri(stats.rankdata(scores, axis=-1) / (scores.shape[-1] + 1))


def match(scores: FloatArray, values: FloatArray) -> FloatArray:
    """The sorted ``values``, in the order of ``scores``. Tied scores keep the values' order."""
    responses = np.empty(len(values))
    responses[np.lexsort((values, scores))] = np.sort(values)
    return responses


def nearness(responses: FloatArray, edge: float) -> FloatArray:
    """Regression weights that fall to a half at the median distance from the ``edge``."""
    distance = abs(responses - edge)
    return 1 / (1 + (distance / (np.quantile(distance, 0.5) + 1e-9)) ** 2)


def index_scores(scores: FloatArray, log_weights: FloatArray) -> FloatArray:
    """For each weighted point, the reliability index of a threshold at its own score."""
    _, groups = np.unique(scores, return_inverse=True)
    masses = np.bincount(groups, np.exp(log_weights - log_weights.max()))
    beyond = np.cumsum(masses[::-1])[::-1] - masses / 2
    return -special.ndtri(np.clip(beyond / masses.sum(), 1e-300, 1 - 1e-9))[groups]


def edge_of(hits: Mask, values: FloatArray) -> float:
    """The value that as many points exceed as are ``hits``."""
    return float(np.quantile(values, 1 - hits.mean()))


def rank_error(
    scores: FloatArray, values: FloatArray, level: float, log_weights: FloatArray
) -> float:
    """How badly ``values`` order the points near ``level``: 0 if exactly, and about 1 by chance."""
    if len(np.unique(scores)) < 2:
        return 1.0
    predicted = normal_scores(values)
    observed = match(scores, predicted)
    edge = edge_of(scores >= level, observed)
    # Among points of like scores, those count most that stand for most probability.
    order, relative = np.argsort(observed), np.exp(log_weights - log_weights.max()) + 1e-300
    window = np.ones(min(NEIGHBOURS, len(order)))
    relative[order] /= np.convolve(relative[order], window / len(window), "same") + 1e-300
    weights = (nearness(observed, edge) + nearness(predicted, edge)) * relative**POWER
    error = float(np.sqrt(np.average((observed - predicted) ** 2, weights=weights) / 2))
    return error if predicted.std() > LEAST_SPREAD and np.isfinite(error) else 1.0
