"""Figures about eigenvalues, proposals and the scatter of estimates."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from projis._checks import FloatArray, PointFunction, Seed
from projis.densities import Gaussian
from projis.plots._style import BLACK, BLUE, COLOURS, GREY, ORANGE, RED, curves, panels, plain_ticks
from projis.projection import ell, project, spectrum


def ell_curve(low: float = 0.03, high: float = 4.0, ax: Axes | None = None) -> Axes:
    """The function ℓ between ``low`` and ``high``."""
    ax = ax or panels()
    x = np.geomspace(low, high, 300)
    ax.plot(x, ell(x), color=GREY, lw=1.2)
    ax.set(xlabel="variance λ", ylabel="ℓ(λ)")
    return ax


def divergences_and_spectra(
    dimensions: Sequence[int],
    divergences: Mapping[str, FloatArray],
    exact: FloatArray,
    estimated: FloatArray,
) -> list[Axes]:
    """D′ against n, beside the eigenvalues of Σ* and of its estimate on the ℓ curve."""
    left, ax = panels(2)
    curves(dimensions, divergences, left, xlabel="n", ylabel="D′")
    true, seen = spectrum(exact).variances, spectrum(estimated).variances
    ax = ell_curve(0.8 * min(*true, *seen), 1.1 * max(*true, *seen), ax)
    chosen = project(estimated).variances
    ax.plot(seen, ell(seen), "x", color=RED, markersize=4, label="sample")
    ax.plot(true, ell(true), "o", color=BLACK, markersize=4, label="exact")
    ax.plot(chosen, ell(chosen), "o", color=BLUE, mfc="none", markersize=12, label="chosen")
    ax.legend(frameon=False, fontsize="small", loc="upper center")
    return [left, ax]


def estimates(ratios: Mapping[str, FloatArray], ax: Axes | None = None) -> Axes:
    """Every estimate over the truth, on a log scale, with the median and mean of each method."""
    ax = ax or panels()
    for row, (method, values) in enumerate(ratios.items()):
        jitter = np.linspace(-0.3, 0.3, len(values))
        ax.plot(values, row + jitter, ".", color=COLOURS.get(method, BLUE), ms=2.5, alpha=0.5)
    rows = range(len(ratios))
    medians, means = zip(*((np.median(v), v.mean()) for v in ratios.values()), strict=True)
    ax.plot(medians, rows, "|", color=BLACK, ms=16, label="median")
    ax.plot(means, rows, "D", color=BLACK, mfc="white", ms=4, label="mean")
    ax.axvline(1, color=GREY, lw=0.8, zorder=0)
    ax.set(xscale="log", xlabel="estimate / true value", ylabel="proposal")
    plain_ticks(ax.xaxis, most_decades=3)
    ax.set_yticks(rows, list(ratios))
    ax.invert_yaxis()
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    return ax


def event_2d(
    phi: PointFunction,
    limits: tuple[float, float, float, float],
    ax: Axes | None = None,
    points: FloatArray | None = None,
    weights: FloatArray | None = None,
) -> Axes:
    """Shade the part of the plane where φ is positive, and mark which ``points`` lie in it.

    The area of a mark grows with the root of its weight, given in units of the integral.
    """
    ax = ax or panels()
    grid = np.meshgrid(np.linspace(*limits[:2], 300), np.linspace(*limits[2:], 300))
    region = (phi(np.stack(grid, axis=-1).reshape(-1, 2)) > 0).reshape(300, 300)
    ax.contourf(*grid, region, [0.5, 1.5], colors=[ORANGE], alpha=0.25)
    if points is not None:
        inside = phi(points) > 0
        areas = 6 if weights is None else 1.5 + 8 * np.sqrt(weights[inside])
        ax.plot(*points[~inside].T, "x", color=GREY, markersize=2.5, markeredgewidth=0.6)
        ax.scatter(points[inside, 0], points[inside, 1], areas, BLUE, alpha=0.8, linewidths=0)
    ax.set(xlim=limits[:2], ylim=limits[2:], xlabel="$x_1$", ylabel="$x_2$", aspect="equal")
    return ax


def proposals_2d(
    phi: PointFunction,
    proposals: Mapping[str, Gaussian],
    limits: tuple[float, float, float, float] = (-4, 6, -4, 4),
    size: int = 400,
    rng: Seed = None,
) -> list[Axes]:
    """Points from each two-dimensional proposal, over the region where φ is positive."""
    rng = np.random.default_rng(rng)
    axes = list(np.atleast_1d(panels(len(proposals), height=2.9)))
    for ax, (title, proposal) in zip(axes, proposals.items(), strict=True):
        x = proposal.sample(size, rng)
        inside = phi(x) > 0
        event_2d(phi, limits, ax, x)
        ax.set_title(f"{title}\n{inside.sum()} of {size} points inside", fontsize="medium")
    return axes
