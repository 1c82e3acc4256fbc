"""The search for failure modes that the output hides.

In ``min(g1, g2)``, a margin of larger scale shows only where it has failed, so no climb leads
to it. Scouts go far out in every direction. From each that fails unexplained, a descent finds
the design point of its mode, and a pilot sample with proper weights measures that mode.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from projis._checks import FloatArray, Mask
from projis._estimator.blocks import sobol
from projis._estimator.core.evaluations import Batch, Evaluations
from projis._estimator.core.learned import Learned
from projis._estimator.core.limit_state import LimitState
from projis._estimator.core.methods.hidden.descent import CONVERGED, STEP, Descent, Mode
from projis._estimator.core.plan import Plan
from projis._estimator.core.proposals import halfspace
from projis._estimator.core.proposals.halfspace import HalfSpace
from projis._estimator.core.target import Event, Target
from projis._estimator.ranks import match
from projis.weights import Weights

#: Plain points see the modes of an event that is more likely than this.
COMMON = 0.1
#: Scouts reach this far beyond the reliability index, where a mode holds 1/500 of the probability.
BEYOND, LEAST_REACH = 1.5, 5.0
#: The index that is assumed when the climb ended before the event.
UNKNOWN_INDEX = 4.5
#: Up to this dimension the scouts are Sobol points, which leave no direction out by chance.
EVEN = 64
#: The search may spend the first share of the budget, and must leave the second.
ALLOWANCE, RESERVE = 0.35, 0.15
#: The most descents, and the most in a row that lead to nothing that matters.
MOST_DESCENTS, MOST_IDLE = 8, 3
#: Modes are too many to list if this share of the scouts fails unexplained, or the second at all.
CROWDED, SURROUNDED = 0.7, 0.85
#: Two or three modes fail no more than this share of the scouts. Each hit is then taken seriously.
FEW = 0.5
#: Otherwise, a mode that matters is hit by one scout in ten, and less than this are strays.
STRAY = 0.01
#: So far out, the surrogate's error is this many times as large.
FAR_BLUR = 3.0
#: A hit must also fall this many median errors short, if so many safe scouts show that error.
FAR_ERRORS, LEAST_SAFE = 10, 8
#: A half-space explains the hits that lie at most this far outside it.
NEARBY = 0.5
#: Slopes within this factor of each other belong to one margin.
ALIKE = 4
#: A mode matters from this share of the probability on.
NEGLIGIBLE = 1e-4
#: A region needs no part of its own if the learned proposal gives this share of it a weight below
#: this many times the probability. So many free points show that.
COVERED, HEAVIEST, PROBES = 0.9, 30, 256
#: The clouds of points from which a region without a gradient is learned.
CLOUDS = 2
#: An output that lies this many times further beyond the threshold than the plain ones lie short
#: of it is in other units.
JUMP = 30
#: If this share of the stages' own hits lie even once as far, the output just has a heavy tail.
HEAVY = 0.2
#: A jump was foreseen if the surrogate ranks it above this share of the other points.
FORESEEN = 0.9


@dataclass(frozen=True)
class Survey:
    """``complete`` says that the modes explain every scout that failed."""

    modes: tuple[Mode, ...] = ()
    complete: bool = False
    doubts: tuple[str, ...] = ()

    @property
    def regions(self) -> list[HalfSpace]:
        """The half-space that touches each mode."""
        return [mode.region for mode in self.modes]


def scouts(size: int, n: int, reach: float, rng: np.random.Generator) -> FloatArray:
    """Points as wide as the reach allows: one in ten hits any half-space that could matter."""
    x = special.ndtri(sobol(size, n, rng)) if n <= EVEN else rng.standard_normal((size, n))
    return np.clip(reach * x, -reach, reach)


def is_wanted(evaluations: Evaluations, target: Target) -> bool:
    """Whether this is an event, and rare enough for a mode to hide."""
    is_rare = target.inside(evaluations.plain.y).mean() <= COMMON
    return isinstance(target, Event) and not target.offset and bool(is_rare)


def in_other_units(
    evaluations: Evaluations, learned: Learned, x: FloatArray, y: FloatArray
) -> bool:
    """Whether these outputs jump where the surrogate does not lead.

    An output that merely grows fast is largest at the points that the surrogate ranks highest.
    """
    event = learned.goal.target
    assert isinstance(event, Event)
    jumps = _jumps(evaluations, event, y)
    if learned.predictor is None or not jumps.any() or jumps.all():
        return False
    expected = learned.predictor(x)
    return bool(np.median(expected[jumps]) < np.quantile(expected[~jumps], FORESEEN))


def _jumps(evaluations: Evaluations, event: Event, y: FloatArray, factor: float = JUMP) -> Mask:
    """Which of these outputs lie so far into the event that they must be in other units."""
    threshold = event.scores(np.array(event.threshold))
    gap = threshold - np.median(event.scores(evaluations.plain.y))
    return np.isfinite(y) & (event.scores(y) - threshold > factor * gap) & (gap > 0)


def _beyond_error(values: FloatArray, event: Event, y: FloatArray) -> Mask:
    """Which values are too low for a hit, given how badly they order the scouts that were safe."""
    safe = ~event.inside(y) & ~np.isnan(y)
    if safe.sum() < LEAST_SAFE:
        return np.ones(len(y), bool)
    error = np.median(abs(match(event.scores(y[safe]), values[safe]) - values[safe]))
    return values < values[safe].max() - FAR_ERRORS * error


def _index(model: LimitState, learned: Learned) -> float:
    return model.evaluations.hits(learned.goal).index if learned.goal.arrived else UNKNOWN_INDEX


def survey(
    model: LimitState,
    learned: Learned,
    plan: Plan,
    rng: np.random.Generator,
    ridge: Learned | None = None,
) -> Survey | None:
    """Look for modes beside those that were learned. Their pilot samples join the evaluations.

    ``ridge`` is what the ridge method had learned, if another took over. The answer is None if
    an older checkpoint went on without a survey.
    """
    event = learned.goal.target
    assert isinstance(event, Event)
    reach = max(round(4 * _index(model, learned)) / 4 + BEYOND, LEAST_REACH)
    x = scouts(plan.scouts(model.calls), plan.n, reach, rng)
    if model.evaluator.would_leave_path(x):
        return None
    model.announce("looking for other modes")
    end = min(model.calls + ALLOWANCE * plan.budget, (1 - RESERVE) * plan.budget) - plan.stage // 2
    descent = Descent(model, event, reach, int(end), rng)
    batch = model.evaluate(x, far=True)
    return _Search(_judge(model, learned, ridge, plan, batch), plan, batch, descent).run()


def _judge(
    model: LimitState, learned: Learned, ridge: Learned | None, plan: Plan, scouts: Batch
) -> Learned:
    """Whose surrogate may explain why a scout failed. One that is not sharp explains nothing.

    Far out, a flexible surrogate can explain anything. So a sharp ridge is asked in its place.
    Without one it is asked only if it sees every output, or if the scouts that fail are too
    many to follow and in the same units, and nothing earlier has met a hidden mode.
    """
    if not (learned.predictor and learned.predictor.is_flexible):
        return learned
    if ridge and ridge.is_sharp:
        return replace(learned, predictor=ridge.predictor, is_sharp=True)
    event, evaluations = learned.goal.target, model.evaluations
    assert isinstance(event, Event)
    large, hits = _jumps(evaluations, event, evaluations.y, 1), event.inside(evaluations.y)
    is_heavy = large.sum() > HEAVY * hits.sum()
    jumps = not is_heavy and in_other_units(evaluations, learned, scouts.x, scouts.y)
    may_explain = model.system or not (jumps or plan.expects_a_mode or _are_few(event, scouts.y))
    return learned if may_explain else replace(learned, is_sharp=False)


def _are_few(event: Event, y: FloatArray) -> bool:
    return bool(event.inside(y).mean() <= FEW)


class _Search:
    """``open`` marks the points in the event that nothing explains yet."""

    def __init__(self, learned: Learned, plan: Plan, scouts: Batch, descent: Descent) -> None:
        x, y = scouts.x, scouts.y
        self.learned, self.plan, self.descent, self.x, self.y = learned, plan, descent, x, y
        self.model, self.event = descent.model, descent.event
        self.jumps = _jumps(self.model.evaluations, self.event, y)
        self.open, self.given_up, self.lost = self._unexplained(x, y), False, False
        if learned.predictor and learned.is_sharp and not _are_few(self.event, y):
            self.open &= self.jumps | _beyond_error(learned.predictor(x), self.event, y)
            if self.open.mean() < STRAY:
                self.open &= self.jumps
        if self.model.system:  # an output that stood still until now has no surrogate at all
            self.jumps |= (woken := self.event.inside(y) & self.model.system.wakes(scouts.outputs))
            self.open |= woken
        # The modes may be too many to list, but for the hidden ones.
        if self.open.mean() > CROWDED or self.event.inside(y).mean() > SURROUNDED:
            self.open &= self.jumps
            self.given_up = True
        self.regions: list[HalfSpace] = []

    def _unexplained(self, x: FloatArray, y: FloatArray) -> Mask:
        hits, predictor = self.event.inside(y), self.learned.predictor
        if not (predictor and self.learned.is_sharp):
            return hits
        jumps = _jumps(self.model.evaluations, self.event, y)
        return hits & np.where(jumps, predictor.rules_out(x), predictor.rules_out(x, FAR_BLUR))

    def run(self) -> Survey:
        modes: list[Mode] = []
        idle, scores = 0, self.event.scores(self.y)
        for _ in range(MOST_DESCENTS):
            if not self.open.any() or idle == MOST_IDLE or not self.descent.affords_a_step():
                break
            # The deepest hit belongs to the margin of largest scale, which hides best.
            lead = np.flatnonzero(self.open)[np.argmax(scores[self.open])]
            mode = self.descent.run(self.x[lead]) or self._by_sides(self.x[lead])
            self.open[lead], idle = False, idle + 1
            if mode is None:
                self.lost |= self._is_telling(lead)
                continue
            self.open &= mode.region.depth(self.x) < -NEARBY
            if mode.bend is not None:
                self._claim(mode, lead)
            is_new = not any(_alike(mode.region, other) for other in self.regions)
            self.regions.append(mode.region)
            is_known = not self.jumps[lead] and self._is_covered(mode.region)
            if is_new and not is_known and self._matters(mode.region):
                if self._pilot(mode):
                    modes.append(mode)
                    idle = 0
                else:
                    self.lost |= self._is_telling(lead)
        explained = not (self.open.any() or self.given_up or self.lost)
        complete = explained and all(mode.sharp or mode.bend is not None for mode in modes)
        return Survey(tuple(modes), complete, self._doubts())

    def _is_telling(self, hits: int | Mask) -> bool:
        """Whether these hits are known to come from a mode that the stages did not see."""
        return bool(np.any(self.jumps[hits] | self.learned.is_sharp))

    def _claim(self, mode: Mode, lead: int) -> None:
        """A curved mode also explains the hits whose output rises towards it as the lead's does."""
        model, rows = self.model, np.r_[lead, np.flatnonzero(self.open)]
        if len(rows) > 1 and model.calls + len(rows) <= self.descent.end:
            y = model.explore(self.x[rows] + STEP * mode.region.direction)
            with np.errstate(invalid="ignore"):
                rises = self.event.scores(y) - self.event.scores(self.y[rows])
            self.open[rows] &= ~((rises > rises[0] / ALIKE) & (rises < rises[0] * ALIKE))

    def _by_sides(self, lead: FloatArray) -> Mode | None:
        """For a region in which the output is flat, as where faults count as failures."""
        model, descent = self.model, self.descent
        hits, size = self.event.inside(self.y), self.plan.stage // 2
        mine = self.open & (self.x @ lead > 0)
        x, inside = self.x[mine | ~hits], mine[mine | ~hits]
        for done in range(CLOUDS + 1):
            region = halfspace.separating(x, inside)
            if region is None or done == CLOUDS or model.calls + size > descent.end:
                break
            y = model.explore(cloud := region.cloud(size, descent.reach, descent.rng))
            mine = self._unexplained(cloud, y)
            for other in self.regions:
                mine &= other.depth(cloud) < 0
            known = mine | ~self.event.inside(y)
            x, inside = np.vstack([x, cloud[known]]), np.r_[inside, mine[known]]
        return Mode(region) if region else None

    def _matters(self, region: HalfSpace) -> bool:
        index = _index(self.model, self.learned)
        return bool(special.ndtr(-region.index) > NEGLIGIBLE * special.ndtr(-index))

    def _is_covered(self, region: HalfSpace) -> bool:
        """Whether the learned proposal samples nearly all of this region well already."""
        if not (self.learned.proposal and self.learned.is_sharp):
            return False
        tail = region.proposal(sharp=True)
        x = tail.block(PROBES, self.descent.rng)
        x = x[region.depth(x) > 0]
        shares = Weights(tail.log_ratio(x)).normalised
        log_weights = self.learned.proposal.log_ratio(x)
        heavy = np.quantile(log_weights, COVERED, weights=shares, method="inverted_cdf")
        log_probability = self.model.evaluations.hits(self.learned.goal).log_total
        return bool(heavy < log_probability + np.log(HEAVIEST))

    def _pilot(self, mode: Mode) -> bool:
        """Sample the mode with weights, and say whether any point failed."""
        model, size = self.model, self.plan.stage // 2
        if model.calls + size > (1 - RESERVE / 2) * self.plan.budget:
            return True
        model.sample(mode.proposal(final=False), size, self.descent.rng)
        return bool(self.event.inside(model.evaluations.latest.y).any())

    def _doubts(self) -> tuple[str, ...]:
        """A hit of a hidden mode counts against the result if the search lost its trail."""
        cut_short = self._is_telling(self.open) and not self.descent.affords_a_step()
        if not (self.lost or cut_short or self.jumps[self.open].any()):
            return ()
        return (
            "Far-out points failed in a way that nothing nearer foretold, as a second failure mode "
            "does, and the search could not follow them. If the output is the least of "
            'several margins, return them all, and pass system="any".',
        )


def _alike(first: HalfSpace, second: HalfSpace) -> bool:
    return bool(first.direction @ second.direction > np.cos(2 * CONVERGED))
