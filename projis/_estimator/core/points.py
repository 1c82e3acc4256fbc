"""The weighted points behind an answer, from which a result says more than its value.

A round's calls lie mostly on the boundary, so few of them show the event as a whole. Where the
surrogate is precise, its own points show that better, and they are used instead.
"""

from dataclasses import dataclass

import numpy as np

from projis._checks import FloatArray, Indices, Mask
from projis._estimator.core import rounding
from projis._estimator.core.answer import Answer
from projis._estimator.core.estimate import is_contradicted
from projis._estimator.core.predictor import Predictor
from projis._estimator.core.proposals.base import Proposal
from projis._estimator.core.sampling import BLOCK
from projis._estimator.core.table import Kind
from projis._estimator.core.target import Event
from projis.weights import Weights

#: The most points, and the most numbers, that a result holds on to.
MOST_POINTS, MOST_NUMBERS = 16_384, 1_500_000
#: Monte Carlo points stand for the scores that at least so many of them exceed.
LEAST_BEYOND = 10


@dataclass(frozen=True, eq=False)
class Points:
    """Summed with these weights, a function of the points estimates its mean."""

    x: FloatArray
    outputs: FloatArray
    log_weights: FloatArray
    #: If the outputs are predicted: the same, one standard deviation lower and higher in score.
    bounds: tuple[FloatArray, FloatArray] | None = None

    def __getitem__(self, rows: Mask | Indices | slice) -> "Points":
        bounds = self.bounds and (self.bounds[0][rows], self.bounds[1][rows])
        return Points(self.x[rows], self.outputs[rows], self.log_weights[rows], bounds)


def _of_rounds(answer: Answer) -> Points:
    """Ordinary scores are taken from the Monte Carlo points, which the rounds seldom come near."""
    table, limit_state = answer.table, answer.limit_state
    calls = sum(len(e.batch) for e in answer.counted)
    parts = [
        Points(e.batch.x, e.outputs, e.batch.log_weights + np.log(len(e.batch) / calls))
        for e in answer.counted
    ]
    rows = table.rows(Kind.MONTE_CARLO)
    if (size := rows.sum()) > LEAST_BEYOND and isinstance(limit_state.target, Event):
        plain = Points(table.x[rows], table.outputs[rows], np.full(size, -np.log(size)))
        scores = limit_state.scores(plain.outputs)
        cut = min(np.sort(scores)[-LEAST_BEYOND], limit_state.level)
        parts = [part[limit_state.scores(part.outputs) >= cut] for part in parts]
        parts.append(plain[scores < cut])
    x, outputs, log_weights = zip(*((p.x, p.outputs, p.log_weights) for p in parts), strict=True)
    return Points(np.concatenate(x), np.concatenate(outputs), np.concatenate(log_weights))


def _of_chains(answer: Answer) -> Points:
    calls, parts = sum(chains.calls for chains in answer.chains), []
    for chains in answer.chains:
        last = chains.rows, chains.log_probability - np.log(max(len(chains.rows), 1))
        for rows, log_weight in (last, *chains.passed):
            share = max(chains.calls, 1) / max(calls, 1)
            parts.append((rows, np.full(len(rows), log_weight + np.log(share))))
    rows, log_weights = map(np.concatenate, zip(*parts, strict=True))
    return Points(answer.table.x[rows], answer.table.outputs[rows], log_weights)


def real(answer: Answer) -> Points:
    """The evaluated points that have a weight."""
    return _of_rounds(answer) if answer.counted else _of_chains(answer)


def _outputs(answer: Answer, predictor: Predictor, x: FloatArray) -> list[FloatArray]:
    """The predicted outputs, and their bounds. Those that never vary keep their real value."""
    limit_state, real_outputs = answer.limit_state, answer.table.outputs
    shifts = np.array([0.0, -1, 1])
    if limit_state.system is None:
        scores, *bounds = predictor.scores(x, shifts)
        scores = rounding.on_steps(scores, limit_state.scores(real_outputs), limit_state.level)
        return [limit_state.sign * values[:, None] for values in (scores, *bounds)]
    (fit,), found = predictor.fits, []
    for latent in fit.shifted(x, shifts):
        found.append(np.tile(real_outputs[np.argmin(np.isnan(real_outputs[:, 0]))], (len(x), 1)))
        found[-1][:, fit.view.columns] = limit_state.sign * fit.outputs(latent)
    return found


def predicted(answer: Answer, proposal: Proposal, rng: np.random.Generator) -> Points:
    """Free points of the ``proposal``, with the outputs that the answer's surrogate gives them."""
    assert answer.aim is not None
    width = answer.table.x.shape[1] + answer.table.outputs.shape[1]
    count = max(min(MOST_POINTS, 2 * MOST_NUMBERS // width) // BLOCK, 1)
    blocks = [proposal.block(BLOCK, rng) for _ in range(count)]
    each = (_outputs(answer, answer.aim.predictor, x) for x in blocks)
    outputs, low, high = map(np.concatenate, zip(*each, strict=True))
    log_ratios = np.concatenate([proposal.log_ratio(x) for x in blocks])
    return Points(np.concatenate(blocks), outputs, log_ratios - np.log(len(outputs)), (low, high))


def log_sizes(answer: Answer, points: Points) -> FloatArray:
    """The logarithm of each point's part in the answer."""
    with np.errstate(divide="ignore"):
        return points.log_weights + np.log(abs(answer.limit_state.integrand(points.outputs)))


def _misses_the_depth(answer: Answer, predictor: Predictor, points: Points, error: float) -> bool:
    """Whether the real failures lie further beyond the level, on average, than was predicted.

    An output with a heavy tail does so, although the surrogate has its boundary right.
    """
    level, scores = answer.limit_state.level, answer.limit_state.scores(points.outputs)
    if not (rows := (scores > level) & np.isfinite(scores)).any():
        return False
    shares = Weights(points.log_weights[rows]).normalised
    foreseen = np.minimum(predictor.scores(points.x[rows], np.ones(1))[0], scores[rows])
    return bool(shares @ (scores[rows] - foreseen) > error * (shares @ (scores[rows] - level)))


def best(answer: Answer, rng: np.random.Generator) -> Points:
    """The real points or the surrogate's, whichever show the event with less error."""
    aim, limit_state = answer.aim, answer.limit_state
    points = real(answer) if answer.counted or answer.chains else None
    fits = aim.predictor.fits if aim else ()
    has_outputs = limit_state.system is None or (len(fits) == 1 and len(fits[0].view.columns))
    if aim and has_outputs and isinstance(limit_state.target, Event):
        sizes = log_sizes(answer, points) if points else np.empty(0)
        effective = Weights(sizes).effective_size if np.isfinite(sizes).any() else 1e-9
        prediction = aim.predictor(aim.proposal.block(BLOCK, rng))
        noise = np.average(prediction.sd, weights=prediction.spread + 1e-300)
        error = effective**-0.5
        # Faults that count as safe contradict a surrogate, however precise it is.
        is_wrong = answer.counted and is_contradicted(answer.counted[-1], limit_state, error)
        is_sharp = noise < error and not is_wrong
        if is_sharp and not (points and _misses_the_depth(answer, aim.predictor, points, error)):
            return predicted(answer, aim.proposal, rng)
    return points or real(answer.plain)
