"""The whole algorithm. The numbered steps are those of the chapter "The adaptive method"."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from projis._checks import FloatArray
from projis._estimator.blocks import WIDEST, Average
from projis._estimator.core import faults
from projis._estimator.core.contest import Contest
from projis._estimator.core.evaluations import Evaluations
from projis._estimator.core.final import by_importance
from projis._estimator.core.goal import Goal
from projis._estimator.core.learned import Learned, Method
from projis._estimator.core.limit_state import LimitState
from projis._estimator.core.methods import axes, modes, pieces, quadratic
from projis._estimator.core.methods.hidden import survey as hidden
from projis._estimator.core.methods.hidden.blending import blended
from projis._estimator.core.methods.process import runs as process
from projis._estimator.core.methods.process.stages import ProcessStages
from projis._estimator.core.methods.ridge.history import GOOD
from projis._estimator.core.methods.ridge.stages import RidgeStages
from projis._estimator.core.methods.subset.runs import by_subsets
from projis._estimator.core.plan import Plan
from projis._estimator.core.proposals.base import Plain, Sampler
from projis._estimator.core.summary import Summary
from projis._estimator.core.system import System
from projis._estimator.core.target import Event, Mean, Target
from projis._estimator.running import contract
from projis._estimator.running.evaluation import Evaluator
from projis._estimator.running.layout import Layout

#: The methods that compete when the ridge does not do well. A new one needs only a place here.
METHODS: tuple[Method, ...] = (
    modes.fit,
    pieces.fit,
    quadratic.fit,
    axes.fit_sum,
    axes.fit_largest,
)
#: They are first heard once this share of the budget is spent.
HEARING = 0.24
#: The shares of the ridge's error at which they take over: from a ridge that is sharp and still
#: learning a single output, and from any other.
FAR_BETTER, BETTER = 0.4, 0.95
#: Subset simulation is preferred to a sampler whose relative variance per call exceeds this times
#: the square of the event's decades, and the last number. The ridge method gets less credit than
#: the contest, because its variance is predicted from the points that it was fitted to.
RIDGE_LIMIT, CONTEST_LIMIT, LEAST_LIMIT = 5, 20, 10
#: An event's weights are bounded. With this many effective points, its intervals cover no worse
#: when the largest weights look heavy-tailed.
PLENTY = 60
#: Below this budget, no call is spared to test the model's contract.
CHECKED = 50


def estimate(
    evaluator: Evaluator,
    target: Target,
    plan: Plan,
    budget: int,
    rtol: float | None,
    rng: np.random.Generator,
    system: Callable[[Layout], System] | None = None,
    known: tuple[FloatArray, FloatArray] | None = None,
) -> tuple[Average, Summary]:
    """The average, and what else was found. ``known`` are points and their rows of outputs."""
    if isinstance(target, Event) and plan.begins_with_surrogate(evaluator.has_gradient):
        first = process.first_points(plan, len(known[0]) if known else 0, rng)
        model = LimitState(evaluator, first, system, known)
        if plan.budget >= CHECKED:
            model.check_contract(plan.budget - 2 * len(first) - plan.n)
        event = _centred(target, model.evaluations)
        assert isinstance(event, Event)
        stages = ProcessStages(model, event, int(rng.integers(2**63)))
        found = process.by_surrogate(stages, plan, budget, rtol, partial(_is_precise, event, rtol))
        if not isinstance(found, process.HandOver):
            return _concluded(*found, event)
        # The model does not suit a surrogate. Its points still teach the sampling methods.
        points, spent = found.points, model.calls
        known = points.x, points.outputs if system else points.y[:, None]
        planned = plan.budget if plan.may_sample(plan.budget - spent) else budget
        plan, budget = Plan.of(planned - spent, plan.n, plan.rtol), budget - spent
        plan = replace(plan, expects_a_mode=found.has_hidden_mode)
    size = plan.first(evaluator.has_gradient and system is None)
    # 1. Start.
    model = LimitState(evaluator, rng.standard_normal((size, plan.n)), system, known)
    model.check_contract()
    target = _centred(target, model.evaluations)
    return _concluded(*_by_sampling(model, target, plan, budget, rtol, rng), target)


def _concluded(average: Average, summary: Summary, target: Target) -> tuple[Average, Summary]:
    size = max(abs(average.mean), np.finfo(float).tiny)
    summary.log_size = float(average.log_scale + np.log(size))
    summary.relative_error = float(min(average.stderr, WIDEST * size) / size)
    return _shifted(average, target), summary


def _by_sampling(
    model: LimitState,
    target: Target,
    plan: Plan,
    budget: int,
    rtol: float | None,
    rng: np.random.Generator,
) -> tuple[Average, Summary]:
    evaluator, precise = model.evaluator, partial(_is_precise, target, rtol)
    seed = int(rng.integers(2**63))
    summary = Summary(model.inputs, model.system, np.random.default_rng(seed))
    # Steps that an older checkpoint skips draw their numbers apart, so that the others do not move.
    aside = np.random.default_rng([seed, 1])

    # 2 to 4. Climb, challenge and scout.
    contest = Contest(model, plan, METHODS, aside)
    learned, found = _learn(model, Goal(target), plan, contest, rng, aside)
    if plan.budget - model.calls > 2 * contract.MOST_CALLS:
        model.check_contract()  # the first outputs may all have been alike
    if found.modes:
        learned = replace(learned, goal=learned.goal.reached(model.evaluations.y))
    sampler: Sampler | None = (proposal := blended(model, learned, found, plan, aside))
    if evaluator.tolerant and evaluator.faults and not getattr(target, "errors_inside", False):
        faults.sample_faults(model, plan, aside)
    if proposal and learned.proposal and learned.predictor and plan.use_control:
        sampler = learned.predictor.aid(proposal, found.regions, aside)

    # 5. Fall back, or else 6. estimate.
    if sampler and plan.use_fallback and not _is_worthwhile(sampler, model, learned, contest):
        sampler = None

    summary.found["levels"], average = learned.goal.levels, None
    if isinstance(event := learned.goal.target, Event):
        summary.system = model.system and model.system.moved(event.threshold)
    if sampler is None and isinstance(target, Event) and plan.use_fallback:
        average = by_subsets(model, learned, found.regions, plan, budget, precise, summary, rng)
        summary.looks_like_a_maximum = bool(average and learned.predictor and not model.system)
    if average is None:
        # The part for a hidden mode is a rough guess, so there a heavy tail is a real sign.
        # And under rtol, a checkpoint of format 1 must stop where it did.
        is_trusted = isinstance(target, Event) and plan.use_contest and not found.modes
        plenty = PLENTY if is_trusted else np.inf
        is_many = bool(contest.winner and contest.winner.has_many_modes)
        summary.looks_like_a_maximum = is_many and not model.system
        sampler, enough = sampler or Plain(plan.n), precise if rtol else None
        average = by_importance(model, learned, sampler, plan, budget, enough, summary, rng, plenty)
    if model.system and target.offset:  # the final sample was of the opposite event
        summary.count_modes(model.evaluations.plain, ~target.inside(model.evaluations.plain.y))
    summary.highest = float(target.scores(model.evaluations.y).max())
    return replace(average, doubts=average.doubts + found.doubts), summary


def _learn(
    model: LimitState,
    goal: Goal,
    plan: Plan,
    contest: Contest,
    rng: np.random.Generator,
    aside: np.random.Generator,
) -> tuple[Learned, hidden.Survey]:
    """Run the stages of whichever method predicts best, and look for modes that it misses."""
    found, is_heard = None, False
    may_hide = plan.use_scouts and hidden.is_wanted(model.evaluations, goal.target)

    def surveyed(learned: Learned, ridge: Learned | None = None) -> tuple[Learned, hidden.Survey]:
        new = hidden.survey(model, learned, plan, aside, ridge) if may_hide and not found else found
        return learned, new or hidden.Survey()

    if model.system and (learned := contest.open(goal, modes.fit)):
        return surveyed(learned)
    for x, y in (ridge := RidgeStages(model, goal, plan, rng)):
        if may_hide and not found and hidden.in_other_units(model.evaluations, ridge.learned, x, y):
            found = hidden.survey(model, learned := ridge.concluded(aside), plan, aside)
            if found and found.complete and found.modes:
                return learned, found  # such outputs would only spoil the surrogate
        if not (is_heard or found) and plan.spent(model.calls, HEARING) and ridge.is_struggling:
            is_heard, so_far = True, ridge.so_far
            share = FAR_BETTER if so_far.is_sharp and not model.system else BETTER
            if learned := contest.challenge(so_far, share):
                return surveyed(learned, so_far)
    learned = ridge.learned
    if (found and found.modes) or _variance(learned.proposal, model, learned) <= GOOD:
        return surveyed(learned)
    holder = learned if learned.proposal else replace(learned, predictor=None)  # it has given up
    return surveyed(contest.challenge(holder, BETTER) or learned, learned)


def _is_precise(target: Target, rtol: float | None, average: Average) -> bool:
    shifted = _shifted(average, target)
    return bool(rtol and not average.doubts and shifted.stderr <= rtol * abs(shifted.mean))


def _variance(sampler: Sampler | None, model: LimitState, learned: Learned) -> float:
    return model.evaluations.hits(learned.goal).relative_variance(sampler) if sampler else np.inf


def _is_worthwhile(sampler: Sampler, model: LimitState, learned: Learned, contest: Contest) -> bool:
    """Whether ``sampler`` promises to beat both plain points and subset simulation."""
    limit = _variance(Plain(model.inputs.dimension), model, learned)
    if isinstance(learned.goal.target, Event):
        decades = -model.evaluations.hits(learned.goal).log_total / np.log(10)
        factor = CONTEST_LIMIT if contest.winner else RIDGE_LIMIT
        limit = min(limit, max(factor * decades**2, LEAST_LIMIT))
    return _variance(sampler, model, learned) <= limit


def _centred(target: Target, plain: Evaluations) -> Target:
    """What is smaller: a mean's departure from the median, or a likely event's opposite.

    A quantile gets a first threshold.
    """
    y = plain.y
    if isinstance(target, Event) and target.tail:
        return plain.aimed(Goal(target)).target
    if isinstance(target, Mean):
        return replace(target, offset=float(np.quantile(target.scores(y), 0.5, method="lower")))
    return target.complement() if target.inside(y).mean() > 0.5 else target


def _shifted(average: Average, target: Target) -> Average:
    """Add the offset, and keep a probability between 0 and 1."""
    if target.offset:
        unit = np.exp(average.log_scale)
        mean, low, high = (
            target.offset + unit * v for v in (average.mean, average.low, average.high)
        )
        average = Average(0.0, mean, unit * average.stderr, low, high, average.doubts)
    if isinstance(target, Event):
        top = np.exp(-max(average.log_scale, -700))
        mean, low, high = np.clip([average.mean, average.low, average.high], 0, top) + 0.0
        average = replace(average, mean=mean, low=low, high=high)
    return average
