"""A few coordinates in which a proposal may differ from f."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from projis._checks import FloatArray
from projis._estimator.inputs.marginals import FAR
from projis.projection import ell

#: The most directions that are taken from a sample, and the least gain ℓ for which one is.
MOST_DIRECTIONS, LEAST_GAIN = 12, 0.08


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates that are independent standard normals under f.

    They are the projections on ``directions`` and, if ``radial``, the normal score of the
    distance from their span. That one coordinate stands for a common variance across it.
    """

    directions: FloatArray
    radial: bool = False

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return self.directions.shape[1] + self.radial

    @property
    def across(self) -> int:
        """The dimension across the directions."""
        return self.directions.shape[0] - self.directions.shape[1]

    def reduce(self, x: FloatArray) -> FloatArray:
        """The coordinates of each row of ``x``."""
        z = x @ self.directions
        if not self.radial:
            return z
        squares = np.maximum(np.einsum("ij,ij->i", x, x) - np.einsum("ij,ij->i", z, z), 0)
        upper = squares > self.across
        score = np.empty(len(x))
        score[upper] = -special.ndtri(special.chdtrc(self.across, squares[upper]))
        score[~upper] = special.ndtri(special.chdtr(self.across, squares[~upper]))
        return np.column_stack([z, np.clip(score, -FAR, FAR)])

    def lift(self, coordinates: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Points with these coordinates, and everything else drawn from f."""
        n, k = self.directions.shape
        z = coordinates[:, :k]
        if not self.across:
            return z @ self.directions.T
        x = rng.standard_normal((len(z), n))
        along = x @ self.directions
        if self.radial:
            score = np.clip(coordinates[:, k], -FAR, FAR)
            upper, tail, halves = score > 0, special.ndtr(-abs(score)), np.empty(len(z))
            halves[upper] = special.gammainccinv(self.across / 2, tail[upper])
            halves[~upper] = special.gammaincinv(self.across / 2, tail[~upper])
            x -= np.dot(along, self.directions.T)
            x *= np.sqrt(2 * halves / np.einsum("ij,ij->i", x, x))[:, None]
            along[:] = 0
        x += np.dot(z - along, self.directions.T)
        return x


def informative(x: FloatArray, span: FloatArray | None = None) -> Frame:
    """The mean of ``x``, and then the axes of its variance in the order of their gains.

    All lie in ``span``. If that is small all are kept, since a mixture sees structure that
    variances do not show.
    """
    span = np.eye(x.shape[1]) if span is None else span
    z = x @ span
    basis = np.linalg.qr(np.column_stack([z.mean(axis=0), np.eye(z.shape[1])]))[0]
    across = z @ basis[:, 1:]
    variances, axes = np.linalg.eigh(across.T @ across / len(x))
    gains = ell(np.maximum(variances, 1e-6))
    best = np.argsort(-gains)
    if len(best) >= MOST_DIRECTIONS:
        best = best[: min(int((gains > LEAST_GAIN).sum()), MOST_DIRECTIONS - 1)]
    return Frame(span @ np.column_stack([basis[:, 0], basis[:, 1:] @ axes[:, best]]))
