"""A Gaussian mixture conditioned on a box."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from projis import _checks
from projis._checks import FloatArray, Mask, Seed
from projis.densities._mixture import Mixture

#: Below this mass, rejection is too slow, and the mass is too inexact to divide by.
LEAST_MASS = 1e-4


@dataclass(frozen=True, eq=False)
class TruncatedMixture:
    """The whole of ``mixture`` conditioned on the box ``bounds``, one (low, high) per coordinate.

    A component's share of the result is its weight times its mass inside the box.
    """

    mixture: Mixture
    bounds: FloatArray

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", _checks.box(self.bounds))
        _checks.points(self.bounds.T, self.mixture.means.shape[1])
        if self.mass < LEAST_MASS:
            raise ValueError(f"Only {self.mass:.1e} of the mixture lies inside the box.")

    @cached_property
    def mass(self) -> float:
        """The probability of the box under the mixture, by Genz's method, to about 1e-5."""
        low, high = self.bounds.T
        masses = [
            stats.multivariate_normal(mean, cov, seed=0).cdf(high, lower_limit=low)
            for mean, cov in zip(self.mixture.means, self.mixture.covs, strict=True)
        ]
        return float(self.mixture.weights @ masses)

    def contains(self, x: FloatArray) -> Mask:
        """Whether each row of ``x`` lies in the box."""
        return np.all((x >= self.bounds[:, 0]) & (x <= self.bounds[:, 1]), axis=1)

    def sample(self, size: int, rng: Seed = None) -> FloatArray:
        """Draw independent points by rejection. A rejected point picks its component again."""
        rng, kept = np.random.default_rng(rng), np.empty((0, len(self.bounds)))
        while len(kept) < size:
            x = self.mixture.sample(min(int(1.1 * size / self.mass) + 10, 200_000), rng)
            kept = np.r_[kept, np.compress(self.contains(x), x, axis=0)]
        return kept[:size]

    def logpdf(self, x: ArrayLike) -> FloatArray:
        """The log-density at each row of ``x``; ``-inf`` outside the box."""
        x = _checks.points(x, len(self.bounds))
        return np.where(self.contains(x), self.mixture.logpdf(x) - np.log(self.mass), -np.inf)
