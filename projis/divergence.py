"""Kullback–Leibler divergences to a Gaussian, from means and covariances alone."""

import numpy as np
from numpy.typing import ArrayLike

from projis import _checks
from projis.projection import Projection, ell, spectrum


def _projection(cov: Projection | ArrayLike) -> Projection:
    return cov if isinstance(cov, Projection) else spectrum(cov)


def partial_kl(target: ArrayLike, cov: Projection | ArrayLike) -> float:
    """D′ = log det Σ + tr(Σ* Σ⁻¹), for the target covariance Σ* and a candidate Σ."""
    cov = _projection(cov)
    target = _checks.points(_checks.symmetric(target, "The target"), len(cov.directions))
    return cov.log_determinant() + float(np.trace(cov.power(target, -1)))


def psi(cov: Projection | ArrayLike) -> float:
    """Ψ(Σ) = (tr Σ − log det Σ − n) / 2, the divergence of N(0, Σ) from N(0, I)."""
    cov = _projection(cov)
    n, k = cov.directions.shape
    return float(ell(cov.variances).sum() + (n - k) * ell(cov.baseline)) / 2


def gaussian_kl(
    mean: ArrayLike, cov: ArrayLike, other_mean: ArrayLike, other_cov: Projection | ArrayLike
) -> float:
    """D(N(mean, cov) ‖ N(other_mean, other_cov))."""
    other = _projection(other_cov)
    n = len(other.directions)
    shift = _checks.points(np.atleast_2d(mean), n) - _checks.points(np.atleast_2d(other_mean), n)
    whitened = other.power(other.power(_checks.points(cov, n), -0.5).T, -0.5)
    return psi(whitened) + float((other.power(shift, -0.5) ** 2).sum()) / 2


def conditional_kl(
    probability: float,
    mean: ArrayLike,
    cov: ArrayLike,
    other_mean: ArrayLike,
    other_cov: Projection | ArrayLike,
) -> float:
    """D(g* ‖ N(other_mean, other_cov)), where g* is N(0, I) conditioned on an event.

    The event enters only through its ``probability`` and the ``mean`` and ``cov`` of g*.
    """
    log_p = np.log(_checks.positive(probability, "probability"))
    irreducible = -log_p - psi(cov) - np.square(mean).sum() / 2
    return float(irreducible + gaussian_kl(mean, cov, other_mean, other_cov))
