"""Quantiles, curves and design values on the benchmark models, with default settings.

The quantile at a model's own probability is its threshold. The curves are compared with plain
Monte Carlo, and the design values with the FORM of OpenTURNS.
"""

import argparse
import warnings

import numpy as np
import openturns as ot

import projis
from benchmarks.common import in_parallel, rmse, save, short
from benchmarks.models import STANDARD
from benchmarks.models.small import HELD_OUT, SMALL
from benchmarks.peers import open_turns

FIRST_SEED, RUNS, LINEAR_RUNS = 1000, 8, 100
#: The curve is read where the probability has these values, by so many batches of plain points.
LEVELS, BATCHES, BATCH = (0.5, 0.1, 0.01, 0.001), 100, 10_000
#: The models with one design point.
SMOOTH = [name for name, field in SMALL.items() if field.is_smooth and name not in HELD_OUT]
WAYS = {"100 calls": {"budget": 100}, "10,000, sampling": {"method": "sampling"}}
warnings.simplefilter("ignore", projis.ReliabilityWarning)


def ask(function, field, seed, **options):
    system = field.needed if field.is_system else None
    return function(field.outputs, field.inputs, system=system, rng=FIRST_SEED + seed, **options)


def plain_quantiles(name):
    field, rng = STANDARD[name], np.random.default_rng(0)
    outputs = [field.one_output(field.inputs.sample(BATCH, rng)) for _ in range(BATCHES)]
    return np.quantile(outputs, 1 - np.array(LEVELS))


def tails(name, thresholds, seed):
    field = STANDARD[name]
    r = ask(projis.probability, field, seed, above=field.threshold)
    q = ask(projis.quantile, field, seed, upper=field.value)
    curve = r.curve(thresholds)
    # The true probability beyond the quantile, from the slope of the curve near the threshold.
    step = (field.threshold - thresholds[-1]) / 5
    step = step if r.curve(field.threshold + step).supported else -step
    slope = np.log(r.curve(field.threshold + step).value / r.value) / step
    blur = 2 * field.relative_error / abs(slope)
    covered = abs(q.value - field.threshold) <= np.hypot(np.ptp(q.interval) / 2, blur)
    noise = np.sqrt(np.array(LEVELS) / (BATCHES * BATCH))  # that of the plain points
    inside = abs(curve.value - LEVELS) <= 2 * np.hypot(curve.stderr, noise)
    beyond = np.exp(slope * (q.value - field.threshold))
    return r.value / field.value, beyond, covered, inside.mean(), *curve.value / LEVELS


def curve_error(ratios):
    return "has a gap" if np.isnan(ratios).any() else rmse(ratios, 1)


def tail_rows(runs):
    thresholds = dict(
        zip(STANDARD, in_parallel(plain_quantiles, [(n,) for n in STANDARD]), strict=True)
    )
    jobs = [(name, thresholds[name], seed) for name in STANDARD for seed in range(runs)]
    results = np.reshape(in_parallel(tails, jobs), (len(STANDARD), runs, -1))
    for name, result in zip(STANDARD, results, strict=True):
        run, beyond, covered, inside, *curve = result.T
        yield (
            {"model": name, "probability": rmse(run, 1), "beyond the quantile": rmse(beyond, 1)}
            | {f"covered, of {runs}": f"{covered.sum():.0f}"}
            | {f"curve at {p:g}": curve_error(r) for p, r in zip(LEVELS, curve, strict=True)}
            | {"in its band %": f"{100 * inside.mean():.0f}"}
        )


def linear(seed):
    q = projis.quantile(lambda x: x.sum(axis=1) / 50**0.5, 50, upper=1e-6, rng=FIRST_SEED + seed)
    return [(r.value, *r.interval) for r in (q, q.shortfall)]


def linear_rows():
    quantile = ot.Normal().computeQuantile(1e-6, True)[0]
    truths = {"quantile": quantile, "shortfall": ot.Normal().computePDF(quantile) / 1e-6}
    results = np.transpose(in_parallel(linear, [(seed,) for seed in range(LINEAR_RUNS)]), (1, 2, 0))
    for (label, truth), (values, low, high) in zip(truths.items(), results, strict=True):
        yield {
            "answer": label,
            "error %": rmse(values, truth),
            "worst %": short(100 * abs(values / truth - 1).max()),
            f"covered, of {LINEAR_RUNS}": int(((low <= truth) & (truth <= high)).sum()),
        }


def design_row(name):
    field, row = SMALL[name], {"model": name}
    (solver := ot.Cobyla()).setStartingPoint(np.full(field.n, 0.01))
    solver.setRhoBeg(1)
    solver.setMaximumCallsNumber(open_turns.MOST_CALLS // 2)
    solver.setMaximumConstraintError(1e-3 * max(abs(field.threshold), 1))
    solver.setCheckStatus(False)
    (form := ot.FORM(solver, open_turns.event_of(field, 0)[0])).run()
    u = np.array(form.getResult().getStandardSpaceDesignPoint())
    point = field.inputs.transform([u])[0]
    alpha = -np.linalg.cholesky(field.inputs.copula_correlation) @ u / np.linalg.norm(u)
    for way, options in WAYS.items():
        runs = [
            ask(projis.probability, field, seed, above=field.threshold, **options)
            for seed in range(3)
        ]
        points = max(abs(list(r.design_point.values()) / point - 1).max() for r in runs)
        alphas = max(abs(list(r.alpha.values()) - alpha).max() for r in runs)
        row |= {f"{way}: point %": short(100 * points), f"{way}: α": f"{alphas:.3f}"}
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=RUNS, help="for the quantiles and the curves")
    seeds = parser.parse_args().seeds
    save("design-values", in_parallel(design_row, [(name,) for name in SMOOTH]))
    save("quantile-linear", list(linear_rows()))
    save("tails", list(tail_rows(seeds)))
