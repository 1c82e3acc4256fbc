"""Choosing the directions of a ridge function, with held-out points as the judge."""

from collections.abc import Callable

import numpy as np

from projis._checks import FloatArray, Mask
from projis._estimator.core.methods.ridge.regression import Regression, Ridge, project
from projis._estimator.ranks import HOLD_OUT, match

MOST_DIRECTIONS = 20
#: Up to this dimension every direction is kept, so that no region can hide across them.
KEEP_ALL = 4
#: A direction must cut the held-out error by this share, and by this many standard errors.
LEAST_GAIN, SIGNIFICANCE = 0.025, 1.5
#: The number of bumps, and the penalties on them from which the held-out points choose.
BUMPS, STIFFNESSES = 28, (1e-6, 1e-4, 1e-2, 1.0)
#: Below the first relative error a fit is as good as exact; above the second, we search harder.
EXACT, ROUGH = 1e-3, 0.2
#: There is a bump for at most one in this many points; and of two stiffnesses that fit alike,
#: this power of the stiffness favours the higher.
POINTS_PER_BUMP, STIFFER = 20, 0.01
#: Steps in turning the axes: to compare two fits, to settle one, to start one, to polish one, and
#: for several new directions or a thorough search.
COMPARING, SETTLING, STARTING, POLISHING, LEAPING, THOROUGH = 3, 5, 8, 15, 20, 25
#: Responses and fit alternate this many times, while each cuts the squared error to this share.
CYCLES, PAYING = 3, 0.8
POLISHING_CYCLES, POLISHING_PAYS = 6, 0.92
#: The candidates for a new direction that a thorough search tries.
CANDIDATES = 3
#: Several directions at once must cut the error to this share; all n of them, to the second.
LEAP_GAIN, WHOLE_GAIN = 0.95, 0.6
#: There are at least this many points for each product of two directions.
POINTS_PER_TERM = 4
#: An output is graded if no value is taken by one point in this many.
TIES = 4


def orthonormal(axes: FloatArray) -> FloatArray:
    q, r = np.linalg.qr(axes)
    return q * np.where(np.diag(r) < 0, -1, 1)


