"""The copula that gives the inputs a wanted correlation (Liu and Der Kiureghian, 1986).

By Mehler's formula, two functions of normals with correlation r have correlation Σ aₖbₖrᵏ, where
a and b are their normalised Hermite coefficients. No two-dimensional integral is needed, so
nothing degenerates as r approaches 1. A Student copula is a Gaussian one whose normals are all
divided by one random scale. Given that scale the formula holds, and a quadrature averages over it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.optimize import elementwise

from projis._checks import FloatArray, Indices
from projis._estimator.inputs.copulas import student_of
from projis._estimator.inputs.correlation import ROUNDING
from projis._estimator.inputs.marginals import FAR, Marginal

#: Each marginal is replaced by a staircase with its values at these normal scores.
GRID = np.linspace(-12, 12, 2401)
TERMS = 200
#: The nodes of the quadrature over that scale.
SCALES = 31
#: A series that leaves more than this share of the variance belongs to a function with jumps.
JUMPY = 1e-4


def _masses(edges: FloatArray) -> FloatArray:
    """The normal probabilities of the cells that the edges make, exact in both tails."""
    edges = np.r_[-np.inf, edges, np.inf]
    return np.where(edges[1:] > 0, -np.diff(special.ndtr(-edges)), np.diff(special.ndtr(edges)))


@dataclass(frozen=True, eq=False)
class _Staircase:
    """A standardised step function of a normal score, and its Hermite coefficients.

    ``series`` has a row for each degree from 0, and a column for each scale.
    """

    edges: FloatArray
    values: FloatArray
    series: FloatArray
    jumpy: bool

    @classmethod
    def of(cls, marginal: Marginal, ranks: bool, df: float | None) -> "_Staircase":
        if not ranks and not 0 < marginal.variance < np.inf:
            raise ValueError(
                f"Input {marginal.label} has variance {marginal.variance}, so it has no Pearson "
                'correlation. Use kind="spearman".'
            )
        values: FloatArray
        values, edges = GRID, (GRID[1:] + GRID[:-1]) / 2
        if marginal.discrete:
            values = np.unique(marginal(GRID))
            edges = np.clip(marginal.score_after(values[:-1]), -13, 13)
        elif not (ranks or marginal.normal):
            values = marginal(GRID)
        masses = _masses(edges)
        if ranks:
            values = np.cumsum(masses) - masses / 2
        values = values - masses @ values
        if not values.any():
            raise ValueError(f"Input {marginal.label} never varies, so it has no correlation.")
        values /= np.sqrt(masses @ values**2)
        places, shares = edges[None], np.ones(1)
        if df:
            nodes, shares = special.roots_hermitenorm(SCALES)
            halves = np.where(
                nodes < 0,
                special.gammaincinv(df / 2, special.ndtr(nodes)),
                special.gammainccinv(df / 2, special.ndtr(-nodes)),
            )
            places = np.outer(np.sqrt(2 * halves / df), student_of(edges, df)).clip(-FAR, FAR)
        series, jumps = np.empty((TERMS + 1, len(places))), np.diff(values)
        series[0] = [_masses(row) @ values for row in places]
        before, hermite = np.zeros(places.shape), stats.norm.pdf(places)
        for k in range(TERMS):
            series[k + 1] = hermite @ jumps / np.sqrt(k + 1)
            before, hermite = hermite, (places * hermite - np.sqrt(k) * before) / np.sqrt(k + 1)
        series *= np.sqrt(shares / shares.sum())
        jumpy = bool(np.square(series).sum() < 1 - JUMPY)
        return cls(edges, values, series if jumpy else series / np.linalg.norm(series), jumpy)

    def extreme(self, other: "_Staircase", sign: int) -> float:
        """The correlation with ``other`` when their normal scores are equal, or opposite."""
        edges = np.sort(np.r_[self.edges, sign * other.edges])
        inner = np.r_[edges[0] - 1, (edges[1:] + edges[:-1]) / 2, edges[-1] + 1]
        mine = self.values[np.searchsorted(self.edges, inner)]
        return _masses(edges) @ (mine * other.values[np.searchsorted(other.edges, sign * inner)])


def copula_correlation(
    wanted: FloatArray, marginals: list[Any], labels: list[str], ranks: bool, df: float | None
) -> FloatArray:
    """The copula's matrix for the ``wanted`` Pearson correlation, of the values or their ranks."""
    rows, columns = np.nonzero(np.triu(wanted, 1))
    if not len(rows):
        return wanted
    used = dict.fromkeys(marginals[i] for i in np.union1d(rows, columns))
    steps = [_Staircase.of(marginal, ranks, df) for marginal in used]
    place = {marginal: i for i, marginal in enumerate(used)}
    which = np.array([place.get(marginal, 0) for marginal in marginals])
    first, second, targets = which[rows], which[columns], wanted[rows, columns]
    series = np.stack([step.series for step in steps], axis=1)
    series = series[: np.flatnonzero(abs(series).max(axis=(1, 2)) > 1e-6)[-1] + 1]
    remainders = np.zeros((2, len(steps), len(steps)))

    def correlation(r: FloatArray, a: Indices, b: Indices) -> FloatArray:
        total = np.zeros(r.shape)
        for term in series[::-1]:
            total = r * total + (term[a] * term[b]).sum(axis=-1)
        # The terms that jumps leave beyond the last one decay like k^(−3/2), and sum to this.
        x = -TERMS * np.log(np.maximum(abs(r), 1e-9))
        decay = np.exp(-x) - np.sqrt(np.pi * x) * special.erfc(np.sqrt(x))
        return total + decay * remainders[(r > 0).astype(int), a, b]

    for a, b in np.unique(np.column_stack([first, second]), axis=0):
        if steps[a].jumpy and steps[b].jumpy:
            ends = [steps[a].extreme(steps[b], sign) for sign in (-1, 1)]
            remainders[:, a, b] = ends - correlation(np.array([-1.0, 1.0]), a, b)
    least, most = (correlation(np.full(len(rows), end), first, second) for end in (-1.0, 1.0))
    for k in np.flatnonzero((targets < least - ROUNDING) | (targets > most + ROUNDING))[:1]:
        raise ValueError(
            f"A correlation of {targets[k]:g} between inputs {labels[rows[k]]} and "
            f"{labels[columns[k]]} is unattainable: their distributions allow only values "
            f"between {least[k]:.5g} and {most[k]:.5g}."
        )
    roots = elementwise.find_root(
        lambda r, a, b, target: correlation(r, a.astype(int), b.astype(int)) - target,
        (-1.0, 1.0),
        args=(first, second, targets),
        tolerances={"xatol": 1e-13},
    ).x
    roots = np.where(targets >= most, 1, np.where(targets <= least, -1, roots))
    result = np.eye(len(wanted))
    result[rows, columns] = result[columns, rows] = roots
    return result
