"""One run of subset simulation (Au and Beck, 2001)."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from projis._checks import FloatArray, Indices, Mask
from projis._estimator.core.evaluations import Batch
from projis._estimator.core.goal import ROOM
from projis._estimator.core.limit_state import LimitState
from projis._estimator.core.record import raw_scores
from projis._estimator.core.target import Event

#: Each level keeps this share of the points as seeds for the next.
KEPT = 0.15
#: The first step size, and the acceptance rate that it is steered to (Papaioannou et al., 2015).
FIRST_STEP, ACCEPTANCE = 0.6, 0.4
#: Points per level of the pilot run, which only counts the levels.
PILOT = 100
#: A climb ends at this probability.
NEVER = 1e-30


@dataclass(frozen=True, eq=False)
class Run:
    """One climb: its estimate and relative variance, its levels, and its final points."""

    value: float
    variance: float
    #: The effective number of plain points from which the final hits descend.
    lines: float
    levels: list[float]
    last: Batch
    calls: int
    #: For a quantile, its threshold is this run's own.
    event: Event
    #: The scores that were left behind on the way, and their log-weights.
    passed: tuple[FloatArray, FloatArray]


def climb(
    model: LimitState,
    event: Event,
    points: Batch,
    calls: int,
    route: list[float] | None,
    rng: np.random.Generator,
) -> Run:
    """Climb from the plain ``points`` within ``calls`` more.

    ``route`` holds the levels of a pilot run, by which the calls are shared among the levels.
    """
    start, first, value, step = model.calls, len(points), 1.0, FIRST_STEP
    levels: list[float] = []
    ancestors = np.arange(first)
    passed: list[tuple[FloatArray, FloatArray]] = []

    def leave(rows: Indices | Mask) -> None:
        scores = raw_scores(points[rows], event, model.system)
        passed.append((scores, np.full(len(scores), np.log(value / len(points)))))

    while (event := _aimed(event, points.y, value)).inside(
        points.y
    ).mean() < KEPT and value > NEVER:
        scores = event.scores(points.y)
        level = np.sort(scores)[-max(int(KEPT * len(points)), 1) - 1]
        if not np.any(scores > level):  # tied at the top: move onto the plateau
            level = scores[scores < level].max(initial=-np.inf)
        seeds = np.flatnonzero((scores > level) | event.inside(points.y))
        left = calls - (model.calls - start)
        ahead = 1 if route is None else 1 + np.searchsorted(-np.flip(route), -level) - 0.5
        share = min(left, PILOT) if route is None else left / max(ahead, 1)
        length = int(max(share, min(left, len(seeds))) / max(len(seeds), 1))
        if not length or len(seeds) in (0, len(points)):
            break
        leave(np.setdiff1d(np.arange(len(points)), seeds))
        value *= len(seeds) / len(points)
        levels.append(float(level))
        model.announce(f"subset level {len(levels)}")
        points, step = _walk(model, event, points[seeds], level, length, step, rng)
        ancestors = np.tile(ancestors[seeds], length + 1)
    event = _aimed(event, points.y, value, least=0)
    leave(~(inside := event.inside(points.y)))
    scores, log_weights = map(np.concatenate, zip(*passed, strict=True))
    # Points that descend from different plain points are nearly independent, so the scatter of
    # the families' shares measures the error, with all the correlation along and between levels.
    shares = np.bincount(ancestors[inside], minlength=first) / max(inside.sum(), 1)
    squares = float(shares @ shares)
    variance, lines = max(squares - 1 / first, 0), 1 / squares if squares else 0.0
    return Run(
        value * inside.mean(),
        variance,
        lines,
        levels,
        points,
        model.calls - start + first,
        event,
        (scores, log_weights),
    )


def _aimed(event: Event, y: FloatArray, value: float, least: float = KEPT) -> Event:
    """For a quantile, its threshold if the ``least`` share of these points lies beyond it."""
    if event.tail is None:
        return event
    log_weights = np.full(len(y), np.log(value / len(y)))
    found = event.aimed(y, log_weights, ROOM * event.tail, int(least * len(y)) + 1)
    return found or event.at(event.scores(y).max())


def _walk(
    model: LimitState,
    event: Event,
    seeds: Batch,
    level: float,
    length: int,
    step: float,
    rng: np.random.Generator,
) -> tuple[Batch, float]:
    """Markov chains that keep f above the level. Their moves keep f itself, in any dimension."""
    states, chains = [seeds], np.arange(len(seeds))
    for done in range(length):
        noise = rng.standard_normal(seeds.x.shape)
        moved = model.evaluate(np.sqrt(1 - step**2) * states[-1].x + step * noise)
        accepted = (event.scores(moved.y) > level) | event.inside(moved.y)
        states.append(Batch.join(states[-1], moved)[chains + len(chains) * accepted])
        step = min(step * np.exp((accepted.mean() - ACCEPTANCE) / np.sqrt(done + 1)), 1.0)
    return Batch.join(*states), step


def interval(value: float, variance: float, lines: float) -> tuple[float, float]:
    """A 95% interval on the log scale, where a product of shares is close to normal."""
    log_variance = np.log1p(variance)
    half = stats.t.ppf(0.975, max(lines / 2, 2)) * np.sqrt(log_variance)
    return value * np.exp(log_variance / 2 - half), value * np.exp(log_variance / 2 + half)
