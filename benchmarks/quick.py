"""A spread of the tuning problems against the baseline, in under ten minutes on two cores."""

from benchmarks import runs, yardstick
from benchmarks.common import load_rows
from benchmarks.problems import FAST, FEW, HIDDEN, MANY, TESTS

#: For each set and budget, the problems. They span the kinds of model in the set, and none is
#: held out.
SPREAD = {
    (FEW, 100): ["pulse", "frame", "borehole", "bridge", "secondary", "crack", "buckling"],
    (FEW, 1000): ["truss", "buckling"],
    (MANY, 300): ["settlement", "shell", "girder", "fatigue", "beam", "plate", "wire", "aquifer"],
    (MANY, 1000): ["settlement", "shell", "girder", "fatigue", "beam", "plate", "wire", "stack"],
    (MANY, 3000): ["shell", "fatigue", "plate"],
    (FAST, 10_000): ["shaking", "slope, one output", "pert", "queue", "options", "pareto"],
    (TESTS, 1000): ["convex, n = 10", "concave, n = 6", "exponentials, n = 10"],
    (TESTS, 10_000): ["parabola", "four-branch", "union of ten", "staircase", "ring", "count"],
    (HIDDEN, 100): ["dike", "minor mode"],
    (HIDDEN, 1000): ["stress and sag", "dike", "pipeline", "saturating", "beam", "shaft", "bolts"],
}  # fmt: skip
#: The full benchmark uses other seeds, so that tuning on these does not flatter it.
SEEDS = range(6)
CELLS = {
    (label, name, budget): SEEDS for (label, budget), names in SPREAD.items() for name in names
}


if __name__ == "__main__":
    yardstick.show(runs.measure(CELLS), load_rows("baseline"))
