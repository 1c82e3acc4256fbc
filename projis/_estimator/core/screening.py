"""Drawing many free points, and evaluating only those that a surrogate finds worth it.

This is two-phase sampling. A point that is kept with chance p has its weight divided by p, so
the average stays unbiased however wrong the surrogate is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from projis._checks import FloatArray, Indices, Mask
from projis._estimator.core.learned import Fit, Predictor
from projis._estimator.core.proposals.base import Block, Proposal, Sampler
from projis._estimator.core.proposals.frame import Frame
from projis._estimator.core.proposals.halfspace import HalfSpace
from projis._estimator.ranks import edge_of

#: The noises that are tried, in units of the values' spread; and the edges, in units of the noise.
NOISES, EDGES = np.geomspace(3e-3, 3, 32), np.linspace(-1.5, 1.5, 11)
#: The largest noise is taken whose log-likelihood is within this of the best.
PLAUSIBLE = 1.0
#: The chance that a point defies any noise.
DEFIANT = 1e-3
#: A hit is ruled out this many noises short of the edge.
RULED_OUT = 3.0
#: The boundary of a hidden mode is taken to be this uncertain.
HIDDEN_NOISE = 0.7
#: A surrogate's errors have heavy tails. So the chance of a hit is taken from Student's law with
#: two degrees of freedom, on this scale in noises.
STUDENT_SCALE = 0.35
#: Points that weigh more than this many times the probability lie too near the origin to be hits,
#: so their weight is no further reason to evaluate them.
HEAVIEST = 30
#: The share of a predictable hit's variance that sorting by the surrogate removes.
REMOVED = 0.75
#: The share of the calls that ignore the surrogate.
BLIND = 0.1
#: Free points for each call: the choices; and the most numbers that they may take to screen.
OVERSAMPLING, MOST_WORK = (2, 4, 8, 16, 32, 64), 20_000
#: There are enough when their own variance is below this share of that of the calls.
FREE_SHARE = 0.3
#: The points from which this is planned, and the most numbers that are drawn at once.
PILOT, BATCH = 2048, 2_000_000
#: Steps in solving for the factor of the chances of being kept.
SCALING_STEPS = 20


@dataclass(frozen=True, eq=False)
class Calibrated(Predictor):
    """Near the edge, a hit has the chance Φ((the ``fit``'s value − ``edge``) / ``noise``)."""

    fit: Fit
    edge: float
    noise: float
    #: The logarithm of the estimate so far.
    log_probability: float
    is_flexible: bool = True

    @classmethod
    def of(cls, fit: Fit, x: FloatArray, hits: Mask, log_probability: float) -> "Calibrated":
        """By maximum likelihood on points that the fit has not seen."""
        values, signs = fit(x), np.where(hits, 1, -1)
        middle = edge_of(hits, values)
        noises = NOISES * (np.median(abs(values - middle)) + 1e-9)
        scores = (values - middle) / noises[:, None, None] - EDGES[:, None]
        likelihoods = np.log(special.ndtr(signs * scores) + DEFIANT).sum(axis=2)
        best = likelihoods.max(axis=1)
        i = np.flatnonzero(best >= best.max() - PLAUSIBLE)[-1]
        edge = middle + noises[i] * EDGES[likelihoods[i].argmax()]
        return cls(fit, float(edge), float(noises[i]), log_probability)

    def __call__(self, x: FloatArray) -> FloatArray:
        return (self.fit(x) - self.edge) / self.noise

    def rules_out(self, x: FloatArray, blur: float = 1.0) -> Mask:
        return self(x) < -RULED_OUT * blur**2  # the error of a plane grows as a square

    def aid(
        self, proposal: Proposal, regions: list[HalfSpace], rng: np.random.Generator
    ) -> Sampler:
        """Screen the proposal's points."""

        def chance(x: FloatArray) -> FloatArray:
            margins = np.max([self(x), *(r.depth(x) / HIDDEN_NOISE for r in regions)], axis=0)
            return (1 + margins / np.sqrt(2 * STUDENT_SCALE**2 + margins**2)) / 2

        return Screened(proposal, chance, self.log_probability, self.fit.work, rng)


class Screened(Sampler):
    """``chance`` is that of a hit, and takes about ``work`` numbers a point to compute."""

    is_skewed = True

    def __init__(
        self,
        proposal: Proposal,
        chance: Callable[[FloatArray], FloatArray],
        log_probability: float,
        work: int,
        rng: np.random.Generator,
    ) -> None:
        self._proposal, self._chance, self._log_probability = proposal, chance, log_probability
        self._batch = 1 << max(BATCH // work, 1).bit_length() - 1
        parts = [self._rate(x)[1:] for x in self._candidates(PILOT, rng)]
        expected, merits = map(np.concatenate, zip(*parts, strict=True))
        # The variance with a call for every free point, over that with endless free points.
        wanted = expected.var() / (FREE_SHARE * merits.mean() ** 2 + 1e-300)
        ratios = [r for r in OVERSAMPLING if r * work <= MOST_WORK] or [OVERSAMPLING[0]]
        self._ratio = next((ratio for ratio in ratios if ratio >= wanted), ratios[-1])
        self._scale = _scale(merits, self._ratio)

    @property
    def frame(self) -> Frame:
        return self._proposal.frame

    def _candidates(self, size: int, rng: np.random.Generator) -> list[FloatArray]:
        # Single precision halves the memory. The rounded points are the ones that are evaluated.
        count, size = max(size // self._batch, 1), min(size, self._batch)
        return [self._proposal.block(size, rng).astype(np.float32) for _ in range(count)]

    def _rate(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each point's log f − log g; its expected term; and its best chance of being kept, up
        to a factor.
        """
        log_ratios, chances = self._proposal.log_ratio(x), self._chance(x)
        weights = np.exp(np.minimum(log_ratios - self._log_probability, np.log(HEAVIEST)))
        return log_ratios, weights * chances, weights * np.sqrt(chances * (1 - REMOVED * chances))

    def log_ratio(self, x: FloatArray) -> FloatArray:
        """As the pilot sample has it. A block has exact ratios of its own."""
        log_ratios, _, merits = self._rate(x)
        return log_ratios - np.log(self._ratio * _kept(merits, self._scale, self._ratio))

    def draw(self, size: int, rng: np.random.Generator, free: np.random.Generator) -> Block:
        parts = [(x, *self._rate(x)) for x in self._candidates(size * self._ratio, rng)]
        x, log_ratios, expected, merits = map(np.concatenate, zip(*parts, strict=True))
        rows, chances = select(merits, expected, self._ratio, rng)
        return Block(x[rows].astype(float), log_ratios[rows] - np.log(self._ratio * chances[rows]))


def select(
    merits: FloatArray, expected: FloatArray, ratio: int, rng: np.random.Generator
) -> tuple[Indices, FloatArray]:
    """One row in ``ratio``, shuffled; and every row's chance to be among them."""
    size, scale = len(merits) // ratio, _scale(merits, ratio)
    chances = _kept(merits, scale, ratio)
    chances *= size / chances.sum()
    # Systematic sampling, in the order of the expected terms, leaves little of their scatter.
    order, marks = np.argsort(expected / chances), np.arange(size) + rng.random()
    rows = order[np.searchsorted(np.cumsum(chances[order])[:-1], marks)]
    return rng.permutation(rows), chances


def _kept(merits: FloatArray, scale: float, ratio: int) -> FloatArray:
    return np.minimum(scale * merits + BLIND / ratio, 1)


def _scale(merits: FloatArray, ratio: int) -> float:
    """The factor with which one point in ``ratio`` is kept, although no chance can exceed 1."""
    scale = (1 - BLIND) / ratio / (merits.mean() + 1e-100)
    for _ in range(SCALING_STEPS):
        scale *= (1 - BLIND) / max(ratio * _kept(merits, scale, ratio).mean() - BLIND, BLIND)
    return float(scale)
