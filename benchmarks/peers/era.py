"""Methods of the Engineering Risk Analysis group of TU Munich, which run in ``era_program``."""

import json
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

PROGRAM = Path(__file__).with_name("era_program.py")
PYTHON = Path(__file__).parents[2] / ".venv/era/bin/python"
#: Neither method has a budget: each runs until its last level. It is stopped at this multiple.
MOST_OVERRUN = 3


@cache
def _program():
    pipe = subprocess.PIPE
    return subprocess.Popen([PYTHON, PROGRAM], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)


def _run(problem, budget, task):
    program, used = _program(), 0
    answer = json.dumps(task | {"n": problem.n}).encode() + b"\n"
    while True:
        program.stdin.write(answer)
        program.stdin.flush()
        if "value" in (question := json.loads(program.stdout.readline())):
            return question["value"], used
        used += (size := question["points"])
        x = np.frombuffer(program.stdout.read(8 * size * problem.n)).reshape(size, -1)
        margins = np.full(size, np.nan)
        if used <= MOST_OVERRUN * budget and not np.isnan(x).any():
            # Their event may include the threshold, and ours does not.
            margins = np.nextafter(problem.threshold, np.inf) - problem.model(x.clip(-37, 37))
        answer = margins.astype(float).tobytes()


def cross_entropy(problem, seed, budget, components):
    """The plain cross-entropy method, not the improved one, with a fifth of the calls a level."""
    return _run(problem, budget, {"seed": seed, "size": budget // 5, "components": components})


def sequential(problem, seed, budget):
    """Sequential importance sampling, with a tenth of the calls at each level."""
    return _run(problem, budget, {"seed": seed, "size": budget // 10})
