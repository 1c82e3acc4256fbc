"""The value, its interval and its diagnostics: p = E[π] + E[1(failure) − π]."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from projis._checks import FloatArray
from projis._estimator.blocks import pareto_shape
from projis._estimator.core.aiming import Aim
from projis._estimator.core.boundary import Boundary
from projis._estimator.core.limit_state import LimitState
from projis._estimator.core.sampling import FREE_SHARE, Block
from projis._estimator.core.subsets import Chains
from projis._estimator.core.table import Entry
from projis._estimator.core.target import Event

#: The surrogate's integral takes between these many blocks, and need not be finer than this.
LEAST_BLOCKS, MOST_BLOCKS, FINEST = 6, 64, 2.5e-3
#: A standard error is itself uncertain, like one with so many degrees of freedom.
SURROGATE_FREEDOM = 8
#: The whole correction is taken from this share on.
WHOLE = 0.8
#: An average of many calls with less than this relative error has no need of the surrogate's own
#: estimate. With fewer calls than the second number, it must be more precise.
PRECISE, MANY_CALLS = 0.008, 600
#: Two estimates clearly differ at this many standard errors.
CLEARLY = 4.0
#: A round's variance may be this many times what its surrogate promised, by chance alone.
BROKEN = 4.0
#: The relative error of a sum that is exact but for rounding.
ROUNDING = 1e-12
#: A term this large makes an estimate useless, and the fourth power of a larger one overflows.
LARGEST = 1e70


@dataclass(frozen=True)
class Value:
    """An estimate and its standard error, in units of exp(``log_unit``)."""

    method: str
    log_unit: float
    mean: float
    stderr: float
    freedom: float
    #: The mean size of the integrand, if that is known. It exceeds the mean where signs differ.
    size: float = 0.0
    #: The Pareto shape of the largest terms, if they may be unbounded.
    shape: float = 0.0

    @property
    def relative_error(self) -> float:
        """The standard error over the estimate; or where signs differ, over the mean size."""
        size = max(abs(self.mean), self.size)
        return self.stderr / size if size else np.inf


def _freedom(variance: float, squares: float) -> float:
    """Satterthwaite's degrees of freedom for a sum of variances.

    ``squares`` is the sum of their squares, each over its own degrees of freedom.
    """
    return max(float(variance**2 / (squares + 1e-300)), 2.0)


def _corrections(entry: Entry, limit_state: LimitState) -> FloatArray:
    """What each call of a round adds to its surrogate's integral, in the round's own unit."""
    batch = entry.batch
    misses = limit_state.integrand(entry.outputs) - batch.expected
    return (np.exp(batch.log_weights - batch.notes["log_unit"]) * misses).clip(-LARGEST, LARGEST)


def by_importance(entries: list[Entry], limit_state: LimitState, by_calls: bool = False) -> Value:
    """An average of the rounds' own estimates, each of which is unbiased.

    They are weighted by the precision that was expected of them, or else ``by_calls``.
    """
    log_unit = entries[-1].batch.notes["log_unit"]
    units = np.exp(np.clip([e.batch.notes["log_unit"] - log_unit for e in entries], -100, 100))
    # A round's few blocks may agree by chance, and must not win it all the weight. So the scatter
    # of the blocks is pooled over the rounds.
    blocks, of_blocks, of_calls = (
        np.array([e.batch.notes[name] for e in entries])
        for name in ("blocks", "integral_variance", "expected_variance")
    )
    if isinstance(limit_state.target, Event):
        # A surrogate whose predicted failures did not come has broken its promise. Failures that
        # it did not predict are rare and large, and a lower weight for those would bias the mean.
        misses = (np.minimum(_corrections(entry, limit_state), 0) for entry in entries)
        of_calls = np.maximum(of_calls, [terms @ terms / BROKEN for terms in misses])
    variances = of_calls + np.mean(blocks * of_blocks) / blocks
    precisions = 1 / (np.maximum(units, 1) ** 2 * variances + 1e-300)
    shares = np.array([len(e.batch) for e in entries]) if by_calls else precisions
    mean = size = expected = free = free_squares = 0.0
    terms = []
    for entry, factor in zip(entries, units * shares / shares.sum(), strict=True):
        batch, notes = entry.batch, entry.batch.notes
        values = limit_state.integrand(entry.outputs)
        weights = factor * np.exp(batch.log_weights - notes["log_unit"])
        terms.append(weights * (values - batch.expected))
        size += weights @ abs(values)
        mean += factor * notes["integral"] + terms[-1].sum()
        expected += factor**2 * notes["expected_variance"]
        free += (variance := factor**2 * notes["integral_variance"])
        free_squares += variance**2 / max(notes["blocks"] - 1, 1)
    # The scatter of a few blocks is often too small. This is the variance of Student's law.
    free *= 1 + 2 / max(_freedom(free, free_squares) - 2, 1)
    squares = np.square(np.concatenate(terms).clip(-LARGEST, LARGEST))
    # A sample in which the surrogate was seldom wrong does not show that it seldom is.
    variance = max(squares.sum(), (squares.sum() + expected) / 2) + free
    freedom = _freedom(variance, free_squares + np.square(squares).sum() / 2)
    if isinstance(limit_state.target, Event):
        return Value("importance sampling", log_unit, mean, float(np.sqrt(variance)), freedom)
    shape = pareto_shape(np.sqrt(squares[squares > 0]))
    return Value(
        "importance sampling", log_unit, mean, float(np.sqrt(variance)), freedom, size, shape
    )


def by_surrogate(aim: Aim, rival: float, rtol: float | None, rng: np.random.Generator) -> Value:
    """E[π] alone. It is not refined if the ``rival`` error is far less."""
    blocks = [Block.draw(aim, rng) for _ in range(LEAST_BLOCKS)]
    integrals = [block.integral for block in blocks]
    x, weights, prediction = whole = Block.joined(blocks)
    doubt = Boundary.of(aim.predictor, x, weights / len(x), prediction, rng).error
    wanted = np.inf
    if max(doubt, FINEST) < rival:
        wanted = max(FREE_SHARE * doubt**2, FINEST**2, (rtol or 0) ** 2 / 9)
    least = whole.least_variance / wanted
    while len(integrals) < MOST_BLOCKS and (
        len(integrals) < least or stats.sem(integrals) ** 2 > wanted
    ):
        integrals += [Block.draw(aim, rng).integral for _ in range(LEAST_BLOCKS)]
    stderr, mean = float(np.hypot(doubt, stats.sem(integrals))), float(np.mean(integrals))
    # A large doubt is skewed, and its mean lies far above most of it. This is the median of a
    # lognormal law with that mean and that error.
    shrinkage = mean / (np.hypot(mean, doubt) + 1e-300)
    mean, stderr = shrinkage * mean, shrinkage * stderr
    return Value("surrogate", aim.log_probability, mean, stderr, SURROGATE_FREEDOM)


def excess(first: Value, second: Value) -> float:
    """By how many standard errors the first is larger."""
    unit = np.exp(np.clip(second.log_unit - first.log_unit, -300, 300))
    stderr = np.hypot(first.stderr, unit * second.stderr)
    return float((first.mean - unit * second.mean) / (stderr + 1e-300))


def is_contradicted(entry: Entry, limit_state: LimitState, slight: float) -> bool:
    """Whether a round's calls clearly corrected its surrogate by more than a ``slight`` share."""
    value = by_importance([entry], limit_state)
    return bool(abs(value.mean - entry.batch.notes["integral"]) > CLEARLY * value.stderr + slight)


