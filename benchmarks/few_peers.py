"""OpenTURNS on the small field models: FORM, SORM, and kriging with active learning.

The kriging is close to what Moustapha, Marelli and Sudret (2022) recommend: a polynomial trend,
here linear; the learning function U; and candidates from subset simulation on the surrogate. It
gets a first design like that of projis, a Latin hypercube of standard deviation 2, and 100,000
free points for its answer. It sees the deciding output of a system.
"""

import numpy as np
import openturns as ot
from scipy import special
from scipy.cluster import vq
from scipy.stats import qmc

from benchmarks import peers
from benchmarks.common import in_parallel, rmse, save
from benchmarks.models import exact
from benchmarks.models.small import SMALL

RUNS, BUDGET, BATCH = 10, 100, 5
#: The points at a level of subset simulation, for the candidates.
CANDIDATES = 300
ERRORS = (ArithmeticError, RuntimeError, TypeError, ValueError)


def approximations(name):
    """From the origin, with finite differences; by a second solver if the first one stops."""
    field, cells = SMALL[name], {}
    for label, method in ("FORM", ot.FORM), ("SORM", ot.SORM):
        cells[label] = "stops"
        for solver in ot.AbdoRackwitz(), ot.Cobyla():
            problem, sizes = peers.problem_of(field, 0)
            solver.setStartingPoint(np.full(field.n, 0.01))
            try:
                (search := method(solver, problem)).run()
                result = search.getResult()
                value = (
                    result.getEventProbability()
                    if label == "FORM"
                    else result.getEventProbabilityHohenbichler()
                )
            except ERRORS:
                continue
            cells[label] = f"{100 * (value / field.value - 1):+.0f} ({sum(sizes):,})"
            break
    return cells


def _kriging(x, y, kernel):
    basis = ot.LinearBasisFactory(x.shape[1]).build()
    fitter = ot.GaussianProcessFitter(x, y[:, None], kernel, basis)
    fitter.setOptimizationBounds(ot.Interval([0.5] * x.shape[1], [100] * x.shape[1]))
    solver = ot.TNC()
    solver.setMaximumCallsNumber(8 * (x.shape[1] + 1))
    solver.setCheckStatus(False)
    fitter.setOptimizationAlgorithm(solver)
    fitter.run()
    (regression := ot.GaussianProcessRegression(fitter.getResult())).run()
    return regression.getResult()


def _candidates(mean, n, rng):
    """The last two levels of a subset simulation, which lie on both sides of the boundary."""
    y = mean(x := rng.standard_normal((CANDIDATES, n)))
    for _ in range(20):
        before, level = x, min(np.quantile(y, 0.8), 0)
        seeds = np.resize(np.flatnonzero(y >= level), CANDIDATES)
        x, y = x[seeds], y[seeds]
        for _ in range(3):
            values = mean(moved := 0.9 * x + np.sqrt(1 - 0.9**2) * rng.standard_normal(x.shape))
            x[values >= level], y[values >= level] = moved[values >= level], values[values >= level]
        if not level:
            break
    return np.vstack([before, x])


def _probability(mean, n, rng):
    centres = rng.permutation(_candidates(mean, n, rng)[CANDIDATES:])
    means = vq.kmeans2(centres, 6, minit="points", seed=0)[0]
    return exact.sample_shifts(mean, 0, means, np.full(6, 1 / 6), 5, rng)[0]


def active_kriging(name, seed):
    """The estimate over the truth; NaN if it breaks down."""
    field, rng = SMALL[name], np.random.default_rng(seed)
    size = BATCH * ((field.n + 16) // BATCH)
    x = 2 * special.ndtri(qmc.LatinHypercube(field.n, rng=rng).random(size))
    y, kernel = field.model(x) - field.threshold, ot.MaternModel([5.0] * field.n, 2.5)
    unit = np.median(abs(y))

    def mean(u):
        return np.asarray(model(u)).ravel()

    while True:
        try:
            result = _kriging(x, y / unit, kernel)
        except ERRORS:
            return np.nan
        kernel, model = result.getCovarianceModel(), result.getMetaModel()
        if len(x) == BUDGET:
            return _probability(mean, field.n, rng) / field.value
        u = np.unique(_candidates(mean, field.n, rng), axis=0)
        variances = ot.GaussianProcessConditionalCovariance(result)
        sds = np.sqrt(abs(np.ravel(variances.getConditionalMarginalVariance(u))) + 1e-30)
        merits, chosen = special.ndtr(-abs(mean(u)) / sds) + 1e-300, []
        for _ in range(BATCH):  # each point keeps the next ones away
            chosen.append(u[np.argmax(merits)])
            merits *= -np.expm1(-np.square(u - chosen[-1]).sum(axis=1) / field.n)
        x, y = np.vstack([x, chosen]), np.r_[y, field.model(np.array(chosen)) - field.threshold]


def row(name):
    ratios = np.array(in_parallel(active_kriging, [(name, seed) for seed in range(RUNS)]))
    stops = f" ({stopped} stop)" if (stopped := np.isnan(ratios).sum()) else ""
    cell = rmse(ratios[~np.isnan(ratios)], 1) + stops if stopped <= RUNS / 2 else "stops"
    return {"model": name} | approximations(name) | {f"kriging, {BUDGET}": cell}


if __name__ == "__main__":
    save("few-peers", [row(name) for name in SMALL])
