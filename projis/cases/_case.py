"""What a test case provides, and the sampling steps that the cases share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from projis import _checks
from projis._checks import FloatArray, PointFunction, Seed

Sampler = Callable[[int, np.random.Generator], FloatArray]


@dataclass(frozen=True, eq=False)
class Case:
    """An integral E = ∫ φ f, together with its zero-variance density g* = φ f / E.

    Attributes
    ----------
    name : str
        Used in the names of tables.
    value, mean, cov
        E, and the mean m* and covariance Σ* of g*.
    log_phi : callable
        log φ at each row of an array; ``-inf`` where φ is zero.
    sampler : callable
        ``sampler(size, generator)`` draws from g*.
    value_error, moment_error : float
        The standard error of ``value``, and the largest one among the entries of ``mean``
        and ``cov``. Zero for closed forms and converged quadrature.
    """

    name: str
    value: float
    mean: FloatArray
    cov: FloatArray
    log_phi: PointFunction
    sampler: Sampler
    value_error: float = 0.0
    moment_error: float = 0.0

    @property
    def dimension(self) -> int:
        """The number of inputs."""
        return len(self.mean)

    def phi(self, x: ArrayLike) -> FloatArray:
        """φ at each row of ``x``."""
        return np.exp(self.log_phi(_checks.points(x, self.dimension)))

    def sample(self, size: int, rng: Seed = None) -> FloatArray:
        """Draw independent points from g*, as an array of shape (size, n)."""
        return self.sampler(_checks.count(size, "size"), np.random.default_rng(rng))


def log_indicator(inside: ArrayLike) -> FloatArray:
    """0 where ``inside`` holds and -inf elsewhere."""
    return np.where(inside, 0.0, -np.inf)


def normal_pdf(x: ArrayLike) -> FloatArray:
    """The standard normal density on the line."""
    return np.exp(-np.square(x) / 2) / np.sqrt(2 * np.pi)


def hazard(x: ArrayLike) -> FloatArray:
    """E[Z | Z > x] for a standard normal Z."""
    return np.sqrt(2 / np.pi) / special.erfcx(np.divide(x, np.sqrt(2)))


def normal_above(bounds: FloatArray, rng: np.random.Generator) -> FloatArray:
    """One standard normal conditioned to exceed each bound, by inversion on the log scale."""
    return -special.ndtri_exp(special.log_ndtr(-bounds) - rng.standard_exponential(bounds.shape))


def until_enough(size: int, accepted: Callable[[], FloatArray]) -> FloatArray:
    """Repeat a round of rejection sampling until it has given ``size`` rows."""
    rounds = [accepted()]
    total = len(rounds[0])
    while total < size:
        rounds.append(accepted())
        total += len(rounds[-1])
    return np.concatenate(rounds)[:size]


def pad(leading: FloatArray, dimension: int, rng: np.random.Generator) -> FloatArray:
    """Complete the coordinates that φ depends on with independent standard normals."""
    return np.hstack([leading, rng.standard_normal((len(leading), dimension - leading.shape[1]))])
