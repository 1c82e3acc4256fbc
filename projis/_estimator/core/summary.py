"""What the final points say about the inputs and outputs, gathered in bounded memory."""

from typing import Any

import numpy as np
from scipy import special

from projis._checks import FloatArray, Mask
from projis._estimator.core.evaluations import Batch
from projis._estimator.core.faults import FaultRate
from projis._estimator.core.record import Record
from projis._estimator.core.system import System
from projis._estimator.inputs.inputs import Inputs
from projis.projection import ell

#: Representative points kept, and points kept for the picture.
EXAMPLES, PICTURE = 10, 1500
#: An input is masked if its own part gains this many times as much as the whole input does…
MASKED = 3
#: …and at least this share of the total gain, and this much, which noise does not reach.
NOTABLE, LEAST_GAIN = 0.03, 0.1


class Summary:
    """Weighted moments of each input's scores, some typical points, and a picture."""

    def __init__(self, inputs: Inputs, system: System | None, rng: np.random.Generator) -> None:
        self.inputs, self.system, self.rng = inputs, system, rng
        #: For each output of a system, the weighted share of the points at which it passes.
        self.passing: FloatArray = np.zeros(len(system.thresholds) if system else 0)
        self.log_total, self.moments = -np.inf, np.zeros((2, 2, inputs.dimension))
        self.keys: FloatArray = np.empty(0)
        self.examples: FloatArray = np.empty((0, inputs.dimension))
        self.picture: dict[str, list[Any]] = {"points": [], "log_weights": [], "labels": []}
        self.fault_rate = FaultRate(0.0, 0.0)
        #: Whether a single output seems to fail in many separate ways.
        self.looks_like_a_maximum = False
        #: What is kept for later questions, if any point lay in an event.
        self.record: Record | None = None
        #: Those of the estimate, before the offset of its target is added.
        self.log_size, self.relative_error = -np.inf, np.inf
        #: The highest score of the weighted points, which bounds a quantile that was not reached.
        self.highest = -np.inf
        #: Further fields of the Estimate.
        self.found: dict[str, Any] = {}

    def add(self, batch: Batch, log_weights: FloatArray) -> None:
        """Take in points, with weight zero for those that do not contribute."""
        counted = log_weights > -np.inf
        x, log_weights = batch.x[counted], log_weights[counted]
        if not len(x):
            return
        total = np.logaddexp(self.log_total, special.logsumexp(log_weights))
        weights = np.exp(log_weights - total)
        self.moments *= np.exp(self.log_total - total)
        for sums, scores in zip(self.moments, self.inputs._scores(x), strict=False):
            sums += [weights @ scores, np.einsum("p,pi,pi->i", weights, scores, scores)]
        if self.system is not None:
            self.passing *= np.exp(self.log_total - total)
            self.passing += weights @ self.system.passes(batch.outputs)[counted]
        self.log_total = total
        # The largest log-weights after Gumbel noise are a weighted draw without replacement.
        keys = log_weights + self.rng.gumbel(size=len(x))
        top = np.argsort(-keys)[:EXAMPLES]
        keys, examples = np.r_[self.keys, keys[top]], np.vstack([self.examples, x[top]])
        best = np.argsort(-keys)[:EXAMPLES]
        self.keys, self.examples = keys[best], examples[best]

    def count_modes(self, batch: Batch, inside: Mask) -> None:
        """Take the modes from plain points instead, of which these are in the event."""
        assert self.system is not None
        self.passing = self.system.passes(batch.outputs[inside]).mean(axis=0)

    def draw(self, coordinates: FloatArray, labels: list[str], log_weights: FloatArray) -> None:
        """Keep the first two coordinates of the first points."""
        room = PICTURE - len(self.picture["points"])
        self.picture["points"] += coordinates[:room, :2].tolist()
        self.picture["log_weights"] += log_weights[:room].tolist()
        self.picture["labels"] = labels[: min(coordinates.shape[1], 2)]

    def _gains(self) -> FloatArray:
        """Twice the divergence of the Gaussian fit of each score from its ordinary law."""
        means, squares = self.moments[:, 0], self.moments[:, 1]
        return means**2 + ell(np.maximum(squares - means**2, 1e-6))

    def masked(self) -> dict[str | int, float]:
        """The inputs whose effect a correlation cancels, with the share that each has alone."""
        if self.inputs._factor is None or len(self.keys) < 2:
            return {}
        (gains, own), names = self._gains(), self.inputs._random_names
        least = np.maximum(MASKED * gains, max(NOTABLE * gains.sum(), LEAST_GAIN))
        return {names[i]: float(own[i] / own.sum()) for i in np.argsort(-own) if own[i] > least[i]}

    def details(self) -> dict[str, Any]:
        """The fields of an Estimate."""
        gains, names = self._gains()[0], self.inputs._random_names
        order = np.argsort(-gains) if len(self.keys) > 1 else np.empty(0, dtype=int)
        examples = self.examples[np.argsort(np.linalg.norm(self.examples, axis=1))]
        return self.found | {
            "importance": {names[i]: float(gains[i] / gains.sum()) for i in order},
            "failure_points": self.inputs.transform(examples),
            "error_probability": self.fault_rate.value,
            "_picture": self.picture,
        }
