"""The two ways in: with a surrogate from the first call, or after the sampling methods' stages."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from projis._checks import FloatArray
from projis._estimator.blocks import Average
from projis._estimator.core.evaluations import Batch
from projis._estimator.core.limit_state import LimitState
from projis._estimator.core.methods.process import answers, doubts
from projis._estimator.core.methods.process.correction import Correction
from projis._estimator.core.methods.process.integral import Integral
from projis._estimator.core.methods.process.scouting import Scouts
from projis._estimator.core.methods.process.stages import EXACT, ProcessStages
from projis._estimator.core.methods.process.summaries import summarise
from projis._estimator.core.plan import Plan
from projis._estimator.core.proposals.base import Blend, Proposal
from projis._estimator.core.proposals.projected import Projected
from projis._estimator.core.summary import Summary
from projis._estimator.core.target import Event

#: The first design has this many plain points, or the second number if enough are known. Then
#: come n plus the third number, with this standard deviation.
PLAIN, FEW_PLAIN, WIDE, WIDTH = 8, 4, 4, 2.0
#: Without a correction to follow, learning ends after this many calls.
MOST_CALLS = 400
#: With one, it takes this many, and leaves at least the second number.
LEARNING, LEAST_CORRECTION = 300, 100
#: It ends sooner if the surrogate is as good as exact, after so many rounds of scouts.
SCOUTED = 4
#: After the sampling methods, one point in this many is held out to judge the surrogate by. It
#: takes over if it promises this share of their variance, and then chooses so many more points.
HOLD_OUT, CLEARLY_LESS, REFINING = 3, 0.5, 100
#: The share that their proposal keeps in the correction, since it may cover more.
THEIR_SHARE = 0.3
#: It serves the free points too, if it is better and agrees to so many standard errors.
AGREEMENT = 3
#: Their relative variance for each point if they have no proposal: about that of subset simulation.
UNAIDED = 50.0
#: Even points and a control variate leave about this share of the variance that they predict.
SORTED = 0.25

Precise = Callable[[Average], bool]
Answer = tuple[Average, Summary]


class Rival(NamedTuple):
    """The sampling methods' proposal, and the relative variance per call that they predict."""

    proposal: Proposal | None
    variance: float


def _design(size: int, n: int, rng: np.random.Generator) -> FloatArray:
    return special.ndtri(qmc.LatinHypercube(n, rng=rng.integers(2**63)).random(size))


def first_points(n: int, known: int, rng: np.random.Generator) -> FloatArray:
    """Points that each follow f."""
    return _design(FEW_PLAIN if known > PLAIN + n + WIDE else PLAIN, n, rng)


def by_surrogate(
    stages: ProcessStages, plan: Plan, budget: int, rtol: float | None, precise: Precise
) -> Answer | Batch:
    """The estimate; or the evaluations, if sampling is affordable and suits the model better."""
    model, n = stages.model, plan.n
    stages.add(model.evaluations.plain)
    stages.offer(model.evaluations.known)
    if len(model.evaluations.known) <= PLAIN + n + WIDE:
        stages.add(model.evaluate_any(WIDTH * _design(n + WIDE, n, stages.rng(3)), far=True))
    may_correct = plan.method == "auto" and budget >= LEARNING + LEAST_CORRECTION
    end, scouts = LEARNING if may_correct else min(budget, max(MOST_CALLS, 2 * n)), Scouts(stages)

    def checked(answer: Answer) -> Answer:
        undone = doubts.unexplored(scouts) if answer[1].found["method"] == "surrogate" else ()
        return replace(answer[0], doubts=flaws or answer[0].doubts or undone), answer[1]

    while True:
        if not stages.is_flat:
            stages.refit()
        flaws = tuple(doubts.unsuitable(stages, scouts))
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
            return stages.data
        is_ready = rtol and error < rtol and scouts.rounds and not (flaws or scouts.lead)
        if is_ready and not any(doubts.premature(stages, error)):
            answer = checked(_alone(stages, rtol))
            if precise(answer[0]):
                return answer
        if not len(x) or (is_done and is_free):
            break
        searcher.evaluate(x if may_correct else x[: max(end - model.calls, 1)])
    if may_correct and error < np.inf and budget - model.calls >= LEAST_CORRECTION // 2:
        return checked(_correct(stages, stages.proposal(), None, budget, rtol, precise))
    return checked(_alone(stages, rtol))


