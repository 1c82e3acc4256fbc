"""The far tail of a distribution, tabulated from its density.

Nearly all of SciPy's families have an exact density far beyond where their quantiles fail.
Summing it from the far end inwards gives each tail probability without a subtraction.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from projis._checks import FloatArray, Mask
from projis._estimator.inputs.foreign import FAILURES

#: Distances from the start of the tail, up to 1e299: dense at first for light tails, then ever
#: sparser for heavy ones.
DISTANCES = np.expm1(np.expm1(np.linspace(0, np.log(690), 1500)))
#: So many values of a discrete tail are summed one by one.
EXACT_STEPS = 2000
#: The density is computed for this many values at a time, until it vanishes: it may be slow.
CHUNK = 100
#: A table is believed if its total is right to this share.
AGREEMENT = 0.02
#: The table ends at this log-density. Some families return nonsense once their terms underflow.
LOG_VANISHED = -1500.0


def _until_it_vanishes(
    log_density: Callable[[FloatArray], FloatArray], x: FloatArray
) -> tuple[FloatArray, FloatArray]:
    logs = np.empty(0)
    for start in range(0, len(x), CHUNK):
        try:
            logs = np.r_[logs, log_density(x[start : start + CHUNK])]
        except FAILURES:
            break
        if len(gone := np.flatnonzero(~((logs > LOG_VANISHED) & (logs < np.inf)))):
            logs = logs[: gone[0]]
            break
    return x[: len(logs)], logs


def _log_mean_growth(rise: FloatArray) -> FloatArray:
    """log((exp(rise) − 1) / rise): the mean of an exponential over a cell, on the log scale."""
    return np.maximum(rise, 0) + np.log(special.exprel(-abs(rise)))


@dataclass(frozen=True, eq=False)
class Tail:
    """``values`` that lead away from ``start``, and the normal score at which each is reached."""

    start: float
    values: FloatArray
    scores: FloatArray
    discrete: bool

    @classmethod
    def _checked(
        cls, start: float, values: FloatArray, log_cells: FloatArray, mass: float, discrete: bool
    ) -> "Tail | None":
        log_beyond = np.logaddexp.accumulate(log_cells[::-1])[::-1]
        if not (len(log_cells) and abs(log_beyond[0] - np.log(mass)) < AGREEMENT):
            return None
        return cls(start, values[: len(log_cells)], -special.ndtri_exp(log_beyond), discrete)

    @classmethod
    def of_density(
        cls,
        log_density: Callable[[FloatArray], FloatArray],
        start: float,
        inner: float,
        support: tuple[float, float],
        mass: float,
    ) -> "Tail | None":
        """The tail beyond ``start``, away from ``inner``; None unless it holds ``mass``."""
        side = np.sign(start - inner)
        end, reach = support[int(side > 0)], abs(start - inner) * DISTANCES
        if np.isinf(end):
            x, log_slopes = start + side * reach, np.log1p(DISTANCES)
        else:  # close in on the end of the support, and never pass it
            room = abs(end - start)
            reach = min(abs(start - inner), room) * DISTANCES
            x = end - side * room / (1 + reach / room)
            log_slopes = np.log1p(DISTANCES) - 2 * np.log1p(reach / room)
        x, logs = _until_it_vanishes(log_density, x[np.isfinite(x)])
        # In t = log(1 + distance), the integrand is nearly exponential over each cell.
        logs += log_slopes[: len(x)] + np.log(reach[1] / DISTANCES[1])
        widths = np.diff(np.log1p(DISTANCES[: len(x)]))
        log_cells = logs[:-1] + np.log(widths) + _log_mean_growth(np.diff(logs))
        return cls._checked(start, x, log_cells, mass, discrete=False)

    @classmethod
    def of_steps(
        cls,
        log_mass: Callable[[FloatArray], FloatArray],
        start: float,
        side: int,
        support: tuple[float, float],
        mass: float,
    ) -> "Tail | None":
        """The whole steps beyond ``start``; None unless they hold ``mass``."""
        steps = np.union1d(np.arange(1, EXACT_STEPS), np.ceil(EXACT_STEPS * (1 + DISTANCES)))
        steps = steps[steps <= min(abs(support[side > 0] - start), 2.0**52)]
        x, logs = _until_it_vanishes(log_mass, start + side * steps)
        # Between two tabulated values the terms are taken to fall geometrically.
        widths, rises = np.r_[abs(np.diff(x)), 1], np.r_[np.diff(logs), 0]
        log_terms = np.log(widths) + _log_mean_growth(rises) - _log_mean_growth(rises / widths)
        return cls._checked(start, x, logs + log_terms[: len(x)], mass, discrete=True)

    def covers(self, scores: FloatArray) -> Mask:
        """Which of these scores lie within the table."""
        return (self.scores[0] - AGREEMENT <= scores) & (scores <= self.scores[-1])

    def __call__(self, scores: FloatArray) -> FloatArray:
        """The value at each score, or the last one if the table ends before."""
        x = np.interp(scores, self.scores, self.values)
        return self.start + np.trunc(x - self.start) if self.discrete else x
