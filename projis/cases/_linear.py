"""A half-space."""

import numpy as np
from scipy import special

from projis import _checks
from projis._checks import FloatArray
from projis.cases._case import Case, hazard, log_indicator, normal_above


def linear(n: int = 100, *, threshold: float = 3.0) -> Case:
    """The event Σxᵢ / √n ≥ ``threshold``. Everything is in closed form."""
    n = _checks.count(n, "n")
    if not abs(threshold) < 37:
        raise ValueError(f"threshold must lie between -37 and 37, got {threshold}.")
    normal = np.full(n, n**-0.5)
    shift = float(hazard(threshold))

    def sampler(size: int, rng: np.random.Generator) -> FloatArray:
        x = rng.standard_normal((size, n))
        return x + np.outer(normal_above(np.full(size, threshold), rng) - x @ normal, normal)

    return Case(
        "linear",
        float(special.ndtr(-threshold)),
        shift * normal,
        np.eye(n) - shift * (shift - threshold) * np.outer(normal, normal),
        lambda x: log_indicator(x @ normal >= threshold),
        sampler,
    )
