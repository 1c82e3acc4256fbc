"""Several methods learn from the same evaluations, and points that none has seen judge them."""

from dataclasses import dataclass, replace

import numpy as np

from projis._checks import PointFunction
from projis._estimator.core.goal import Goal
from projis._estimator.core.learned import Fit, Learned, Method
from projis._estimator.core.limit_state import LimitState
from projis._estimator.core.plan import Plan
from projis._estimator.core.proposals.base import Blend, Plain, Proposal, likeliest_shares
from projis._estimator.core.screening import Calibrated
from projis._estimator.core.target import Event
from projis._estimator.core.training import held_out, held_out_error, training_set
from projis.weights import Weights

#: No method takes over with a larger error than this.
USEFUL = 0.6
#: With no holder to beat, it must be below this: failing would waste what subset simulation needs.
ALONE = 0.5
#: Errors: too low to improve on; too low for a ridge to beat; low enough to rule regions out.
EXACT, SMOOTH, SHARP = 0.03, 0.1, 0.35
#: Methods within this factor of the least error get a share of a stage.
CONTENDING = 1.3
#: For so many stages, every method whose error is below the second number has at least the third
#: as its share. From the second stage on, a method without a share is no longer fitted.
TRIAL_STAGES, PROMISING, TRIAL_SHARE = 3, 0.7, 0.1
#: A stage pays for its calls if it cuts the error to this share. So many in a row may fail to.
PROGRESS, PATIENCE = 0.96, 2
#: Shares of the budget: after the first, learning ends; after the second, so does climbing.
ENOUGH, MOST = 0.42, 0.65
#: The share of plain points, which bounds every weight.
DEFENSIVE = 1 / 64
#: Subset simulation is safer if the leader cannot aim at this share of the probability.
MOST_BLIND = 0.05
#: A part with a smaller share than this is left out.
NEGLIGIBLE = 0.05


@dataclass(frozen=True, eq=False)
class Entry:
    """A method's latest fit, and its error on the held-out points."""

    method: Method
    fit: Fit
    error: float


def _is_blind(entries: list[Entry]) -> bool:
    return entries[0].fit.blind_share > MOST_BLIND


