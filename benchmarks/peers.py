"""Methods of OpenTURNS and of the ERA group, each given about as many calls as projis."""

import json
import subprocess
from functools import cache, partial
from pathlib import Path

import numpy as np
import openturns as ot

ot.Log.Show(ot.Log.NONE)
ot.TBB.Disable()
#: A method that has taken this many calls is counted as having broken down.
MOST_CALLS = 100_000


def problem_of(event, seed):
    ot.RandomGenerator.SetSeed(seed)
    sizes = []

    def model(x):
        sizes.append(len(x))
        if sum(sizes) > MOST_CALLS:
            raise RuntimeError("The method does not end.")
        return np.asarray(event.model(np.asarray(x)), dtype=float)[:, None]

    function = ot.PythonFunction(event.n, 1, func_sample=model)
    function.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-6, function.getEvaluation()))
    # The same law, in whichever form OpenTURNS runs faster: by ten times at n = 1000.
    law = ot.Normal(event.n) if event.n < 300 else ot.JointDistribution([ot.Normal()] * event.n)
    output = ot.CompositeRandomVector(function, ot.RandomVector(law))
    return ot.ThresholdEvent(output, ot.Greater(), float(event.threshold)), sizes


def _finish(algorithm, size, sizes, blocks=1):
    algorithm.setMaximumOuterSampling(blocks)
    algorithm.setBlockSize(size // blocks)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate(), sum(sizes)


def subset(event, seed, calls=10_000):
    """Levels of 0.1. It is told the true probability, to divide the calls among them.

    A block is one step of all the chains. With a single block, the error doubles.
    """
    problem, sizes = problem_of(event, seed)
    levels = int(np.ceil(-np.log10(event.value)))
    return _finish(ot.SubsetSampling(problem), calls // levels // 100 * 100, sizes, blocks=10)


def cross_entropy(event, seed, calls=10_000):
    """In the standard space, with a fifth of the calls at each level."""
    problem, sizes = problem_of(event, seed)
    return _finish(ot.StandardSpaceCrossEntropyImportanceSampling(problem, 0.25), calls // 5, sizes)


def form(event, seed, calls=10_000):
    """A design point from a random start near the origin, then importance sampling around it."""
    problem, sizes = problem_of(event, seed)
    solver = ot.AbdoRackwitz()
    solver.setMaximumIterationNumber(max(calls // 2 // (event.n + 1), 2))
    solver.setStartingPoint(0.1 * np.random.default_rng(seed).standard_normal(event.n))
    solver.setCheckStatus(False)
    solver.setMaximumConstraintError(1e-3)
    search = ot.FORM(solver, problem)
    search.run()
    sampling = ot.PostAnalyticalImportanceSampling(search.getResult())
    return _finish(sampling, max(calls - sum(sizes), calls // 2), sizes)


@cache
def _vmfn_program():
    folder = Path(__file__).parent
    command = [folder.parent / ".venv/era/bin/python", folder / "vmfn_peer.py"]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)


def vmfn(event, seed, components, calls=10_000):
    """Levels of 0.1, with a fifth of the calls at each. It is stopped at three times the calls."""
    program, used = _vmfn_program(), 0
    answer = json.dumps([event.n, calls // 5, components, seed]).encode() + b"\n"
    while True:
        program.stdin.write(answer)
        program.stdin.flush()
        if "value" in (question := json.loads(program.stdout.readline())):
            return question["value"], used
        used += (size := question["points"])
        x = np.frombuffer(program.stdout.read(8 * size * event.n)).reshape(size, -1)
        margins = np.full(size, np.nan)
        if used <= 3 * calls and not np.isnan(x).any():
            # Its event includes the threshold, and ours does not.
            margins = np.nextafter(event.threshold, np.inf) - event.model(x.clip(-37, 37))
        answer = margins.astype(float).tobytes()


METHODS = {
    "subset": subset,
    "cross-entropy": cross_entropy,
    "FORM-IS": form,
    "vMFN": partial(vmfn, components=1),
    "4 vMFN": partial(vmfn, components=4),
}


def ratio(method, event, seed):
    """A peer's estimate over the truth, and its calls; NaN if it breaks down."""
    try:
        value, calls = METHODS[method](event, seed)
    except (ArithmeticError, RuntimeError, TypeError, ValueError):  # OpenTURNS raises all of them
        return np.nan, np.nan
    return value / event.value, calls
