"""A curved density, integrated against the standard normal."""

import numpy as np

from projis import _checks
from projis._checks import FloatArray
from projis.cases._case import Case


def banana(n: int = 100, *, bend: float = 800.0, variance: float = 0.0025) -> Case:
    """φ = h / f, so E = 1. Under h, x₁ ~ N(0, variance), x₂ + bend (x₁² − variance) ~ N(0, 1)."""
    n = _checks.count(n, "n", least=2)
    variance = _checks.positive(variance, "variance")

    def log_phi(x: FloatArray) -> FloatArray:
        first, second = x[:, 0], x[:, 1]
        straightened = second + bend * (first**2 - variance)
        return (first**2 * (1 - 1 / variance) + second**2 - straightened**2 - np.log(variance)) / 2

    def sampler(size: int, rng: np.random.Generator) -> FloatArray:
        x = rng.standard_normal((size, n))
        x[:, 0] *= np.sqrt(variance)
        x[:, 1] -= bend * (x[:, 0] ** 2 - variance)
        return x

    cov = np.diag([variance, 1 + 2 * (bend * variance) ** 2, *np.ones(n - 2)])
    return Case("banana", 1.0, np.zeros(n), cov, log_phi, sampler)