def calls_error(entry: Entry, limit_state: LimitState) -> float:
    """The part of a round's relative error that comes from its calls, or was expected to."""
    notes, terms = entry.batch.notes, _corrections(entry, limit_state)
    stderr = np.sqrt(max(float(terms @ terms), notes["expected_variance"]))
    return float(stderr / (abs(notes["integral"] + terms.sum()) + 1 / LARGEST))


def stands_alone(sampled: Value, entries: list[Entry]) -> bool:
    """Whether the average of these rounds is so precise that it is taken as it is, unbiased."""
    calls = sum(len(entry.batch) for entry in entries)
    return bool(sampled.relative_error < PRECISE * np.sqrt(min(calls / MANY_CALLS, 1)))


def weighed(surrogate: Value, sampled: Value) -> Value:
    """The two by their variances. If they differ by more than that, the surrogate erred."""
    unit = np.exp(np.clip(surrogate.log_unit - sampled.log_unit, -300, 300))
    correction, variance = sampled.mean - unit * surrogate.mean, sampled.stderr**2
    prior = max((unit * surrogate.stderr) ** 2, correction**2 / 2 - variance)
    share = prior / (prior + variance)
    if share > WHOLE:
        return sampled
    # Both rest on the same calls, so their average is no surer than the better of them.
    mean, stderr = sampled.mean - (1 - share) * correction, float(np.sqrt(min(prior, variance)))
    return Value("surrogate", sampled.log_unit, mean, stderr, SURROGATE_FREEDOM)


def by_chains(simulations: list[Chains], integrand: FloatArray) -> Value:
    """Subset simulation, or with no level plain Monte Carlo. The ``integrand`` is by row."""
    first, calls = simulations[0], sum(chains.calls for chains in simulations)
    if not calls:
        return Value("plain Monte Carlo", 0.0, 0.0, np.inf, 1)
    # Points that descend from different Monte Carlo points are nearly independent. The scatter of
    # the families' totals measures the error, with all the correlation along and between levels.
    totals = np.zeros(len(integrand))
    for chains in simulations:
        weight = np.exp(chains.log_probability - first.log_probability) * chains.calls / calls
        terms = integrand[chains.rows] * weight / len(chains.rows)
        totals += np.bincount(chains.ancestors, terms, len(totals))
    mean, size = float(totals.sum()), float(abs(totals).sum())
    if not first.levels:
        totals = totals[first.rows] - mean / calls
    method = "subset simulation" if first.levels else "plain Monte Carlo"
    squares = np.square(totals / (size or 1))
    freedom = _freedom(squares.sum(), np.square(squares).sum() / 2)
    terms = abs(integrand[first.rows])
    stderr, shape = size * np.sqrt(squares.sum()), pareto_shape(terms[terms > 0])
    return Value(method, first.log_probability, mean, stderr, freedom, size, shape)


def by_states(log_weights: FloatArray, integrand: FloatArray) -> Value:
    """The exact sum over all the states of discrete inputs."""
    log_unit = float(log_weights[integrand != 0].max(initial=log_weights.min()))
    mean = float(np.exp(np.minimum(log_weights - log_unit, 0)) @ integrand)
    return Value("enumeration", log_unit, mean, ROUNDING * abs(mean), np.inf)
