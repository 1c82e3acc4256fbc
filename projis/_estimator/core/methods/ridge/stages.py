"""The ridge method on its own: raise a level, refit, scout, and decide whether it is working."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from projis._checks import FloatArray, Mask
from projis._estimator.core.evaluations import Hits
from projis._estimator.core.goal import LEAST_HITS, Goal
from projis._estimator.core.learned import Learned
from projis._estimator.core.limit_state import LimitState
from projis._estimator.core.methods.ridge import gradients, scouting
from projis._estimator.core.methods.ridge.history import GOOD, History
from projis._estimator.core.methods.ridge.prediction import Prediction
from projis._estimator.core.methods.ridge.refitting import refit
from projis._estimator.core.methods.ridge.search import ROUGH
from projis._estimator.core.plan import POINTS_PER_INPUT, Plan
from projis._estimator.core.proposals.base import Proposal
from projis._estimator.core.proposals.design import FINAL_TRUST, STAGE_TRUST, Phase, design
from projis._estimator.core.target import Event, Target
from projis.weights import Weights

#: Shares of the budget. After ``HURRY`` a rough surrogate gets no second chance. Learning ends
#: after ``ENOUGH``; after ``ENOUGH_FOR_FEW`` with few effective points; after
#: ``ENOUGH_FOR_MORE`` once scouts have made a discovery. Even the climb ends after ``MOST``.
HURRY, ENOUGH, ENOUGH_FOR_FEW, ENOUGH_FOR_MORE, MOST = 0.25, 0.42, 0.52, 0.62, 0.7
#: Learning is not settled on fewer effective points than this.
FEW = 25
#: A poor final proposal gives way to one that trusts the evaluated points this much, if that
#: has less than this share of its variance.
SECOND_TRUST, CLEARLY_LESS = 0.85, 0.7
#: More discoveries than this suggest that there is no end to them.
MOST_DISCOVERIES = 2
#: An output with no more values than this is a staircase, whose roughness means little.
FEW_VALUES = 10
#: Plain points see all the regions of an event that is more likely than this.
COMMON = 0.1
#: The distances at which scouts look, in turn, for an output above a plateau.
PLATEAU_INDICES = (3.0, 5.0, 7.5)
#: A lead is confirmed by this many points of its probe.
CONFIRMING = 3
#: An event that lies beyond a level this unlikely is given up as never seen.
LOG_NEVER = np.log(1e-40)

#: Points, and their outputs.
Points = tuple[FloatArray, FloatArray]
#: Says which of some points and outputs are worth following.
Test = Callable[[FloatArray, FloatArray], Mask]
#: Yields its scouts, and says in the end whether it found a lead.
Search = Generator[Points, None, bool]


class RidgeStages:
    """Iterate over it to run the stages. ``learned`` says where they stand."""

    def __init__(self, model: LimitState, goal: Goal, plan: Plan, rng: np.random.Generator) -> None:
        self._model, self._goal, self._plan, self._rng = model, goal, plan, rng
        self._history = History()
        self._prediction: Prediction | None = None
        self._proposal: Proposal | None = None
        self._discoveries: list[Test] = []
        self._leads: list[FloatArray] = []
        self._gradients, self._beyond_reach = np.empty((0, plan.n)), False

    @property
    def learned(self) -> Learned:
        """The state so far. It has a proposal only if the stages have ended well."""
        return self._with(self._proposal)

    @property
    def so_far(self) -> Learned:
        """The same while the stages go on. It is sharp if they could end here."""
        return replace(self._with(None), is_sharp=self._goal.arrived and self._sharp)

    def concluded(self, rng: np.random.Generator) -> Learned:
        """The same with a final proposal, if what is known by now is good enough for one."""
        return self._with(self._design("final", rng) if self.so_far.is_sharp else None)

    @property
    def is_struggling(self) -> bool:
        """Whether the stages have reached the target, and the last would not do as a final one.

        On a plateau, or after a discovery, it is too early to say.
        """
        evaluations = self._model.evaluations
        if not isinstance(self._target, Event) or self._history.good or not self._history.variances:
            return False
        raised = evaluations.raised(self._goal)
        return (
            raised is not None and raised.arrived and not (self._is_on_plateau or self._discoveries)
        )

    def __iter__(self) -> Iterator[Points]:
        """Learn until the proposal is good, the share of the budget is spent, or it fails.

        New points are yielded before anything is learned from them, so the caller can step in.
        """
        model, history, plan = self._model, self._history, self._plan
        if not model.has_gradient and len(model.evaluations.with_known) < POINTS_PER_INPUT * plan.n:
            return
        may_give_up = plan.use_fallback and isinstance(self._target, Event)
        while True:
            yield model.evaluations.latest.x, model.evaluations.latest.y
            if not self._raise_level():
                if self._spent(MOST) or not (yield from self._leave_plateau()):
                    return
                continue
            self._refit()
            arrived = self._goal.arrived
            self._beyond_reach = not arrived and self._hits.log_total < LOG_NEVER
            if self._beyond_reach or (may_give_up and not self._discoveries and self._hopeless()):
                return
            may_scout = arrived and plan.use_scouts and not self._spent(MOST)
            is_due = may_scout and history.scouting_is_due(len(self._discoveries))
            if is_due and (yield from self._scout()):
                if may_give_up and len(self._discoveries) > MOST_DISCOVERIES:
                    return
                history.variances.clear()
                continue
            if arrived and self._done():
                self._proposal = self._design("final", self._rng)
                return
            if self._spent(MOST):
                return
            proposal = self._design("arrived" if arrived else "climbing", self._rng)
            history.predicted = self._hits.relative_variance(proposal) if arrived else None
            model.sample(proposal, plan.stage, self._rng)
            history.variances.append(model.evaluations.latest_variance(self._goal))

    def _with(self, proposal: Proposal | None) -> Learned:
        is_sharp, found = proposal is not None and self._sharp, tuple(self._discoveries)
        return Learned(self._goal, proposal, self._prediction, is_sharp, found, self._beyond_reach)

    @property
    def _target(self) -> Target:
        return self._goal.target

    @property
    def _sharp(self) -> bool:
        return bool(self._history.roughness) and self._history.roughness[-1] < ROUGH

    @property
    def _hits(self) -> Hits:
        return self._model.evaluations.hits(self._goal)

    @property
    def _is_on_plateau(self) -> bool:
        ties = np.unique(self._model.evaluations.y, return_counts=True)[1]
        return bool(ties.max() > ties.sum() / 2)

    def _spent(self, share: float) -> bool:
        return self._plan.spent(self._model.calls, share)

    def _hopeless(self) -> bool:
        if self._is_on_plateau and not self._spent(ENOUGH):
            return False  # a plateau teaches slowly, and would hinder subset simulation as well
        climbing = not self._goal.arrived and len(np.unique(self._model.evaluations.y)) > FEW_VALUES
        return self._history.hopeless(climbing, self._spent(HURRY))

    def _done(self) -> bool:
        enough = ENOUGH_FOR_MORE if self._discoveries and not self._history.good else ENOUGH
        if self._hits.effective_size < FEW:
            return self._spent(max(enough, ENOUGH_FOR_FEW))
        return self._history.settled or self._spent(enough)

    def _raise_level(self) -> bool:
        """Set the next level. False if the outputs are tied, and show no way up."""
        evaluations = self._model.evaluations
        if isinstance(self._target, Event):
            raised = evaluations.raised(self._goal)
            self._goal = raised or self._goal
            return raised is not None
        if self._target.inside(evaluations.y).sum() < LEAST_HITS:
            return False
        # A mean has no levels. The fit takes most care at the output that halves it.
        self._goal = replace(self._goal, arrived=True)
        scores = self._target.scores(evaluations.y[self._hits.rows])
        weights = Weights(self._hits.log_terms).normalised
        median = np.quantile(scores, 0.5, weights=weights, method="inverted_cdf")
        self._goal = replace(self._goal, level=float(median))
        return True

    def _refit(self) -> None:
        span = self._informed_subspace() if self._model.has_gradient else None
        previous = self._prediction.surrogate if self._prediction else None
        evaluations, leads, self._leads = self._model.evaluations, self._leads, []
        self._prediction = refit(evaluations, self._goal, previous, leads, span, self._rng)
        self._history.roughness.append(self._prediction.surrogate.roughness)
        self._history.sizes.append(self._prediction.surrogate.frame.directions.shape[1])

    def _informed_subspace(self) -> FloatArray:
        """Take gradients at some of the newest hits, and give the span of the recent ones."""
        fresh = self._hits.x[-max(self._plan.stage // 2, gradients.POINTS) :]
        fresh = self._model.gradient(self._rng.permutation(fresh)[: gradients.POINTS])
        self._gradients = np.vstack([self._gradients[-gradients.REMEMBERED :], fresh])
        return gradients.informed_subspace(self._gradients)

    def _design(self, phase: Phase, rng: np.random.Generator) -> Proposal:
        assert self._prediction is not None
        final, hits, frame = phase == "final", self._hits, self._prediction.surrogate.frame
        optimal = partial(self._prediction.log_optimal, final=final)
        build = partial(
            design, frame, hits.x, hits.log_terms,
            optimal if self._plan.use_surrogate else None, phase, rng,
        )  # fmt: skip
        proposal = build(FINAL_TRUST if final else STAGE_TRUST)
        if final and (variance := hits.relative_variance(proposal)) > GOOD:
            second = build(SECOND_TRUST)  # the surrogate may have gone astray
            if hits.relative_variance(second) < CLEARLY_LESS * variance:
                return second
        return proposal

    def _leave_plateau(self) -> Search:
        """Scout ever further for any output above the plateau."""
        target, plateau = self._target, self._goal.level
        if plateau == -np.inf:
            plateau = float(np.median(target.scores(self._model.evaluations.latest.y)))

        def higher(x: FloatArray, y: FloatArray) -> Mask:
            return target.inside(y) | (isinstance(target, Event) & (target.scores(y) > plateau))

        nothing = np.empty((self._plan.n, 0))
        for index in PLATEAU_INDICES:
            if self._spent(MOST):
                break
            if (yield from self._explore(nothing, index, higher, self._plan.stage)):
                return True
        return False

    def _scout(self) -> Search:
        """Look across the known directions for hits that the surrogate rules out."""
        prediction, target = self._prediction, self._target
        assert prediction is not None
        frame = prediction.surrogate.frame
        if not frame.across or target.inside(self._model.evaluations.plain.y).mean() > COMMON:
            return False

        def unexpected(x: FloatArray, y: FloatArray) -> Mask:
            return target.inside(y) & prediction.rules_out(x)

        size = self._plan.stage // 2
        if found := (
            yield from self._explore(frame.directions, self._hits.index, unexpected, size)
        ):
            self._discoveries.append(unexpected)
        return found

    def _explore(self, known: FloatArray, index: float, notable: Test, size: int) -> Search:
        """Send scouts, probe where they point, and keep the lead that the probe confirms."""
        model = self._model
        model.announce("scouting")
        x = scouting.scouts(known, index, size, self._rng)
        yield x, (y := model.explore(x))
        if not len(found := x[notable(x, y)]):
            return False
        leads = scouting.leads(known, found)
        size = max(2 * size // 3, self._plan.stage // 2)
        model.sample(scouting.probe(leads, index), size, self._rng)
        probe = model.evaluations.latest
        if len(found := probe.x[notable(probe.x, probe.y)]) < CONFIRMING:
            return False
        self._leads = [leads[np.argmax(np.bincount(np.argmax(found @ leads.T, axis=1)))]]
        return True
