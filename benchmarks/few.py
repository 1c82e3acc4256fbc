"""Accuracy and honesty of ``projis.probability`` with few calls, with default settings.

The peers' errors are read from the table that ``few_peers`` made.
"""

import warnings
from collections import defaultdict
from typing import NamedTuple

import numpy as np

import projis
from benchmarks.common import in_parallel, load, rmse, save
from benchmarks.models import MODELS
from benchmarks.models.small import HELD_OUT, SMALL, STANDARD, TUNING
from projis._estimator.core.plan import least_for_surrogate

#: Tuning used seeds below this one.
FIRST_SEED = 1000
#: The runs on each of the seven standard models; on each other; for the guide; and for ``rtol``.
RUNS, OTHER_RUNS, GUIDE_RUNS, RTOL_RUNS = 20, 10, 4, 6
GROUPS = {"standard": STANDARD, "tuning": TUNING, "held-out": HELD_OUT}
BUDGETS, LOOSE = (100, 200, 1000), 0.1
#: The two hardest models have a target at one more budget.
HARD, HARD_BUDGET = ("bridge", "secondary"), 300
GUIDE = ("column", "bridge", "secondary", "truss", "storeys", "options", "diffusion")
GUIDE_BUDGETS = (50, 100, 300, 1000, 3000, 10_000)
INITIALS = {"surrogate": "G", "importance sampling": "I", "subset simulation": "S"}
warnings.simplefilter("ignore", projis.ReliabilityWarning)


class Run(NamedTuple):
    ratio: float
    reliable: bool
    covered: bool
    far_off: bool
    calls: int
    method: str


def run(name, effort, seed):
    """``effort`` is a budget, or else an ``rtol``."""
    field, options = (SMALL | MODELS)[name], {"rtol" if effort < 1 else "budget": effort}
    options |= {"system": field.needed} if field.is_system else {}
    result = projis.probability(
        field.outputs, field.inputs, above=field.threshold, rng=seed, **options
    )
    # The reference has an error too, which is not far below that of the best runs.
    miss, blur = field.value - result.value, field.relative_error * field.value
    reach = result.interval[int(miss > 0)] - result.value
    covered = abs(miss) <= np.hypot(reach, 2 * blur)
    far_off = abs(miss) > 5 * np.hypot(result.stderr, blur)
    reliable, ratio = result.reliable, result.value / field.value
    return Run(ratio, reliable, reliable & covered, reliable & far_off, result.calls, result.method)


def error(runs):
    flagged = sum(not one.reliable for one in runs)
    return rmse([one.ratio for one in runs], 1) + (f" ({flagged})" if flagged else "")


def honesty(label, runs, smooth):
    reliable, covered, far_off = (sum(one[i] for one in runs) for i in (1, 2, 3))
    return {
        "runs": f"{len(runs):,} {label}",
        "reliable %": f"{100 * reliable / len(runs):.0f}",
        "on smooth models %": f"{100 * np.mean([one.reliable for one in smooth]):.0f}",
        "covered %": f"{100 * covered / reliable:.0f}",
        "far off": far_off,
    }


def guide_cell(runs):
    if not runs:
        return "–"
    methods = [INITIALS.get(one.method, "P") for one in runs]
    is_doubted = np.mean([one.reliable for one in runs]) < 0.5
    median = rmse([1 + np.median([abs(one.ratio - 1) for one in runs])], 1)
    return f"{median} {max(sorted(set(methods)), key=methods.count)}" + ("!" if is_doubted else "")


def report(runs):
    peers = {row.pop("model"): row for row in load("few-peers")}
    for group, fields in GROUPS.items():
        rows = []
        for name in fields:
            cells = {f"projis, {budget:,}": error(runs[name, budget]) for budget in BUDGETS}
            rows.append({"model": name} | peers[name] | cells)
        save(f"few-{group}", rows)
    rows = []
    for effort in *BUDGETS, LOOSE:
        label = f"with rtol={effort}" if effort < 1 else f"with {effort:,} calls"
        smooth = [one for name in SMALL if SMALL[name].is_smooth for one in runs[name, effort]]
        rows.append(honesty(label, [one for name in SMALL for one in runs[name, effort]], smooth))
    save("few-honesty", rows)
    rows = []
    for name, field in SMALL.items():
        probability = f"{field.value:.1e}".replace("-", "−")  # a hyphen would break the line
        calls = np.median([one.calls for one in runs[name, LOOSE]])
        rows.append(
            {"model": name, "what it is": field.description, "inputs": field.n, "p": probability}
            | {f"calls at rtol={LOOSE}": f"{calls:.0f}", "of the kind in": field.source}
        )
    save("few-models", rows)
    save(
        "few-guide",
        [
            {"model": name, "inputs": (SMALL | MODELS)[name].n}
            | {f"{budget:,}": guide_cell(runs[name, budget]) for budget in GUIDE_BUDGETS}
            for name in GUIDE
        ],
    )
    print({name: error(runs[name, HARD_BUDGET]) for name in HARD}, f"with {HARD_BUDGET} calls")


if __name__ == "__main__":
    counts = {(name, budget): GUIDE_RUNS for name in GUIDE for budget in GUIDE_BUDGETS}
    counts = {
        (name, budget): count
        for (name, budget), count in counts.items()
        if budget >= least_for_surrogate((SMALL | MODELS)[name].n)
    }
    counts |= {(name, LOOSE): RTOL_RUNS for name in SMALL}
    counts |= {
        (name, budget): RUNS if name in STANDARD else OTHER_RUNS
        for name in SMALL
        for budget in BUDGETS
    }
    counts |= {(name, BUDGETS[-1]): OTHER_RUNS for name in SMALL}  # these take longest
    counts |= {(name, budget): RUNS for name in HARD for budget in (HARD_BUDGET, BUDGETS[-1])}
    jobs = [(*cell, FIRST_SEED + seed) for cell, count in counts.items() for seed in range(count)]
    results = defaultdict(list)
    for (name, effort, _), one in zip(jobs, in_parallel(run, jobs), strict=True):
        results[name, effort].append(one)
    report(results)
