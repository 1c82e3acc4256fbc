"""The whole algorithm of the chapter: learn, scout, and then answer, correct or hand over."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.stats import qmc

from projis._checks import FloatArray
from projis._estimator.blocks import Average
from projis._estimator.core.evaluations import Batch
from projis._estimator.core.methods.process import answers, doubts
from projis._estimator.core.methods.process.correction import Correction
from projis._estimator.core.methods.process.depths import Depths
from projis._estimator.core.methods.process.integral import Integral
from projis._estimator.core.methods.process.scouting import SCOUTS, Scouts
from projis._estimator.core.methods.process.stages import EXACT, ProcessStages, Purpose
from projis._estimator.core.methods.process.summaries import summarise
from projis._estimator.core.plan import Plan
from projis._estimator.core.summary import Summary

#: The first design has this many plain points, fewer if enough are known, and more if calls
#: are ample. Then come n plus so many, with this standard deviation.
PLAIN, FEW_PLAIN, MANY_PLAIN, WIDE, WIDTH = 8, 4, 16, 4, 2.0
#: Without a correction to follow, learning ends after this many calls.
MOST_CALLS = 400
#: With one, it takes this many, and leaves at least the second number.
LEARNING, LEAST_CORRECTION = 300, 100
#: It ends sooner if the surrogate is as good as exact, after so many rounds of scouts.
SCOUTED = 4
#: The sampling methods are expected to reach this relative variance for each call, if they have
#: the second number of calls: for one output, and for a system. With fewer, they do far worse.
RIVAL, SYSTEM_RIVAL = (1.5, 8000), (0.5, 2000)

Precise = Callable[[Average], bool]
Answer = tuple[Average, Summary]


@dataclass(frozen=True)
class HandOver:
    """What the sampling methods get: points to learn from, and word of a hidden mode."""

    points: Batch
    has_hidden_mode: bool


def _design(size: int, n: int, rng: np.random.Generator) -> FloatArray:
    return special.ndtri(qmc.LatinHypercube(n, rng=rng.integers(2**63)).random(size))


def _is_ample(plan: Plan) -> bool:
    """Whether there are calls to spare for testing the model, as the sampling methods do."""
    return plan.method == "auto" and plan.budget >= LEARNING + LEAST_CORRECTION and not plan.rtol


def first_points(plan: Plan, known: int, rng: np.random.Generator) -> FloatArray:
    """Points that each follow f."""
    size = FEW_PLAIN if known > PLAIN + plan.n + WIDE else PLAIN
    return _design(MANY_PLAIN if _is_ample(plan) else size, plan.n, rng)


def by_surrogate(
    stages: ProcessStages, plan: Plan, budget: int, rtol: float | None, precise: Precise
) -> Answer | HandOver:
    """The estimate; or what was found, if sampling is affordable and suits the model better."""
    model, n = stages.model, plan.n
    stages.add(model.evaluations.plain)
    stages.offer(model.evaluations.known)
    if len(model.evaluations.known) <= PLAIN + n + WIDE:
        stages.add(
            model.evaluate_any(WIDTH * _design(n + WIDE, n, stages.rng(Purpose.DESIGN)), far=True)
        )
    may_correct = plan.method == "auto" and budget >= LEARNING + LEAST_CORRECTION
    scouts = Scouts(stages, plan.scouts(0) // 2) if _is_ample(plan) else Scouts(stages)
    depths = Depths(stages, scouts)
    end = LEARNING + 2 * (scouts.first - SCOUTS) if may_correct else min(budget, MOST_CALLS)

    def checked(answer: Answer) -> Answer:
        undone = doubts.unexplored(scouts) if answer[1].found["method"] == "surrogate" else ()
        return replace(answer[0], doubts=flaws or answer[0].doubts or undone), answer[1]

    while True:
        if not stages.is_flat:
            stages.refit()
        flaws = tuple(doubts.unsuitable(stages, scouts, depths))
        error = stages.boundary.relative_error if stages.has_arrived else np.inf
        searcher = scouts if scouts.are_due else stages
        x = searcher.next_points()[: budget - model.calls]
        is_exact = error < EXACT and scouts.rounds >= SCOUTED and not scouts.lead
        is_done = model.calls >= end or (may_correct and is_exact)
        # A checkpoint that went on with these points had a smaller budget, and no other choice.
        is_free = not (len(x) and model.evaluator.has_stored(x))
        # Only the sampling methods can measure the probability of the points that go wrong.
        has_faults = model.evaluator.tolerant and len(stages.faulty)
        is_unsuited = flaws or has_faults or (is_done and error == np.inf)
        if is_unsuited and is_free and plan.may_sample(budget - model.calls):
            return _handed_over(stages, flaws)
        is_ready = rtol and error < rtol and scouts.rounds and not (flaws or scouts.lead)
        if is_ready and not any(doubts.premature(stages, error)):
            answer = checked(_alone(stages, rtol))
            if precise(answer[0]):
                return answer
        if not len(x) or (is_done and is_free):
            break
        searcher.evaluate(x if may_correct else x[: max(end - model.calls, 1)])
    if may_correct and error < np.inf and budget - model.calls >= LEAST_CORRECTION // 2:
        better = _correct(stages, plan, budget, rtol, precise)
        return checked(better) if better else _handed_over(stages, flaws)
    return checked(_alone(stages, rtol))


def _handed_over(stages: ProcessStages, flaws: tuple[str, ...]) -> HandOver:
    """All the sound points. But a hidden mode's failures would mislead the next surrogate too."""
    points, has_mode = Batch.join(stages.data, stages.spare), doubts.SECOND_MODE in flaws
    return HandOver(points[~(stages.event.inside(points.y) & has_mode)], has_mode)


