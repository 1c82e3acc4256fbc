"""What is being estimated, written as offset + E[sign × size]."""

from dataclasses import dataclass, replace

import numpy as np

from projis._checks import FloatArray, Mask


@dataclass(frozen=True)
class Event:
    """The probability that the output is above the threshold, or else at or below it.

    With ``offset`` 1 this is the complement of the event that the user asked for. A NaN is an
    evaluation that went wrong, and is inside or outside as ``errors_inside`` says.

    A quantile is an event whose threshold is still sought: the one that has the probability
    ``tail``.
    """

    threshold: float
    above: bool
    errors_inside: bool = False
    offset: float = 0.0
    tail: float | None = None

    def complement(self) -> "Event":
        """The opposite event, which is the one to estimate when this one is likely."""
        return Event(self.threshold, not self.above, not self.errors_inside, 1 - self.offset)

    def scores(self, y: FloatArray) -> FloatArray:
        """Outputs oriented so that larger is closer to the event."""
        oriented = y if self.above else -y
        return np.where(np.isnan(y), np.inf if self.errors_inside else -np.inf, oriented)

    @property
    def level(self) -> float:
        """The threshold, as a score."""
        return self.threshold if self.above else -self.threshold

    def at(self, level: float) -> "Event":
        """The event that the score exceeds ``level``."""
        return replace(
            self, threshold=float(level if self.above else np.nextafter(-level, -np.inf))
        )

    def excess(self, y: FloatArray) -> FloatArray:
        """The scores less that of the threshold."""
        scores = self.scores(y)
        return np.subtract(
            scores, self.level, where=scores != self.level, out=np.zeros(scores.shape)
        )

    def aimed(
        self, y: FloatArray, log_weights: FloatArray, share: float, least: int
    ) -> "Event | None":
        """The smallest event that has this ``share`` of the weight, if these outputs show it.

        It must hold ``least`` of them. They must not all be tied, or a higher one may be unseen.
        """
        scores = self.scores(y)
        order = np.argsort(-scores)
        place = np.searchsorted(np.logaddexp.accumulate(log_weights[order]), np.log(share))
        score = scores[order[min(int(place), len(y) - 1)]]
        if (scores >= score).sum() < least or score == scores.max() or np.isinf(score):
            return None
        return self.at(float(np.nextafter(score, -np.inf)))

    def inside(self, y: FloatArray) -> Mask:
        """Which outputs contribute."""
        beyond = y > self.threshold if self.above else y <= self.threshold
        return np.where(np.isnan(y), self.errors_inside, beyond)

    def log_sizes(self, y: FloatArray) -> FloatArray:
        """The logarithm of each output's contribution."""
        return np.where(self.inside(y), 0.0, -np.inf)

    def signs(self, y: FloatArray) -> FloatArray:
        """The sign of each output's contribution."""
        return np.full(y.shape, 1 - 2 * self.offset)


@dataclass(frozen=True)
class Mean:
    """The expectation of the output, as a typical value plus the mean departure from it."""

    substitute: float = 0.0
    offset: float = 0.0

    def scores(self, y: FloatArray) -> FloatArray:
        """The outputs, with the substitute for evaluations that went wrong."""
        return np.where(np.isnan(y), self.substitute, y)

    def inside(self, y: FloatArray) -> Mask:
        """Which outputs contribute."""
        return self.scores(y) != self.offset

    def log_sizes(self, y: FloatArray) -> FloatArray:
        """The logarithm of each output's contribution."""
        with np.errstate(divide="ignore"):
            return np.log(abs(self.scores(y) - self.offset))

    def signs(self, y: FloatArray) -> FloatArray:
        """The sign of each output's contribution."""
        return np.sign(self.scores(y) - self.offset)


Target = Event | Mean
