"""Testing that a point's output depends on that point alone, by evaluating some points again.

A sound model passes after three calls. Otherwise more calls find out what is wrong: repeating
one batch shows noise and drift, and alternating two shows the effect of a point's company.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from projis._checks import FloatArray, Indices, Mask
from projis._estimator.running.outputs import describe

Breach = Literal["batch", "state", "noise", "unknown"]
#: Rounding, or a solver's tolerance, may move an output by this share of its own size…
ROUNDING = 1e-3
#: …but counts only within these shares of the outputs' spread. An error of the lower share
#: moves a probability of 1e-6 by 1.5% if it is systematic, and by 0.01% if it is not.
LEAST_SLACK, MOST_SLACK = 3e-3, 5e-2
#: A pattern that holds this many times is believed: noise would keep it up once in thousands.
CONFIRMED = 12
#: A batch has settled after this many equal results.
SETTLED = 3
#: The points that are asked last, when a difference does not come back.
WITNESSES = 8
#: Three points out of fewer than these often hold the extreme of their batch, or have its mean.
#: So they are then repeated in parts.
FEW_POINTS = 64
#: The calls that a diagnosis can take for each confirmation; and the least and most in all.
CALLS_TO_CONFIRM = 9
LEAST_CALLS = 3
MOST_CALLS = LEAST_CALLS + CALLS_TO_CONFIRM * CONFIRMED
#: A small budget allows fewer confirmations. With less than these, no diagnosis is tried.
LEAST_CONFIRMED = 7

EXPLANATIONS: dict[Breach, str] = {
    "batch": (
        "A point's output depends on the rest of its batch: {evidence}. Look for a sum, mean, max "
        "or norm without axis=, or a random generator that is seeded inside the model."
    ),
    "state": (
        "The model has state, so that a point's output depends on the calls before it: "
        "{evidence}. Reset whatever it keeps between calls: a counter, an array that it changes "
        "in place, a file, or a random generator that is copied to the workers."
    ),
    "noise": (
        "The model is noisy: {evidence}. The result includes that noise, but the method cannot "
        "steer it, and misses what only rare values of it cause. Make it an input: add a "
        "distribution for each random number that the model draws, and use those instead."
    ),
    "unknown": (
        "A point's output does not depend on that point alone: {evidence}. The model is noisy, has "
        "state, or mixes the points of a batch. The budget was too small to find out which."
    ),
}


@dataclass(frozen=True)
class Finding:
    """A breach of the contract, with a point that shows it and two of its outputs."""

    breach: Breach
    point: int
    outputs: tuple[float, float]

    def explain(self, point: FloatArray | dict[str, float]) -> str:
        """What is wrong and what to do, given that point in physical units."""
        evidence = "at {} it gave {:.6g}, and then {:.6g}".format(describe(point), *self.outputs)
        return EXPLANATIONS[self.breach].format(evidence=evidence)


def telling(y: FloatArray) -> Indices:
    """Three points to repeat, in a new order; none if the outputs are all alike."""
    finite = np.flatnonzero(np.isfinite(y))
    order = finite[np.argsort(y[finite], kind="stable")]
    if len(order) < WITNESSES or y[order[0]] == y[order[-1]]:
        return order[:0]
    return np.sort(order[[0, len(order) // 2, -1]])[::-1]


def examine(
    again: Callable[[Indices], FloatArray],
    y: FloatArray,
    vectorized: bool,
    most_calls: int = MOST_CALLS,
) -> Finding | None:
    """Test a model whose outputs were ``y``. ``again`` evaluates some of those points at once."""
    if not len(points := telling(y)):
        return None
    confirmed = min((most_calls - len(points)) // CALLS_TO_CONFIRM, CONFIRMED)
    trial = _Trial(again, y, "batch" if vectorized else "state", confirmed)
    parts = np.split(points, [2]) if len(y) < FEW_POINTS else [points]
    outputs = np.concatenate([again(part) for part in parts])
    if not (changed := trial.differ(points, outputs, y[points])).any():
        return None
    first = int(np.argmax(changed))
    breach = trial.diagnose(np.roll(points, -first)) if confirmed >= LEAST_CONFIRMED else "unknown"
    return Finding(breach, int(points[first]), (y[points[first]], outputs[first]))


class _Trial:
    """``company`` is what it means that an output depends on the other points of its call."""

    def __init__(
        self, again: Callable[[Indices], FloatArray], y: FloatArray, company: Breach, confirmed: int
    ) -> None:
        self.again, self.y, self.company, self.confirmed = again, y, company, confirmed
        self.finite = np.flatnonzero(np.isfinite(y))
        low, median, high = np.quantile(y[self.finite], [0.16, 0.5, 0.84])
        spread = np.maximum((high - low) / 2 or np.ptp(y[self.finite]), abs(y - median))
        self.slack = np.clip(ROUNDING * abs(y), LEAST_SLACK * spread, MOST_SLACK * spread)

    def differ(self, points: Indices, first: FloatArray, second: FloatArray) -> Mask:
        with np.errstate(invalid="ignore"):
            return ~(abs(first - second) <= self.slack[points])

    def diagnose(self, points: Indices) -> Breach:
        """Repeat one batch. State drifts, settles or swings, and noise does none of these."""
        pair, series = points[:2], np.empty((0, 2))
        while len(series) < self.confirmed:
            series = np.vstack([series, self.again(pair)])
            if not np.isfinite(series).all():
                return "noise"
            steps = np.diff(series, axis=0)
            drifting = (steps > 0).all(axis=0) | (steps < 0).all(axis=0)
            moving = self.differ(pair, series[-SETTLED:].max(axis=0), series[-SETTLED:].min(axis=0))
            if len(series) >= SETTLED and not (moving | drifting).any():
                return self._alternate(points)
            calming = (np.diff(abs(steps), axis=0) <= self.slack[pair] / 100).all(axis=0)
            if (moving & ~drifting & ~calming).any():
                return "noise"
        return "state"

    def _alternate(self, points: Indices) -> Breach:
        """Evaluate a point in new company, then twice in the old. Noise breaks the pattern."""
        point, pair, patterns = points[:1], points[:2], set()
        others = np.setdiff1d(self.finite, points)
        strangers = np.r_[points[2], others[0], point]
        for _ in range(self.confirmed):
            new, first, second = self.again(strangers)[-1:], self.again(pair), self.again(pair)
            remembers = bool(self.differ(pair, first, second).any())
            patterns.add((remembers, bool(self.differ(point, new, second[:1]).any())))
            if len(patterns) > 1:
                return "noise"
            if patterns == {(False, False)}:
                return self._ask_witnesses(others[:WITNESSES])
        return "state" if remembers else self.company

    def _ask_witnesses(self, points: Indices) -> Breach:
        """The first output was a rare accident, unless most points have changed for good."""

        def ask() -> FloatArray:
            parts = points[:, None] if len(self.y) < FEW_POINTS else [points]
            return np.concatenate([self.again(part) for part in parts])

        outputs = ask()
        if self.differ(points, outputs, self.y[points]).mean() < 3 / 4:
            return "noise"
        for _ in range(SETTLED):
            if self.differ(points, outputs, ask()).any():
                return "noise"
        return self.company
