"""A full quadratic in all the inputs. Tilted by it, f is again Gaussian.

The tilt is that of Glasserman, Heidelberger and Shahabuddin (2000).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from projis._checks import FloatArray
from projis._estimator.core.learned import Fit, Training
from projis._estimator.core.proposals.tilts import Tilts, in_batches, tilt_part_way
from projis._estimator.ranks import edge_of, match, nearness

#: The points needed for each coefficient; and the most coefficients, those of 100 inputs.
POINTS_PER_TERM, MOST_TERMS = 1.15, 5151
#: A penalty, relative to the weight of the points, that keeps the equations solvable.
PENALTY = 1e-5
#: Responses and fit alternate this many times.
CYCLES = 8
#: The tilts aim at these multiples of the way to the level, in these shares.
STAGE = np.array([0.7, 1.0, 1.25]), np.array([0.3, 0.4, 0.3])
FINAL = np.array([0.7, 1.0]), np.array([0.15, 0.85])


@dataclass(frozen=True, eq=False)
class Quadratic(Fit):
    """Σ slopes z + curvatures z², with z = ``basis``ᵀx. The level lies at ``edge``."""

    basis: FloatArray
    slopes: FloatArray
    curvatures: FloatArray
    edge: float
    noise: float

    @property
    def work(self) -> int:
        return 2 * len(self.basis)

    def __call__(self, x: FloatArray) -> FloatArray:
        def function(x: FloatArray) -> FloatArray:
            z = x @ self.basis.astype(np.float32)
            return z @ self.slopes.astype(np.float32) + z**2 @ self.curvatures.astype(np.float32)

        return in_batches(function, x, self.work)

    def proposal(self, final: bool, rng: np.random.Generator) -> Tilts:
        ways, shares = FINAL if final else STAGE
        means, variances, _ = tilt_part_way(
            self.slopes, self.curvatures, self.edge, self.noise, ways
        )
        return Tilts(shares, means, variances, self.basis)


def fit(training: Training, previous: Fit | None, rng: np.random.Generator) -> Quadratic | None:
    """Weighted least squares, if there are more points than coefficients."""
    (size, n), scores = training.x.shape, training.scores
    if (terms := (n + 1) * (n + 2) // 2) > min(size / POINTS_PER_TERM, MOST_TERMS):
        return None
    x, (i, j) = training.x.astype(np.float32), np.triu_indices(n)
    roots = np.sqrt(nearness(training.indices, training.edge)).astype(np.float32)
    features = np.column_stack([np.ones(size, np.float32), x, x[:, i] * x[:, j] - (i == j)])
    features *= roots[:, None]
    gram = features.T @ features
    gram[np.diag_indices(terms)] += PENALTY * np.trace(gram) / terms
    try:
        factor = linalg.cho_factor(gram, overwrite_a=True, check_finite=False)
    except linalg.LinAlgError:
        return None

    def solve(responses: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        standard = ((responses - responses.mean()) / (responses.std() + 1e-300)).astype(np.float32)
        coefficients = linalg.cho_solve(factor, (roots * standard) @ features, check_finite=False)
        values = features @ coefficients / roots
        return float(np.linalg.norm(roots * (standard - values))), coefficients, values

    # With so many coefficients the alternation is slow, so it matters to start well: the
    # output may be the quadratic itself, or its root.
    starts = [training.indices]
    if np.isfinite(largest := abs(scores).max()) and largest:
        starts += [scores / largest, scores / largest * abs(scores / largest)]
    error, coefficients, values = min(map(solve, starts), key=lambda solution: solution[0])
    for _ in range(CYCLES):
        error, coefficients, values = solve(match(scores, values))
    matrix = np.zeros((n, n))
    matrix[i, j] = coefficients[n + 1 :]
    curvatures, basis = np.linalg.eigh((matrix + matrix.T) / 2)
    edge = edge_of(training.hits, values) - coefficients[0] + curvatures.sum()
    noise = error / np.linalg.norm(roots) / (1 - terms / size)
    return Quadratic(basis, coefficients[1 : n + 1] @ basis, curvatures, edge, float(noise))
