"""Real calls that measure by how much the surrogate's probability is off.

With c the surrogate's share of a point in the event, p = E[c] + E[1(event) − c]. The first term
is free. The second is small, and is estimated by importance sampling where c is least sure. The
sum is unbiased, whatever the surrogate.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from projis._checks import FloatArray, Mask
from projis._estimator.core import screening
from projis._estimator.core.methods.process.surrogate import Surrogate
from projis._estimator.core.proposals.base import Proposal

#: Calls are chosen this many at a time, each from among so many free points.
CALLS, OVERSAMPLING = 128, 32


@dataclass(frozen=True, eq=False)
class Chosen:
    """Points with their weights and the surrogate's shares. Any first few are a fair sample."""

    x: FloatArray
    weights: FloatArray
    shares: FloatArray
    #: The variance of a term, if the surrogate's own view of its errors is right.
    variance: float
    #: The factor of the chances of being chosen.
    scale: float


@dataclass(frozen=True, eq=False)
class Correction:
    """Weights and terms are in units of ``probability``, the surrogate's estimate."""

    surrogate: Surrogate
    proposal: Proposal
    probability: float

    def _rate(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """Weights; shares; the expected squares of their errors; and the merits of a call."""
        prediction = self.surrogate.predict(x)
        weights, shares = np.exp(self.proposal.log_ratio(x)) / self.probability, prediction.share
        believed, feared = (
            chances * (1 - shares) ** 2 + (1 - chances) * shares**2
            for chances in (special.ndtr(prediction.mean / prediction.sd), prediction.chance)
        )
        merits = np.minimum(weights, screening.HEAVIEST) * np.sqrt(feared + 1e-12)
        return weights, shares, believed, merits

    def choose(self, rng: np.random.Generator) -> Chosen:
        """The next ``CALLS`` points."""
        x = self.proposal.block(CALLS * OVERSAMPLING, rng)
        weights, shares, squares, merits = self._rate(x)
        rows, chances, scale = screening.select(merits, shares, OVERSAMPLING, rng)
        variance = np.mean(weights**2 * squares / (OVERSAMPLING * chances))
        weights = weights / (OVERSAMPLING * chances)
        return Chosen(x[rows], weights[rows], shares[rows], float(variance), scale)

    def variance_seen(
        self, x: FloatArray, inside: Mask, log_weights: FloatArray, scale: float
    ) -> float:
        """The variance of a term, as weighted points that the surrogate has not seen show it."""
        weights, shares, _, merits = self._rate(x)
        weights /= OVERSAMPLING * screening.kept(merits, scale, OVERSAMPLING)
        return float(np.exp(log_weights) / self.probability @ (weights * (inside - shares) ** 2))
