"""Far-out failures that lie in none of the known failure regions.

Far out, a flexible surrogate is too unsure to be surprised, so a second region can go unnoticed
although many exploration points lie in it. But the regions that the calls have reached have tangent
planes, and such a point is a *suspect* if it lies well short of them all. Its neighbours give the
model's own slope there. A few calls in that direction show whether the region comes near enough to
matter, and if it does, its tangent plane joins the surrogates and draws calls to it.
"""

from dataclasses import dataclass

import numpy as np

from projis._checks import FloatArray, Mask
from projis._estimator.core import estimate, exploration
from projis._estimator.core.aiming import design_points
from projis._estimator.core.limit_state import SCORE, LimitState
from projis._estimator.core.predictor import Predictor
from projis._estimator.core.selection import Fit, Selection
from projis._estimator.core.surrogates.tangent import Straight, Tangent
from projis._estimator.core.table import Batch, Kind, Table

#: The known regions are those of at most so many failed calls, spread over the run.
KNOWN_FAILURES = 128
#: A suspect lies at least this far short of their tangent planes, whose directions have errors.
GAP = 1.0
#: A surrogate that puts a failure above this share of the safe far points has foreseen it. If it
#: puts one below the second share, it has clearly missed something.
FORESEEN, MISSED = 0.8, 1 / 3
#: Neighbours are cheap up to this share of the budget. Dearer ones wait until the relative error
#: of a round is below the second number.
CHEAP, POOR = 0.05, 0.25
#: The most regions that are found in this way.
MOST_REGIONS = 12
#: A slope is followed to these distances beyond the reliability index.
BEYOND = np.linspace(0, 2, 5)
#: A tangent plane has this standard deviation, as a distance. It is small, so that the plane claims
#: only what was seen to fail, and leaves the rest to the model's own surrogate.
SD = 0.02


@dataclass(frozen=True)
class Suspect:
    """The ``row`` of the one furthest from the known regions; and whether any is a clear miss."""

    row: int
    is_clear: bool


def worst(predictor: Predictor, table: Table, failed: Mask) -> Suspect | None:
    """There is none before a call has failed nearby."""
    is_far = table.rows(Kind.EXPLORATION) & ~np.isnan(table.outputs[:, 0])
    rows = np.flatnonzero(is_far & failed)
    known = np.flatnonzero(failed & ~table.rows(Kind.EXPLORATION, Kind.NEIGHBOURS))
    if not (len(rows) and len(known)):
        return None
    # Only the order of the predictions counts, so no large error of theirs can excuse a failure.
    of_safe = np.sort(predictor.margin(table.x[is_far & ~failed]))
    ranks = (np.searchsorted(of_safe, predictor.margin(table.x[rows])) + 0.5) / (len(of_safe) + 1)
    if not (ranks < FORESEEN).any():
        return None
    checked = np.flatnonzero(failed & table.rows(Kind.SLOPE))
    x = table.x[np.r_[known[:: -(-len(known) // KNOWN_FAILURES)], checked]]
    directions, indices = design_points(predictor, x, predictor(x).column)
    gaps = (indices - table.x[rows] @ directions.T).min(axis=1) * (ranks < FORESEEN)
    if gaps.max() < GAP:
        return None
    return Suspect(int(rows[np.argmax(gaps)]), bool(ranks[gaps >= GAP].min() < MISSED))


def has_learned_enough(table: Table, limit_state: LimitState) -> bool:
    """Whether calls can be spared for a suspect. Surrogates that are still poor need them more."""
    rounds = table.of_kind(Kind.IMPORTANCE)
    return not rounds or estimate.calls_error(rounds[-1], limit_state) < POOR


def _slope(table: Table, scores: FloatArray) -> tuple[int, FloatArray, float]:
    """The row whose neighbours were evaluated last; and the direction and rate of its rise."""
    neighbours, n = table.of_kind(Kind.NEIGHBOURS)[-1].batch, table.x.shape[1]
    rows = np.flatnonzero(table.rows(Kind.NEIGHBOURS))[-len(neighbours) :][:n]
    centre = exploration.centre_of(neighbours, table.x)
    with np.errstate(invalid="ignore", over="ignore"):
        rises = scores[rows] - scores[centre]
    if not (np.isfinite(rises).all() and (unit := abs(rises).max())):
        return centre, np.zeros(n), 0.0
    slope = np.linalg.lstsq(table.x[rows] - table.x[centre], rises / unit)[0]
    length = float(np.linalg.norm(slope))
    return centre, slope / length, length * float(unit)


def slope_batch(table: Table, limit_state: LimitState, log_probability: float) -> Batch | None:
    """Points in the direction that the last neighbours have shown, if they have shown one."""
    _, direction, rate = _slope(table, limit_state.scores(table.outputs))
    distances = exploration.rough_index(log_probability) + BEYOND
    return Batch(Kind.SLOPE, np.outer(distances, direction)) if rate else None


def new_region(table: Table, limit_state: LimitState, predictor: Predictor) -> Selection | None:
    """Its tangent plane, if the last round has followed a slope and failed.

    Failures that were predicted show nothing new, unless the model is that very plane even far out.
    """
    last, level = table.rounds[-1][-1], limit_state.level
    if last.batch.kind != Kind.SLOPE or not (failed := limit_state.inside(last.outputs)).any():
        return None
    if not table.count(Kind.NEIGHBOURS):  # a damaged checkpoint may have lost them
        return None
    scores = limit_state.scores(table.outputs)
    centre, direction, far_rate = _slope(table, scores)
    # The plane passes through the boundary, as the first failure and the point before it place it.
    pair = max(int(np.argmax(failed)), 1) - len(failed) - np.array([1, 0])
    distances, (low, high) = table.x[pair] @ direction, scores[pair]
    if not (far_rate and np.isfinite([low, high]).all() and low < high):
        return None
    rate = (high - low) / np.ptp(distances)
    index = max(distances[0] + (level - low) / rate, distances[0] - BEYOND[-1])
    from_afar = table.x[centre] @ direction - (scores[centre] - level) / far_rate
    if abs(from_afar - index) > SD and predictor.margin(last.batch.x[failed]).min() > 0:
        return None
    plane = Tangent([Straight(level, rate)], direction, index, SD)
    return Selection({}, {"tangent": Fit(plane, SCORE, len(table))})
