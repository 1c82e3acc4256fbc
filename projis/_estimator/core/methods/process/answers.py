"""The estimate from a surrogate: on its own, or corrected by real calls."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import stats

from projis._checks import FloatArray
from projis._estimator.blocks import MOST_ERROR, WIDEST, Average
from projis._estimator.core.final import BATCH, binomial
from projis._estimator.core.methods.process import doubts
from projis._estimator.core.methods.process.boundary import Boundary
from projis._estimator.core.methods.process.correction import Correction
from projis._estimator.core.methods.process.integral import Integral
from projis._estimator.core.methods.process.stages import ProcessStages, Purpose
from projis._estimator.core.proposals.base import Proposal
from projis._estimator.core.target import Event

#: The free points may add this share to the other errors, in standard deviations. They need not
#: be more precise than the second number, at a budget of up to the third.
FREE_SHARE, FINEST, FINEST_BUDGET = 0.4, 5e-4, 1000
#: They number at most this, or so many for each call.
MOST_FREE, FREE_PER_CALL = 2**17, 16
#: A standard error is itself uncertain, like one with so many degrees of freedom: that of the
#: surrogate, and that of an unbiased correction.
FREEDOM, UNBIASED_FREEDOM = 8, 20
#: An unbiased answer is preferred if its error is at most this many times as large.
UNBIASED = 1.25
#: A correction that would take away the whole estimate leaves this share, and is in doubt.
LEAST_LEFT = 1e-3
NEVER_REACHED = "The event was never reached."
UNMEASURED = "Some calls reached the event, but the surrogate could not measure how likely it is."


def most_free(budget: int) -> int:
    """The most free points in the integral of the surrogate."""
    return max(MOST_FREE, FREE_PER_CALL * budget)


def integrate(
    stages: ProcessStages, proposal: Proposal, other_error: float, budget: int, rtol: float | None
) -> Integral:
    """The surrogate's probability, as precisely as a further relative error makes worthwhile."""
    finest = FINEST * np.sqrt(FINEST_BUDGET / max(budget, FINEST_BUDGET))
    wanted = FREE_SHARE * rtol / 2 if rtol else max(FREE_SHARE * other_error, finest)
    return Integral.of(
        stages.surrogate, proposal, wanted, most_free(budget), stages.rng(Purpose.INTEGRAL)
    )


def _doubt(stages: ProcessStages, integral: Integral) -> float:
    """The relative error that comes from the surrogate's being unsure."""
    weights = np.exp(integral.log_ratios) / len(integral.x) / integral.value
    surrogate, rng = stages.surrogate, stages.rng(Purpose.DOUBT)
    return Boundary.of(surrogate, integral.x, integral.prediction, weights, rng).relative_error


def _on_log_scale(
    event: Event, value: float, error: float, found: tuple[str, ...], freedom: int = FREEDOM
) -> Average:
    half, sign = stats.t.ppf(0.975, freedom) * min(error, WIDEST), 1 - 2 * event.offset
    low, high = sorted(sign * np.minimum(value * np.exp([-half, half]), 1))
    return Average(0.0, sign * value, min(value * error, 1), low, high, found)


def on_its_own(stages: ProcessStages, integral: Integral | None) -> Average:
    """The interval comes from the surrogate's doubt and the error of the free points."""
    if integral is None or not integral.value or not stages.has_arrived:
        plain = binomial(stages.event.inside(stages.model.evaluations.plain.y), stages.event)
        return replace(plain, doubts=(UNMEASURED if len(stages.failed) else NEVER_REACHED,))
    error = float(np.hypot(_doubt(stages, integral), integral.stderr / integral.value))
    return _on_log_scale(
        stages.event, integral.value, error, tuple(doubts.premature(stages, error))
    )


def weigh(correction: float, variance: float, doubt: float, noise: float) -> tuple[float, float]:
    """The share of a measured ``correction`` that is applied, and the standard error that is left.

    The true one has the standard deviation ``doubt``, or more if the measurement says so. The
    measurement has this ``variance``, and the free points add ``noise``.
    """
    prior = max(doubt**2, correction**2 - variance)
    share = prior / (prior + variance) if np.isfinite(prior) and variance else 1.0
    whole, part = np.sqrt([variance + noise**2, share * variance + noise**2]).tolist()
    return (1.0, whole) if whole <= UNBIASED * part else (share, part)


def corrected(
    stages: ProcessStages,
    sampler: Correction,
    integral: Integral,
    budget: int,
    precise: Callable[[Average], bool] | None,
) -> tuple[Average, bool] | None:
    """Spend the rest of the budget on the correction, or stop once the average is ``precise``.

    The second result says whether all of the correction was applied, so that it is unbiased.
    There is no result if the checkpoint went on with other points, which have no weights.
    """
    model, event, rng, unit = (
        stages.model,
        stages.event,
        stages.rng(Purpose.CORRECTION),
        sampler.probability,
    )
    terms: FloatArray = np.empty(0)
    variances: list[float] = []
    most = BATCH // (model.inputs.dimension + stages.data.outputs.shape[1])
    is_tested = integral.value > 0 and not any(doubts.premature(stages, 0))
    doubt = _doubt(stages, integral) * integral.value / unit if is_tested else np.inf

    def judge() -> tuple[Average, bool]:
        # A sample in which the surrogate was never wrong does not show that it never is.
        variance = max(terms.var(ddof=1), float(np.mean(variances))) / len(terms)
        share, stderr = weigh(terms.mean(), variance, doubt, integral.stderr / unit)
        value = max(integral.value + unit * share * terms.mean(), LEAST_LEFT * unit)
        is_weak = (error := unit * stderr / value) > MOST_ERROR
        found = ("Real calls contradict the surrogate too often.",) if is_weak else ()
        freedom = UNBIASED_FREEDOM if share == 1 else FREEDOM
        return _on_log_scale(event, value, error, found, freedom), share == 1

    model.announce("correcting the surrogate")
    while (left := budget - model.calls) and not (precise and len(terms) and precise(judge()[0])):
        wanted = min(left, most, max(len(terms) // 2, 1) if precise else left)
        parts = [sampler.choose(rng) for _ in range(-(-wanted // sampler.size))]
        x, weights, shares = (
            np.concatenate([getattr(part, name) for part in parts])[:left]
            for name in ("x", "weights", "shares")
        )
        if model.evaluator.has_other(x):
            return None
        terms = np.r_[terms, weights * (event.inside(model.evaluate(x).y) - shares)]
        variances += [part.variance for part in parts]
    return judge()