class Search:
    """One round of fitting: the points, their split, and their current responses."""

    def __init__(
        self,
        x: FloatArray,
        radius: FloatArray,
        scores: FloatArray,
        responses: FloatArray,
        weights: FloatArray,
        rng: np.random.Generator,
    ) -> None:
        self.x, self.radius, self.scores, self.responses, self.rng = (
            x,
            radius,
            scores,
            responses,
            rng,
        )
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
        count = min(BUMPS, len(self.x) // POINTS_PER_BUMP) if axes.size else 0
        centres = project(axes, self.sites[:count]).T
        return self.regression.refine(axes, centres, self.responses[self.kept], steps)

    def errors(self, ridge: Ridge) -> FloatArray:
        return self.held_weights * (self.responses[self.held] - ridge(*self.held_points)) ** 2

    @property
    def spread(self) -> float:
        return (
            float(np.sqrt(np.cov(self.responses[self.kept], aweights=self.regression.weights)))
            + 1e-12
        )

    def error(self, ridge: Ridge) -> float:
        return float(np.sqrt(self.errors(ridge).sum()))

    def settle(
        self, ridge: Ridge, cycles: int = CYCLES, steps: int = SETTLING, enough: float = PAYING
    ) -> Ridge:
        """Alternate between the responses and the fit, until that stops paying."""
        fits = {}
        for self.regression.stiffness in STIFFNESSES:
            fits[self.regression.stiffness] = self.refine(ridge.axes, 0)
        self.regression.stiffness = min(
            fits, key=lambda s: np.sqrt(self.errors(fits[s])).sum() / s**STIFFER
        )
        ridge = fits[self.regression.stiffness]
        error = self.errors(ridge).sum()
        for _ in range(cycles):
            responses = match(self.scores, ridge(self.x, self.radius))
            if not responses.std() > 1e-6:
                break
            self.responses = (responses - responses.mean()) / responses.std()
            ridge = self.refine(orthonormal(ridge.axes), steps)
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
        slopes = self.regression.solve(ridge.axes, ridge.centres, self.responses[self.kept])[2]
        values, vectors = np.linalg.eigh((slopes * self.regression.weights) @ slopes.T)
        gradients = ridge.axes @ vectors * np.sqrt(np.maximum(values, 0))
        axes = np.linalg.svd(gradients, full_matrices=False)[0]
        if needed(axes[:, -1]):
            return None
        smaller = self.refine(axes[:, :-1], COMPARING)
        # The second test gives both fits the same start and the same effort.
        missed = self._better(ridge, smaller) and self._better(
            self.refine(axes, COMPARING), smaller
        )
        return None if missed else smaller

    def grow(self, ridge: Ridge, hints: list[FloatArray], thorough: bool) -> Ridge | None:
        """The fit with one more direction, if the held-out points support it."""
        axes = orthonormal(ridge.axes)
        residuals = self.responses[self.kept] - ridge(self.regression.x, self.regression.radius)
        candidates = self.regression.suggestions(axes, residuals, self.rng) + hints
        starts = [self.refine(orthonormal(np.column_stack([axes, d])), 0) for d in candidates]
        starts.sort(key=lambda start: self.errors(start).sum())
        for start in starts[: CANDIDATES if thorough else 1]:
            turned = self.refine(start.axes, THOROUGH if thorough else STARTING)
            best = min(start, turned, key=lambda fit: self.errors(fit).sum())
            if self._better(best, ridge):
                return best
        return None

    def leap(self, ridge: Ridge) -> Ridge | None:
        """The fit with several more directions, which may matter only together."""
        n, room = self.x.shape[1], min(MOST_DIRECTIONS, int(np.sqrt(len(self.x))))
        axes, starts = orthonormal(ridge.axes), []
        if axes.shape[1] < n <= room:
            starts.append(self.refine(np.eye(n), 0))
        elif self.error(ridge) > ROUGH * self.spread / 2:
            residuals = self.responses[self.kept] - ridge(self.regression.x, self.regression.radius)
            for pull in residuals, abs(residuals):
                spikes = self.regression.spikes(axes, pull, self.rng)[
                    :, : max(room - axes.shape[1], 0)
                ]
                if spikes.shape[1] > 1:
                    starts.append(
                        self.refine(orthonormal(np.column_stack([axes, spikes])), LEAPING)
                    )
        if not starts:
            return None
        responses, stiffness, error = self.responses, self.regression.stiffness, self.error(ridge)
        larger = min(starts, key=self.error)
        whole = larger.axes.shape[1] == n
        if whole or self._better(larger, ridge):
            larger = self.settle(larger, steps=0 if whole else 2 * SETTLING)
            if self.error(larger) < (WHOLE_GAIN if whole else LEAP_GAIN) * error:
                return larger
        self.responses, self.regression.stiffness = responses, stiffness
        return None

    def run(
        self,
        axes: FloatArray,
        hints: list[FloatArray],
        needed: Callable[[FloatArray], bool],
        polish: bool,
    ) -> Ridge:
        """Refine ``axes``, add directions while they help, and drop those that do not."""
        n = self.x.shape[1]
        axes = np.eye(n) if n <= KEEP_ALL else orthonormal(axes[:, : min(MOST_DIRECTIONS, n)])
        ridge = self.settle(self.refine(axes, STARTING)) if axes.size else self.refine(axes, 0)
        while (k := ridge.axes.shape[1]) < min(MOST_DIRECTIONS, n) and k * k <= len(
            self.x
        ) / POINTS_PER_TERM:
            error = self.error(ridge) / self.spread
            if (
                error < EXACT
                or (larger := self.grow(ridge, hints, k == 0 or error > ROUGH)) is None
            ):
                break
            ridge = self.settle(larger)
            if k and (same := self.shrink(ridge, needed)):
                ridge = same  # the gain came from turning the old directions
                break
            if k and self.error(ridge) > error * self.spread:
                break
        # Tied points take any responses, so they would agree with any number of directions.
        graded = np.unique(self.scores, return_counts=True)[1].max() < len(self.x) / TIES
        if graded and self.error(ridge) > 10 * EXACT * self.spread:
            ridge = self.leap(ridge) or ridge
        while n > KEEP_ALL and ridge.axes.shape[1] > 1 and (smaller := self.shrink(ridge, needed)):
            ridge = smaller
        if polish and ridge.axes.shape[1] > 1 and self.error(ridge) > EXACT * self.spread / 3:
            ridge = self.settle(ridge, POLISHING_CYCLES, POLISHING, POLISHING_PAYS)
        return ridge
