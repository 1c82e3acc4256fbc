"""Series systems whose margins are in different units: how often is a run reliable and wrong?"""

import warnings

import numpy as np

import projis
from benchmarks.common import in_parallel, save, short
from projis._estimator.core.plan import least_for_surrogate
from tests.series_systems import HELD_OUT, TUNING

#: Tuning used seeds below this one.
FIRST_SEED, RUNS = 1000, 10
BUDGETS = (100, 1000, 10_000)
SYSTEMS = TUNING | HELD_OUT
warnings.simplefilter("ignore", projis.ReliabilityWarning)


def run(name, budget, seed):
    system = SYSTEMS[name]
    result = projis.probability(system.model, system.inputs, below=0, budget=budget, rng=seed)
    error = abs(result.value - system.value)
    return error / system.value, result.reliable, result.reliable and error > 5 * result.stderr


def dimension(inputs):
    return (inputs if isinstance(inputs, projis.Inputs) else projis.Inputs(inputs)).dimension


def row(name):
    cells, far_off = {"system": name, "ratio": f"{SYSTEMS[name].ratio:.0e}"}, 0
    for budget in BUDGETS:
        if budget < least_for_surrogate(dimension(SYSTEMS[name].inputs)):
            cells[f"{budget:,} calls"] = "–"
            continue
        jobs = [(name, budget, FIRST_SEED + seed) for seed in range(RUNS)]
        errors, reliable, far = np.array(in_parallel(run, jobs)).T
        cells[f"{budget:,} calls"] = f"{short(100 * np.median(errors))} ({reliable.sum():.0f})"
        far_off += int(far.sum())
    return cells | {"far off": far_off}


if __name__ == "__main__":
    save("systems-held-out", [row(name) for name in HELD_OUT])
    save("systems-tuning", [row(name) for name in TUNING])
