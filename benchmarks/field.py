"""Accuracy and honesty of ``projis.probability`` on the field models, with default settings.

The peers' errors are read from the table that ``field_peers`` made.
"""

import warnings
from typing import NamedTuple

import numpy as np

import projis
from benchmarks.common import in_parallel, load, rmse, save
from benchmarks.models import HELD_OUT, MODELS, STANDARD, TUNING

#: Tuning used seeds below this one.
FIRST_SEED, RUNS = 1000, 40
GROUPS = {"standard": STANDARD, "tuning": TUNING, "held-out": HELD_OUT}
ALL, ONE = "all outputs", "one output"
warnings.simplefilter("ignore", projis.ReliabilityWarning)


class Run(NamedTuple):
    ratio: float
    reliable: bool
    covered: bool
    far_off: bool
    fell_back: bool


def run(name, form, seed):
    field = MODELS[name]
    model, system = (field.outputs, field.needed) if form == ALL else (field.one_output, None)
    result = projis.probability(model, field.inputs, above=field.threshold, system=system, rng=seed)
    truth, (low, high) = field.value, result.interval
    error = np.hypot(result.stderr, field.relative_error * truth)
    return Run(
        result.value / truth,
        result.reliable,
        result.reliable and low <= truth <= high,
        result.reliable and abs(result.value - truth) > 5 * error,
        result.method == "subset simulation",
    )


def best_peer(cells):
    errors = {method: float(cell.split()[0]) for method, cell in cells.items() if cell[0].isdigit()}
    best = min(errors, key=errors.get)
    return f"{best}: {cells[best]}"


def honesty(label, runs):
    _, reliable, covered, far_off, fell_back = map(np.array, zip(*runs, strict=True))
    return {
        "model": label,
        "reliable %": f"{100 * reliable.mean():.0f}",
        "covered %": f"{100 * covered.sum() / max(reliable.sum(), 1):.0f}",
        "far off": int(far_off.sum()),
        "fell back %": f"{100 * fell_back.mean():.0f}",
    }


def report(runs):
    peers = {row.pop("model"): row for row in load("field-peers")}
    described = []
    for group, fields in GROUPS.items():
        rows = []
        for name, field in fields.items():
            row = {
                "model": name,
                "subset": peers[name]["subset"],
                "best peer": best_peer(peers[name]),
            }
            for form in ONE, ALL:
                ratios = [one.ratio for one in runs.get((name, form), [])]
                row[f"projis, {form}"] = rmse(ratios, 1) if ratios else "–"
            rows.append(row)
            outputs = field.outputs(field.inputs.sample(2, rng=0))[0].size
            probability = f"{field.value:.1e}".replace("-", "−")  # a hyphen would break the line
            described.append(
                {"model": name, "what it is": field.description, "inputs": field.n}
                | {"outputs": outputs, "p": probability, "of the kind in": field.source}
            )
        save(f"field-{group}", rows)
    save("field-models", described)
    rows = [honesty(f"{name}, {form}", cell) for (name, form), cell in runs.items()]
    everything = [one for cell in runs.values() for one in cell]
    save("field-honesty", [*rows, honesty(f"all {len(everything):,} runs", everything)])


if __name__ == "__main__":
    cells = [(name, ONE) for name in MODELS] + [(n, ALL) for n in MODELS if MODELS[n].is_system]
    cells.sort(key=lambda cell: list(MODELS).index(cell[0]))
    results = iter(
        in_parallel(run, [(*c, FIRST_SEED + seed) for c in cells for seed in range(RUNS)])
    )
    report({cell: [next(results) for _ in range(RUNS)] for cell in cells})
