"""One process for the output, or one for each mode of a system that matters."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from projis._checks import FloatArray, Indices, Mask
from projis._estimator.core.evaluations import Batch
from projis._estimator.core.methods.process import regression
from projis._estimator.core.methods.process.coordinates import Coordinates
from projis._estimator.core.methods.process.regression import Process
from projis._estimator.core.system import System
from projis._estimator.core.target import Event

#: With more modes than this, they are taken to blend into one output: the deciding one.
MOST_MODES = 10
#: The key of that output, beside the numbers of a system's columns.
DECIDING = -1
#: The event is possible where the prediction is within so many standard deviations of it.
POSSIBLE = 2.5
#: The estimate blurs the boundary by this share of the standard deviation. With all of it, doubt
#: about the likely points near the origin inflates the estimate; with none, corners are cut off.
SOFTNESS = 0.5
#: A mode is at rest if no point comes this near its threshold, in standard deviations.
AT_REST = 6.0


class Prediction(NamedTuple):
    """At each point: the process that decides there, and its mean and standard deviation."""

    mode: Indices
    mean: FloatArray
    sd: FloatArray

    @property
    def is_possible(self) -> Mask:
        """Where the event cannot be ruled out."""
        return self.mean + POSSIBLE * self.sd >= 0

    @property
    def share(self) -> FloatArray:
        """How much each point counts as being in the event."""
        return special.ndtr(self.mean / (SOFTNESS * self.sd))

    @property
    def chance(self) -> FloatArray:
        """That of being in the event, by Student's law with four degrees of freedom.

        Its heavy tails rule no point out.
        """
        s = self.mean / np.hypot(self.sd, self.mean / 2)
        return np.clip(1 / 2 + 3 / 8 * s * (1 - s**2 / 12), 0, 1)


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The event is that ``needed`` of the ``processes`` are positive. ``keys`` name their outputs.

    ``inflation`` multiplies every standard deviation, to match the errors that were seen.
    """

    event: Event
    system: System | None
    keys: tuple[int, ...]
    processes: tuple[Process, ...]
    needed: int
    inflation: float = 1.0

    def _deciding(self, values: FloatArray) -> FloatArray:
        return np.sort(values, axis=0)[-self.needed]

    def means(self, x: FloatArray) -> FloatArray:
        """A row for each process."""
        return np.array([process.mean(x) for process in self.processes])

    def __call__(self, x: FloatArray) -> FloatArray:
        """Positive where the event is predicted."""
        return self._deciding(self.means(x))

    def _each(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        means, sds = np.array([process.predict(x) for process in self.processes]).swapaxes(0, 1)
        return means, self.inflation * sds

    def possible(self, x: FloatArray) -> FloatArray:
        """Positive where the event cannot be ruled out."""
        means, sds = self._each(x)
        return self._deciding(means + POSSIBLE * sds)

    def predict(self, x: FloatArray) -> Prediction:
        """The deciding process is the one that is ``needed``-th most sure to be positive."""
        (means, sds), points = self._each(x), np.arange(len(x))
        mode = np.argsort(means / sds, axis=0)[-self.needed]
        return Prediction(mode, means[mode, points], sds[mode, points])

    def covariance(self, x: FloatArray, mode: Indices) -> FloatArray:
        """That of the errors of these processes at these points. The processes are independent."""
        matrix = np.zeros((len(x), len(x)))
        for i in np.unique(mode):
            rows = np.flatnonzero(mode == i)
            matrix[np.ix_(rows, rows)] = self.processes[i].covariance(x[rows])
        return self.inflation**2 * matrix

    def local_covariance(self, x: FloatArray) -> FloatArray:
        """The same for the process that decides at the first point."""
        return self.covariance(x, np.repeat(self.predict(x[:1]).mode, len(x)))

    @property
    def has_scale(self) -> bool:
        """Whether ``raw`` is in the units of the model's own output."""
        system = self.system
        return (
            not system or system.is_raw or (system.has_one_threshold and DECIDING not in self.keys)
        )

    @property
    def level(self) -> float:
        """The value of ``raw`` at the threshold."""
        if self.system is None or not self.has_scale:
            return self.event.level
        return (
            self.event.level + self.system.rising(self.event.above)[0] * self.system.thresholds[0]
        )

    def raw(self, x: FloatArray) -> FloatArray:
        """The deciding output as a score, unwarped: as predicted, and one deviation either way."""
        means, sds = self._each(x)
        values = means[:, None] + np.array([[0], [-1], [1]]) * sds[:, None]
        excesses = [p.unwarped(rows) for p, rows in zip(self.processes, values, strict=True)]
        return self.level + self._deciding(np.array(excesses))

    def moved(self, event: Event) -> "Surrogate":
        """The same surrogate for another threshold."""
        processes = tuple(p.moved(event.level - self.event.level) for p in self.processes)
        return replace(self, event=event, processes=processes)

    def compare(self, batch: Batch) -> tuple[FloatArray, Prediction]:
        """The outputs at new points, on the scale of their predictions; and those."""
        prediction, values = self.predict(batch.x), np.empty(len(batch))
        for i in np.unique(prediction.mode):
            mine = prediction.mode == i
            excess = _excess(batch[mine], self.keys[i], self.event, self.system)
            values[mine] = self.processes[i].warped(excess)
        return values, prediction

    def resting(self, x: FloatArray) -> set[int]:
        """The outputs that are nowhere near their thresholds at these points."""
        if len(self.keys) == 1:
            return set()
        means, sds = self._each(x)
        is_far = (means < -AT_REST * sds).all(axis=1) | (means > AT_REST * sds).all(axis=1)
        return set(np.array(self.keys)[is_far].tolist())


def _excess(batch: Batch, key: int, event: Event, system: System | None) -> FloatArray:
    if key == DECIDING or system is None:
        return event.excess(batch.y)
    threshold = system.moved(event.threshold).thresholds[key]
    return system.rising(event.above)[0] * (batch.outputs[:, key] - threshold)


def _modes(data: Batch, event: Event, system: System | None) -> tuple[list[int], int]:
    """The outputs that get a process, and how many of them must pass."""
    if system is None:
        return [DECIDING], 1
    (sign, needed), system = system.rising(event.above), system.moved(event.threshold)
    excess, passes = sign * system.excess(data.outputs), system.passes(data.outputs[:1])[0]
    moves = (data.outputs != data.outputs[0]).any(axis=0) & np.isfinite(system.thresholds)
    needed -= int((passes[~moves] == (event.above == system.above)).sum())
    keys = np.flatnonzero(moves)
    if len(keys) > MOST_MODES and needed in (1, len(keys)):  # only those that ever decided
        ranked = excess[:, keys] if needed == 1 else -excess[:, keys]
        keys = np.unique(keys[ranked.argmax(axis=1)])
        needed = min(needed, len(keys))
    return (keys.tolist(), needed) if 0 < needed <= len(keys) <= MOST_MODES else ([DECIDING], 1)


def fit(
    coordinates: Coordinates,
    data: Batch,
    event: Event,
    system: System | None,
    last: Surrogate | None,
    resting: set[int],
) -> Surrogate:
    """From points without faults. The ``resting`` outputs need no better kernel."""
    keys, needed = _modes(data, event, system)
    before = dict(zip(last.keys, last.processes, strict=True)) if last else {}
    zeros, processes = Batch(data.x[:1], np.zeros(1), np.zeros((1, data.outputs.shape[1]))), []
    for key in keys:
        excess, (zero,) = (_excess(batch, key, event, system) for batch in (data, zeros))
        previous, is_resting = before.get(key), key in resting
        processes.append(regression.fit(coordinates, data.x, excess, zero, previous, is_resting))
    return Surrogate(event, system, tuple(keys), tuple(processes), needed)
