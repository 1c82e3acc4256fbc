"""What the stages aim at: a level on the way, and in the end the target itself."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from projis._checks import FloatArray
from projis._estimator.core.target import Event, Target
from projis._estimator.ranks import index_scores

#: Each level leaves this share of the last stage above it, and at least this many points.
ELITE, LEAST_ELITE = 0.08, 6
#: The target is reached once half as many points contribute, and at least this many.
LEAST_HITS = 5
#: A level needs this many points to move off a plateau.
LEAST_ABOVE_PLATEAU = 3
#: A quantile is sought within an event of this many times its probability, which should hold it.
ROOM = 1.03


@dataclass(frozen=True)
class Goal:
    """``level`` is on the scale of the target's scores; ``levels``, so far, on the output's."""

    target: Target
    level: float = -np.inf
    arrived: bool = False
    levels: tuple[float, ...] = ()

    def log_sizes(self, y: FloatArray) -> FloatArray:
        """The logarithm of each output's contribution: 1 above a level, or that to the target."""
        if self.arrived:
            return self.target.log_sizes(y)
        return np.where(self.target.scores(y) >= self.level, 0.0, -np.inf)

    def reached(self, y: FloatArray) -> "Goal":
        """The event itself, if any of these outputs lies in it."""
        assert isinstance(self.target, Event)
        if self.arrived or not (inside := self.target.inside(y)).any():
            return self
        level = float(self.target.scores(y)[inside].min())
        return Goal(self.target, level, True, (*self.levels, self.target.threshold))

    def aimed(self, y: FloatArray, log_weights: FloatArray, latest: int) -> "Goal":
        """For a quantile, the goal with the threshold that these weighted outputs suggest.

        Until they reach it, it is extrapolated in a straight line against the reliability index.
        """
        event = self.target
        assert isinstance(event, Event)
        assert event.tail is not None
        least = LEAST_HITS if self.arrived else max(int(ELITE * latest) // 2, LEAST_HITS)
        if found := event.aimed(y, log_weights, min(ROOM * event.tail, 1), least):
            return replace(self, target=found)
        scores = event.scores(y)
        if self.arrived or not (rows := np.isfinite(scores)).any():
            return self
        scores, indices = scores[rows], index_scores(scores, log_weights)[rows]
        near, far = np.argsort(scores)[[len(scores) // 2, -min(LEAST_HITS, len(scores))]]
        slope = (scores[far] - scores[near]) / max(indices[far] - indices[near], 0.5)
        guess = scores[far] + slope * (-special.ndtri(event.tail) - indices[far])
        return replace(self, target=event.at(max(guess, scores.max())))

    def raised(self, y: FloatArray, latest: int) -> "Goal | None":
        """The next level for an event, from outputs of which the ``latest`` are new.

        None if they are tied, and show no way up.
        """
        assert isinstance(self.target, Event)
        scores, inside = self.target.scores(y), self.target.inside(y)
        elite = max(int(ELITE * latest), LEAST_ELITE)
        if self.arrived or inside.sum() >= max(elite // 2, LEAST_HITS):
            return replace(self.reached(y), level=float(scores[inside].min()))
        level = max(np.sort(scores[-latest:])[-min(elite, latest)], self.level)
        if level <= self.level or np.mean(scores[-latest:] >= level) > 0.5:
            if len(higher := scores[scores > level]) < LEAST_ABOVE_PLATEAU:
                return None
            level = higher.min()
        output = float(level if self.target.above else -level)
        return Goal(self.target, float(level), False, (*self.levels, output))
