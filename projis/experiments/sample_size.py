"""How many points a fit needs, and how that number grows with the dimension."""

from collections.abc import Callable, Sequence

import numpy as np

from projis import tables
from projis._checks import FloatArray
from projis.cases import Case
from projis.densities import Gaussian
from projis.divergence import gaussian_kl

__all__ = ["excess", "exponent", "points_needed"]


def excess(case: Case, proposal: Gaussian) -> float:
    """D(g* ‖ proposal) minus the least that any Gaussian achieves."""
    return gaussian_kl(case.mean, case.cov, proposal.mean, proposal.cov)


def points_needed(
    loss: Callable[[int], float | FloatArray], target: float, *, start: int, limit: int = 2**22
) -> FloatArray:
    """The M at which each entry of ``loss(M)`` first falls to ``target``.

    M doubles from ``start``, and the crossing is interpolated on logarithmic axes.
    """
    M, before = start, np.atleast_1d(loss(start))
    if np.any(before <= target):
        raise ValueError(f"The loss is already below {target} at start = {start}. Start lower.")
    needed = np.full(len(before), np.nan)
    while np.isnan(needed).any():
        if limit < 2 * M:
            raise ValueError(f"The loss is still above {target} at M = {M}. Raise limit.")
        after = np.atleast_1d(loss(2 * M))
        for i in np.flatnonzero(np.isnan(needed) & (after <= target)):
            shortfall = np.log(target / after[i]) / np.log(before[i] / after[i])
            needed[i] = 2 * M / 2**shortfall
        M, before = 2 * M, after
    return needed


def exponent(dimensions: Sequence[int], needed: FloatArray) -> tables.Entry:
    """The slope of log M against log n. Rows of ``needed`` are independent replications."""
    return tables.average(np.polyfit(np.log(dimensions), np.log(needed).T, 1)[0])
