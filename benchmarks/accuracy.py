"""The estimator's error, coverage and own time on every set. Name sets to measure only those."""

import sys

from benchmarks import runs, yardstick
from benchmarks.common import load_rows, save_rows
from benchmarks.problems import PROBLEMS, SEEDS

#: Seeds below this one are for tuning.
FIRST_SEED = 1000
#: The commit whose results are the yardstick. Those of any other are stored as the latest.
BASELINE = "40cd402"

if __name__ == "__main__":
    sets = sys.argv[1:] or SEEDS
    if unknown := [label for label in sets if label not in SEEDS]:
        sys.exit(f"There is no set {unknown[0]!r}. The sets are {list(SEEDS)}.")
    cells = {
        (label, name, budget): range(FIRST_SEED, FIRST_SEED + count)
        for label, name in PROBLEMS
        for budget, count in SEEDS[label].items()
        if label in sets
    }
    file = "baseline" if runs.version() == BASELINE else "latest"
    others = [row for row in load_rows(file) if row["set"] not in sets]
    save_rows(file, others + (rows := runs.measure(cells)))
    yardstick.show(rows, load_rows("baseline"))
