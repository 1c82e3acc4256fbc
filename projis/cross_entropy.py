"""The cross-entropy method in its deterministic, stochastic and fixed-level forms.

These are the algorithms of the chapter "Efficiency in high dimension", as the theory states
them. For a real model use :func:`projis.probability`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from projis import _checks
from projis._checks import FloatArray, PointFunction, Seed
from projis.densities import Gaussian, standard_logpdf
from projis.projection import Projection, project_on, project_on_mean, spectrum
from projis.weights import Weights

Covariance = Literal["full", "diagonal", "projected"]


class CollapseError(ValueError):
    """An iteration had too few effective points to fit its covariance."""


@dataclass(frozen=True, eq=False)
class Step:
    """One iteration: the level it used, and the proposal that it fitted above that level."""

    level: float
    proposal: Gaussian


def deterministic(
    normal: ArrayLike, iterations: int, *, rho: float = 0.1, covariance: Covariance = "full"
) -> Iterator[Step]:
    """Cross-entropy without sampling error, for the score ``x @ normal`` with a unit ``normal``.

    Each level is exceeded with probability ``rho`` under the last proposal. "projected" keeps
    the direction of the mean.
    """
    normal = np.asarray(normal, dtype=float)
    if normal.ndim != 1 or not np.isclose(normal @ normal, 1):
        raise ValueError("normal must be a vector of length 1.")
    _check(covariance, rho)

    def steps() -> Iterator[Step]:
        proposal = _standard(len(normal))
        for _ in range(iterations):
            width = np.linalg.norm(proposal.cov.power(normal[None], 0.5))
            level = float(proposal.mean @ normal - width * special.ndtri(rho))
            mean, variance = stats.truncnorm.stats(level, np.inf)
            cov = np.eye(len(normal)) + (variance - 1) * np.outer(normal, normal)
            proposal = Gaussian(mean * normal, _restrict(cov, covariance, normal))
            yield Step(level, proposal)

    return steps()


def stochastic(
    score: PointFunction,
    n: int,
    iterations: int,
    *,
    M: int,
    rho: float = 0.1,
    pilot: int = 1000,
    covariance: Covariance = "full",
    directions: ArrayLike | None = None,
    rng: Seed = None,
) -> Iterator[Step]:
    """Cross-entropy with each level taken from ``pilot`` points, and each fit from M others.

    "projected" keeps the orthonormal columns ``directions``. By default it keeps the mean of the
    pilot points above the level, which is independent of the M points, as the theory requires.
    """
    _check(covariance, rho)
    return _iterate(score, n, [None] * iterations, M, rho, pilot, covariance, directions, rng)


def fixed_levels(
    score: PointFunction,
    n: int,
    levels: Sequence[float],
    *,
    M: int,
    pilot: int = 1000,
    covariance: Covariance = "full",
    directions: ArrayLike | None = None,
    rng: Seed = None,
) -> Iterator[Step]:
    """Like :func:`stochastic`, with the levels chosen in advance."""
    _check(covariance)
    return _iterate(score, n, levels, M, 0.0, pilot, covariance, directions, rng)


def _check(covariance: str, rho: float = 0.5) -> None:
    if covariance not in {"full", "diagonal", "projected"}:
        raise ValueError(
            f"covariance must be 'full', 'diagonal' or 'projected', got {covariance!r}."
        )
    if not 0 < rho < 1:
        raise ValueError(f"rho must lie strictly between 0 and 1, got {rho}.")


def _standard(n: int) -> Gaussian:
    return Gaussian(np.zeros(_checks.count(n, "n")), Projection.identity(n))


def _restrict(cov: FloatArray, covariance: Covariance, guide: FloatArray) -> Projection:
    """``guide`` is one vector to project on, or orthonormal columns."""
    if covariance == "full":
        return spectrum(cov)
    if covariance == "diagonal":
        return Projection(np.eye(len(cov)), np.diag(cov))
    return project_on_mean(cov, guide) if guide.ndim == 1 else project_on(cov, guide)


def _iterate(
    score: PointFunction,
    n: int,
    levels: Sequence[float | None],
    M: int,
    rho: float,
    pilot: int,
    covariance: Covariance,
    directions: ArrayLike | None,
    rng: Seed,
) -> Iterator[Step]:
    rng, proposal = np.random.default_rng(rng), _standard(n)
    M, pilot = _checks.count(M, "M"), _checks.count(pilot, "pilot", least=2)
    guide = np.empty(0) if directions is None else np.asarray(directions, dtype=float)
    if directions is not None:
        project_on(np.eye(n), guide)  # refuses bad directions before any work

    def draw(size: int) -> tuple[FloatArray, FloatArray]:
        x = proposal.sample(size, rng)
        y = np.asarray(score(x), dtype=float)
        if y.shape != (size,) or np.isnan(y).any():
            raise ValueError(f"score must return {size} numbers, none NaN; got shape {y.shape}.")
        return x, y

    def above(x: FloatArray, y: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
        x = x[y > level]
        if len(x) < 2:
            raise CollapseError(f"{len(x)} of {len(y)} points exceed the level {level:.4g}.")
        return x, Weights(standard_logpdf(x) - proposal.logpdf(x)).normalised

    for level in levels:
        needs_guide = covariance == "projected" and directions is None
        if level is None or needs_guide:
            x, y = draw(pilot)
            if level is None:
                level = float(np.sort(y)[max(int((1 - rho) * pilot) - 1, 0)])
            if needs_guide:
                x, weights = above(x, y, level)
                guide = weights @ x
        x, weights = above(*draw(M), level)
        mean = weights @ x
        cov = ((x - mean).T * weights) @ (x - mean)
        try:
            proposal = Gaussian(mean, _restrict(cov, covariance, guide))
        except ValueError as error:
            raise CollapseError(
                f"The fit at level {level:.4g} rests on {1 / (weights @ weights):.1f} effective "
                f"points in dimension {n}. Raise M, or use covariance='projected'."
            ) from error
        yield Step(level, proposal)
