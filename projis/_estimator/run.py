"""One run: the options that all the entry points share, checked and put to work."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from projis._checks import Seed, count, positive
from projis._estimator.blocks import Average
from projis._estimator.core.director import estimate
from projis._estimator.core.plan import (
    MOST_SURROGATE_INPUTS,
    Plan,
    least_budget,
    least_for_surrogate,
)
from projis._estimator.core.summary import Summary
from projis._estimator.core.system import System
from projis._estimator.core.target import Event, Mean, Target
from projis._estimator.inputs.inputs import Inputs
from projis._estimator.known import Known
from projis._estimator.limits import require_memory
from projis._estimator.question import Question
from projis._estimator.remarks import NOISE_FIRST, WRONG_END, cut_tails, remarks
from projis._estimator.running.arguments import mismatch
from projis._estimator.running.evaluation import Evaluator
from projis._estimator.running.layout import Layout
from projis._estimator.store import resume
from projis._estimator.store.checkpoint import Checkpoint
from projis._estimator.store.database import FORMAT_VERSION

METHODS = ("auto", "sampling", "surrogate")


@dataclass(frozen=True, eq=False)
class Outcome:
    """The average; advice, in case it is in doubt; remarks; and the result's other fields."""

    average: Average
    advice: str
    notes: tuple[str, ...]
    details: dict[str, Any]
    summary: Summary
    #: What the run aimed at; and whether that is the other side of the quantile asked for.
    target: Target
    is_mirrored: bool


def run(
    model: Callable[..., Any],
    inputs: Any,
    target: Target,
    question: Question | None,
    *,
    budget: int,
    rtol: float | None,
    method: str,
    known: Any,
    rng: Seed,
    checkpoint: str | os.PathLike[str] | None,
    counted_as: str | None,
    advice: str,
    **options: Any,
) -> Outcome:
    """``counted_as`` is what faults are taken for, if anything. ``options`` go to the evaluator."""
    if method not in METHODS:
        raise ValueError(f'method must be "auto", "sampling" or "surrogate", got {method!r}.')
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
    known = None if known is None else Known.of(known, inputs, is_system, checkpoint)
    seed = int(np.random.default_rng(rng).integers(2**53))

    # The known outputs of a system are put in order once the model has shown its own.
    free: Any = None
    if known and len(known.x):
        free = [known.x, None if is_system else known.outputs()]

    def about(layout: Layout) -> System:
        assert question is not None
        check(layout.width)
        if free:
            free[1] = known.outputs(layout)
        return question.about(layout, settings.get("mirrored", False))

    system = about if is_system else None
    settings: dict[str, Any] = {
        "version": FORMAT_VERSION,
        "seed": seed,
        "budget": budget,
        "rtol": rtol,
        "method": method,
        "known": known and known.digest,
    }
    if is_likely := bool(question and question.is_likely):
        settings["mirrored"] = True
    if checkpoint is not None:
        settings["question"] = question.stored() if question else ["expectation"]
        settings["inputs"] = resume.fingerprint(inputs)
        # A generator has moved on since the first call, so it cannot give that seed again.
        moving = np.random.Generator | np.random.BitGenerator | np.random.RandomState | None
        options["open_checkpoint"] = partial(
            Checkpoint, checkpoint, settings, not isinstance(rng, moving)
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
        if is_mirrored := settings.get("mirrored", False):
            assert isinstance(target, Event)
            assert target.tail is not None
            target = replace(target.complement(), offset=0.0, tail=1 - target.tail)
        generator = np.random.default_rng(settings["seed"])
        average, summary = estimate(evaluator, target, plan, budget, rtol, generator, system, free)
    doubts = (WRONG_END,) * (is_likely and not is_mirrored) + tuple(cut_tails(summary, target))
    advice = NOISE_FIRST if evaluator.noise else advice * bool(average.doubts or not doubts)
    average = replace(average, doubts=average.doubts + doubts)
    details = summary.details() | {"calls": evaluator.calls}
    if evaluator.layout:
        details["modes"] = evaluator.layout.split(summary.passing.clip(max=1))
    details["error_count"] = evaluator.faults if counted_as else 0
    notes = tuple(remarks(evaluator, summary, target, counted_as))
    if rtol and average.stderr > rtol * abs(average.mean):
        cause = "The budget ran out" if method != "surrogate" else "Learning ended"
        notes += (f"{cause} before the relative error reached rtol={rtol:g}.",)
    return Outcome(average, advice, notes, details, summary, target, is_mirrored)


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
