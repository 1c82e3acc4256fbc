"""The picture of how an estimate was reached."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from projis.plots._style import BLUE, GREY, RED, panels

if TYPE_CHECKING:
    from projis._estimator.decisions.curve import Curve
    from projis._estimator.result import Estimate

#: Up to this many outputs get a labelled bar each. More are drawn as a curve.
MOST_BARS = 12


def _draw_modes(ax: Axes, modes: dict[str, float]) -> None:
    if len(modes) <= MOST_BARS:
        ax.barh(range(len(modes)), list(modes.values()), color=BLUE)
        ax.set_yticks(range(len(modes)), list(modes), parse_math=False)
        ax.set(xlabel="P(passes | event)", ylim=(len(modes) - 0.5, -0.5))
    else:
        ax.plot(list(modes.values()), color=BLUE, linewidth=1)
        ax.set(xlabel="output number", ylabel="P(passes | event)", ylim=(0, None))
    ax.set_title("Modes")


def exceedance(curve: "Curve", ax: Axes | None) -> Figure:
    """The probability against the threshold, with its band."""
    ax = ax or panels()
    order = np.argsort(np.ravel(curve.thresholds))
    thresholds, value, low, high = (
        np.ravel(a)[order] for a in (curve.thresholds, curve.value, *curve.interval)
    )
    ax.fill_between(
        thresholds, low, high, color=BLUE, alpha=0.25, linewidth=0, label="95% interval"
    )
    ax.plot(thresholds, value, color=BLUE, label="estimate")
    relation = ">" if curve.side == "above" else "≤"
    ax.set(yscale="log", xlabel="threshold", ylabel=f"P(output {relation} threshold)")
    ax.legend()
    assert isinstance(ax.figure, Figure)
    return ax.figure


def diagnostics(estimate: "Estimate") -> Figure:
    """The levels, a sample of the final points, their weights, and a system's modes."""
    modes = estimate._labelled_modes()
    axes = list(panels(2 + bool(estimate.levels) + bool(modes), height=3.0))
    if modes:
        _draw_modes(axes.pop(), modes)
    *first, space, tail = axes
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
    names = (
        ("safe", "failing")
        if estimate.kind in ("probability", "quantile")
        else ("zero weight", "counted")
    )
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
