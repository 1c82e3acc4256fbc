"""Finding the directions that matter, from the order of the outputs alone.

Using only ranks makes the fit blind to units, outliers and any increasing change of scale.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from projis._adaptive.proposal import Frame
from projis._adaptive.ridge import Regression, Ridge, project, radii
from projis._checks import FloatArray, Mask

MOST_DIRECTIONS = 20
#: Up to this dimension every direction is kept, so that no region can hide across them.
KEEP_ALL = 4
#: Up to this dimension, a fit in all directions at once is tried as well.
TRY_ALL = 16
#: One point in this many is held out, to judge new directions and to measure the noise.
HOLD_OUT = 6
#: A direction must cut the held-out error by this share, and by this many standard errors.
LEAST_GAIN, SIGNIFICANCE = 0.025, 1.5
#: The number of bumps, and the penalties on them from which the held-out points choose.
BUMPS, STIFFNESSES = 28, (1e-6, 1e-4, 1e-2, 1.0)
#: Below the first relative error a fit is as good as exact; above the second, we search harder.
EXACT, ROUGH = 1e-3, 0.2


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A function that orders points nearly as the model does.

    ``values`` are its own at the fitted points. ``marks`` is its value at each point's rank:
    the model's output, on the surrogate's scale. ``noise`` is the error on that scale.
    """

    ridge: Ridge
    frame: Frame
    values: FloatArray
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


def _match(scores: FloatArray, values: FloatArray) -> FloatArray:
    """Deal the sorted ``values`` out in the order of ``scores``. Ties keep their own order."""
    marks = np.empty(len(values))
    marks[np.lexsort((values, scores))] = np.sort(values)
    return marks


def _orthonormal(axes: FloatArray) -> FloatArray:
    q, r = np.linalg.qr(axes)
    return q * np.where(np.diag(r) < 0, -1, 1)


