"""Finding the directions that matter, from the order of the outputs alone.

Using only ranks makes the fit blind to units, outliers and any increasing change of scale.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from projis._adaptive.proposal import Frame
from projis._adaptive.ridge import Regression, Ridge, radii
from projis._adaptive.search import Search, match, orthonormal
from projis._checks import FloatArray


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A function that orders points nearly as the model does.

    ``marks`` is, for each point of the fit, the surrogate's value at that point's rank:
    the model's output, on the surrogate's scale. ``noise`` is the error on that scale.
    """

    ridge: Ridge
    frame: Frame
    marks: FloatArray
    noise: float

    def __call__(self, x: FloatArray) -> FloatArray:
        return self.ridge(x, radii(np.einsum("ij,ij->i", x, x), x.shape[1]))

    def in_frame(self, coordinates: FloatArray) -> FloatArray:
        """The value at coordinates of the frame."""
        (n, k), across = self.frame.directions.shape, self.frame.across
        z, rest = coordinates[:, :k], np.full(len(coordinates), float(across))
        if self.frame.radial:  # Wilson and Hilferty's approximation to the chi-squared quantile
            rest *= (
                np.maximum(1 - 2 / (9 * across) + coordinates[:, k] * np.sqrt(2 / (9 * across)), 0)
                ** 3
            )
        squares = np.einsum("ij,ij->i", z, z) + rest
        return self.ridge.at(self.ridge.axes.T @ self.frame.directions @ z.T, radii(squares, n))


def fit(
    x: FloatArray,
    scores: FloatArray,
    level: float,
    previous: Surrogate | None,
    rng: np.random.Generator,
    *,
    hints: list[FloatArray],
    forced: list[FloatArray],
    needed: Callable[[FloatArray], bool],
    polish: bool,
    span: FloatArray | None = None,
) -> Surrogate:
    """Fit the order of ``scores``, with most care near ``level``.

    The directions of ``previous`` and the ``forced`` ones are kept and refined. More are added
    while they help, ``hints`` among the candidates; idle ones are dropped unless ``needed``.
    With ``span``, all lie in that subspace.
    """
    n = x.shape[1]
    radius = radii(np.einsum("ij,ij->i", x, x), n)
    marks = special.ndtri(stats.rankdata(scores) / (len(x) + 1))
    axes = np.empty((n, 0)) if previous is None else previous.frame.directions
    weights = np.ones(len(x))
    if previous is not None and (values := _scale(previous, x, marks)).std() > 1e-6:
        marks = match(scores, (values - values.mean()) / values.std())
        distance = abs(marks - marks[scores >= level].min())
        weights = 1 / (1 + (distance / (np.quantile(distance, 0.5) + 1e-9)) ** 2)
    forced = [direction - axes @ (direction @ axes) for direction in forced]
    axes = np.column_stack([axes, *forced])
    if span is not None:
        x, axes, hints = x @ span, span.T @ axes, [span.T @ hint for hint in hints]

    def keep(direction: FloatArray) -> bool:
        direction = direction if span is None else span @ direction
        return needed(direction) or any((direction @ d) ** 2 > 0.1 * (d @ d) for d in forced)

    work = Search(x.astype(np.float32), radius, scores, marks, weights, rng)
    ridge = work.run(axes, hints, keep, polish)

    values = ridge(work.x, radius)
    marks = match(scores, values)
    noise = _noise(
        values[work.held], marks[work.held], work.held_weights, marks[scores >= level].min()
    )
    ridge = Regression(work.x, radius, weights, work.regression.stiffness).solve(
        ridge.axes, ridge.centres, marks
    )[0]
    marks = match(scores, values := ridge(work.x, radius))
    axes = ridge.axes if span is None else span @ ridge.axes
    near = np.sqrt(np.cov(values, aweights=weights))
    radial = axes.shape[1] < n and abs(ridge.coefficients[1]) > max(
        0.01 * near, 3 * noise / np.sqrt(weights.sum())
    )
    frame = Frame(orthonormal(axes), bool(radial))
    return Surrogate(Ridge(axes, ridge.centres, ridge.coefficients), frame, marks, noise)


def _scale(previous: Surrogate, x: FloatArray, marks: FloatArray) -> FloatArray:
    """Values to deal out as marks: the last surrogate's, or a plane's if that orders as well.

    A curved fit can flatten where it extrapolates, and would hand that on from stage to stage.
    """
    z = x @ previous.frame.directions
    z -= z.mean(axis=0)
    plane, curved, ranks = z @ np.linalg.lstsq(z, marks)[0], previous(x), stats.rankdata(marks)
    flat, bent = (abs(stats.rankdata(values) - ranks).mean() for values in (plane, curved))
    return plane if flat <= 1.1 * bent + 0.1 else curved


def _noise(values: FloatArray, marks: FloatArray, weights: FloatArray, level: float) -> float:
    """The held-out error, raised if need be to explain which points passed the level.

    Tied outputs leave no residual, so for them only the second measure works.
    """
    errors = abs(marks - values)
    typical = 1.5 * np.quantile(errors, 0.5, weights=weights, method="inverted_cdf")
    trials = (np.maximum(typical, 1.25 * weights @ errors) + 1e-6) * np.geomspace(1, 30, 24)
    margins = np.where(marks >= level, values - level, level - values)
    likelihoods = np.log(special.ndtr(margins / trials[:, None]) + 1e-3).sum(axis=1)
    return float(trials[np.argmax(likelihoods)])
