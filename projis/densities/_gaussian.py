"""The Gaussian density whose covariance is a projection."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from projis import _checks
from projis._checks import FloatArray, Seed
from projis.projection import Projection


def standard_logpdf(x: FloatArray) -> FloatArray:
    """The logarithm of the standard normal density f at each row of ``x``."""
    return -(np.einsum("ij,ij->i", x, x) + x.shape[1] * np.log(2 * np.pi)) / 2


@dataclass(frozen=True, eq=False)
class Gaussian:
    """N(mean, cov). With k directions in ``cov``, a point costs O(nk) to draw or evaluate."""

    mean: FloatArray
    cov: Projection

    def __post_init__(self) -> None:
        if not isinstance(self.cov, Projection):
            raise TypeError("cov must be a Projection. For a dense matrix pass spectrum(matrix).")
        mean, n = np.asarray(self.mean, dtype=float), len(self.cov.directions)
        if mean.shape != (n,) or not np.isfinite(mean).all():
            raise ValueError(f"Expected a finite mean of shape ({n},), got shape {mean.shape}.")
        object.__setattr__(self, "mean", mean)

    def transform(self, normals: FloatArray) -> FloatArray:
        """Map standard normal rows to points of this density."""
        x = self.cov.power(normals, 0.5)
        x += self.mean
        return x

    def sample(self, size: int, rng: Seed = None) -> FloatArray:
        """Draw independent points, as an array of shape (size, n)."""
        return self.transform(np.random.default_rng(rng).standard_normal((size, len(self.mean))))

    def logpdf(self, x: ArrayLike) -> FloatArray:
        """The log-density at each row of ``x``."""
        normals = self.cov.power(_checks.points(x, len(self.mean)) - self.mean, -0.5)
        return standard_logpdf(normals) - self.cov.log_determinant() / 2