class _Fit:
    """One round of fitting: the points, their split, and their current marks."""

    def __init__(
        self,
        x: FloatArray,
        radius: FloatArray,
        scores: FloatArray,
        marks: FloatArray,
        weights: FloatArray,
        rng: np.random.Generator,
    ) -> None:
        self.x, self.radius, self.scores, self.marks, self.rng = x, radius, scores, marks, rng
        self.held: Mask = np.arange(len(x)) % HOLD_OUT == 0
        self.kept = ~self.held
        self.held_points = x[self.held], radius[self.held]
        self.held_weights = weights[self.held] / weights[self.held].sum()
        self.regression = Regression(
            x[self.kept], radius[self.kept], weights[self.kept], STIFFNESSES[1]
        )
        # Bumps sit at these points, which favour the places that carry weight.
        self.sites = x[np.argsort(rng.standard_exponential(len(x)) / np.sqrt(weights))[:BUMPS]]

    def refine(self, axes: FloatArray, steps: int) -> Ridge:
        count = min(BUMPS, len(self.x) // 20) if axes.size else 0
        centres = project(axes, self.sites[:count]).T
        return self.regression.refine(axes, centres, self.marks[self.kept], steps)

    def errors(self, ridge: Ridge) -> FloatArray:
        return self.held_weights * (self.marks[self.held] - ridge(*self.held_points)) ** 2

    def error(self, ridge: Ridge) -> float:
        return float(np.sqrt(self.errors(ridge).sum()))

    def settle(self, ridge: Ridge, cycles: int, steps: int = 5, enough: float = 0.8) -> Ridge:
        """Alternate between the marks and the fit, until that stops paying."""
        fits = {}
        for self.regression.stiffness in STIFFNESSES:
            fits[self.regression.stiffness] = self.refine(ridge.axes, 0)
        self.regression.stiffness = min(
            fits, key=lambda s: np.sqrt(self.errors(fits[s])).sum() / s**0.01
        )
        ridge = fits[self.regression.stiffness]
        error = self.errors(ridge).sum()
        for _ in range(cycles):
            marks = _match(self.scores, ridge(self.x, self.radius))
            if not marks.std() > 1e-6:
                break
            self.marks = (marks - marks.mean()) / marks.std()
            ridge = self.refine(_orthonormal(ridge.axes), steps)
            before, error = error, self.errors(ridge).sum()
            if error > enough * before:
                break
        return ridge

    def _better(self, larger: Ridge, smaller: Ridge) -> bool:
        # Absolute errors, because a test on squares is at the mercy of one point.
        old, new = np.sqrt(self.errors(smaller)), np.sqrt(self.errors(larger))
        gain = np.mean(old - new)
        return bool(
            gain
            > max(SIGNIFICANCE * np.std(old - new) / np.sqrt(len(old)), LEAST_GAIN * old.mean())
        )

    def shrink(self, ridge: Ridge, needed: Callable[[FloatArray], bool]) -> Ridge | None:
        """The fit without its flattest direction, unless the held-out points need that one."""
        slopes = self.regression.solve(ridge.axes, ridge.centres, self.marks[self.kept])[2]
        values, vectors = np.linalg.eigh((slopes * self.regression.weights) @ slopes.T)
        gradients = ridge.axes @ vectors * np.sqrt(np.maximum(values, 0))
        axes = np.linalg.svd(gradients, full_matrices=False)[0]
        if needed(axes[:, -1]):
            return None
        smaller = self.refine(axes[:, :-1], 3)
        return None if self._better(ridge, smaller) else smaller

    def grow(self, ridge: Ridge, hints: list[FloatArray], thorough: bool) -> Ridge | None:
        """The fit with one more direction, if the held-out points support it."""
        axes = _orthonormal(ridge.axes)
        residuals = self.marks[self.kept] - ridge(self.regression.x, self.regression.radius)
        candidates = self.regression.suggestions(axes, residuals, self.rng) + hints
        starts = [self.refine(_orthonormal(np.column_stack([axes, d])), 0) for d in candidates]
        starts.sort(key=lambda start: self.errors(start).sum())
        for start in starts[: 3 if thorough else 1]:
            turned = self.refine(start.axes, 25 if thorough else 8)
            best = min(start, turned, key=lambda fit: self.errors(fit).sum())
            if self._better(best, ridge):
                return best
        return None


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
    if previous is not None and (values := previous(x)).std() > 1e-6:
        marks = _match(scores, (values - values.mean()) / values.std())
        distance = abs(marks - marks[scores >= level].min())
        weights = 1 / (1 + (distance / (np.quantile(distance, 0.5) + 1e-9)) ** 2)
    axes = np.column_stack([axes, *forced])
    if span is not None:
        x, axes, hints = x @ span, span.T @ axes, [span.T @ hint for hint in hints]
    most = min(MOST_DIRECTIONS, x.shape[1])
    axes = np.eye(x.shape[1]) if x.shape[1] <= KEEP_ALL else _orthonormal(axes[:, :most])

    def keep(direction: FloatArray) -> bool:
        return needed(direction if span is None else span @ direction)

    work = _Fit(x.astype(np.float32), radius, scores, marks, weights, rng)
    ridge = work.settle(work.refine(axes, 8), 3) if axes.size else work.refine(axes, 0)
    spread = np.sqrt(np.cov(work.marks, aweights=weights))
    while (k := ridge.axes.shape[1]) < most and work.error(ridge) > EXACT * spread:
        rough = k == 0 or work.error(ridge) > ROUGH * spread
        if k * k > len(x) / 4 or (larger := work.grow(ridge, hints, thorough=rough)) is None:
            break
        ridge = work.settle(larger, 3)
        if k and (
            same := work.shrink(ridge, keep)
        ):  # the gain came from turning the old directions
            ridge = same
            break
    # Directions that matter only together escape a search that adds one at a time.
    whole = x.shape[1]
    if (
        ridge.axes.shape[1] < whole <= min(TRY_ALL, np.sqrt(len(x)))
        and work.error(ridge) > EXACT * spread
    ):
        marks, stiffness, error = work.marks, work.regression.stiffness, work.error(ridge)
        full = work.settle(work.refine(np.eye(whole), 0), 3, steps=0)
        if work.error(full) < 0.6 * error:
            ridge = full
        else:
            work.marks, work.regression.stiffness = marks, stiffness
    while x.shape[1] > KEEP_ALL and ridge.axes.shape[1] > 1 and not forced:
        if (smaller := work.shrink(ridge, keep)) is None:
            break
        ridge = smaller

    if polish and ridge.axes.shape[1] > 1 and work.error(ridge) > EXACT * spread / 3:
        ridge = work.settle(ridge, 6, steps=15, enough=0.92)

    values = ridge(work.x, radius)
    marks = _match(scores, values)
    noise = _noise(
        values[work.held], marks[work.held], work.held_weights, marks[scores >= level].min()
    )
    ridge = Regression(work.x, radius, weights, work.regression.stiffness).solve(
        ridge.axes, ridge.centres, marks
    )[0]
    marks = _match(scores, values := ridge(work.x, radius))
    axes = ridge.axes if span is None else span @ ridge.axes
    near = np.sqrt(np.cov(values, aweights=weights))
    radial = axes.shape[1] < n and abs(ridge.coefficients[1]) > max(
        0.01 * near, 3 * noise / np.sqrt(weights.sum())
    )
    frame = Frame(_orthonormal(axes), bool(radial))
    return Surrogate(Ridge(axes, ridge.centres, ridge.coefficients), frame, values, marks, noise)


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
