"""What the user should know about a run, beyond the doubts that its own points raise."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from projis._estimator.core.summary import Summary
from projis._estimator.core.target import Event, Target
from projis._estimator.inputs.marginals import FAR
from projis._estimator.running.evaluation import Evaluator

NOISE_FIRST = "The model is noisy, which is the likely cause: first make its noise an input."
MAXIMUM = (
    "The event happens in many different ways, which limits the precision. If the output is the "
    'largest or least of many parts or instants, return them all and pass system="any". If it is a '
    "sum or a count, only more calls help."
)
SURROGATE = (
    "The answer is that of a Gaussian process, and is not unbiased. Its interval rests on how well "
    "the process predicted new points, and assumes that no failure region was missed altogether."
)
WRONG_END = (
    "This checkpoint was begun by release 1.1.0, which sought a level above one half from the "
    "wrong end. Start a new checkpoint, and give this one as known=."
)
#: Tails that cannot be confirmed cast doubt on a result if they may change it by this share.
NOTABLE_TAIL = 0.01
#: The probability of faults is only an order of magnitude below this many effective points.
ROUGH = 5
#: The most inputs that are named.
NAMED = 3


def remarks(
    model: Evaluator, summary: Summary, target: Target, counted_as: str | None
) -> Iterator[str]:
    """The remarks on a finished run. ``counted_as`` is what faults were taken for, if anything."""
    if model.noise:
        yield model.noise
    if summary.found.get("method") == "surrogate":
        yield SURROGATE
    if model.binary and isinstance(target, Event):
        yield _true_or_false(target)
    if summary.looks_like_a_maximum:
        yield MAXIMUM
    if masked := list(summary.masked().items())[:NAMED]:
        names = [name if isinstance(name, str) else f"x[{name}]" for name, _ in masked]
        shares = (f"{name} {share:.0%}" for name, (_, share) in zip(names, masked, strict=True))
        yield (
            f"The importance of {', '.join(names)} is understated, because a correlation cancels "
            f"the effect. With the other inputs held fixed, the shares are: {', '.join(shares)}."
        )
    if model.faults:
        yield _faults(model, summary, counted_as)
    if model.unmatched:
        yield (
            f"{model.unmatched:,} stored evaluations were not on this run's path, as happens "
            "with other options, versions or hardware. They are kept, but were not used. To "
            "learn from them, start a new checkpoint and give this one as known=."
        )
    elif model.skipped_checks:
        yield (
            "This checkpoint was begun by an earlier release, which did not test the model or "
            "search for failure modes in other units. To use all that it holds, this run left out "
            "some of those checks too. A run with a new checkpoint makes them all."
        )


def cut_tails(summary: Summary, target: Target) -> Iterator[str]:
    """Doubts about far tails that cannot be confirmed, if they may hold a part of the result.

    At worst, all of such a tail fails. For an expectation there is no such bound, so the tail is
    set against the rarest input among the points that make up the result.
    """
    log_size = summary.log_size
    if not isinstance(target, Event):
        furthest = abs(summary.inputs._correlate(summary.examples)).max(initial=0)
        log_size = special.log_ndtr(-furthest)
    least = NOTABLE_TAIL * np.exp(log_size)
    if least < special.ndtr(-FAR):  # the event was never seen, which is said elsewhere
        return
    for part, mass in list(summary.inputs._unconfirmed(least).items())[:NAMED]:
        yield (
            f"The tail of {part} is cut off: over a probability of {mass:.1g}, its quantiles do "
            "not agree with its distribution function. Failures that lie there would be missed. "
            "Build it in the model from simpler inputs, or use a distribution of SciPy."
        )


def _true_or_false(event: Event) -> str:
    false, true = event.inside(np.array([0.0, 1.0]))
    question = f"{'above' if event.above else 'below'}={event.threshold:g}"
    lead = f"The output was only ever true or false (1 or 0), so {question}"
    if false == true:
        lead += f" {'always' if true else 'never'} holds."
    else:
        lead += f" is the event that it is {'true' if true else 'false'}."
    other = "" if true and not false else " For the event that it is true, use above=0."
    return f"{lead}{other} A margin, such as R - S in place of R < S, is estimated better."


def _faults(model: Evaluator, summary: Summary, counted_as: str | None) -> str:
    first, rate = f"The first {model.first_fault}.", summary.fault_rate
    if counted_as is None:
        return (
            f"{model.faults:,} far-out point(s), which only explore, went wrong and were passed "
            f"over. {first} To learn how likely such points are, see on_error."
        )
    if np.isnan(rate.value):
        size = "a surrogate cannot measure the probability of such points"
    elif not rate.value:
        size = "they lie so far out that their probability could not be measured"
    elif rate.effective < ROUGH:
        size = f"such points have a probability of very roughly {rate.value:.0e}"
    else:
        size = (
            f"such points have a probability of about {rate.value:.2g} "
            f"(± {rate.effective**-0.5:.0%})"
        )
    return f"{model.faults:,} evaluation(s) went wrong and count as {counted_as}; {size}. {first}"
