"""``probability``, ``quantile`` and ``expectation``: the questions that can be put to a model."""

import numbers
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from projis._checks import Seed
from projis._estimator import conclusions
from projis._estimator.core.target import Event, Mean
from projis._estimator.question import Question
from projis._estimator.result import Estimate, report
from projis._estimator.run import run

RARE_ADVICE = "Try a larger budget, or an output that changes gradually on the way to the event."


def _faults(on_error: str) -> str | None:
    """What a fault counts as in an event, if anything."""
    meanings = {"raise": None, "fail": "failed", "failed": "failed", "safe": "safe"}
    if not isinstance(on_error, str) or on_error not in meanings:
        raise ValueError(f'on_error must be "raise", "fail" or "safe", got {on_error!r}.')
    return meanings[on_error]


def probability(
    model: Callable[..., Any],
    inputs: Any,
    *,
    above: ArrayLike | Mapping[str, ArrayLike] | None = None,
    below: ArrayLike | Mapping[str, ArrayLike] | None = None,
    system: str | int | None = None,
    budget: int = 10_000,
    rtol: float | None = None,
    method: str = "auto",
    known: Any = None,
    rng: Seed = None,
    gradient: Callable[..., Any] | None = None,
    vectorized: bool = True,
    workers: int | Executor = 1,
    timeout: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    on_error: str = "raise",
    progress: bool | None = None,
) -> Estimate:
    """The probability that a model's output passes a threshold, however small it is.

    Parameters
    ----------
    model : callable
        Returns one number for each point, from that point alone. It gets an array of shape
        (points, n), or for named inputs a column for each as keyword arguments. With ``system``
        it returns an array with a row for each point, or a dict of such arrays or columns.
    inputs : int, list, dict or Inputs
        That many standard normals; or distributions and constants, as :class:`Inputs` takes them.
    above, below : float, array_like or dict
        Give one: an output passes if ``output > above``, or ``output <= below``. A system may
        have a threshold for each output: an array, or a dict by name.
    system : {"any", "all"} or int, optional
        For a model with several outputs, how many of them must pass: one, all, or at least this
        many. Return all the outputs rather than their maximum: the error is far smaller.
    budget : int
        The most points to evaluate, learning included.
    rtol : float, optional
        Stop sooner, once the relative standard error is this small.
    method : {"auto", "sampling", "surrogate"}
        "surrogate" takes the answer from a Gaussian process that chooses up to 400 points; it
        suits up to 20 inputs, needs 30 calls, and uses no gradient. "sampling" never uses one; it
        is unbiased, and needs over 200 calls. With up to 20 inputs and no gradient, "auto" starts
        with a surrogate. From 400 calls on it corrects that by importance sampling, and it changes
        to sampling if the surrogate predicts badly.
    known : path, list of paths, or (points, outputs), optional
        Earlier evaluations of the same model: checkpoints, which are only read, or physical
        points (an array, a dict of columns or a data frame) and their outputs. They cost none of
        the budget, and inform the learning but enter no average. Columns are matched by name,
        and the rows of pandas objects by their index.
    rng : optional
        A seed or a generator. The same seed gives the same answer.
    gradient : callable, optional
        Called like ``model``; returns shape (points, n), or a dict of columns. It is called on
        up to 64 evaluated points a stage, outside the budget. It matters once n exceeds
        about a seventh of the budget. For a system it returns shape (points, outputs, n), or a
        dict of those by output, and is called on 4 points a stage.
    vectorized : bool
        If False, ``model`` gets one point at a time: a vector, or floats as keyword arguments.
    workers : int or concurrent.futures.Executor
        A number of processes (-1 for one a core), or an executor, which is left running.
    timeout : float, optional
        The seconds that one point may take. The model then runs in a process of its own, even
        with one worker. A late process is ended with its children. Not for an executor.
    checkpoint : path, optional
        A file that keeps every finished evaluation. Repeat the call to resume, or raise the
        budget to go further. A change to the model itself cannot be detected.
    on_error : {"raise", "fail", "safe"}
        What a fault does: stop the run, or count the point as inside the event ("fail") or
        outside it ("safe"). The result reports the probability of such points. A fault is an
        exception, ``sys.exit``, an output that is not a real number, a time-out, or the death of
        a worker. Far-out points that only explore, and carry no weight, never stop the run.
    progress : bool, optional
        Whether to show a bar. By default one appears after a second, in a terminal or notebook.

    Returns
    -------
    Estimate
        If its ``reliable`` is False, a :class:`ReliabilityWarning` says why.

    Raises
    ------
    ModelError
        After a fault; or if the model's arguments do not fit the inputs, it returns the wrong
        shape, or a point's output depends on its batch or on earlier calls.
    CheckpointError
        If the checkpoint is damaged, in use, unwritable, or from another question.

    Examples
    --------
    >>> result = probability(lambda x: x.sum(axis=1) / 10, 100, above=3.0, rng=0)
    >>> print(f"{result.reliability_index:.2f}", result.reliable)
    3.00 True
    >>> result = probability(lambda x: x, 3, above=[3, 3.25, 9], system="any", rng=0)
    >>> print(f"{result.value:.4f}", result.modes.round(1))
    0.0019 [0.7 0.3 0. ]
    """
    question, counted_as = Question.of(above, below, system), _faults(on_error)
    event = Event(question.threshold, question.side == "above", counted_as == "failed")
    found = run(
        model, inputs, event, question, budget=budget, rtol=rtol, method=method, known=known,
        rng=rng, gradient=gradient, vectorized=vectorized, workers=workers, timeout=timeout,
        checkpoint=checkpoint, counted_as=counted_as, progress=progress, advice=RARE_ADVICE,
    )  # fmt: skip
    findings, notes = conclusions.of_probability(found)
    return report(
        found.average, found.advice, notes, kind="probability", _findings=findings, **found.details
    )