class Contest:
    """The stages of these ``methods``. ``winner`` is the fit that led in the end, if any did."""

    def __init__(
        self, model: LimitState, plan: Plan, methods: tuple[Method, ...], rng: np.random.Generator
    ) -> None:
        self._model, self._plan, self._methods, self._rng = model, plan, methods, rng
        self._fits: dict[Method, Fit] = {}
        self.winner: Fit | None = None

    def open(self, goal: Goal, method: Method) -> Learned | None:
        """Lead from the start, unless ``method`` sees one rough mode, which a ridge fits better."""
        raised = self._raised(goal) if self._plan.use_contest else None
        if not raised or not (entries := self._fit(raised, (method,))):
            return None
        is_suited = entries[0].fit.has_many_modes or entries[0].error < SMOOTH
        return self._lead(raised, entries, Learned(goal), USEFUL) if is_suited else None

    def challenge(self, holder: Learned, share: float) -> Learned | None:
        """Take over the stages if a method has less than this ``share`` of the holder's error."""
        is_possible = self._plan.use_contest and isinstance(holder.goal.target, Event)
        if not is_possible or holder.beyond_reach or not (goal := self._raised(holder.goal)):
            return None
        bar = share * self._error(holder.predictor, goal) if holder.predictor else ALONE
        return self._lead(goal, self._fit(goal, self._methods), holder, min(bar, USEFUL))

    def _lead(
        self, goal: Goal, entries: list[Entry], holder: Learned, bar: float
    ) -> Learned | None:
        """Run the stages if the best error is below the ``bar``. Otherwise spend no call."""
        if not entries or entries[0].error > bar or _is_blind(entries):
            return None
        goal, entries = self._run(goal, entries)
        if not goal.arrived or _is_blind(entries):
            return Learned(goal, discoveries=holder.discoveries)
        self.winner, error, evaluations = entries[0].fit, entries[0].error, self._model.evaluations
        rows = held_out(evaluations) | (error < EXACT)  # no point flatters an exact fit
        hits = evaluations.hits(goal)
        predictor = Calibrated.of(self.winner, evaluations.x[rows], hits.rows[rows], hits.log_total)
        predictor = replace(predictor, is_flexible=error > EXACT / 2)
        proposal, _ = self._blend(goal, entries, final=True, more=holder.proposal)
        return Learned(goal, proposal, predictor, error < SHARP, holder.discoveries)

    def _run(self, goal: Goal, entries: list[Entry]) -> tuple[Goal, list[Entry]]:
        """Sample a blend and refit, until that stops paying."""
        model, plan, stages, idle = self._model, self._plan, 0, 0
        while not plan.spent(model.calls, ENOUGH if stages and goal.arrived else MOST):
            proposal, sharing = self._blend(goal, entries, False, on_trial=stages < TRIAL_STAGES)
            model.sample(proposal, plan.stage, self._rng)
            stages, had_arrived, goal = stages + 1, goal.arrived, self._raised(goal) or goal
            before = self._error(entries[0].fit.predict, goal)
            is_open = stages == 1 and before > EXACT  # new points may suit any method
            entries = self._fit(goal, self._methods if is_open else sharing) or entries
            idle = idle + 1 if had_arrived and entries[0].error > PROGRESS * before else 0
            if goal.arrived and (before < EXACT or idle == PATIENCE or self._suffices(goal)):
                break
        return goal, entries

    def _suffices(self, goal: Goal) -> bool:
        """Whether ``rtol`` needs no more points like the last than another two stages have."""
        if not (rtol := self._plan.rtol):
            return False
        return self._model.evaluations.latest_variance(goal) / rtol**2 < 2 * self._plan.stage

    def _raised(self, goal: Goal) -> Goal | None:
        return self._model.evaluations.raised(goal)

    def _error(self, surrogate: PointFunction, goal: Goal) -> float:
        return held_out_error(self._model.evaluations, goal, surrogate)

    def _fit(self, goal: Goal, methods: tuple[Method, ...]) -> list[Entry]:
        """The methods that apply, best first."""
        training, entries = training_set(self._model, goal), []
        for method in methods if np.isfinite(training.log_weights[training.hits]).any() else ():
            if fit := method(training, self._fits.get(method), self._rng):
                self._fits[method] = fit
                entries.append(Entry(method, fit, self._error(fit.predict, goal)))
                if entries[-1].error < EXACT:
                    break
        return sorted(entries, key=lambda entry: entry.error)

    def _blend(
        self,
        goal: Goal,
        entries: list[Entry],
        final: bool,
        on_trial: bool = False,
        more: Proposal | None = None,
    ) -> tuple[Proposal, tuple[Method, ...]]:
        """A mixture of the methods' proposals, and the methods that have a share in it."""
        parts = [entry.fit.proposal(final, self._rng) for entry in entries]
        parts += [more] if more else []
        errors = np.array([entry.error for entry in entries] + [np.inf] * bool(more))
        prior = (errors <= CONTENDING * errors[0]) + NEGLIGIBLE / len(parts)
        hits = self._model.evaluations.hits(goal)
        shares = likeliest_shares(parts, hits.x, Weights(hits.log_terms), prior / prior.sum())
        shares[: len(entries)] = shares[: len(entries)].clip([e.fit.least_share for e in entries])
        if on_trial:
            shares = np.where(errors < PROMISING, np.maximum(shares, TRIAL_SHARE), shares)
        kept = np.flatnonzero(shares >= NEGLIGIBLE)
        shares = np.r_[(1 - DEFENSIVE) * shares[kept] / shares[kept].sum(), DEFENSIVE]
        blend = Blend((*(parts[i] for i in kept), Plain(self._plan.n)), shares)
        return blend, tuple(e.method for i, e in enumerate(entries) if i in kept or not i)
