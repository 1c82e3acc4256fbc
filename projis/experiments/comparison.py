"""The seven-column comparison of El Masri, Morio and Simatos.

The protocol is described in the chapter "The numerical framework".
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from projis import _checks, tables
from projis._checks import FloatArray, Seed
from projis._progress import progress_bar
from projis.cases import Case
from projis.densities import VMFN, Gaussian, standard_logpdf
from projis.divergence import partial_kl
from projis.experiments.published import PUBLISHED
from projis.projection import Projection, choose_k, project, project_on, project_on_mean, spectrum
from projis.tables import Entry, Table

__all__ = ["METHODS", "Comparison", "compare", "divergence_curves", "reference_table"]

METHODS = ("exact", "full", "opt", "mean", "opt+d", "mean+d", "vMFN")
#: Capping the estimates at this quantile gives a stable floor for their mean and deviation.
CAP = 0.9


def _fitter(case: Case, M: int) -> Callable[[FloatArray], dict[str, Projection]]:
    """Return the map from a sample of g* to the six covariances."""
    if _checks.count(M, "M") <= case.dimension:
        raise ValueError(
            f"M = {M} points cannot give a positive definite covariance in dimension "
            f"{case.dimension}. Take M of at least {case.dimension + 1}."
        )
    best, whole = project(case.cov), spectrum(case.cov)
    exact = project(case.cov, k=int(np.sum(abs(whole.variances - 1) > 1e-12)))

    def covariances(x: FloatArray) -> dict[str, Projection]:
        cov = np.atleast_2d(np.cov(x.T, bias=True))
        full = spectrum(cov)
        k = choose_k(full.variances)
        fits = {"exact": exact, "full": full, "opt": project_on(cov, best.directions)}
        if case.mean.any():
            fits["mean"] = project_on_mean(cov, case.mean)
        fits["opt+d"] = Projection(full.directions[:, :k], full.variances[:k])
        fits["mean+d"] = project_on_mean(cov, x.mean(axis=0))
        return fits

    return covariances


@dataclass(frozen=True, eq=False)
class Comparison:
    """The outcome of every repetition, by method.

    Attributes
    ----------
    name : str
        The name of the case.
    ratios : dict
        The estimates divided by E. "mean" is absent when m* is zero.
    divergences : dict
        D′, for the Gaussian methods.
    ranks : ndarray
        The k that ``choose_k`` chose from the sample covariance.
    """

    name: str
    ratios: dict[str, FloatArray]
    divergences: dict[str, FloatArray]
    ranks: FloatArray

    def table(self, published: bool = False) -> Table:
        """Summarise the repetitions; with ``published``, beside the preprint's for n = 100."""
        if published and self.name not in PUBLISHED:
            raise ValueError(f"No table was published for the case {self.name!r}.")
        percent = {method: 100 * ratios for method, ratios in self.ratios.items()}
        moments = {method: _error_and_cov(values) for method, values in percent.items()}
        ours = {
            "D′": {m: tables.average(d, ".1f") for m, d in self.divergences.items()},
            "error %": {m: pair[0] for m, pair in moments.items()},
            "CoV %": {m: pair[1] for m, pair in moments.items()},
            "median %": {m: tables.bootstrap(np.median, p, ".1f") for m, p in percent.items()},
            "spread %": {m: tables.bootstrap(tables.spread, p, ".1f") for m, p in percent.items()},
        }
        rows: dict[str, dict[str, Entry | float | None]] = {}
        for row, cells in ours.items():
            rows[row] = {method: cells.get(method) for method in METHODS}
            if published and row in PUBLISHED[self.name]:
                rows[f"{row}, preprint"] = dict(
                    zip(METHODS, PUBLISHED[self.name][row], strict=True)
                )
        return Table(f"{self.name}: comparison", rows)


def _error_and_cov(percent: FloatArray) -> tuple[Entry, Entry]:
    """One huge weight can raise either without limit, so each is bounded from below only."""
    capped = np.minimum(percent, np.quantile(percent, CAP))
    mean, deviation = tables.average(percent - 100), tables.bootstrap(np.std, percent)
    return (
        Entry(mean.value, tables.average(capped - 100).low, None, ".1f", mean.stderr),
        Entry(deviation.value, tables.bootstrap(np.std, capped).low, None, ".1f", deviation.stderr),
    )


def compare(
    case: Case, *, M: int = 500, N: int = 2000, repetitions: int = 500, rng: Seed = None
) -> Comparison:
    """Fit each proposal to M points of g*, estimate E from N points of it, and repeat."""
    covariances, rng = _fitter(case, M), np.random.default_rng(rng)
    N, repetitions = _checks.count(N, "N"), _checks.count(repetitions, "repetitions", least=2)
    ratios: dict[str, list[float]] = {}
    divergences: dict[str, list[float]] = {}
    ranks = []

    def record(method: str, x: FloatArray, log_density: FloatArray) -> None:
        log_terms = case.log_phi(x) + standard_logpdf(x) - log_density - np.log(case.value)
        ratios.setdefault(method, []).append(np.exp(log_terms).mean())

    with progress_bar(repetitions, case.name) as bar:
        for _ in range(repetitions):
            sample = case.sample(M, rng)
            fits, mean = covariances(sample), sample.mean(axis=0)
            # The six Gaussians share their normals: each column keeps its distribution.
            normals = rng.standard_normal((N, case.dimension))
            log_normals = standard_logpdf(normals)
            for method, cov in fits.items():
                x = Gaussian(mean, cov).transform(normals)
                record(method, x, log_normals - cov.log_determinant() / 2)
                divergences.setdefault(method, []).append(partial_kl(case.cov, cov))
            if case.dimension > 1:
                polar = VMFN.fit(sample)
                x = polar.sample(N, rng)
                record("vMFN", x, polar.logpdf(x))
            ranks.append(len(fits["opt+d"].variances))
            bar.update()
    return Comparison(
        case.name,
        {method: np.array(values) for method, values in ratios.items()},
        {method: np.array(values) for method, values in divergences.items()},
        np.array(ranks),
    )


def divergence_curves(
    make_case: Callable[[int], Case],
    dimensions: Sequence[int],
    *,
    M: int = 500,
    repetitions: int = 8,
    rng: Seed = None,
) -> dict[str, FloatArray]:
    """The average D′ of the exact, full, opt+d and mean+d covariances at each dimension."""
    rng, methods = np.random.default_rng(rng), ("exact", "full", "opt+d", "mean+d")
    averages = []
    with progress_bar(len(dimensions), "dimensions") as bar:
        for case in map(make_case, dimensions):
            covariances = _fitter(case, M)
            fits = [covariances(case.sample(M, rng)) for _ in range(repetitions)]
            averages.append([np.mean([partial_kl(case.cov, f[m]) for f in fits]) for m in methods])
            bar.update()
    return dict(zip(methods, np.transpose(averages), strict=True))


def reference_table(case: Case) -> Table:
    """E, the length of m*, the leading eigenvalues of Σ* in ℓ-order, and the chosen k."""
    variances = spectrum(case.cov).variances
    cells = {
        "E": tables.exact(case.value, ".5g"),
        "‖m*‖": tables.exact(float(np.linalg.norm(case.mean))),
    }
    cells |= {f"λ{i}": tables.exact(v) for i, v in zip("₁₂₃₄", variances, strict=False)}
    return Table(f"{case.name}: reference", {case.name: {**cells, "k": choose_k(variances)}})