def quantile(
    model: Callable[..., Any],
    inputs: Any,
    *,
    upper: float | None = None,
    lower: float | None = None,
    system: str | int | None = None,
    budget: int = 10_000,
    rtol: float | None = None,
    method: str = "auto",
    known: Any = None,
    rng: Seed = None,
    gradient: Callable[..., Any] | None = None,
    vectorized: bool = True,
    workers: int | Executor = 1,
    timeout: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    on_error: str = "raise",
    progress: bool | None = None,
) -> Estimate:
    """The value that a model's output passes with a given probability, and the mean beyond it.

    The other arguments and the errors are those of :func:`probability`.

    Parameters
    ----------
    upper, lower : float
        Give one. The result is the least q with P(output > q) ≤ ``upper``, or with
        P(output ≤ q) ≥ ``lower``. So ``lower=0.999`` is the same value as ``upper=0.001``.
    system : {"any", "all"} or int, optional
        For several outputs in the same units, how many must pass q. With ``upper`` and "any", it
        is the quantile of the largest.
    rtol : float, optional
        Stop sooner, once the probability beyond the result has this relative standard error.

    Returns
    -------
    Estimate
        Its ``shortfall`` is the mean output over that worst part of all cases. Its design point,
        sensitivities and reweighting are those of the event that q is passed. For a level above
        one half, ``modes``, ``importance`` and ``failure_points`` describe the rare, other side.

    Examples
    --------
    >>> result = quantile(lambda x: x.sum(axis=1) / 10, 100, upper=1e-4, rng=0)
    >>> print(f"{result.value:.2f} {result.shortfall.value:.2f}")
    3.72 3.96
    """
    question, counted_as = Question.of_tail(upper, lower, system), _faults(on_error)
    event = Event(0.0, question.side == "above", counted_as == "failed", tail=question.tail)
    found = run(
        model, inputs, event, question, budget=budget, rtol=rtol, method=method, known=known,
        rng=rng, gradient=gradient, vectorized=vectorized, workers=workers, timeout=timeout,
        checkpoint=checkpoint, counted_as=counted_as, progress=progress, advice=RARE_ADVICE,
    )  # fmt: skip
    value, mean, findings, notes = conclusions.of_quantile(found)
    shortfall = report(
        mean, "The quantile itself does not depend on that.", is_silent=True,
        kind="expectation", calls=found.details["calls"], method=found.details["method"],
    )  # fmt: skip
    notes += (
        ()
        if shortfall.reliable or value.doubts
        else (f"The shortfall is unreliable. {mean.doubts[0]}",)
    )
    details: dict[str, Any] = found.details | {
        "levels": (*found.details["levels"][:-1], value.mean)
    }
    return report(
        value,
        found.advice,
        notes,
        kind="quantile",
        shortfall=shortfall,
        _findings=findings,
        **details,
    )


def expectation(
    model: Callable[..., Any],
    inputs: Any,
    *,
    budget: int = 10_000,
    rtol: float | None = None,
    known: Any = None,
    rng: Seed = None,
    gradient: Callable[..., Any] | None = None,
    vectorized: bool = True,
    workers: int | Executor = 1,
    timeout: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    on_error: str | float = "raise",
    progress: bool | None = None,
) -> Estimate:
    """The mean of a model's output, which may be of either sign, and mostly zero.

    The other arguments, the result and the errors are those of :func:`probability`.

    Parameters
    ----------
    on_error : "raise" or float
        What a fault or an infinite output does: stop the run, or count as this
        output. "safe" stands for 0.

    Examples
    --------
    >>> result = expectation(lambda x: np.exp(x.sum(axis=1) / 5), 100, rng=0)
    >>> print(f"{result.value:.1f} {np.exp(2):.1f}")
    7.4 7.4
    """
    substitute = 0.0 if on_error in ("raise", "safe") else on_error
    if not (isinstance(substitute, numbers.Real) and np.isfinite(substitute)):
        raise ValueError(
            f'on_error must be "raise" or the output that such points count as, got {on_error!r}.'
        )
    advice = "Try a larger budget, and check that the output has a finite variance."
    found = run(
        model, inputs, Mean(float(substitute)), None, budget=budget, rtol=rtol, method="sampling",
        known=known, rng=rng, gradient=gradient, vectorized=vectorized, workers=workers,
        timeout=timeout, checkpoint=checkpoint, progress=progress, advice=advice,
        counted_as=None if on_error == "raise" else f"{float(substitute):g}",
    )  # fmt: skip
    return report(found.average, found.advice, found.notes, kind="expectation", **found.details)
