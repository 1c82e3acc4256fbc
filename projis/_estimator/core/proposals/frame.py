"""A few coordinates in which a proposal may differ from f."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from projis._checks import FloatArray
from projis._estimator.inputs.marginals import FAR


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
