"""The picture of how an estimate was reached."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from projis.plots._style import BLUE, GREY, RED, panels

if TYPE_CHECKING:
    from projis._estimate import Estimate


def diagnostics(estimate: "Estimate") -> Figure:
    """The levels, a sample of the final points, and their weights."""
    *first, space, tail = panels(3 if estimate.levels else 2, height=3.0)
    for ax in first:
        stages = np.arange(1, len(estimate.levels) + 1)
        ax.plot(stages, estimate.levels, "o-", color=BLUE)
        ax.set(xlabel="stage", ylabel="output level", title="Levels")
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)

    points = np.array(estimate._picture["points"], dtype=float)
    log_weights = np.array(estimate._picture["log_weights"], dtype=float)
    labels, counted = list(estimate._picture["labels"]), log_weights > -np.inf
    if points.shape[1] == 1:
        points, labels = (
            np.column_stack([points, np.arange(len(points))]),
            [*labels, "point number"],
        )
    names = ("safe", "failing") if estimate.kind == "probability" else ("zero weight", "counted")
    space.plot(*points[~counted].T, "x", color=GREY, markersize=2.5, label=names[0])
    space.plot(*points[counted].T, ".", color=RED, markersize=3, label=names[1])
    space.set(xlabel=labels[0], ylabel=labels[1], title="Final points")
    space.legend(fontsize="small", markerscale=2, loc="upper left")

    if counted.any():
        weights = np.sort(np.exp(log_weights[counted] - log_weights.max()))[::-1]
        tail.plot(np.arange(1, len(weights) + 1), weights / weights.mean(), ".", color=BLUE, ms=3)
        tail.set(xscale="log", ylim=(0, None))
    tail.set(xlabel="rank", ylabel="weight / average weight", title="Weights")
    return tail.figure
