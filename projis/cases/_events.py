"""Events with exact probabilities, on which the adaptive method is tested and benchmarked."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import integrate, special, stats

from projis._checks import FloatArray, PointFunction
from projis.cases._parabola import parabola
from projis.cases._portfolio import portfolio

tail = stats.norm.sf


@dataclass(frozen=True, eq=False)
class RareEvent:
    """``model`` of ``n`` standard normals exceeds ``threshold`` with probability ``value``."""

    model: PointFunction
    n: int
    threshold: float
    value: float


def hidden(
    score: Callable[..., FloatArray], k: int, n: int, threshold: float, value: float
) -> RareEvent:
    """A score of k coordinates, along directions that are turned at random in n dimensions."""
    axes = np.linalg.qr(np.random.default_rng([k, n]).standard_normal((n, k)))[0]
    return RareEvent(lambda x: score(*(x @ axes).T), n, threshold, float(value))


def mean_over(
    law: Callable[[float], float], function: Callable[[float], float], low: float, high: float
) -> float:
    """The integral of ``law`` times ``function``."""
    return integrate.quad(
        lambda t: law(t) * function(t), low, high, epsabs=0, epsrel=1e-10, limit=200
    )[0]


def _four_branch(a: FloatArray, b: FloatArray) -> FloatArray:
    curved = 3 + 0.1 * (a - b) ** 2 - abs(a + b) / np.sqrt(2)
    return -np.minimum(curved, 7 / np.sqrt(2) - abs(a - b))


def _defaults(x: FloatArray) -> FloatArray:
    shock = special.gammaincinv(6, special.ndtr(np.minimum(x[:, 1:2], 8))) / 6
    return (0.25 * x[:, :1] + 3 * np.sqrt(1 - 0.25**2) * x[:, 2:] >= 5 * np.sqrt(shock)).sum(axis=1)


@cache
def events() -> dict[str, RareEvent]:
    """The twelve test functions that the chapter "Beside other tools" defines."""
    normal = stats.norm.pdf

    def total(x: FloatArray) -> FloatArray:
        return x.sum(axis=1) / np.sqrt(x.shape[1])

    branches = 2 * tail(3.5) + mean_over(normal, lambda t: 2 * tail(3 + 0.2 * t * t), -3.5, 3.5)
    return {
        "linear": RareEvent(total, 100, 3, tail(3)),
        "linear, rarer": RareEvent(total, 100, 5, tail(5)),
        "linear, n = 1000": RareEvent(total, 1000, 3, tail(3)),
        "parabola": hidden(lambda a, b, c: a - 25 * b**2 - 30 * c**2, 3, 100, 1, parabola().value),
        "portfolio": RareEvent(_defaults, 102, 25, portfolio().value),
        "two-sided": RareEvent(lambda x: abs(total(x)), 100, 3.5, 2 * tail(3.5)),
        "four-branch": hidden(_four_branch, 2, 100, 0, branches),
        "paraboloid": RareEvent(
            lambda x: x[:, 0] - 0.1 * np.einsum("ij,ij->i", x[:, 1:], x[:, 1:]),
            100,
            -4.5,
            mean_over(stats.chi2(99).pdf, lambda t: tail(0.1 * t - 4.5), 0, 300),
        ),
        "exponentials": RareEvent(
            lambda x: -special.log_ndtr(-x).sum(axis=1), 100, 140, stats.gamma.sf(140, 100)
        ),
        "chi-squared": RareEvent(
            lambda x: np.einsum("ij,ij->i", x, x), 100, 160, stats.chi2.sf(160, 100)
        ),
        "maximum": RareEvent(lambda x: x.max(axis=1), 100, 4.5, 1 - (1 - tail(4.5)) ** 100),
        "misleading": hidden(
            lambda a, b: np.maximum(a - 5, 8 * (b - 3.8)),
            2,
            100,
            0,
            1 - (1 - tail(5)) * (1 - tail(3.8)),
        ),
    }
