"""All the points of the learning stages, weighted as one sample."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from projis._checks import FloatArray, Mask
from projis._estimator.core.goal import Goal
from projis._estimator.core.proposals.base import Proposal, Sampler
from projis._estimator.core.target import Event
from projis.weights import Weights, _log_sum

#: The range of the reliability indices by which scouts are placed.
LEAST_INDEX, MOST_INDEX = 2, 10
#: The logarithm of a variance is cut off here, short of overflow.
MOST_LOG_VARIANCE = 300


def balanced(stages: Sequence[tuple[Sampler, int]], x: FloatArray) -> FloatArray:
    """log f − log Σ size × g, over samplers g with their sizes."""
    return -_log_sum(np.array([np.log(size) - g.log_ratio(x) for g, size in stages]))


@dataclass(frozen=True, eq=False)
class Batch:
    """Points, and the output that decides the event. A system also has all its ``outputs``."""

    x: FloatArray
    y: FloatArray
    #: A column for each output of a system; for a single output, no column.
    outputs: FloatArray

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: slice | np.ndarray) -> "Batch":
        return Batch(self.x[rows], self.y[rows], self.outputs[rows])

    @staticmethod
    def join(*batches: "Batch") -> "Batch":
        """One batch after another."""
        fields = zip(*((batch.x, batch.y, batch.outputs) for batch in batches), strict=True)
        return Batch(*map(np.concatenate, fields))


@dataclass(frozen=True, eq=False)
class Hits:
    """The points that contribute to a goal. Their weights add up to its probability, or mean."""

    rows: Mask
    x: FloatArray
    log_sizes: FloatArray
    #: The logarithm of each point's size times its weight.
    log_terms: FloatArray

    @property
    def log_total(self) -> float:
        """The logarithm of the estimate so far."""
        return float(special.logsumexp(self.log_terms))

    @property
    def effective_size(self) -> float:
        """The number of equal weights that would tell as much."""
        return Weights(self.log_terms).effective_size

    @property
    def index(self) -> float:
        """How far out a region must lie to be as likely as these points' region."""
        log_probability = min(special.logsumexp(self.log_terms - self.log_sizes), -1)
        return float(np.clip(-special.ndtri_exp(log_probability), LEAST_INDEX, MOST_INDEX))

    def relative_variance(self, sampler: Sampler) -> float:
        """The relative variance per point that these points predict for ``sampler``."""
        log_second = special.logsumexp(self.log_terms + self.log_sizes + sampler.log_ratio(self.x))
        return float(np.exp(min(log_second - 2 * self.log_total, MOST_LOG_VARIANCE)) - 1)


@dataclass(frozen=True, eq=False)
class Evaluations(Batch):
    """The stages in order, each with the proposal that drew it and its size."""

    stages: tuple[tuple[Proposal, int], ...]
    #: Points from elsewhere. They have no density, so they teach but enter no average.
    known: Batch
    _hits: dict[Goal, Hits] = field(default_factory=dict)

    def plus(self, proposal: Proposal, batch: Batch) -> "Evaluations":
        """These evaluations, and one more stage."""
        whole = Batch.join(self, batch)
        stages = (*self.stages, (proposal, len(batch)))
        return Evaluations(whole.x, whole.y, whole.outputs, stages, self.known)

    @cached_property
    def with_known(self) -> Batch:
        """All that a regression may learn from: these points, and after them the known ones."""
        return Batch.join(self, self.known) if len(self.known) else self

    @property
    def plain(self) -> Batch:
        """The first stage, which follows f."""
        return self[: self.stages[0][1]]

    @property
    def latest(self) -> Batch:
        """The last stage."""
        return self[-self.stages[-1][1] :]

    def log_weights(self, x: FloatArray, *more: tuple[Sampler, int]) -> FloatArray:
        """Balance-heuristic weights: summed over the points of a set, they give its probability."""
        return balanced([*self.stages, *more], x)

    @cached_property
    def own_log_weights(self) -> FloatArray:
        """Those of all the evaluated points."""
        return self.log_weights(self.x)

    def hits(self, goal: Goal) -> Hits:
        """The points that contribute to ``goal``."""
        if goal not in self._hits:
            rows = (log_sizes := goal.log_sizes(self.y)) > -np.inf
            x, log_sizes = self.x[rows], log_sizes[rows]
            self._hits[goal] = Hits(rows, x, log_sizes, log_sizes + self.log_weights(x))
        return self._hits[goal]

    def aimed(self, goal: Goal) -> Goal:
        """The goal; for a quantile, with the best threshold so far."""
        is_quantile = isinstance(goal.target, Event) and goal.target.tail
        return goal.aimed(self.y, self.own_log_weights, len(self.latest)) if is_quantile else goal

    def raised(self, goal: Goal) -> Goal | None:
        """The next level, or None if the outputs show no way up."""
        return self.aimed(goal).raised(self.y, len(self.latest))

    def latest_variance(self, goal: Goal) -> float:
        """The relative variance per point that the last stage had, for ``goal``."""
        batch = self.latest
        log_terms = goal.log_sizes(batch.y) + self.stages[-1][0].log_ratio(batch.x)
        if not np.isfinite(log_terms).any():
            return np.inf
        return len(batch) / Weights(log_terms).effective_size - 1
