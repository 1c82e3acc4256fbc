"""The final sample: independent blocks of fresh points, unbiased whatever was learned."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import stats

from projis._checks import FloatArray, Mask
from projis._estimator.blocks import LEAST_BLOCKS, Average, average_of, block_size
from projis._estimator.core import faults
from projis._estimator.core.evaluations import Evaluations
from projis._estimator.core.goal import Goal
from projis._estimator.core.learned import Learned
from projis._estimator.core.limit_state import LimitState
from projis._estimator.core.plan import Plan
from projis._estimator.core.proposals.base import Plain, Sampler
from projis._estimator.core.record import Recorder
from projis._estimator.core.summary import PICTURE, Summary
from projis._estimator.core.target import Event, Target

#: The most numbers in one batch of points and their outputs, which bounds the memory.
BATCH = 5_000_000
#: The largest block, and that of plain points, which gain nothing from being together.
LARGEST_BLOCK, PLAIN_BLOCK = 4096, 64
#: With ``rtol``, blocks are smaller by this factor, and each batch adds one part in as many.
FINER = 4
#: The learning points contradict the final estimate beyond this many standard errors.
DISAGREEMENT = 5.0
#: A point is out of the final sample's reach if it alone would move the estimate by this many
#: standard errors, and its weight is this multiple of the average.
JOLT, OUTLIER = 3, 20
#: Such points cast doubt if they hold this many standard errors, and this share of the whole.
UNSEEN_ERRORS, UNSEEN_SHARE = 2, 0.02
#: A plain estimate needs this many hits.
LEAST_HITS = 10


def by_importance(
    model: LimitState,
    learned: Learned,
    sampler: Sampler,
    plan: Plan,
    budget: int,
    precise: Callable[[Average], bool] | None,
    summary: Summary,
    rng: np.random.Generator,
    plenty: float,
) -> Average:
    """Spend the rest of the budget on ``sampler``, or stop once the average is ``precise``.

    With ``plenty`` of effective points, a heavy tail of the weights casts no doubt.
    """
    goal, target, evaluations = learned.goal, learned.goal.target, model.evaluations
    frame, plain, width = sampler.frame, isinstance(sampler, Plain), evaluations.outputs.shape[1]
    size = min(
        block_size((plan.budget - model.calls) // (FINER if plan.rtol else 1)),
        PLAIN_BLOCK if plain else LARGEST_BLOCK,
        1 << max(BATCH // (plan.n + width), 1).bit_length() - 1,
    )
    labels = [f"direction {i + 1}" for i in range(frame.directions.shape[1])]
    labels += ["radius (normal score)"] * frame.radial
    free = np.random.default_rng(rng.integers(2**63))  # so that batching changes no block
    count, faulty = (budget - model.calls) // size, [evaluations.x[:0]]
    log_terms, signs, controls = np.empty((0, size)), np.empty((0, size)), list[float]()

    recorder = Recorder(target, model.system) if isinstance(target, Event) else None

    def judge() -> Average:
        if isinstance(target, Event) and (plain or np.isinf(log_terms).all()):
            hits = np.isfinite(log_terms).ravel() if plain else np.empty(0, bool)
            return binomial(np.r_[target.inside(evaluations.plain.y), hits], target)
        control = sampler.log_unit, np.array(controls)
        average = average_of(log_terms, signs, control, isinstance(target, Event), plenty)
        if np.isinf(log_terms).all():
            return replace(average, doubts=("Every output of the final sample was the same.",))
        if not goal.arrived:
            return average
        return _cross_check(evaluations, goal, sampler, average, log_terms)

    model.announce("final sample")
    while (done := len(log_terms)) < count and not (
        precise and done >= LEAST_BLOCKS and precise(judge())
    ):
        wanted = max(LEAST_BLOCKS - done, done // FINER) if precise else count
        wanted = min(wanted, count - done, max(BATCH // (size * (plan.n + width)), 1))
        blocks = [sampler.draw(size, rng, free) for _ in range(wanted)]
        batch = model.evaluate(np.vstack([block.x for block in blocks]))
        log_ratios = np.concatenate([block.log_ratios for block in blocks])
        new = target.log_sizes(batch.y) + log_ratios
        if recorder:
            recorder.add(batch, log_ratios)
        log_terms = np.vstack([log_terms, new.reshape(-1, size)])
        signs = np.vstack([signs, target.signs(batch.y).reshape(-1, size)])
        controls += [block.control for block in blocks]
        faulty.append(batch.x[np.isnan(batch.y)])
        summary.add(batch, new)
        shown = frame.reduce(batch.x[:PICTURE]) if labels else batch.x
        summary.draw(shown, labels or ["normal 1", "normal 2"], new)
    summary.fault_rate = faults.rate(evaluations, np.vstack(faulty), (sampler, log_terms.size))
    summary.record = (
        recorder.after_sampling(evaluations, sampler, learned.predictor) if recorder else None
    )
    summary.found |= {
        "method": "plain Monte Carlo" if plain else "importance sampling",
        "directions": frame.directions,
    }
    return judge()


def _cross_check(
    evaluations: Evaluations, goal: Goal, sampler: Sampler, average: Average, terms: FloatArray
) -> Average:
    """Set the final sample against the learning points, which were drawn more widely."""
    hits = evaluations.hits(goal)
    signs = goal.target.signs(evaluations.y[hits.rows])
    parts: FloatArray = signs * np.exp(np.minimum(hits.log_terms - average.log_scale, 300))
    doubts, excess = average.doubts, abs(parts.sum()) - abs(average.mean)
    if excess > DISAGREEMENT * np.hypot(np.linalg.norm(parts), average.stderr):
        doubts += ("The learning stages and the final sample disagree.",)
    # A region whose weights would dwarf the error bar was evidently missed by the final
    # sample. What the learning points say it holds is added to the error.
    log_terms = hits.log_sizes + sampler.log_ratio(hits.x) - average.log_scale
    scaled = np.exp(terms - average.log_scale)
    reach = max(JOLT * terms.size * average.stderr, OUTLIER * scaled.mean())
    unseen = abs(parts[log_terms > np.log(reach)].sum())
    if unseen > max(UNSEEN_ERRORS * average.stderr, UNSEEN_SHARE * abs(parts).sum()):
        doubts += ("The learning stages found a region that the final sample barely covers.",)
    stderr = np.hypot(average.stderr, unseen)
    half = (average.high - average.mean) * stderr / average.stderr
    low, high = average.mean - half, average.mean + half
    if sampler.is_skewed:
        # A run that lacks its share of large weights is too low, and its error too small. So the
        # interval leaves room for one more like the largest.
        further = average.mean + np.sign(average.mean) * (half + scaled.max() / terms.size)
        low, high = min(low, further), max(high, further)
    return Average(average.log_scale, average.mean, stderr, low, high, doubts)


def binomial(inside: Mask, target: Target) -> Average:
    """Plain points give an exact interval, even with no hit at all."""
    hits, size, sign = int(inside.sum()), len(inside), 1 - 2 * target.offset
    share, ends = hits / size, stats.binomtest(hits, size).proportion_ci()
    doubts: tuple[str, ...] = ()
    if hits < LEAST_HITS and not target.offset:
        seen = f"seen in only {hits} of" if hits else "never seen in"
        doubts = (
            f"The event was {seen} {size:,} plain points, "
            f"so its probability is below {ends.high:.2g}.",
        )
    low, high = sorted([sign * ends.low, sign * ends.high])
    return Average(0.0, sign * share, np.sqrt(share * (1 - share) / size), low, high, doubts)
