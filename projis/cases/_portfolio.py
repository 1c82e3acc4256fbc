"""Large losses in a credit portfolio. The chapter "A credit portfolio" derives the formulas."""

import numpy as np
from scipy import special, stats

from projis import _checks
from projis._checks import FloatArray
from projis.cases._case import Case, log_indicator, normal_above, normal_pdf, until_enough

#: The trapezoid rule on this grid is converged to 1e-9 for up to a few hundred obligors.
GRID = np.linspace(-10, 10, 321)
#: Edges of the cells on which the sampler bounds the conditional probability.
EDGES = np.r_[-np.inf, np.linspace(-8, 8, 129), np.inf]
#: The shape and rate of the common gamma shock.
SHOCK = 6


def portfolio(n: int = 100, *, fraction: float | None = None, loading: float = 0.25) -> Case:
    """More than ``fraction`` of n obligors default. There are n + 2 inputs.

    By default the fraction is the authors': 0.45 up to 30 obligors, 0.3 up to 70, then 0.25.
    ``loading`` is the weight of the common factor. Moments come from quadrature.
    """
    n = _checks.count(n, "n", least=3)
    if fraction is None:
        fraction = 0.45 if n <= 30 else 0.3 if n <= 70 else 0.25
    if not (0 < fraction < 1 and 0 < loading < 1):
        raise ValueError(f"fraction and loading must be in (0, 1), got {fraction} and {loading}.")
    needed = int(np.floor(fraction * n + 1e-9)) + 1

    def barrier(factor: FloatArray, shock: FloatArray) -> FloatArray:
        """The value of its own input at which an obligor defaults."""
        gamma = special.gammaincinv(SHOCK, special.ndtr(np.minimum(shock, 8))) / SHOCK
        return (np.sqrt(n * gamma) / 2 - loading * factor) / (3 * np.sqrt(1 - loading**2))

    def chance(factor: FloatArray, shock: FloatArray) -> FloatArray:
        """The probability of a large loss, given the two common inputs."""
        return special.bdtrc(needed - 1, n, special.ndtr(-barrier(factor, shock)))

    def log_phi(x: FloatArray) -> FloatArray:
        return log_indicator((x[:, 2:] >= barrier(x[:, :1], x[:, 1:2])).sum(axis=1) >= needed)

    # The chance rises with the factor and falls with the shock, so a corner bounds each cell.
    cdf = special.ndtr(EDGES)
    bounds = chance(EDGES[1:, None], EDGES[None, :-1])
    cells = (bounds * np.outer(np.diff(cdf), np.diff(cdf))).ravel()

    def sampler(size: int, rng: np.random.Generator) -> FloatArray:
        def accepted() -> FloatArray:
            picked = rng.choice(len(cells), size, p=cells / cells.sum())
            index = np.column_stack(np.unravel_index(picked, bounds.shape))
            common = special.ndtri(rng.uniform(cdf[index], cdf[index + 1]))
            return common[rng.random(size) * bounds.flat[picked] < chance(*common.T)]

        common = until_enough(size, accepted)
        edge = barrier(common[:, :1], common[:, 1:])
        counts = np.arange(needed, n + 1)
        log_odds = special.log_ndtr(-edge) - special.log_ndtr(edge)
        log_ways = -special.gammaln(counts + 1) - special.gammaln(n - counts + 1)
        running = special.softmax(log_ways + counts * log_odds, axis=1).cumsum(axis=1)
        defaults = needed + (running[:, :-1] < rng.random((size, 1))).sum(axis=1, keepdims=True)
        sign = rng.permuted(np.where(np.arange(n) < defaults, 1.0, -1.0), axis=1)
        return np.hstack([common, sign * normal_above(sign * edge, rng)])

    mass = np.outer(normal_pdf(GRID), normal_pdf(GRID)).ravel() * (GRID[1] - GRID[0]) ** 2
    common = np.stack(np.meshgrid(GRID, GRID, indexing="ij"), axis=-1).reshape(-1, 2)
    loss = mass * chance(GRID[:, None], GRID[None]).ravel()
    value, mean, cov = _moments(n, needed, common, barrier(GRID[:, None], GRID).ravel(), mass, loss)
    return Case("portfolio", value, mean, cov, log_phi, sampler)


def _moments(
    n: int, needed: int, common: FloatArray, edge: FloatArray, mass: FloatArray, loss: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
    """Integrate the conditional moments over the grid of the two common inputs."""
    p, density = special.ndtr(-edge), normal_pdf(edge)
    # An obligor's own input matters only when the others leave the outcome in its hands.
    single = mass * density * stats.binom.pmf(needed - 1, n - 1, p)
    pair = stats.binom.pmf(needed - 2, n - 2, p) - stats.binom.pmf(needed - 1, n - 2, p)
    value = loss.sum()
    mean = np.r_[loss @ common, np.full(n, single.sum())] / value
    second = np.full((n + 2, n + 2), (mass * density**2) @ pair)
    np.fill_diagonal(second, value + single @ edge)
    second[:2, :2] = (common.T * loss) @ common
    second[2:, :2] = single @ common
    second[:2, 2:] = second[2:, :2].T
    return float(value), mean, second / value - np.outer(mean, mean)
