"""What the surrogate's free points say about the inputs, the modes and other thresholds."""

from dataclasses import replace

import numpy as np
from scipy import optimize, spatial

from projis._checks import FloatArray
from projis._estimator.core import record
from projis._estimator.core.evaluations import Batch
from projis._estimator.core.faults import FaultRate
from projis._estimator.core.final import BATCH
from projis._estimator.core.methods.process.integral import Integral
from projis._estimator.core.methods.process.stages import ProcessStages, Purpose
from projis._estimator.core.methods.process.surrogate import DECIDING
from projis._estimator.core.proposals.projected import Projected
from projis._estimator.core.record import Record
from projis._estimator.core.summary import PICTURE, Summary
from projis._estimator.core.system import IDLE
from projis._estimator.decisions.sample import Sample
from projis._estimator.decisions.tail import Outcomes
from projis.densities import Mixture
from projis.densities._fitting import thin

#: The modes of a system are counted at this many free points.
COUNTED = 2000
#: Free points are no evidence. A higher threshold needs so many evaluated outputs beyond it.
SUPPORTING = 3
#: Lower thresholds get so many, from the proposal drawn back to these shares of its distance.
SPANNING, WAYS = 8192, np.array([0, 0.35, 0.6, 0.8, 1])


def summarise(
    stages: ProcessStages, integral: Integral | None, proposal: Projected | None, method: str
) -> Summary:
    """What the free points say about the inputs and the modes."""
    model, event, rng = stages.model, stages.event, stages.rng(Purpose.SUMMARY)
    summary = Summary(model.inputs, None, rng)
    summary.highest = float(event.scores(stages.data.y).max(initial=-np.inf))
    summary.found |= {"method": method, "levels": (event.threshold,)}
    summary.passing = np.zeros(stages.data.outputs.shape[1])
    summary.fault_rate = FaultRate(
        np.nan if model.evaluator.tolerant and model.evaluator.faults else 0.0, 0.0
    )
    if integral is None or proposal is None or not (inside := integral.prediction.mean > 0).any():
        return summary
    x = integral.x
    log_weights = np.where(inside, integral.log_ratios, -np.inf)
    summary.add(Batch(x, integral.prediction.mean, x[:, :0]), log_weights)
    summary.record = _record(stages, integral, proposal)
    labels = ["direction 1", "direction 2"]
    summary.draw(proposal.frame.reduce(x[:PICTURE]), labels, log_weights)
    summary.found["directions"] = proposal.frame.directions
    summary.examples = _nearest(stages.failed, summary.examples)
    if model.system and event.offset:  # the points above are those of the opposite event
        plain = rng.standard_normal((COUNTED, x.shape[1]))
        plain = plain[stages.surrogate(plain) <= 0]
        summary.passing = _passing(stages, plain, np.full(len(plain), 1 / max(len(plain), 1)))
    elif model.system:
        rows, shares = thin(np.exp(log_weights - log_weights.max()), COUNTED, rng)
        summary.passing = _passing(stages, x[rows], shares)
    return summary


def _nearest(evaluated: FloatArray, free: FloatArray) -> FloatArray:
    """For each free point, the nearest evaluated one that is not taken yet."""
    return evaluated[optimize.linear_sum_assignment(spatial.distance.cdist(free, evaluated))[1]]


def _passing(stages: ProcessStages, x: FloatArray, shares: FloatArray) -> FloatArray:
    """An output without a process of its own is interpolated with the kernel of the first."""
    system, surrogate, is_opposite = (
        stages.model.system,
        stages.surrogate,
        bool(stages.event.offset),
    )
    assert system is not None
    excess = system.moved(stages.event.threshold).excess(stages.data.outputs).clip(-IDLE, IDLE)
    weights = surrogate.processes[0].interpolation(x)
    passing = np.concatenate(
        [
            shares @ ((weights @ columns > 0) == system.above)
            for columns in np.array_split(excess, 1 + excess.shape[1] * len(x) // BATCH, axis=1)
        ]
    )
    for key, means in zip(surrogate.keys, surrogate.means(x), strict=True):
        if key != DECIDING:
            passing[key] = shares @ ((means > 0) != is_opposite)
    return passing


def _record(stages: ProcessStages, integral: Integral, proposal: Projected) -> Record | None:
    surrogate, size = stages.surrogate, record.room(integral.x.shape[1])
    x, log_ratios = integral.x[:size], integral.log_ratios[:size]
    if not (inside := integral.prediction.mean[:size] > 0).any():
        return None
    scores, low, high = surrogate.raw(x)
    own = surrogate  # if one output alone makes the event, the likeliest one, which has no kink
    if surrogate.needed == 1:
        weights = np.exp(log_ratios - log_ratios.max()) * inside
        mode = int(np.argmax((surrogate.means(x) > 0) @ weights)) if len(own.keys) > 1 else 0
        own = replace(own, keys=own.keys[mode : mode + 1], processes=own.processes[mode : mode + 1])
    excess = (scores if len(own.keys) == len(surrogate.keys) else own.raw(x)[0]) - own.level
    sample = Sample(x.astype(np.float32), scores, excess, log_ratios, inside, surface=own)
    if not surrogate.has_scale:
        return Record(stages.event, sample, None)
    evaluated = np.sort(record.raw_scores(stages.data, stages.event, stages.model.system))
    reach = float(evaluated[-min(SUPPORTING, len(evaluated))])
    hits = Outcomes(scores[inside], log_ratios[inside], low[inside], high[inside], reach=reach)
    x = (spanning := _drawn_back(proposal)).block(SPANNING, stages.rng(Purpose.CURVE))
    scores, low, high = surrogate.raw(x)
    rows, log_weights = scores < surrogate.level, spanning.log_ratio(x) - np.log(SPANNING)
    others = Outcomes(scores[rows], log_weights[rows], low[rows], high[rows])
    return Record(stages.event, sample, (hits, others))


def _drawn_back(proposal: Projected) -> Projected:
    """A mixture of the laws of s X + √(1 − s²) Z, which lead from f to that of X."""
    mixture, identity = proposal.mixture, np.eye(proposal.frame.size)
    means = np.concatenate([s * mixture.means for s in WAYS])
    covs = np.concatenate([s**2 * mixture.covs + (1 - s**2) * identity for s in WAYS])
    return Projected(proposal.frame, Mixture(np.tile(mixture.weights, len(WAYS)), means, covs))