def _alone(stages: ProcessStages, rtol: float | None) -> Answer:
    proposal = integral = None
    if stages.has_arrived:
        proposal = stages.proposal()
        integral = answers.integrate(stages, proposal, stages.boundary.relative_error, 0, rtol)
    return answers.on_its_own(stages, integral), summarise(stages, integral, proposal, "surrogate")


def _correct(
    stages: ProcessStages, plan: Plan, budget: int, rtol: float | None, precise: Precise
) -> Answer | None:
    """None, at no cost in calls, if the sampling methods promise to do better."""
    model, proposal, calls = stages.model, stages.proposal(), plan.budget - stages.model.calls
    pilot = Integral.of(stages.surrogate, proposal, np.inf, 0, stages.rng(Purpose.PILOT))
    unit = pilot.value or np.exp(stages.log_probability)
    sampler = Correction(stages.surrogate, proposal, unit, plan.budget)
    first, doubt = sampler.choose(stages.rng(Purpose.CORRECTION)), stages.boundary.relative_error
    error = min(np.sqrt(first.variance / (budget - model.calls)), doubt)
    integral = answers.integrate(stages, proposal, error, budget, rtol)
    if plan.may_sample(calls) and not model.evaluator.has_stored(first.x):
        # The relative variance for each call: of the better of two answers, and of the free points.
        variance = min(first.variance, calls * doubt**2)
        variance += integral.relative_variance * calls / answers.most_free(plan.budget)
        theirs, needed = SYSTEM_RIVAL if model.system else RIVAL
        if variance > theirs * max(needed / calls, 1) ** 2:
            return None
    corrected = answers.corrected(stages, sampler, integral, budget, precise if rtol else None)
    if corrected is None:  # the checkpoint's points cannot be averaged, but they can teach
        stages.offer(model.take_stored(budget))
        stages.refit()
        return _alone(stages, rtol)
    average, is_unbiased = corrected
    method = "importance sampling" if is_unbiased else "surrogate"
    return average, summarise(stages, integral, proposal, method)
