"""One look for every figure: the Okabe–Ito palette, and a marker for each colour."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter
from numpy.typing import ArrayLike

BLACK, RED, BLUE, GREEN = "#000000", "#D55E00", "#0072B2", "#009E73"
ORANGE, SKY, PINK, GREY = "#E69F00", "#56B4E9", "#CC79A7", "#808080"
MARKERS = {BLACK: ".", RED: "s", BLUE: "o", GREEN: "^", ORANGE: "v", SKY: "D", PINK: "P", GREY: "x"}
#: A method keeps its colour throughout the book.
COLOURS = {
    "exact": BLACK,
    "full": RED,
    "opt": SKY,
    "mean": ORANGE,
    "opt+d": BLUE,
    "mean+d": GREEN,
    "vMFN": PINK,
    "projected": BLUE,
    "diagonal": PINK,
    "plain Monte Carlo": GREY,
    "projis": BLUE,
    "uniform": GREY,
    "one Gaussian": RED,
    "mixture": GREEN,
    "truncated": BLUE,
}


def styled(ax: Axes) -> Axes:
    """The same axes, in the book's look."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2)
    ax.set_axisbelow(True)
    ax.set_prop_cycle(color=[BLUE, RED, GREEN, ORANGE, PINK, SKY])
    return ax


def panels(count: int = 1, height: float = 3.2) -> Any:
    """A new figure with ``count`` panels side by side: the axes, or a list of them."""
    width = 5.8 if count == 1 else 2.6 * count + 2.6
    _, axes = plt.subplots(1, count, figsize=(width, height), dpi=130, layout="constrained")
    return styled(axes) if count == 1 else list(map(styled, axes))


def plain_ticks(axis: Axis, most_decades: float) -> None:
    """Label a short logarithmic axis with plain numbers. Matplotlib's own labels overprint."""
    axis.set_minor_formatter(NullFormatter())
    if (decades := np.ptp(np.log10(axis.get_view_interval()))) < most_decades:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if decades > 1 else AutoLocator())
        axis.set_major_formatter("{x:g}")


def curves(
    x: ArrayLike, series: Mapping[str, ArrayLike], ax: Axes | None = None, **settings: Any
) -> Axes:
    """Draw one labelled curve for each series. ``settings`` go to ``Axes.set``."""
    ax = ax or panels()
    taken = {COLOURS.get(label) for label in series}
    spare = (c for c in (BLUE, RED, GREEN, ORANGE, PINK, SKY, GREY, BLACK) if c not in taken)
    for label, y in series.items():
        colour = COLOURS.get(label) or next(spare)
        ax.plot(x, y, color=colour, marker=MARKERS[colour], markersize=4, lw=1.3, label=label)
    ax.set(**settings)
    ax.autoscale_view()
    for axis in ax.xaxis, ax.yaxis:
        if axis.get_scale() == "log":
            plain_ticks(axis, most_decades=2)
    if len(series) > 1:
        ax.legend(frameon=False, fontsize="small")
    return ax
