"""Exponential tilts of f by linear or quadratic functions, and mixtures of many."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from projis._checks import FloatArray
from projis._estimator.core.proposals.base import Proposal, pick
from projis._estimator.core.proposals.frame import Frame
from projis.projection import ell
from projis.weights import Weights

#: Halvings of the range in the search for the strength of a tilt.
BISECTIONS = 24
#: No tilt goes further than this, in standard deviations of its function; nor makes a variance
#: larger than the second number.
FURTHEST, WIDEST = 40, 200
#: Where a surrogate is only approximate, no variance should be less: below 1/2 the weights could
#: have an infinite variance.
NARROWEST = 0.6
#: The most entries of a matrix of points and components that are held at once.
BATCH = 1_000_000
#: The directions that are kept to picture a mixture, and the components that they come from.
SHOWN, MOST_PICTURED = 2, 256
#: Directions are spread out if their average is shorter than this.
SPREAD_OUT = 0.9
#: A component this far below the largest, on the log scale, is as good as absent.
ABSENT = -60
#: Shares are refitted to this many free points, and keep this much of what they were.
PILOT, KEPT = 4096, 0.3


def in_batches(
    function: Callable[[FloatArray], FloatArray], x: FloatArray, width: int
) -> FloatArray:
    """A function of single-precision points that works with ``width`` numbers for each."""
    rows, x = max(BATCH // width, 1), x.astype(np.float32, copy=False)
    with np.errstate(invalid="ignore"):  # OpenBLAS can raise this flag on finite single floats
        parts = [function(x[start : start + rows]) for start in range(0, max(len(x), 1), rows)]
    return np.concatenate(parts).astype(float)


@dataclass(frozen=True, eq=False)
class Tilts(Proposal):
    """Σ shares[k] N(means[k], diag variances[k]), in the orthonormal ``basis`` if there is one."""

    shares: FloatArray
    means: FloatArray
    variances: FloatArray
    basis: FloatArray | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "shares", self.shares / self.shares.sum())

    @cached_property
    def frame(self) -> Frame:
        main = np.argsort(-self.shares)[:MOST_PICTURED]
        means = self.means[main] * np.sqrt(self.shares[main, None])
        directions = np.linalg.svd(means, full_matrices=False)[2][:SHOWN].T
        return Frame(directions if self.basis is None else self.basis @ directions)

    @property
    def evenness(self) -> int:
        return 2

    @cached_property
    def _parts(self) -> tuple[FloatArray, ...]:
        """The means, spreads and directions of the components; and their log(g / f) as a
        constant, and coefficients of x and of x².
        """
        spreads, slopes = np.sqrt(self.variances), self.means / self.variances
        white = self.means / spreads
        units = white / (np.linalg.norm(white, axis=1, keepdims=True) + 1e-30)
        constants = np.log(self.shares) - (white**2 / 2 + np.log(spreads)).sum(axis=1)
        parts = self.means, spreads, units, constants, slopes.T, (1 - 1 / self.variances).T / 2
        return tuple(part.astype(np.float32) for part in parts)

    @cached_property
    def _is_shift(self) -> bool:
        return bool((self.variances == 1).all())

    def place(self, uniforms: FloatArray, rng: np.random.Generator) -> FloatArray:
        means, spreads, units = self._parts[:3]
        picked, _ = pick(self.shares, uniforms[:, 0])
        x = rng.standard_normal((len(picked), means.shape[1]), np.float32)
        along = units[picked]
        along *= (special.ndtri(uniforms[:, 1]) - np.einsum("pi,pi->p", x, along))[:, None]
        x += along
        if not self._is_shift:
            x *= spreads[picked]
        x += means[picked]
        return x if self.basis is None else x @ self.basis.T.astype(np.float32)

    def _components(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each share times g / f, over the largest at its point; and the logarithm of that."""
        constants, slopes, curvatures = self._parts[3:]
        x = x if self.basis is None else x @ self.basis.astype(np.float32)
        logs = x @ slopes + constants
        if not self._is_shift:
            logs += np.square(x) @ curvatures
        top = logs.max(axis=1)
        logs -= top[:, None]
        return np.exp(np.maximum(logs, ABSENT, out=logs), out=logs), top

    def log_ratio(self, x: FloatArray) -> FloatArray:
        def function(x: FloatArray) -> FloatArray:
            scaled, top = self._components(x)
            return -top - np.log(scaled.sum(axis=1))

        return in_batches(function, x, sum(self.means.shape))

    def reshared(
        self, log_chance: Callable[[FloatArray], FloatArray], rng: np.random.Generator
    ) -> "Tilts":
        """With shares closer to f times a chance: one step of expectation–maximisation.

        Components that overlap, such as neighbouring instants, then divide one share among them.
        """
        x = self.block(PILOT, rng)
        weights, shares = Weights(self.log_ratio(x) + log_chance(x)).normalised, KEPT * self.shares
        for rows in np.array_split(np.arange(PILOT), 1 + PILOT * len(shares) // BATCH):
            scaled = self._components(x[rows])[0]
            shares += (1 - KEPT) * (weights[rows] / scaled.sum(axis=1)) @ scaled
        return replace(self, shares=shares)


def are_spread_out(slopes: FloatArray, log_probabilities: FloatArray) -> bool:
    """Whether the half-spaces that matter point in clearly different directions."""
    units = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-30)
    return bool(np.linalg.norm(special.softmax(log_probabilities) @ units) < SPREAD_OUT)


def tilt(
    slopes: FloatArray, curvatures: FloatArray, gaps: FloatArray, noises: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Tilt f by each function Σ slopes x + curvatures x², plus noise, until its mean is the gap.

    There is a row for each function. The results are the means and variances of x, and the
    logarithm of about the probability that the function exceeds its gap.
    """
    spreads = np.sqrt((slopes**2 + 2 * curvatures**2).sum(axis=1) + noises**2) + 1e-30
    steepest = 2 * curvatures.max(axis=1) / (1 - 1 / WIDEST)
    low, high = 0 * gaps, 1 / np.maximum(steepest, spreads / FURTHEST**2)
    if not curvatures.any():
        means = (np.clip(gaps / spreads, 0, FURTHEST) / spreads)[:, None] * slopes
        return means, np.ones(slopes.shape), special.log_ndtr(-gaps / spreads)
    for _ in range(BISECTIONS):
        strength = (low + high) / 2
        variances = 1 / (1 - 2 * strength[:, None] * curvatures)
        means = strength[:, None] * slopes * variances
        reached = (slopes * means + curvatures * (means**2 + variances)).sum(axis=1)
        is_short = reached + strength * noises**2 < gaps
        low, high = np.where(is_short, strength, low), np.where(is_short, high, strength)
    # The divergence of the tilt from f is half the square of an equivalent reliability index.
    squares = (means**2 + ell(variances)).sum(axis=1) + (strength * noises) ** 2
    indices = np.where(low > 0, np.sqrt(np.maximum(squares, 0)), (gaps - reached) / spreads)
    return means, variances, special.log_ndtr(-indices)


def tilt_part_way(
    slopes: FloatArray, curvatures: FloatArray, gap: float, noise: float, ways: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The same for one function, with a row for each share of the way from its mean to the gap."""
    mean, rows = curvatures.sum(), (len(ways), 1)
    gaps, noises = mean + ways * (gap - mean), np.full(len(ways), noise)
    return tilt(np.tile(slopes, rows), np.tile(curvatures, rows), gaps, noises)
