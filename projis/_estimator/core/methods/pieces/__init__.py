"""One output as the largest of several linear pieces, each a failure mode that it does not show.

The maximum is softened, so that all the pieces can be fitted together along a gradient.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from projis._checks import FloatArray
from projis._estimator.core.learned import Fit, Training
from projis._estimator.core.proposals.tilts import (
    NARROWEST,
    Tilts,
    are_spread_out,
    in_batches,
    tilt,
)
from projis._estimator.ranks import edge_of, match, nearness

PIECES = 24
#: The maximum is softened over about this distance, in reliability indices.
SOFTNESS = 0.2
#: A piece this many softnesses below the largest has no share.
OUT_OF_PLAY = 30
#: Responses and fit alternate this many times, with so many steps of L-BFGS each. Offsets move
#: this much faster than slopes, which suits their curvature.
CYCLES, STEPS, OFFSET_UNIT = 2, 40, 2.0
#: About their common value, the prior variance of a slope is this over n; of a warp, the second.
SLOPE_PRIOR, WARP_PRIOR = 1.0, 0.05**2
#: The noise before the first fit; and afterwards, this times the residual, plus the last number.
FIRST_NOISE, FLATTERY, LEAST_NOISE = 0.5, 1.5, 0.02
#: A new piece starts from an old one, turned this much towards a point.
TURN = 0.3
#: A piece that holds less than this share of the weight is started anew.
IDLE = 0.002
#: The points needed for each input.
POINTS_PER_INPUT = 4
#: The shares start from the pieces' probabilities to this power, so that weak ones are learned.
TEMPERING = 0.5


@dataclass(frozen=True, eq=False)
class Pieces(Fit):
    """A soft maximum of ``slopes`` @ (x + ``warps`` (x² − 1)) + ``offsets``."""

    slopes: FloatArray
    offsets: FloatArray
    warps: FloatArray
    edge: float = 0.0
    noise: float = FIRST_NOISE

    @property
    def work(self) -> int:
        return 2 * sum(self.slopes.shape)

    def parts(self, features: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The values, and each piece's share in them, from the features x and x² − 1."""
        coefficients = np.hstack([self.slopes, self.slopes * self.warps]) / SOFTNESS
        shares = coefficients.astype(np.float32) @ features.T
        shares += (self.offsets / SOFTNESS).astype(np.float32)[:, None]
        top = shares.max(axis=0)
        np.exp(np.maximum(shares - top, -OUT_OF_PLAY), out=shares)
        total = shares.sum(axis=0)
        return SOFTNESS * (top + np.log(total)), shares / total

    def __call__(self, x: FloatArray) -> FloatArray:
        return in_batches(lambda x: self.parts(_features(x))[0], x, self.work)

    @cached_property
    def _tilts(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        curvatures, noises = self.slopes * self.warps, np.full(len(self.offsets), self.noise)
        gaps = self.edge - self.offsets + curvatures.sum(axis=1) - SOFTNESS
        return tilt(self.slopes, curvatures, gaps, noises)

    @property
    def has_many_modes(self) -> bool:
        return are_spread_out(self.slopes, self._tilts[2])

    def proposal(self, final: bool, rng: np.random.Generator) -> Tilts:
        means, variances, log_masses = self._tilts
        shares = special.softmax(TEMPERING * log_masses) + 1e-9
        tilts = Tilts(shares, means, np.maximum(variances, NARROWEST))
        if not final:
            return tilts
        return tilts.reshared(lambda x: special.log_ndtr((self(x) - self.edge) / self.noise), rng)


def _features(x: FloatArray) -> FloatArray:
    x = x.astype(np.float32, copy=False)
    return np.hstack([x, x * x - 1])


def fit(training: Training, previous: Fit | None, rng: np.random.Generator) -> Pieces | None:
    """Penalised least squares, with most care near the level."""
    (size, n), responses = training.x.shape, training.indices
    if size < POINTS_PER_INPUT * n:
        return None
    features, weights = _features(training.x), nearness(responses, training.edge)
    pieces = _start(training, features, weights, previous, rng)
    for cycle in range(CYCLES):
        if cycle or previous:
            matched = match(training.scores, pieces.parts(features)[0])
            stretch = training.indices.std() / (matched.std() + 1e-9)
            responses = training.indices.mean() + stretch * (matched - matched.mean())
        pieces = _descend(pieces, features, responses, weights)
    values = pieces.parts(features)[0]
    noise = np.sqrt(np.average((responses - values) ** 2, weights=weights))
    edge = edge_of(training.hits, responses)
    return Pieces(
        pieces.slopes, pieces.offsets, pieces.warps, edge, float(FLATTERY * noise + LEAST_NOISE)
    )


def _start(
    training: Training,
    features: FloatArray,
    weights: FloatArray,
    previous: Fit | None,
    rng: np.random.Generator,
) -> Pieces:
    """The last fit, with its idle pieces turned towards high points that it predicts too low."""
    x, responses = training.x, training.indices
    if isinstance(previous, Pieces):
        pieces = previous
    else:
        plane = np.linalg.lstsq(np.column_stack([x, np.ones(len(x))]), responses)[0]
        offsets = np.r_[plane[-1], np.full(PIECES - 1, -np.inf)]
        pieces = Pieces(np.tile(plane[:-1], (PIECES, 1)), offsets, np.zeros(x.shape[1]))
    values, shares = pieces.parts(features)
    idle = np.flatnonzero(shares @ weights < IDLE * weights.sum())
    surprise = weights * np.maximum(responses - values, 0) ** 2 + 1e-9
    leads = rng.choice(len(x), len(idle), p=surprise / surprise.sum())
    slopes, offsets, nearest = pieces.slopes.copy(), pieces.offsets.copy(), shares.argmax(axis=0)
    towards = x[leads] / np.linalg.norm(x[leads], axis=1, keepdims=True)
    slopes[idle] = slopes[nearest[leads]] + TURN * towards
    offsets[idle] = offsets[nearest[leads]] - 2 * TURN - SOFTNESS
    return Pieces(slopes, offsets, pieces.warps, noise=pieces.noise)


def _descend(
    start: Pieces, features: FloatArray, responses: FloatArray, weights: FloatArray
) -> Pieces:
    shape, n = start.slopes.shape, len(start.warps)
    stiffness, straightness = start.noise**2 * n / SLOPE_PRIOR, start.noise**2 / WARP_PRIOR

    def unpacked(flat: FloatArray) -> Pieces:
        slopes, offsets, warps = np.split(flat, [start.slopes.size, len(flat) - n])
        return Pieces(slopes.reshape(shape), OFFSET_UNIT * offsets, warps, noise=start.noise)

    def loss(flat: FloatArray) -> tuple[float, FloatArray]:
        pieces = unpacked(flat)
        values, shares = pieces.parts(features)
        residuals = values - responses
        shares *= (weights * residuals).astype(np.float32)
        linear, square = np.hsplit(shares @ features, 2)
        apart = pieces.slopes - pieces.slopes.mean(axis=0)
        bent = pieces.warps - pieces.warps.mean()
        value = (
            weights @ residuals**2 + stiffness * np.square(apart).sum() + straightness * bent @ bent
        )
        slopes = linear + square * pieces.warps + stiffness * apart
        warps = (square * pieces.slopes).sum(axis=0) + straightness * bent
        gradient = np.r_[slopes.ravel(), OFFSET_UNIT * shares.sum(axis=1), warps]
        return value / 2 / weights.sum(), gradient / weights.sum()

    flat = np.r_[start.slopes.ravel(), start.offsets / OFFSET_UNIT, start.warps]
    options = {"maxiter": STEPS, "maxfun": 2 * STEPS, "ftol": 1e-6, "gtol": 1e-7}
    return unpacked(optimize.minimize(loss, flat, jac=True, method="L-BFGS-B", options=options).x)
