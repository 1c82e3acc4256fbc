"""The probability of the event as the surrogate has it, by importance sampling on free points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from projis._checks import FloatArray
from projis._estimator.core.methods.process import particles
from projis._estimator.core.methods.process.surrogate import Prediction, Surrogate
from projis._estimator.core.proposals.base import Proposal
from projis._estimator.core.proposals.design import design
from projis._estimator.core.proposals.frame import informative
from projis._estimator.core.proposals.projected import Projected
from projis._estimator.core.splitting import MOST_LEVELS

#: The points from which the proposal is first fitted.
PARTICLES = 1200
#: Their moves, at a level on the way and at the last. In more dimensions they need more.
MOVES, MORE_MOVES, FEW_INPUTS = (2, 4), (6, 18), 10
#: The say of those points, beside the weighted ones that follow.
TRUST = 0.3
#: The size of a block, the least number of them, and how many are kept for the result.
BLOCK, LEAST_BLOCKS, KEPT_BLOCKS = 2048, 8, 16


def proposal_for(surrogate: Surrogate, failed: FloatArray, rng: np.random.Generator) -> Projected:
    """A projected mixture that covers wherever the event is possible."""
    moves = MOVES if failed.shape[1] <= FEW_INPUTS else MORE_MOVES
    x, _ = particles.find(surrogate, failed, PARTICLES, moves, MOST_LEVELS, rng)
    frame = informative(x)

    def log_optimal(coordinates: FloatArray) -> FloatArray:
        _, means, sds = surrogate.predict(frame.lift(coordinates, rng))
        return special.log_ndtr(np.maximum(means / sds, -30)) / 2

    proposal = design(frame, x, np.zeros(len(x)), log_optimal, "final", rng, TRUST)
    assert isinstance(proposal, Projected)
    return proposal


@dataclass(frozen=True, eq=False)
class Integral:
    """The mean of each block; and the first points, with their predictions and log f − log g."""

    blocks: FloatArray
    x: FloatArray
    prediction: Prediction
    log_ratios: FloatArray

    @classmethod
    def of(
        cls,
        surrogate: Surrogate,
        proposal: Proposal,
        rtol: float,
        most: int,
        rng: np.random.Generator,
    ) -> "Integral":
        """Go on until the relative error is ``rtol``, or so many points are drawn."""
        blocks, kept = list[float](), list[tuple[Any, ...]]()
        while len(blocks) < LEAST_BLOCKS or (
            len(blocks) * BLOCK < most and _stderr(blocks) > rtol * np.mean(blocks)
        ):
            for _ in range(LEAST_BLOCKS):  # looking after each would stop when the error looks low
                x = proposal.block(BLOCK, rng)
                prediction, log_ratios = surrogate.predict(x), proposal.log_ratio(x)
                blocks.append(float(np.mean(prediction.share * np.exp(log_ratios))))
                kept += [(x, *prediction, log_ratios)] * (len(kept) < KEPT_BLOCKS)
        x, *parts, log_ratios = map(np.concatenate, zip(*kept, strict=True))
        return cls(np.array(blocks), x, Prediction(*parts), log_ratios)

    @property
    def value(self) -> float:
        """The estimate."""
        return float(self.blocks.mean())

    @property
    def stderr(self) -> float:
        """Its standard error, from the free points alone."""
        return _stderr(list(self.blocks))

    @property
    def relative_variance(self) -> float:
        """That for each point, with the gain from their evenness."""
        return float(BLOCK * (self.blocks / (self.value + 1e-300)).var(ddof=1))


def _stderr(blocks: list[float]) -> float:
    return float(np.std(blocks, ddof=1) / np.sqrt(len(blocks)))
