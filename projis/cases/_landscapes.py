"""Energies on a box whose integrals are known from quadrature."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from projis import _checks
from projis._checks import FloatArray, PointFunction

#: Gauss–Legendre nodes per axis; enough for 1e-9 at the temperatures of the book.
NODES = 400


@dataclass(frozen=True, eq=False)
class Landscape:
    """An energy on a box.

    Attributes
    ----------
    name, energy, bounds
        A label; a function of an array of shape (points, n); one (low, high) row per coordinate.
    minima, hessians : ndarray
        The local minima of the energy, whether inside the box or not, and its Hessians there.
    log_integral : callable
        Maps β to the logarithm of the integral of exp(−β energy) over the box.
    """

    name: str
    energy: PointFunction
    bounds: FloatArray
    minima: FloatArray
    hessians: FloatArray
    log_integral: Callable[[float], float]


def _rule(low: float, high: float) -> tuple[FloatArray, FloatArray]:
    nodes, weights = special.roots_legendre(NODES)
    return low + (nodes + 1) * (high - low) / 2, np.log(weights * (high - low) / 2)


def double_well(n: int = 1) -> Landscape:
    """(x₁² − 1)² + x₁/4 on [−1.2, 2], plus xᵢ² + xᵢ⁴/4 on [−0.3, 2] for each further coordinate."""
    n = _checks.count(n, "n")
    bounds = np.array([(-1.2, 2.0)] + [(-0.3, 2.0)] * (n - 1))
    wells, side = (
        np.polynomial.Polynomial([1, 0.25, -2, 0, 1]),
        np.polynomial.Polynomial([0, 0, 1, 0, 0.25]),
    )
    bottoms = np.sort(wells.deriv().roots().real)[[0, 2]]

    def log_integral(beta: float) -> float:
        (x, log_dx), (y, log_dy) = _rule(*bounds[0]), _rule(-0.3, 2.0)
        first, other = log_dx - beta * wells(x), log_dy - beta * side(y)
        return float(special.logsumexp(first) + (n - 1) * special.logsumexp(other))

    return Landscape(
        "double well" + (f", n = {n}" if n > 1 else ""),
        lambda x: wells(x[:, 0]) + side(x[:, 1:]).sum(axis=1),
        bounds,
        np.outer(bottoms, np.eye(n)[0]),
        np.array([np.diag([wells.deriv(2)(x), *[2.0] * (n - 1)]) for x in bottoms]),
        log_integral,
    )


def muller_brown(*, cut: bool = False) -> Landscape:
    """The surface of Müller and Brown (1979). With ``cut``, the box slices its deepest well."""
    heights = np.array([-200.0, -100, -170, 15])
    centres = np.array([[1, 0], [0, 0.5], [-0.5, 1.5], [-1, 1]])
    a, b, c = np.array([[-1, -1, -6.5, 0.7], [0, 0, 11, 0.6], [-10, -10, -6.5, 0.7]])
    forms = np.array([[2 * a, b], [b, 2 * c]]).transpose(2, 0, 1)
    bounds = np.array([(-0.55, 0.7), (0, 1.45)] if cut else [(-1.5, 1.2), (-0.2, 2)])

    def terms(x: FloatArray) -> FloatArray:
        dx, dy = x[:, :1] - centres[:, 0], x[:, 1:] - centres[:, 1]
        return heights * np.exp(a * dx**2 + b * dx * dy + c * dy**2)

    def derivatives(x: FloatArray) -> tuple[FloatArray, FloatArray]:
        values, slopes = terms(x[None])[0], np.einsum("tij,tj->ti", forms, x - centres)
        return values @ slopes, np.tensordot(
            values, forms + slopes[:, :, None] * slopes[:, None], 1
        )

    def log_integral(beta: float) -> float:
        (x, log_dx), (y, log_dy) = _rule(*bounds[0]), _rule(*bounds[1])
        grid = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
        return float(
            special.logsumexp(np.add.outer(log_dx, log_dy).ravel() - beta * terms(grid).sum(1))
        )

    guesses = [(-0.56, 1.44), (0.62, 0.03), (-0.05, 0.47)]
    minima = np.array([optimize.root(derivatives, guess, jac=True).x for guess in guesses])
    return Landscape(
        "Müller–Brown" + (", cut" if cut else ""),
        lambda x: terms(x).sum(axis=1),
        bounds,
        minima,
        np.array([derivatives(x)[1] for x in minima]),
        log_integral,
    )
