"""Real calls that measure by how much the surrogate's probability is off.

With c the surrogate's share of a point in the event, p = E[c] + E[1(event) − c]. The first term
is free. The second is small, and is estimated by importance sampling where c is least sure. The
sum is unbiased, whatever the surrogate.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from projis._checks import FloatArray
from projis._estimator.core import screening
from projis._estimator.core.methods.process.surrogate import Surrogate
from projis._estimator.core.proposals.base import Proposal

#: Calls are chosen from this many free points at a time. They are one in so many of those: while
#: the budget is at most the last number, and else.
FREE, OVERSAMPLING, LEAST_OVERSAMPLING, FEW = 4096, 32, 8, 3000


@dataclass(frozen=True, eq=False)
class Chosen:
    """Points with their weights and the surrogate's shares. Any first few are a fair sample."""

    x: FloatArray
    weights: FloatArray
    shares: FloatArray
    #: The variance of a term, if the surrogate's own view of its errors is right.
    variance: float


@dataclass(frozen=True, eq=False)
class Correction:
    """Weights and terms are in units of ``probability``, the surrogate's estimate."""

    surrogate: Surrogate
    proposal: Proposal
    probability: float
    budget: int

    @property
    def size(self) -> int:
        """How many calls are chosen at a time."""
        return FREE // (OVERSAMPLING if self.budget <= FEW else LEAST_OVERSAMPLING)

    def choose(self, rng: np.random.Generator) -> Chosen:
        """The next ``size`` points."""
        prediction = self.surrogate.predict(x := self.proposal.block(FREE, rng))
        weights, shares = np.exp(self.proposal.log_ratio(x)) / self.probability, prediction.share
        # The expected square of each error: as the process has it, and with heavier tails.
        squares, feared = (
            chances * (1 - shares) ** 2 + (1 - chances) * shares**2
            for chances in (special.ndtr(prediction.mean / prediction.sd), prediction.chance)
        )
        merits = np.minimum(weights, screening.HEAVIEST) * np.sqrt(feared + 1e-12)
        rows, chances = screening.select(merits, shares, ratio := FREE // self.size, rng)
        variance = np.mean(weights**2 * squares / (ratio * chances))
        weights = weights / (ratio * chances)
        return Chosen(x[rows], weights[rows], shares[rows], float(variance))
