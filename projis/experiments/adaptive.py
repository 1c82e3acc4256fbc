"""Runs of the adaptive method with one ingredient left out, to show what it buys."""

from dataclasses import replace
from typing import Any

import numpy as np

from projis._checks import FloatArray, Seed, count
from projis._estimator.core.director import estimate
from projis._estimator.core.plan import Plan
from projis._estimator.core.target import Event
from projis._estimator.inputs.inputs import Inputs
from projis._estimator.running.evaluation import Evaluator
from projis._progress import progress_bar
from projis.cases import RareEvent

INGREDIENTS = ("surrogate", "control", "scouts", "fallback", "contest")


def ratios(
    event: RareEvent, runs: int, *, without: str | None = None, rng: Seed = None
) -> FloatArray:
    """Independent estimates from 10,000 calls each, divided by the true probability.

    ``without`` is "surrogate" (fit the proposal to evaluated points only), "control",
    "scouts", "fallback" (subset simulation) or "contest" (all the methods but the ridge).
    """
    if without not in (None, *INGREDIENTS):
        raise ValueError(f"without must be one of {', '.join(INGREDIENTS)}; got {without!r}.")
    switches: dict[str, Any] = {f"use_{name}": name != without for name in INGREDIENTS}
    plan = replace(Plan(10_000, event.n), **switches)
    generator, values = np.random.default_rng(rng), np.empty(count(runs, "runs"))
    with progress_bar(runs, "runs") as bar:
        for run in range(runs):
            with Evaluator(event.model, Inputs(event.n), plan.budget) as model:
                average, _ = estimate(
                    model, Event(event.threshold, True), plan, plan.budget, None, generator
                )
            values[run] = np.exp(average.log_scale) * average.mean
            bar.update()
    return values / event.value
