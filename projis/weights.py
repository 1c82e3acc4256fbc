"""Importance weights on the log scale, and the diagnostics of their collapse."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from projis._checks import FloatArray


@dataclass(frozen=True, eq=False)
class Weights:
    """Non-negative weights, held as logarithms; ``-inf`` is weight zero.

    Examples
    --------
    >>> round(Weights(np.log([1.0, 1.0, 2.0])).largest, 6)
    0.5
    """

    log: FloatArray

    def __post_init__(self) -> None:
        log = np.asarray(self.log, dtype=float)
        if log.ndim != 1 or not log.size:
            raise ValueError(f"Expected a non-empty vector of log-weights, got shape {log.shape}.")
        if not np.all(log < np.inf):
            raise ValueError("A log-weight is NaN or +inf: the proposal density is zero there.")
        object.__setattr__(self, "log", log)

    @property
    def log_mean(self) -> float:
        """The logarithm of the average weight."""
        return float(special.logsumexp(self.log) - np.log(len(self.log)))

    @property
    def mean(self) -> float:
        """The average weight, which is the importance sampling estimate."""
        return float(np.exp(self.log_mean))

    @property
    def normalised(self) -> FloatArray:
        """The weights divided by their sum."""
        if self.log.max() == -np.inf:
            raise ValueError("Every weight is zero: no point reached the region of interest.")
        scaled = np.exp(self.log - self.log.max())
        return scaled / scaled.sum()

    @property
    def largest(self) -> float:
        """The share of the total that the largest weight holds; near 1 after a collapse."""
        return float(self.normalised.max())

    @property
    def effective_size(self) -> float:
        """(Σw)² / Σw², which is the number of points for equal weights, and 1 after a collapse."""
        return float(1 / np.square(self.normalised).sum())


def _log_sum(terms: FloatArray) -> FloatArray:
    """``logsumexp`` over the first axis, several times faster than SciPy's in inner loops."""
    top = np.maximum(terms.max(axis=0), np.finfo(float).min)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(terms - top).sum(axis=0))
