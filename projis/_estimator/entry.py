"""``probability`` and ``expectation``: the user's arguments, checked and put to work."""

import numbers
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from projis._checks import Seed, count, positive
from projis._estimator.blocks import Average
from projis._estimator.core.director import estimate
from projis._estimator.core.plan import (
    MOST_SURROGATE_INPUTS,
    Plan,
    least_budget,
    least_for_surrogate,
)
from projis._estimator.core.system import System
from projis._estimator.core.target import Event, Mean, Target
from projis._estimator.inputs.inputs import Inputs
from projis._estimator.known import Known
from projis._estimator.limits import require_memory
from projis._estimator.question import Question
from projis._estimator.remarks import NOISE_FIRST, remarks
from projis._estimator.result import Estimate, report
from projis._estimator.running.arguments import mismatch
from projis._estimator.running.evaluation import Evaluator
from projis._estimator.running.layout import Layout
from projis._estimator.store import resume
from projis._estimator.store.checkpoint import Checkpoint
from projis._estimator.store.database import FORMAT_VERSION

METHODS = ("auto", "sampling", "surrogate")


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
        That many standard normals; or SciPy distributions and constants.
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
        suits up to 20 inputs, and needs 30 calls. "sampling" never uses one; it is unbiased, and
        needs over 200. "auto" uses a surrogate where it predicts well, and from 300 calls on
        corrects it by importance sampling.
    known : path, list of paths, or (points, outputs), optional
        Earlier evaluations of the same model: checkpoints, which are only read, or physical
        points (an array, a dict of columns or a data frame) and their outputs. They cost none of
        the budget, and inform the learning but enter no average.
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
    question = Question.of(above, below, system)
    if on_error not in ("raise", "fail", "failed", "safe"):
        raise ValueError(f'on_error must be "raise", "fail" or "safe", got {on_error!r}.')
    if method not in METHODS:
        raise ValueError(f'method must be "auto", "sampling" or "surrogate", got {method!r}.')
    event = Event(
        question.threshold, question.side == "above", errors_inside=on_error.startswith("fail")
    )
    advice = "Try a larger budget, or an output that changes gradually on the way to the event."
    average, advice, notes, details = _run(
        model, inputs, event, question, budget, rtol, method, known, rng, checkpoint,
        gradient=gradient, vectorized=vectorized, progress=progress,
        workers=workers, timeout=timeout, advice=advice,
        counted_as=None if on_error == "raise" else "failed" if event.errors_inside else "safe",
    )  # fmt: skip
    return report(average, advice, notes, kind="probability", **details)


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
    average, advice, notes, details = _run(
        model, inputs, Mean(float(substitute)), None, budget, rtol, "sampling", known, rng,
        checkpoint, gradient=gradient, vectorized=vectorized, progress=progress,
        workers=workers, timeout=timeout, advice=advice,
        counted_as=None if on_error == "raise" else f"{float(substitute):g}",
    )  # fmt: skip
    return report(average, advice, notes, kind="expectation", **details)


def _run(
    model: Callable[..., Any],
    inputs: Any,
    target: Target,
    question: Question | None,
    budget: int,
    rtol: float | None,
    method: str,
    given: Any,
    rng: Seed,
    path: str | os.PathLike[str] | None,
    counted_as: str | None,
    advice: str,
    **options: Any,
) -> tuple[Average, str, tuple[str, ...], dict[str, Any]]:
    """The average; the advice, in case it is in doubt; remarks; and the result's other fields."""
    for name, function in ("model", model), ("gradient", options["gradient"] or model):
        if not callable(function):
            raise TypeError(f"{name} must be a function, got {function!r:.80}.")
    inputs = inputs if isinstance(inputs, Inputs) else Inputs(inputs)
    if inputs._from_series and not mismatch(model, None) and mismatch(model, inputs._names):
        inputs = inputs._without_names()  # a Series can also be read as a list
    budget, rtol = count(budget, "budget", 0), None if rtol is None else positive(rtol, "rtol")
    has_gradient, is_system = options["gradient"] is not None, bool(question and question.system)
    check = partial(_check_budget, budget, rtol, method, inputs.dimension, has_gradient)
    check()
    known = None if given is None else Known.of(given, inputs, is_system, path)
    seed = int(np.random.default_rng(rng).integers(2**53))

    def about(layout: Layout) -> System:
        assert question is not None
        check(layout.width)
        if known:
            known.check(layout)
        return question.about(layout)

    system = about if is_system else None
    settings: dict[str, Any] = {
        "version": FORMAT_VERSION,
        "seed": seed,
        "budget": budget,
        "rtol": rtol,
        "method": method,
        "known": known and known.digest,
    }
    if path is not None:
        settings["question"] = question.stored() if question else ["expectation"]
        settings["inputs"] = resume.fingerprint(inputs)
        # A generator has moved on since the first call, so it cannot give that seed again.
        moving = np.random.Generator | np.random.BitGenerator | np.random.RandomState | None
        options["open_checkpoint"] = partial(
            Checkpoint, path, settings, not isinstance(rng, moving)
        )
    with Evaluator(
        model, inputs, budget, tolerant=counted_as is not None, finite=isinstance(target, Mean),
        check_layout=system, **options,
    ) as evaluator:  # fmt: skip
        settings = evaluator.checkpoint.settings if evaluator.checkpoint else settings
        plan = Plan.of(
            settings["budget"], inputs.dimension, settings["rtol"], "version" in settings,
            settings.get("method", "sampling"),
        )  # fmt: skip
        free = (known.x, known.outputs) if known and len(known.x) else None
        generator = np.random.default_rng(settings["seed"])
        average, summary = estimate(evaluator, target, plan, budget, rtol, generator, system, free)
    details = summary.details() | {"calls": evaluator.calls}
    if evaluator.layout:
        details["modes"] = evaluator.layout.split(summary.passing.clip(max=1))
    details["error_count"] = evaluator.faults if counted_as else 0
    notes = tuple(remarks(evaluator, summary, target, counted_as))
    if rtol and average.stderr > rtol * abs(average.mean):
        cause = "The budget ran out" if method != "surrogate" else "Learning ended"
        notes += (f"{cause} before the relative error reached rtol={rtol:g}.",)
    return average, NOISE_FIRST if evaluator.noise else advice, notes, details


def _check_budget(
    budget: int, rtol: float | None, method: str, n: int, gradient: bool, outputs: int = 0
) -> None:
    if method == "surrogate" and n > MOST_SURROGATE_INPUTS:
        raise ValueError(
            f'method="surrogate" takes at most {MOST_SURROGATE_INPUTS} inputs, and there are '
            f"{n:,}. Leave method out."
        )
    may_fit = method != "sampling" and n <= MOST_SURROGATE_INPUTS
    if budget < (least := least_for_surrogate(n) if may_fit else least_budget(n)):
        raise ValueError(
            f"A budget of {budget} is too small to learn anything about {n} "
            f"input(s). The least that would do is budget={least}."
        )
    require_memory(
        Plan.of(min(budget, 2**62), n, rtol).numbers(budget, gradient, outputs),
        f"A budget of {budget:,} with {n:,} input(s)" + f" and {outputs:,} outputs" * (outputs > 1),
        "Lower the budget, or set rtol, with which it is only a cap.",
    )
