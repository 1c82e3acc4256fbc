"""The estimator's error, coverage and own time. It replaces the stored rows that it measures."""

import argparse

from benchmarks import runs, yardstick
from benchmarks.common import cell_of, load_rows, save_rows
from benchmarks.problems import PROBLEMS, SEEDS

#: Seeds below this one are for tuning.
FIRST_SEED = 1000
#: The commit whose results are the yardstick. Those of any other are stored as the latest.
BASELINE = "40cd402"

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", choices=SEEDS, help="measure only this set")
    parser.add_argument("--problem", help="measure only the problems of this name")
    parser.add_argument("--budget", type=int, help="measure only this budget")
    parser.add_argument("--seeds", type=int, help="in place of the numbers in problems.py")
    chosen = parser.parse_args()
    cells = {
        (label, name, budget): range(FIRST_SEED, FIRST_SEED + (chosen.seeds or count))
        for label, name in PROBLEMS
        for budget, count in SEEDS[label].items()
        if chosen.set in (None, label) and chosen.problem in (None, name)
        if chosen.budget in (None, budget)
    }
    if not cells:
        parser.error("No problem is measured under that name, in that set and with that budget.")
    file = "baseline" if runs.version() == BASELINE else "latest"
    others = [row for row in load_rows(file) if cell_of(row) not in cells]
    save_rows(file, others + (rows := runs.measure(cells)))
    yardstick.show(rows, load_rows("baseline"))
