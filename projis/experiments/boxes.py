"""Four proposals for an integral over a box, after Sargsyan (2022)."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from projis._checks import FloatArray, Seed
from projis.cases import Landscape
from projis.densities import Mixture, TruncatedMixture
from projis.weights import Weights

__all__ = ["METHODS", "laplace_mixture", "ratios"]

METHODS = ("uniform", "one Gaussian", "mixture", "truncated")


def laplace_mixture(landscape: Landscape, beta: float) -> Mixture:
    """A Gaussian at each minimum, whose peak is in proportion to the integrand there."""
    covs = np.linalg.inv(beta * landscape.hessians)
    log_weights = np.linalg.slogdet(covs)[1] / 2 - beta * landscape.energy(landscape.minima)
    return Mixture(special.softmax(log_weights), landscape.minima, covs)


def ratios(
    landscape: Landscape,
    beta: float,
    N: int,
    *,
    repetitions: int = 100,
    methods: Sequence[str] = METHODS,
    rng: Seed = None,
) -> dict[str, FloatArray]:
    """Repeated estimates from N points, divided by the true integral, for each method."""
    rng, truth = np.random.default_rng(rng), landscape.log_integral(beta)
    mixture, (low, high) = laplace_mixture(landscape, beta), landscape.bounds.T
    truncated, top = TruncatedMixture(mixture, landscape.bounds), [np.argmax(mixture.weights)]
    single = Mixture(np.ones(1), mixture.means[top], mixture.covs[top])
    densities: dict[str, Mixture | TruncatedMixture] = {
        "one Gaussian": single,
        "mixture": mixture,
        "truncated": truncated,
    }
    if unknown := set(methods) - set(METHODS):
        raise ValueError(f"Unknown methods {sorted(unknown)}; choose from {METHODS}.")

    def estimate(method: str) -> float:
        if method == "uniform":
            x, log_density = rng.uniform(low, high, (N, len(low))), -np.log(high - low).sum()
        else:
            x = densities[method].sample(N, rng)
            log_density = densities[method].logpdf(x)
        inside, energies = truncated.contains(x), np.full(N, np.inf)
        energies[inside] = landscape.energy(x[inside])
        return Weights(-beta * energies - log_density - truth).mean

    return {method: np.array([estimate(method) for _ in range(repetitions)]) for method in methods}
