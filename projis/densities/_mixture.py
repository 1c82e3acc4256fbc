"""Mixtures of Gaussians with dense covariances, for spaces of a few dimensions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from projis import _checks
from projis._checks import FloatArray, Seed
from projis.weights import _log_sum


@dataclass(frozen=True, eq=False)
class Mixture:
    """Σ weights[c] N(means[c], covs[c]). The weights are normalised for you."""

    weights: FloatArray
    means: FloatArray
    covs: FloatArray

    def __post_init__(self) -> None:
        weights, means, covs = (np.asarray(a, float) for a in (self.weights, self.means, self.covs))
        if (
            means.ndim != 2
            or weights.shape != means.shape[:1]
            or covs.shape != (*means.shape, means.shape[1])
        ):
            raise ValueError(
                "Expected weights, means and covs of shapes (c,), (c, n) and (c, n, n); got "
                f"{weights.shape}, {means.shape} and {covs.shape}."
            )
        if not (np.all(weights >= 0) and 0 < weights.sum() < np.inf):
            raise ValueError(f"The weights must be non-negative and not all zero, got {weights}.")
        for name, value in [("weights", weights / weights.sum()), ("means", means), ("covs", covs)]:
            object.__setattr__(self, name, value)
        if not np.all(self._axes[0] > 0):
            raise ValueError("A covariance of the mixture is not positive definite.")

    @cached_property
    def _axes(self) -> tuple[FloatArray, FloatArray]:
        """The variances and directions of each component, narrowest first."""
        return tuple(np.linalg.eigh(self.covs))  # type: ignore[return-value]

    def _place(self, choices: FloatArray, normals: FloatArray) -> FloatArray:
        """Map uniform ``choices`` of a component, and standard normal rows, to points.

        The first normals, which are the evenest of a quasi-random point, go to the narrowest axis.
        """
        picked = np.searchsorted(np.cumsum(self.weights)[:-1], choices, side="right")
        (variances, directions), x = self._axes, np.empty_like(normals)
        roots = directions * np.sqrt(variances)[:, None]
        for c in np.unique(picked):
            mine = np.flatnonzero(picked == c)
            x[mine] = normals[mine] @ roots[c].T
        return x + self.means[picked]

    def sample(self, size: int, rng: Seed = None) -> FloatArray:
        """Draw independent points, as an array of shape (size, n)."""
        rng = np.random.default_rng(rng)
        return self._place(rng.random(size), rng.standard_normal((size, self.means.shape[1])))

    def component_logpdf(self, x: ArrayLike) -> FloatArray:
        """The log-density of each component without its weight, in shape (components, points)."""
        variances, directions = self._axes
        offsets = _checks.points(x, self.means.shape[1]).T - self.means[:, :, None]
        white = (directions / np.sqrt(variances)[:, None]).transpose(0, 2, 1) @ offsets
        constants = np.log(2 * np.pi * variances).sum(axis=1, keepdims=True)
        return -(np.einsum("cip,cip->cp", white, white) + constants) / 2

    def logpdf(self, x: ArrayLike) -> FloatArray:
        """The log-density at each row of ``x``."""
        return _log_sum(self.component_logpdf(x) + special.xlogy(1, self.weights)[:, None])
