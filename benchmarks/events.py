"""Accuracy and honesty on test functions over many seeds, with default settings, beside OpenTURNS.

Name the tables to make as arguments; with none, all are made.
"""

import sys
import warnings

import numpy as np

import projis
from benchmarks import peers
from benchmarks.common import in_parallel, peer_summary, rmse, save
from projis import cases
from tests.event_problems import HELD_OUT, SMALL, TUNING

#: Tuning used seeds below this one.
FIRST_SEED = 1000
EVENTS = cases.events() | TUNING | HELD_OUT | SMALL
warnings.simplefilter("ignore", projis.ReliabilityWarning)


def ours(name, seed, budget=10_000, rotated=False):
    if name in ("Asian option", "banana"):
        case = cases.asian() if name == "Asian option" else cases.banana()
        result, truth = projis.expectation(case.phi, case.dimension, rng=seed), case.value
    else:
        event = EVENTS[name]
        turn = (
            np.linalg.qr(np.random.default_rng(seed).standard_normal((event.n,) * 2))[0]
            if rotated
            else None
        )
        model = (lambda x: event.model(x @ turn)) if rotated else event.model
        result = projis.probability(model, event.n, above=event.threshold, budget=budget, rng=seed)
        truth = event.value
    covered = result.interval[0] <= truth <= result.interval[1]
    far = abs(result.value - truth) > 5 * result.stderr
    return result.value / truth, result.reliable, covered, far, result.method == "subset simulation"


def theirs(name, seed, method):
    return peers.ratio(method, EVENTS[name], seed)


def our_cells(name, runs, *options):
    jobs = [(name, FIRST_SEED + seed, *options) for seed in range(runs)]
    ratios, reliable, covered, far, fell_back = map(
        np.array, zip(*in_parallel(ours, jobs), strict=True)
    )
    return {
        "projis": rmse(ratios, 1),
        "reliable %": f"{100 * reliable.mean():.0f}",
        "covered %": f"{100 * covered[reliable].mean():.0f}" if reliable.any() else "–",
        "far off": int((reliable & far).sum()),
        "fell back %": f"{100 * fell_back.mean():.0f}",
    }


def peer_cell(name, method, runs):
    jobs = [(name, seed, method) for seed in range(runs)]
    return peer_summary(*np.array(in_parallel(theirs, jobs)).T)


def standard():
    rows = []
    for name, event in cases.events().items():
        runs = {"subset": 100, "cross-entropy": 20, "FORM-IS": 20}
        cells = {m: peer_cell(name, m, 6 if event.n > 300 else runs[m]) for m in runs}
        rows.append({"event": name, "P": f"{event.value:.1e}"} | cells | our_cells(name, 60))
    save("events", [{key: row[key] for key in list(row)[:6]} for row in rows])
    save("honesty", [{key: row[key] for key in ["event", *list(row)[6:]]} for row in rows])


def further(label, events, runs):
    save(
        label,
        [
            {"event": name, "n": event.n, "subset": peer_cell(name, "subset", runs)}
            | our_cells(name, runs)
            for name, event in events.items()
        ],
    )


def variants():
    jobs = [(f"{name}, 1,000 calls", name, 1000) for name in SMALL]
    jobs += [("linear, 2,000 calls", "linear", 2000)]
    jobs += [
        (f"{name}, rotated", name, 10_000, True)
        for name in ("portfolio", "paraboloid", "exponentials")
    ]
    jobs += [(f"{name} (expectation)", name) for name in ("Asian option", "banana")]
    save(
        "variants", [{"problem": label} | our_cells(name, 40, *rest) for label, name, *rest in jobs]
    )


TABLES = {
    "standard": standard,
    "held-out": lambda: further("held-out", HELD_OUT, 40),
    "tuning": lambda: further("tuning", TUNING, 40),
    "variants": variants,
}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
