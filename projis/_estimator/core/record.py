"""What is kept of the final sample, for the questions that a result answers later."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from projis._checks import FloatArray, PointFunction
from projis._estimator.core.evaluations import Batch, Evaluations, balanced
from projis._estimator.core.proposals.base import Proposal, Sampler
from projis._estimator.core.system import System
from projis._estimator.core.target import Event
from projis._estimator.decisions.sample import Sample
from projis._estimator.decisions.tail import Outcomes

#: The most points, and the most numbers, that a result holds on to.
MOST_POINTS, MOST_NUMBERS = 32_768, 1_500_000
#: A surrogate's law is found from this many free points for each learning stage, in blocks of the
#: second number. It is used up to its lowest value among so many hits.
FREE, BLOCK = 8192, 1024


@dataclass(frozen=True, eq=False)
class Record:
    """The points round the boundary of ``event``; and the outputs, in it and outside it.

    There are no outputs if those of a system have no common scale.
    """

    event: Event
    sample: Sample
    outcomes: tuple[Outcomes, Outcomes] | None
    #: Gives better weights to the outputs outside the event, which takes some time.
    refine: Callable[[], Outcomes] | None = None


def room(n: int) -> int:
    """How many points are kept."""
    return max(min(MOST_POINTS, MOST_NUMBERS // n), 1)


def raw_scores(batch: Batch, event: Event, system: System | None) -> FloatArray:
    """The deciding output in its own units, oriented towards the event."""
    return event.scores(system.deciding(batch.outputs) if system else batch.y)


def _joined(parts: list[tuple[FloatArray, FloatArray]]) -> Outcomes:
    scores, log_weights = map(np.concatenate, zip(*parts, strict=True))
    return Outcomes(scores, log_weights)


class Recorder:
    """Give it the final points in order, with their log f − log g."""

    def __init__(self, event: Event, system: System | None) -> None:
        self._event, self._system = event, system
        self._parts: list[tuple[FloatArray, ...]] = []
        self._hits: list[tuple[FloatArray, FloatArray]] = []
        self._kept, self._mode = 0, -1

    def _own_excess(self, batch: Batch, log_ratios: FloatArray) -> FloatArray:
        """That of the likeliest output, if one alone makes the event. It has no kink."""
        event, system = self._event, self._system
        if system is None or system.rising(event.above)[1] > 1:
            return event.excess(batch.y)
        sign, system = system.rising(event.above)[0], system.moved(event.threshold)
        if self._mode < 0:
            weights = np.exp(log_ratios - log_ratios.max()) * event.inside(batch.y)
            self._mode = int(
                np.argmax(weights @ (system.passes(batch.outputs) == (event.above == system.above)))
            )
        with np.errstate(invalid="ignore"):
            excess = sign * (batch.outputs[:, self._mode] - system.thresholds[self._mode])
        return np.where(np.isnan(excess), event.excess(batch.y), excess)

    def add(self, batch: Batch, log_ratios: FloatArray) -> None:
        """Take in more points."""
        scores, inside = raw_scores(batch, self._event, self._system), self._event.inside(batch.y)
        self._hits.append((scores[inside], log_ratios[inside]))
        if size := min(room(batch.x.shape[1]) - self._kept, len(batch)):
            own, self._kept = self._own_excess(batch, log_ratios), self._kept + size
            whole = batch.x[:size].astype(np.float32), scores, own, log_ratios, inside
            self._parts.append(tuple(np.array(part[:size]) for part in whole))

    def _record(self, others: Outcomes | None, most_effective: float = np.inf) -> Record | None:
        x, scores, own, log_ratios, inside = map(np.concatenate, zip(*self._parts, strict=True))
        if not inside.any():
            return None
        sample = Sample(x, scores, own, log_ratios, inside, most_effective=most_effective)
        hits = _joined(self._hits)
        return Record(self._event, sample, (hits, others) if others else None)

    @property
    def _has_scale(self) -> bool:
        return self._system is None or self._system.has_one_threshold

    def after_chains(self, others: Outcomes, most_effective: float) -> Record | None:
        """For subset simulation, whose earlier levels give the ``others``."""
        return self._record(others if self._has_scale else None, most_effective)

    def after_sampling(
        self, evaluations: Evaluations, sampler: Sampler, surrogate: PointFunction | None
    ) -> Record | None:
        """The learning stages and the final points outside the event are weighted as one sample."""
        if not (self._parts and self._has_scale):
            return self._record(None) if self._parts else None
        x, scores, _, log_ratios, inside = map(np.concatenate, zip(*self._parts, strict=True))
        hits = x[inside][:BLOCK].astype(float)
        x, early = x[~inside].astype(float), evaluations[~self._event.inside(evaluations.y)]
        log_weights = evaluations.log_weights(np.vstack([early.x, x]), (sampler, self._kept))
        if len(x):  # a screened point's own ratio differs a little from its sampler's general one
            log_weights[len(early) :] += log_ratios[~inside] - sampler.log_ratio(x)
        scores = np.r_[raw_scores(early, self._event, self._system), scores[~inside]]
        record = self._record(others := Outcomes(scores, log_weights))
        if record is None or surrogate is None or not len(scores):
            return record
        values, cut = (
            surrogate(np.vstack([early.x, x])),
            float(surrogate(hits).min()),
        )
        stages = [proposal for proposal, _ in evaluations.stages]
        return replace(record, refine=partial(_refined, others, values, cut, surrogate, stages))


def _refined(
    others: Outcomes,
    values: FloatArray,
    cut: float,
    surrogate: PointFunction,
    stages: list[Proposal],
) -> Outcomes:
    rng, parts = np.random.default_rng(0), []
    sizes = [(proposal, FREE) for proposal in stages]
    for proposal in stages * (FREE // BLOCK):
        x = proposal.block(BLOCK, rng).astype(float)
        parts.append((surrogate(x), balanced(sizes, x)))
    return others.stratified(values, cut, _joined(parts))
