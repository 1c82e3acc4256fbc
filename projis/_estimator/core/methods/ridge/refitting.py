"""One fit of the ridge to all the evaluations, starting from the last."""

from functools import partial

import numpy as np

from projis._checks import FloatArray
from projis._estimator.core.evaluations import Evaluations
from projis._estimator.core.goal import Goal
from projis._estimator.core.methods.ridge import moments, surrogate
from projis._estimator.core.methods.ridge.prediction import Prediction
from projis._estimator.core.methods.ridge.search import KEEP_ALL
from projis._estimator.core.methods.ridge.surrogate import Surrogate
from projis.weights import Weights

#: With this many points for each input, a regression beats a span that gradients may cut short.
POINTS_TO_SPARE = 3
#: A drift is looked for in the last stage, and then in this many together.
RECENT = 3


def refit(
    evaluations: Evaluations,
    goal: Goal,
    previous: Surrogate | None,
    forced: list[FloatArray],
    span: FloatArray | None,
    rng: np.random.Generator,
) -> Prediction:
    """``forced`` directions are kept in any case. ``span`` is that of the gradients, if any."""
    n, hits, data = evaluations.x.shape[1], evaluations.hits(goal), evaluations.with_known
    known = previous.frame.directions if previous else np.empty((n, 0))
    hints = moments.hints(known, hits.x, Weights(hits.log_terms))
    if span is not None:
        hints += list(span.T[:2])
        if forced:
            span = np.linalg.qr(np.column_stack([span, *forced]))[0]
        spare = span.shape[1] > KEEP_ALL and len(data) > POINTS_TO_SPARE * n
        span = None if spare or not span.size else span
    scores = goal.target.scores(data.y)
    # A fault that counts as safe says nothing about the shape of the model.
    rows = ~np.isnan(data.y) | (scores >= goal.level)
    x, y = data.x if rows.all() else data.x[rows], data.y[rows]
    fresh = _recent_hits(evaluations, goal, 1)
    log_weights = evaluations.stages[-1][0].log_ratio(fresh)
    needed = partial(moments.matters, known=known, hits=fresh, log_weights=log_weights)
    fit = partial(
        surrogate.fit, x, scores[rows], goal.level,
        rng=rng, hints=hints, needed=needed, polish=goal.arrived, span=span,
    )  # fmt: skip
    ridge = fit(previous, forced=forced)
    if span is None and (drift := _drift(evaluations, goal, ridge.frame.directions)):
        ridge = fit(ridge, forced=drift)
    weightless = np.full(int((goal.log_sizes(evaluations.known.y) > -np.inf).sum()), -np.inf)
    return Prediction.of(
        ridge, goal.target, y, goal.log_sizes(y), np.r_[hits.log_terms, weightless]
    )


def _recent_hits(evaluations: Evaluations, goal: Goal, stages: int) -> FloatArray:
    recent = evaluations[-sum(size for _, size in evaluations.stages[-stages:]) :]
    return recent.x[goal.log_sizes(recent.y) > -np.inf]


def _drift(evaluations: Evaluations, goal: Goal, directions: FloatArray) -> list[FloatArray]:
    """A drift of recent hits, across ``directions`` and all that their proposals changed."""
    for stages in 1, RECENT:
        changed = [g.frame.directions for g, _ in evaluations.stages[-stages:]]
        spanned = np.column_stack([directions, *changed])
        if drift := moments.drift(spanned, _recent_hits(evaluations, goal, stages)):
            return drift
    return []
