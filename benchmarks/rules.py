"""What each rule of the sampling methods buys: switch it off, and compare the errors.

A few runs cannot show a root-mean-square error. So a run is scored by its standard error, or by
half its true error if that is larger, which exposes a run that misses a region.
"""

import warnings
from contextlib import nullcontext
from unittest import mock

import numpy as np

import projis
from benchmarks.common import in_parallel, save
from benchmarks.models import STANDARD, TUNING
from projis import cases
from tests import event_problems

RUNS = 5
CORE = "projis._estimator.core."
#: Each rule's switch: a name in the core, and the value that turns it off.
RIDGE = {
    "hints from the hits' moments": ("methods.ridge.moments.hints", lambda *_: []),
    "drift of recent hits": ("methods.ridge.refitting._drift", lambda *_: []),
    "keeping a direction that matters": ("methods.ridge.moments.LEAST_EVIDENCE", np.inf),
    "scouts across the directions": ("methods.ridge.stages.COMMON", -1),
    "a second final proposal": ("methods.ridge.stages.CLEARLY_LESS", 0),
    "blurring a sharp surrogate": ("methods.ridge.prediction.SHARP", 0),
    "boosting unexpected hits": ("proposals.design.MOST_BOOST", 0),
    "tempered shares": ("proposals.design.TEMPERING", 1),
    "components on the fringe": ("proposals.design.FRINGE", 1e-9),
}
CONTEST = {
    "an early hearing": ("director.HEARING", 1),
    "trial stages": ("contest.TRIAL_STAGES", 0),
    "a prior for near rivals": ("contest.CONTENDING", 1),
    "screening": ("screening.Calibrated.aid", lambda self, proposal, *_: proposal),
}
EVENTS = {
    name: (event.model, event.n, event.threshold, event.value)
    for name, event in (cases.events() | event_problems.TUNING).items()
    if event.n <= 100
}
FIELDS = {
    name: (field.one_output, field.inputs, field.threshold, field.value)
    for name, field in (STANDARD | TUNING).items()
    if field.n <= 100
}
warnings.simplefilter("ignore", projis.ReliabilityWarning)


def score(name, rule, seed):
    model, inputs, threshold, truth = (EVENTS | FIELDS)[name]
    switch, off = (RIDGE | CONTEST).get(rule, (None, None))
    with mock.patch(CORE + switch, off) if rule else nullcontext():
        result = projis.probability(model, inputs, above=threshold, method="sampling", rng=seed)
    return np.log(max(result.stderr, abs(result.value - truth) / 2) / truth)


def scores(problems, rule, seeds):
    jobs = [(name, rule, seed) for name in problems for seed in seeds]
    return np.reshape(in_parallel(score, jobs), (len(problems), -1)).mean(axis=1)


def rows(problems, rules):
    usual = scores(problems, None, range(RUNS))
    for rule in [None, *rules]:
        ratios = np.exp(
            scores(problems, rule, range(RUNS) if rule else range(RUNS, 2 * RUNS)) - usual
        )
        yield {
            "switched off": rule or "nothing, with other seeds",
            "problems": len(problems),
            "error, over the usual": f"{np.exp(np.log(ratios).mean()):.2f}",
            "at worst": f"{ratios.max():.1f}, on {list(problems)[ratios.argmax()]}",
        }


if __name__ == "__main__":
    save("rules", [*rows(EVENTS, RIDGE), *rows(FIELDS, CONTEST)])
