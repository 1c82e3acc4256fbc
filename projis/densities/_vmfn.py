"""The von Mises–Fisher–Nakagami density, defined in the chapter "The numerical framework"."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from projis import _checks
from projis._checks import FloatArray, Seed

#: The published cap on the mean resultant length; it keeps the concentration finite.
MAX_RESULTANT = 0.95


@dataclass(frozen=True, eq=False)
class VMFN:
    """A Nakagami radius times an independent von Mises–Fisher direction."""

    direction: FloatArray
    concentration: float
    shape: float
    spread: float

    def __post_init__(self) -> None:
        if np.size(self.direction) < 2 or not np.isclose(np.linalg.norm(self.direction), 1):
            raise ValueError("direction must be a unit vector with at least two coordinates.")
        for name in ("concentration", "shape", "spread"):
            _checks.positive(getattr(self, name), name)

    @classmethod
    def fit(cls, x: FloatArray) -> "VMFN":
        """Match the moments of the rows of ``x``."""
        squares = np.einsum("ij,ij->i", x, x)
        resultant = squares**-0.5 @ x / len(x)
        length = np.linalg.norm(resultant)
        chi = min(float(length), MAX_RESULTANT)
        concentration = chi * (x.shape[1] - chi**2) / (1 - chi**2)
        spread = squares.mean()
        return cls(resultant / length, concentration, spread**2 / squares.var(), spread)

    def _cosines(self, size: int, rng: np.random.Generator) -> FloatArray:
        """Cosines of the angle to the mean direction, by the rejection method of Wood (1994)."""
        free, kappa = len(self.direction) - 1, self.concentration
        b = free / (2 * kappa + np.hypot(2 * kappa, free))
        mode = (1 - b) / (1 + b)
        kept = np.empty(0)
        while len(kept) < size:
            z = rng.beta(free / 2, free / 2, size)
            cosine = (1 - (1 + b) * z) / (1 - (1 - b) * z)
            log_ratio = kappa * (cosine - mode) + free * np.log((1 - mode * cosine) / (1 - mode**2))
            kept = np.r_[kept, cosine[log_ratio > -rng.standard_exponential(size)]]
        return kept[:size]

    def sample(self, size: int, rng: Seed = None) -> FloatArray:
        """Draw independent points, as an array of shape (size, n)."""
        # SciPy's sampler rotates every point by a dense matrix, at O(n²); this costs O(n).
        rng = np.random.default_rng(rng)
        cosine = self._cosines(size, rng)
        radius = np.sqrt(rng.gamma(self.shape, self.spread / self.shape, size))
        x = rng.standard_normal((size, len(self.direction)))
        along = x @ self.direction
        stretch = radius * np.sqrt((1 - cosine**2) / (np.einsum("ij,ij->i", x, x) - along**2))
        x *= stretch[:, None]
        x += np.dot((radius * cosine - stretch * along)[:, None], self.direction[None])
        return x

    def logpdf(self, x: ArrayLike) -> FloatArray:
        """The log-density on Rⁿ, with the Jacobian of polar coordinates, at each row of ``x``."""
        n, kappa = len(self.direction), self.concentration
        x = _checks.points(x, n)
        radius = np.sqrt(np.einsum("ij,ij->i", x, x))
        # log of the average of exp(κ cos) over the sphere, summed as a series: the Bessel
        # function in SciPy's vonmises_fisher underflows from a few hundred dimensions on.
        j = np.arange(int(kappa) + 50)
        terms = 2 * j * np.log(kappa / 2) - special.gammaln(j + 1) - special.gammaln(j + n / 2)
        log_normaliser = special.logsumexp(terms) + np.log(2) + n / 2 * np.log(np.pi)
        angular = kappa * (x @ self.direction) / radius - log_normaliser
        radial = stats.nakagami.logpdf(radius, self.shape, scale=np.sqrt(self.spread))
        return angular + radial - (n - 1) * np.log(radius)
