"""A test case from any bounded φ, by plain rejection from f."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, stats

from projis import _checks
from projis._checks import FloatArray, Seed
from projis._progress import progress_bar
from projis.cases._case import Case, pad, until_enough

#: Numbers drawn at a time, which bounds the memory.
CHUNK = 500_000
#: Accepted points needed per active coordinate before the moments mean anything.
HITS_PER_COORDINATE = 20


def from_function(
    phi: Callable[[FloatArray], ArrayLike],
    n: int,
    *,
    active: int | None = None,
    bound: float = 1.0,
    draws: int = 2_000_000,
    name: str = "custom",
    rng: Seed = None,
) -> Case:
    """Make a test case from your own integrand.

    Parameters
    ----------
    phi : callable
        Maps an array of shape (points, active) to one value in [0, bound] per point.
    n : int
        The dimension.
    active : int, optional
        φ depends on the first ``active`` coordinates only, which makes rejection cheaper.
    bound : float
        An upper bound on φ. The default suits an indicator.
    draws : int
        Monte Carlo draws for E, m* and Σ*; their errors are reported in the case. A mean that
        cannot be told from zero is set to zero.
    name, rng
        The name of the case, and the seed of those draws.

    Examples
    --------
    >>> case = from_function(lambda x: abs(x[:, 0]) > 2, 30, active=1, rng=0)
    >>> round(case.value, 2), case.sample(4).shape
    (0.05, (4, 30))
    """
    n, draws = _checks.count(n, "n"), _checks.count(draws, "draws")
    active = n if active is None else _checks.count(active, "active")
    if active > n:
        raise ValueError(f"active must be at most n = {n}, got {active}.")
    bound, rows = _checks.positive(bound, "bound"), max(CHUNK // active, active + 1)

    def checked(x: FloatArray) -> FloatArray:
        values = np.asarray(phi(x[:, :active].copy()), dtype=float)
        if values.shape not in {(len(x),), (len(x), 1)}:
            raise ValueError(
                f"phi must return one value per row: got shape {values.shape} for {len(x)} points."
            )
        if (wrong := values[~((values >= 0) & (values <= bound))]).size:
            raise ValueError(
                f"phi must lie between 0 and bound = {bound:g}, but it returned {wrong[0]:g}."
            )
        return values.ravel()

    def log_phi(x: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.log(checked(x))

    def accepted(rng: np.random.Generator) -> FloatArray:
        x = rng.standard_normal((rows, active))
        return x[bound * rng.random(rows) < checked(x)]

    rng, rounds = np.random.default_rng(rng), -(-draws // rows)
    hits, first, second, fourth = 0, np.zeros(active), np.zeros((active, active)), np.zeros(active)
    with progress_bar(rounds, f"{name}: moments") as bar:
        for _ in range(rounds):
            x = accepted(rng)
            hits, first, second = hits + len(x), first + x.sum(axis=0), second + x.T @ x
            fourth += np.square(x * x).sum(axis=0)
            bar.update()
    if hits < HITS_PER_COORDINATE * active:
        raise ValueError(
            f"Only {hits} of {rounds * rows:,} draws were accepted, and "
            f"{HITS_PER_COORDINATE * active} are needed: phi is never or too rarely positive. "
            "Check phi, raise draws, or lower bound."
        )
    share, mean = hits / (rounds * rows), first / hits
    cov = second / hits - np.outer(mean, mean)
    if hits * mean @ np.linalg.solve(cov, mean) < stats.chi2.isf(1e-4, active):
        mean = np.zeros(active)
    return Case(
        name,
        bound * share,
        np.r_[mean, np.zeros(n - active)],
        linalg.block_diag(cov, np.eye(n - active)),
        log_phi,
        lambda size, rng: pad(until_enough(size, lambda: accepted(rng)), n, rng),
        value_error=bound * float(np.sqrt(share * (1 - share) / (rounds * rows))),
        moment_error=float(np.sqrt(max(fourth.max(), second.max())) / hits),
    )