def _alone(stages: ProcessStages, rtol: float | None) -> Answer:
    proposal = integral = None
    if stages.has_arrived:
        proposal = stages.proposal()
        integral = answers.integrate(stages, proposal, stages.boundary.relative_error, 0, rtol)
    return answers.on_its_own(stages, integral), summarise(stages, integral, proposal, "surrogate")


def after_sampling(
    model: LimitState,
    event: Event,
    rival: Rival,
    plan: Plan,
    budget: int,
    rtol: float | None,
    precise: Precise,
    rng: np.random.Generator,
) -> Answer | None:
    """The corrected estimate. None, at no cost in calls, unless it promises to beat the rival."""
    theirs = rival.proposal
    evaluations, stages = model.evaluations, ProcessStages(model, event, int(rng.integers(2**63)))
    if np.isnan(evaluations.y).any() or doubts.is_staircase(evaluations.y):
        return None
    held = np.arange(len(evaluations)) % HOLD_OUT == 0
    stages.offer(Batch.join(evaluations[~held], evaluations.known))
    if stages.is_flat:
        return None
    stages.refit()
    if not stages.has_arrived:
        return None
    own = stages.proposal()
    sampler, pilots = _prepare(stages, own, theirs)
    if not sampler.probability:
        return None
    trial, log_weights = sampler.choose(stages.rng(9)), evaluations.own_log_weights[held]
    inside, log_weights = stages.event.inside(evaluations.y[held]), log_weights + np.log(HOLD_OUT)
    seen = sampler.variance_seen(evaluations.x[held], inside, log_weights, trial.scale)
    free = min(pilot.relative_variance for pilot in pilots) * (plan.budget - model.calls)
    promise = max(trial.variance, seen) + free / answers.most_free(plan.budget)
    bar = min(pilots[1].relative_variance, SORTED * rival.variance) if theirs else UNAIDED
    if promise > CLEARLY_LESS * bar:
        return None
    end = min(model.calls + REFINING, plan.budget - LEAST_CORRECTION)
    while model.calls < end and stages.boundary.relative_error > EXACT:
        stages.evaluate(stages.next_points()[: end - model.calls])
        stages.refit()
    own = stages.proposal() if event.tail else own
    return _correct(stages, own, theirs, budget, rtol, precise)


def _prepare(
    stages: ProcessStages, own: Proposal, theirs: Proposal | None
) -> tuple[Correction, list[Integral]]:
    """The sampler of the correction, and a first integral with each proposal."""
    proposals = [own, theirs] if theirs else [own]
    pilots = [Integral.of(stages.surrogate, g, np.inf, 0, stages.rng(10)) for g in proposals]
    shares = np.array([1 - THEIR_SHARE, THEIR_SHARE][: len(proposals)])
    return Correction(stages.surrogate, Blend(tuple(proposals), shares), pilots[0].value), pilots


def _correct(
    stages: ProcessStages,
    own: Projected,
    theirs: Proposal | None,
    budget: int,
    rtol: float | None,
    precise: Precise,
) -> Answer:
    model, (sampler, pilots) = stages.model, _prepare(stages, own, theirs)
    sampler = replace(sampler, probability=sampler.probability or np.exp(stages.log_probability))
    first = sampler.choose(stages.rng(6))
    if not model.evaluator.unmatched and model.evaluator.has_other(first.x[: budget - model.calls]):
        # The checkpoint went on with other points. They cannot be averaged, but they can teach.
        stages.offer(model.take_stored(budget))
        stages.refit()
        return _alone(stages, rtol)
    # The first proposal covers the surrogate's event for sure. The other must be seen to.
    best = min(range(len(pilots)), key=lambda i: pilots[i].relative_variance)
    gap, noise = (
        abs(pilots[best].value - pilots[0].value),
        np.hypot(pilots[best].stderr, pilots[0].stderr),
    )
    proposal = theirs if theirs and best and gap < AGREEMENT * noise else own
    error = min(np.sqrt(first.variance / (budget - model.calls)), stages.boundary.relative_error)
    integral = answers.integrate(stages, proposal, error, budget, rtol)
    enough = precise if rtol else None
    average, is_unbiased = answers.corrected(stages, sampler, integral, budget, enough)
    method = "importance sampling" if is_unbiased else "surrogate"
    return average, summarise(stages, integral, own, method)
