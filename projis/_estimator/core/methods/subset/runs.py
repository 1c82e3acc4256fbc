"""Spending the rest of a budget on subset simulation, and judging the result."""

from collections.abc import Callable
from functools import partial
from itertools import chain

import numpy as np

from projis._checks import FloatArray
from projis._estimator.blocks import Average
from projis._estimator.core import faults
from projis._estimator.core.evaluations import Batch, Evaluations
from projis._estimator.core.final import binomial
from projis._estimator.core.learned import Learned
from projis._estimator.core.limit_state import LimitState
from projis._estimator.core.methods.subset import chains
from projis._estimator.core.plan import Plan
from projis._estimator.core.proposals.base import Plain
from projis._estimator.core.proposals.halfspace import HalfSpace
from projis._estimator.core.record import Recorder
from projis._estimator.core.summary import Summary
from projis._estimator.core.target import Event
from projis._estimator.decisions.tail import Outcomes
from projis._estimator.limits import require_memory

#: Above this probability plain Monte Carlo does as well.
COMMON = 0.02
#: The pilot run may take one part in this many of the calls that are left. It starts from all
#: the plain points if its own have no more values than this, to have a way off the plateau.
PILOT_PARTS, PLATEAU_VALUES = 5, 3
#: The relative variance per call is about this, times the square of the number of levels.
VARIANCE_PER_LEVEL = 8
#: A further run is not worth making with less than one part in this many of the first's calls.
FURTHER_PARTS = 4
#: A variance from fewer independent lines of descent than this means little.
LEAST_LINES = 4
#: It is in doubt if it lacks this many standard errors of the probability that others found.
MISSED = 2
#: The axes of the picture come from every so many final points, up to this number.
THINNING, MOST_PICTURED = 5, 300


def by_subsets(
    model: LimitState,
    learned: Learned,
    regions: list[HalfSpace],
    plan: Plan,
    budget: int,
    precise: Callable[[Average], bool],
    summary: Summary,
    rng: np.random.Generator,
) -> Average | None:
    """The estimate, or None if the event is common or a pilot run finds no way up.

    ``regions`` are those of hidden modes, which it must be seen to reach.
    """
    event, evaluations, points = learned.goal.target, model.evaluations, model.evaluations.plain
    assert isinstance(event, Event)
    if event.inside(points.y).mean() > COMMON or learned.beyond_reach:
        return None
    room, start = (plan.budget - model.calls) // PILOT_PARTS, points[: chains.PILOT]
    start = start if len(np.unique(start.y)) > PLATEAU_VALUES else points
    pilot = chains.climb(model, event, start, room, None, rng)
    if not pilot.levels or (not pilot.value and pilot.calls < room - chains.PILOT):
        return None
    route, rooms = pilot.levels, [plan.budget - model.calls]
    needed = int(VARIANCE_PER_LEVEL * len(route) ** 2 / plan.rtol**2) if plan.rtol else rooms[0]
    if needed < rooms[0] / 2:
        rooms = [needed, rooms[0] - needed]
    # A budget raised on resuming buys whole further runs, so that the earlier ones stay valid.
    further = (
        min(plan.budget, budget - start) for start in range(plan.budget, budget, plan.budget)
    )
    require_memory(
        max(rooms) * (plan.n + points.outputs.shape[1]),
        f"Subset simulation with a budget of {plan.budget:,} and {plan.n:,} inputs",
        "Lower the budget.",
    )
    runs: list[chains.Run] = []
    combined = partial(_combined, runs, evaluations, learned, regions)
    faulty, plain = [points.x[:0]], 0
    for room in chain(rooms, further):
        if runs and (room < runs[0].calls // FURTHER_PARTS or precise(combined())):
            break
        model.announce("subset level 0")
        size = max((room + len(points)) // (len(route) + 1) - len(points), 1)
        more = model.evaluate(rng.standard_normal((size, plan.n)))
        faulty, plain = [*faulty, more.x[np.isnan(more.y)]], plain + size
        runs.append(chains.climb(model, event, Batch.join(points, more), room - size, route, rng))
        points = points[:0]

    run, average = runs[-1], combined()
    if event.tail:  # each run has a threshold of its own, and the longest stands for them all
        run = max(runs, key=lambda run: run.calls)
        event, average = run.event, _combined([run], evaluations, learned, regions)
    last, log_sizes = run.last, event.log_sizes(run.last.y)
    summary.system = model.system and model.system.moved(event.threshold)
    (recorder := Recorder(event, model.system)).add(last[::-1], np.zeros(len(last)))
    summary.record = recorder.after_chains(Outcomes(*run.passed), max(run.lines, 1))
    summary.add(last, log_sizes)
    axes = np.linalg.svd(last.x[::THINNING][:MOST_PICTURED], full_matrices=False)[2][:2].T
    summary.draw(last.x @ axes, ["principal axis 1", "principal axis 2"], log_sizes)
    levels = [level if event.above else -level for level in run.levels]
    summary.found |= {"method": "subset simulation", "levels": (*levels, event.threshold)}
    summary.fault_rate = faults.rate(evaluations, np.vstack(faulty), (Plain(plan.n), plain))
    if event.errors_inside and (
        share := np.isnan(last.y).sum() / max(event.inside(last.y).sum(), 1)
    ):
        summary.fault_rate = faults.FaultRate(abs(average.mean) * share, run.lines * share)
    return average if average.mean else binomial(event.inside(evaluations.plain.y), event)


def _combined(
    runs: list[chains.Run], evaluations: Evaluations, learned: Learned, regions: list[HalfSpace]
) -> Average:
    goal = learned.goal
    shares = np.array([run.calls for run in runs]) / sum(run.calls for run in runs)
    value = float(shares @ [run.value for run in runs])
    variance = float(shares**2 @ [run.variance for run in runs])
    lines, sign = sum(run.lines for run in runs), 1 - 2 * goal.target.offset
    low, high = sorted(sign * end for end in chains.interval(value, variance, lines))
    doubts = []
    if lines < LEAST_LINES:
        doubts.append(
            f"Subset simulation ended on only {lines:.0f} independent line(s) of descent."
        )
    reached = all(
        any(test(run.last.x, run.last.y).any() for run in runs) for test in learned.discoveries
    )
    missed = sum(_missed(evaluations, learned, region, runs, shares) for region in regions)
    if not reached or missed > MISSED * value * np.sqrt(variance):
        doubts.append("Scouts found a failure region that subset simulation did not reach.")
    elif goal.arrived and not getattr(goal.target, "tail", None):
        hits = evaluations.hits(goal)
        at_least = np.exp(hits.log_total) * (1 - MISSED / np.sqrt(hits.effective_size))
        if at_least > max(abs(low), abs(high)):
            doubts.append("The learning stages found more probability than subset simulation did.")
    return Average(0.0, sign * value, value * np.sqrt(variance), low, high, tuple(doubts))


def _missed(
    evaluations: Evaluations,
    learned: Learned,
    region: HalfSpace,
    runs: list[chains.Run],
    shares: FloatArray,
) -> float:
    """The probability that the stages find in a region, less what subset simulation finds."""
    inside = learned.goal.target.inside
    theirs = [
        run.value * np.mean(region.depth(run.last.x[inside(run.last.y)]) > 0) if run.value else 0
        for run in runs
    ]
    hits = evaluations.x[inside(evaluations.y) & (region.depth(evaluations.x) > 0)]
    return float(np.exp(evaluations.log_weights(hits)).sum() - shares @ theirs)
