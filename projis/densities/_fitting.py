"""Fitting a mixture to weighted points, and sharing the points out among components."""

import numpy as np

from projis._checks import FloatArray, Indices
from projis.densities._mixture import Mixture

#: Larger samples are thinned to this many points, which is plenty for a proposal.
POINTS = 800
EM_STEPS = 10
#: A further component must raise the average log-density by this much beyond its penalty.
LEAST_GAIN = 0.02
#: The fringe reaches to where the log-density of the core is this far below its average.
FRINGE_DEPTH = 8.0


def thin(weights: FloatArray, size: int, rng: np.random.Generator) -> tuple[Indices, FloatArray]:
    """Systematic resampling: the indices drawn, once each, and their shares."""
    marks = (np.arange(size) + rng.random()) / size * weights.sum()
    picked = np.searchsorted(np.cumsum(weights)[:-1], marks, side="right")
    indices, counts = np.unique(picked, return_counts=True)
    return indices, counts / size


def fit_mixture(
    x: FloatArray, weights: FloatArray, prior: FloatArray, most: int, rng: np.random.Generator
) -> Mixture:
    """Expectation–maximisation with up to ``most`` components, chosen by penalised likelihood.

    The covariance ``prior`` counts as one more point for each dimension, so that a
    handful of points still gives a proper density.
    """
    indices, weights = thin(weights, POINTS, rng)
    x, n, effective = x[indices], x.shape[1], 1 / (weights @ weights)
    centre = weights @ x
    x = x - centre
    # A Gaussian log-density is linear in these, so each step is two matrix products.
    features = np.column_stack(
        [np.ones(len(x)), x, np.einsum("pi,pj->pij", x, x).reshape(-1, n * n)]
    )
    weighted = features * weights[:, None]

    def improve(shares: FloatArray, steps: int, floor: FloatArray) -> tuple[float, Mixture]:
        for _ in range(steps):
            sums = (shares + 1e-12) @ weighted
            mass, means = sums[:, 0], sums[:, 1 : n + 1] / sums[:, :1]
            covs = (sums[:, n + 1 :] / sums[:, :1]).reshape(-1, n, n)
            covs -= means[:, :, None] * means[:, None]
            trust = (mass * effective / (mass * effective + n))[:, None, None]
            covs = trust * covs + (1 - trust) * floor
            precisions = np.linalg.inv(covs)
            pulls = np.einsum("cij,cj->ci", precisions, means)
            constants = np.log(mass) - (np.linalg.slogdet(covs)[1] + (pulls * means).sum(1)) / 2
            logs = (
                np.column_stack([constants, pulls, -precisions.reshape(-1, n * n) / 2]) @ features.T
            )
            top = logs.max(axis=0)
            shares = np.exp(logs - top)
            total = shares.sum(axis=0)
            shares /= total
        penalty = len(mass) * (n + 1) * (n + 2) / 2 / effective + LEAST_GAIN * len(mass)
        return weights @ (top + np.log(total)) - penalty, Mixture(mass, means + centre, covs)

    # The prior is trimmed to the points' own extent, lest it blur a thin region.
    root = np.linalg.cholesky(prior)
    white = np.linalg.solve(root, x.T)
    variances, axes = np.linalg.eigh((white * weights) @ white.T)
    least = 1e-8 if effective > 4 * n else 0.1
    floor = (root @ axes * np.clip(variances, least, 1)) @ (root @ axes).T
    best = improve(np.ones((1, len(x))), 1, floor)
    distances = [np.square(white.T - white.T[rng.choice(len(x), p=weights)]).sum(axis=1)]
    misses = 0
    for count in (
        c for c in (2, 3, 4, 6, 8, 12, 16, 24) if c <= min(most, effective / (2 * n + 4))
    ):
        while len(distances) < count:  # each new centre is the point furthest from the others
            far = np.argmax(np.min(distances, axis=0) * weights**0.25)
            distances.append(np.square(white.T - white.T[far]).sum(axis=1))
        fit = improve(np.eye(count)[:, np.argmin(distances, axis=0)], EM_STEPS, floor / 2)
        best, misses = (fit, 0) if fit[0] > best[0] else (best, misses + 1)
        if misses == 2:
            break
    return best[1]


def fit_fringe(
    x: FloatArray, weights: FloatArray, core: Mixture, prior: FloatArray, rng: np.random.Generator
) -> Mixture:
    """A mixture for the points that ``core`` covers worst, where the largest weights arise."""
    log_core = core.logpdf(x)
    depth = np.clip(np.average(log_core, weights=weights) - log_core, 0, FRINGE_DEPTH)
    return fit_mixture(x, weights * np.expm1(depth) + 1e-9 * weights, prior, 6, rng)


def allocate(log_densities: FloatArray, log_squares: FloatArray, least: FloatArray) -> FloatArray:
    """The shares of the components, each at least ``least``, that minimise the variance.

    The second moment is estimated as Σ exp(log_squares) / g over the points, where g mixes
    the rows of ``log_densities``. It is convex in the shares.
    """
    top = log_densities.max(axis=0)
    densities, squares = np.exp(log_densities - top), log_squares - top
    squares = np.exp(squares - squares.max())
    free = np.full(len(least), (1 - least.sum()) / len(least))
    for _ in range(30):
        free *= np.sqrt(densities @ (squares / ((least + free) @ densities + 1e-100) ** 2)) + 1e-100
        free *= (1 - least.sum()) / free.sum()
    return least + free
