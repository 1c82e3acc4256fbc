"""Dividing the evaluations into those that methods learn from, and those that judge them."""

import numpy as np

from projis._checks import Mask, PointFunction
from projis._estimator.core.evaluations import Evaluations
from projis._estimator.core.goal import Goal
from projis._estimator.core.learned import Outputs, Training
from projis._estimator.core.limit_state import LimitState
from projis._estimator.core.target import Event
from projis._estimator.ranks import HOLD_OUT, index_scores, rank_error

#: The gradient of a system is taken at this many of the highest points of a stage.
GRADIENTS = 4


def held_out(evaluations: Evaluations) -> Mask:
    """The points that no method sees."""
    return np.arange(len(evaluations)) % HOLD_OUT == 0


def _informative(evaluations: Evaluations, goal: Goal) -> Mask:
    """A fault that counts as safe says nothing about the shape of the model."""
    return ~np.isnan(evaluations.y) | goal.target.inside(evaluations.y)


def held_out_error(evaluations: Evaluations, goal: Goal, surrogate: PointFunction) -> float:
    """How badly a surrogate orders the held-out points near the goal's level."""
    rows = held_out(evaluations) & _informative(evaluations, goal)
    scores, values = goal.target.scores(evaluations.y[rows]), surrogate(evaluations.x[rows])
    return rank_error(scores, values, goal.level, evaluations.own_log_weights[rows])


def training_set(model: LimitState, goal: Goal) -> Training:
    """The other points. For a system with a gradient, this takes some gradients."""
    evaluations, event = model.evaluations, goal.target
    assert isinstance(event, Event)
    scores, log_weights = event.scores(evaluations.y), evaluations.own_log_weights
    rows, outputs = ~held_out(evaluations) & _informative(evaluations, goal), None
    indices, data = index_scores(scores, log_weights), evaluations.with_known
    if size := len(evaluations.known):  # they have no weight, and take the indices of their peers
        order, more = np.argsort(scores), event.scores(evaluations.known.y)
        peers = order[np.minimum(np.searchsorted(scores[order], more), len(order) - 1)]
        scores, indices = np.r_[scores, more], np.r_[indices, indices[peers]]
        rows, log_weights = np.r_[rows, np.ones(size, bool)], np.r_[log_weights, [-np.inf] * size]
    if model.system and evaluations.outputs.shape[1] > 1:
        (sign, needed), slopes = model.system.rising(event.above), None
        sound = evaluations.latest[~np.isnan(evaluations.latest.y)]
        if model.evaluator.has_gradient and len(sound):
            slopes = model.slopes(sound[np.argsort(event.scores(sound.y))[-GRADIENTS:]], sign)
        values = model.system.moved(event.threshold).excess(data.outputs[rows])
        values *= sign
        outputs = Outputs(values, needed, slopes)
    return Training(
        data.x[rows], scores[rows], indices[rows], goal.level, log_weights[rows], outputs
    )
