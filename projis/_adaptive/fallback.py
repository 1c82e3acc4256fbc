"""Spending the rest of a budget on subset simulation, and judging the result."""

from collections.abc import Callable

import numpy as np

from projis._adaptive import subset
from projis._adaptive.evidence import Evidence
from projis._adaptive.final import binomial
from projis._adaptive.learning import Learner
from projis._adaptive.target import Event
from projis._blocks import Average
from projis.weights import Weights

#: Above this probability plain Monte Carlo does as well.
COMMON = 0.02


def by_subsets(
    learner: Learner,
    event: Event,
    budget: int,
    precise: Callable[[Average], bool],
    evidence: Evidence,
) -> Average | None:
    """The estimate, or None if the event is common or a pilot run finds no way up."""
    model, plan, pool, rng = learner.model, learner.plan, learner.pool, learner.rng
    x, y = pool.x[pool.plain], pool.y[pool.plain]
    if event.inside(y).mean() > COMMON or learner.beyond_reach:
        return None
    room = (plan.budget - model.calls) // 5
    size = subset.PILOT if len(np.unique(y[: subset.PILOT])) > 3 else len(y)  # to leave a plateau
    pilot = subset.climb(model, event, x[:size], y[:size], room, None, rng)
    if not pilot.levels or (not pilot.value and pilot.calls < room - subset.PILOT):
        return None
    route, rooms = pilot.levels, [plan.budget - model.calls]
    if plan.rtol and (needed := int(8 * len(route) ** 2 / plan.rtol**2)) < rooms[0] / 2:
        rooms = [needed, rooms[0] - needed]
    # A budget raised on resuming buys whole further runs, so that the earlier ones stay valid.
    rooms += [min(plan.budget, budget - start) for start in range(plan.budget, budget, plan.budget)]
    runs: list[subset.Run] = []
    for room in rooms:
        if runs and (room < runs[0].calls // 4 or precise(_combined(learner, runs))):
            break
        model.announce("subset level 0")
        more = rng.standard_normal((max((room + len(y)) // (len(route) + 1) - len(y), 1), plan.n))
        x, y = np.vstack([x, more]), np.r_[y, model(more)]
        evidence.found["error_probability"] = float(np.isnan(y).mean())
        runs.append(subset.climb(model, event, x, y, room - len(more), route, rng))
        x, y = x[:0], y[:0]

    last, average = runs[-1], _combined(learner, runs)
    log_sizes = event.log_sizes(last.y)
    evidence.add(last.x, log_sizes)
    axes = np.linalg.svd(last.x[::5][:300], full_matrices=False)[2][:2].T
    evidence.draw(last.x @ axes, ["principal axis 1", "principal axis 2"], log_sizes)
    levels = [level if event.above else -level for level in last.levels]
    evidence.found |= {"method": "subset simulation", "levels": (*levels, event.threshold)}
    if event.errors_inside:
        share = np.isnan(last.y).sum() / max(event.inside(last.y).sum(), 1)
        evidence.found["error_probability"] = float(last.value * share)
    return average if average.mean else binomial(event.inside(pool.y[pool.plain]), event)


def _combined(learner: Learner, runs: list[subset.Run]) -> Average:
    shares = np.array([run.calls for run in runs]) / sum(run.calls for run in runs)
    value = float(shares @ [run.value for run in runs])
    variance = float(shares**2 @ [run.variance for run in runs])
    lines, sign = sum(run.lines for run in runs), 1 - 2 * learner.target.offset
    low, high = sorted(sign * end for end in subset.interval(value, variance, lines))
    doubts = []
    if lines < subset.LEAST_LINES:
        doubts.append(
            f"Subset simulation ended on only {lines:.0f} independent line(s) of descent."
        )
    if not all(any(test(run.x, run.y).any() for run in runs) for test in learner.surprises):
        doubts.append("Scouts found a failure region that subset simulation did not reach.")
    elif learner.arrived:
        seen = Weights(learner.weighted()[1])
        if seen.mean * len(seen.log) * (1 - 2 / np.sqrt(seen.effective_size)) > max(
            abs(low), abs(high)
        ):
            doubts.append("The learning stages found more probability than subset simulation did.")
    return Average(0.0, sign * value, value * np.sqrt(variance), low, high, tuple(doubts))
