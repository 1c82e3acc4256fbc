"""The inside of a narrow paraboloid."""

import numpy as np
from scipy import special

from projis import _checks
from projis._checks import FloatArray
from projis.cases._case import Case, hazard, log_indicator, normal_above, pad, until_enough

#: Gauss–Hermite nodes per axis; twice as many change no result by 1e-10.
NODES = 80


def parabola(n: int = 100, *, curvatures: tuple[float, float] = (25.0, 30.0)) -> Case:
    """The event x₁ ≥ 1 + a x₂² + b x₃², with (a, b) = ``curvatures``. Moments by quadrature."""
    n = _checks.count(n, "n", least=3)
    bend = np.array([_checks.positive(c, "A curvature") for c in curvatures])
    # The normal tail is log-concave, so its tangent at 1 bounds it. That makes a centred
    # Gaussian in (x₂, x₃) both an envelope for rejection and a weight for quadrature.
    slope = float(hazard(1.0))
    widths = (1 + 2 * slope * bend) ** -0.5

    def wall(sides: FloatArray) -> FloatArray:
        return 1 + sides**2 @ bend

    def acceptance(sides: FloatArray) -> FloatArray:
        edge = wall(sides)
        return np.exp(special.log_ndtr(-edge) - special.log_ndtr(-1.0) + slope * (edge - 1))

    def sampler(size: int, rng: np.random.Generator) -> FloatArray:
        def accepted() -> FloatArray:
            sides = widths * rng.standard_normal((size, 2))
            return sides[rng.random(size) < acceptance(sides)]

        sides = until_enough(size, accepted)
        return pad(np.column_stack([normal_above(wall(sides), rng), sides]), n, rng)

    nodes, weights = special.roots_hermitenorm(NODES)
    grid = widths * np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    mass = np.outer(weights, weights).ravel() * acceptance(grid)
    value = mass.sum() * widths.prod() * special.ndtr(-1.0) / (2 * np.pi)
    mass /= mass.sum()
    mean, variances = np.zeros(n), np.ones(n)
    mean[0] = mass @ hazard(wall(grid))
    variances[0] += mass @ (wall(grid) * hazard(wall(grid))) - mean[0] ** 2
    variances[1:3] = mass @ grid**2
    return Case(
        "parabola",
        float(value),
        mean,
        np.diag(variances),
        lambda x: log_indicator(x[:, 0] >= wall(x[:, 1:3])),
        sampler,
    )
