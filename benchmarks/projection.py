"""The linear table beside a plain baseline, and the scaling of a projected Gaussian."""

import resource
import time
import timeit

import numpy as np
from scipy import stats

from benchmarks.common import save
from projis import cases, project
from projis.densities import VMFN, Gaussian
from projis.experiments.comparison import compare
from projis.projection import Projection, project_on, project_on_mean


def plain_repetition(case, rng, M=500, N=2000):
    """One repetition with rejection from f and dense SciPy distributions."""
    n, sample = case.dimension, np.empty((0, case.dimension))
    while len(sample) < M:
        x = rng.standard_normal((10_000, n))
        sample = np.r_[sample, x[x.sum(axis=1) >= 3 * np.sqrt(n)]]
    sample = sample[:M]
    mean, cov = sample.mean(axis=0), np.cov(sample.T, bias=True)
    projections = [project_on(cov, project(case.cov).directions), project(cov)]
    projections += [project_on_mean(cov, case.mean), project_on_mean(cov, mean)]
    f, results = stats.multivariate_normal(np.zeros(n)), []
    for matrix in [case.cov, cov, *(p.matrix() for p in projections)]:
        g = stats.multivariate_normal(mean, matrix)
        x = g.rvs(N, random_state=rng)
        results.append(np.mean(case.phi(x) * np.exp(f.logpdf(x) - g.logpdf(x))))
        results.append(np.linalg.slogdet(matrix)[1] + np.trace(np.linalg.solve(matrix, case.cov)))
    fit = VMFN.fit(sample)
    angle = stats.vonmises_fisher(fit.direction, fit.concentration)
    radius = stats.nakagami(fit.shape, scale=np.sqrt(fit.spread))
    a, r = angle.rvs(N, random_state=rng), radius.rvs(N, random_state=rng)
    log_g = angle.logpdf(a) + radius.logpdf(r) - (n - 1) * np.log(r)
    x = a * r[:, None]
    return [*results, np.mean(case.phi(x) * np.exp(f.logpdf(x) - log_g))]


def sample_and_evaluate(n, rng):
    directions = np.linalg.qr(rng.standard_normal((n, 3)))[0]
    density = Gaussian(np.zeros(n), Projection(directions, [0.1, 0.5, 4.0]))
    return min(timeit.repeat(lambda: density.logpdf(density.sample(2000, rng)), number=1, repeat=5))


def main():
    case, rng = cases.linear(100), np.random.default_rng(0)
    start = time.perf_counter()
    compare(case, rng=rng).table()
    ours = (time.perf_counter() - start) / 500
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    plain = timeit.timeit(lambda: plain_repetition(case, rng), number=25) / 25
    rows = {
        "linear table: speed, over the baseline's": f"{plain / ours:.0f}",
        "peak memory, MB": f"{memory:.0f}",
    }
    seconds = {n: sample_and_evaluate(n, rng) / n for n in (100, 1000, 10_000)}
    for n in 1000, 10_000:
        rows[f"time per coordinate at n = {n}, over n = 100"] = f"{seconds[n] / seconds[100]:.2f}"
    save("projection", [{"measure": name, "value": value} for name, value in rows.items()])


if __name__ == "__main__":
    main()
