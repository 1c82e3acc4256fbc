"""Choosing the directions of a ridge function, with some of its points as the judge."""

from dataclasses import dataclass

import numpy as np

from projis._checks import FloatArray, Indices
from projis._estimator.core.surrogates.base import Surrogate, Training
from projis._estimator.core.surrogates.ranks import Ordered, Ranks, nearness
from projis._estimator.core.surrogates.ridge.regression import Regression, Ridge, project, radii
from projis._estimator.ranks import match, normal_scores
from projis.projection import ell

#: There are at most so many directions, and so many points for each product of two.
MOST_DIRECTIONS, POINTS_PER_TERM = 20, 4
#: A fit needs so many points for each input, and takes at most the second number, or so many for
#: each input if that is more.
LEAST_PER_INPUT, ROOM, ROOM_PER_INPUT = 2.0, 3000, 4
#: One point in so many is the judge.
JUDGING = 6
#: Further directions must cut the error by this share, and by this many standard errors.
LEAST_GAIN, SIGNIFICANCE = 0.025, 1.5
#: The most bumps, with one for so many points; and the penalties on them to choose from.
BUMPS, POINTS_PER_BUMP, STIFFNESSES = 28, 20, (1e-6, 1e-4, 1e-2, 1.0)
#: Below the first relative error a fit is as good as exact. Above the second, all candidates for
#: a new direction are tried, and not only the most promising.
EXACT, ROUGH = 2e-3, 0.2
#: The steps in turning the directions: when they are known, and when some are new.
SETTLING, SEARCHING = 8, 20
#: One point in so many is among the highest. They single out a direction if its ℓ exceeds this.
HIGHEST, UNUSUAL = 5, 0.7
#: Responses and fit alternate at most so often, while each time leaves this share of the error.
CYCLES, PAYING = 5, 0.92


def _orthonormal(axes: FloatArray) -> FloatArray:
    return np.linalg.qr(axes)[0]


class _Search:
    """The points, and their present responses: the scores on the scale of the fit."""

    def __init__(
        self,
        training: Training,
        responses: FloatArray,
        weights: FloatArray,
        rng: np.random.Generator,
    ) -> None:
        self.x, self.scores, self.rng = training.x.astype(np.float32), training.scores[:, 0], rng
        self.radius, self.responses, self.weights = radii(training.x), responses, weights
        self.judges = np.arange(len(self.x)) % JUDGING == 0
        kept = self.kept = ~self.judges
        self.regression = Regression(self.x[kept], self.radius[kept], weights[kept], STIFFNESSES[1])
        order = np.argsort(rng.standard_exponential(len(weights)) / np.sqrt(weights))
        self.sites = self.x[order[: min(BUMPS, len(weights) // POINTS_PER_BUMP)]]

    def turned(self, axes: FloatArray, steps: int) -> Ridge:
        """The fit after so many steps from these directions."""
        axes = _orthonormal(axes)
        centres = project(axes, self.sites if axes.size else self.sites[:0]).T
        return self.regression.refine(axes, centres, self.responses[self.kept], steps)

    def refined(self, ridge: Ridge, steps: int) -> Ridge:
        """The same after so many more steps. Its axes keep their lengths, which suit its bumps."""
        return self.regression.refine(ridge.axes, ridge.centres, self.responses[self.kept], steps)

    def errors(self, ridge: Ridge) -> FloatArray:
        """The judges' weighted absolute errors. A test on squares is at the mercy of one point."""
        rows = self.judges
        misses = abs(self.responses[rows] - ridge(self.x[rows], self.radius[rows]))
        return misses * np.sqrt(self.weights[rows] / self.weights[rows].mean())

    def error(self, ridge: Ridge) -> float:
        return float(self.errors(ridge).mean())

    def is_better(self, larger: Ridge, smaller: Ridge) -> bool:
        gains = self.errors(smaller) - self.errors(larger)
        stderr = gains.std() / np.sqrt(len(gains))
        least = max(SIGNIFICANCE * stderr, LEAST_GAIN * self.error(smaller))
        return bool(gains.mean() > least)

    def settled(self, ridge: Ridge) -> Ridge:
        """Alternate between the responses and the fit, until that stops paying."""
        errors = {}
        for self.regression.stiffness in STIFFNESSES:
            errors[self.regression.stiffness] = self.error(self.refined(ridge, 0))
        self.regression.stiffness = min(errors, key=errors.__getitem__)
        error = min(errors.values())
        for _ in range(CYCLES):
            if not (responses := match(self.scores, ridge(self.x, self.radius))).std() > 1e-6:
                break
            self.responses = (responses - responses.mean()) / responses.std()
            before, error = error, self.error(ridge := self.refined(ridge, SETTLING))
            if error > PAYING * before or error < EXACT:
                break
        return ridge

    def _unusual(self, axes: FloatArray) -> FloatArray:
        """Across the ``axes``, the directions of large ℓ for the points with the highest scores."""
        top = self.x[np.argsort(self.scores)[-len(self.x) // HIGHEST :]].astype(float)
        if len(top) < POINTS_PER_TERM * len(axes):
            return axes[:, :0]
        across = np.linalg.qr(axes, mode="complete")[0][:, axes.shape[1] :]
        squares, turn = np.linalg.eigh(across.T @ (top.T @ top) @ across / len(top))
        gains = ell(np.maximum(squares, 1e-9))
        return across @ turn[:, np.argsort(-gains)[: (gains > UNUSUAL).sum()]]

    def grown(self, ridge: Ridge, room: int) -> Ridge | None:
        """The fit with more directions, if the judges support it. Some matter only together."""
        axes, regression = _orthonormal(ridge.axes), self.regression
        residuals = self.responses[self.kept] - ridge(regression.x, regression.radius)
        singles = [
            self.turned(np.c_[axes, d], 0)
            for d in regression.suggestions(axes, residuals, self.rng)
        ]
        singles.sort(key=self.error)
        tried = singles if self.error(ridge) > ROUGH else singles[:1]
        starts = [start.axes for start in tried]
        if len(axes) <= room:
            starts.append(np.eye(len(axes)))
        elif self.error(ridge) > ROUGH / 2:
            spikes = (
                regression.spikes(axes, pull, self.rng) for pull in (residuals, abs(residuals))
            )
            starts += [np.c_[axes, more][:, :room] for more in spikes if more.shape[1] > 1]
        if (unusual := self._unusual(axes)).size:
            starts.insert(0, np.c_[axes, unusual][:, :room])
        found = (self.turned(start, SEARCHING) for start in starts)
        return next((larger for larger in found if self.is_better(larger, ridge)), None)

    def shrunk(self, ridge: Ridge) -> Ridge | None:
        """The fit without its flattest direction, unless the judges need that one."""
        slopes = self.regression.solve(ridge.axes, ridge.centres, self.responses[self.kept])[2]
        gradients = ridge.axes @ (slopes * self.regression.roots)
        axes = np.linalg.svd(gradients, full_matrices=False)[0][:, : len(slopes) - 1]
        smaller = self.turned(axes, SETTLING // 2)
        return None if self.is_better(ridge, smaller) else smaller

    def run(self, axes: FloatArray) -> Ridge:
        """Refine the ``axes``, add directions while they help, and drop those that do not."""
        room = min(MOST_DIRECTIONS, len(axes), int(np.sqrt(len(self.x) / POINTS_PER_TERM)) + 1)
        ridge = self.settled(self.turned(axes, SETTLING)) if axes.size else self.turned(axes, 0)
        while ridge.axes.shape[1] < room and self.error(ridge) > EXACT:
            if (larger := self.grown(ridge, room)) is None:
                break
            ridge = self.settled(larger)
        while ridge.axes.shape[1] > 1 and (smaller := self.shrunk(ridge)):
            ridge = smaller
        whole = Regression(self.x, self.radius, self.weights, self.regression.stiffness)
        return whole.refine(ridge.axes, ridge.centres, self.responses, SETTLING // 2)


@dataclass(frozen=True, eq=False)
class RidgeSurrogate(Ordered):
    """One output, in the order that the ``ridge`` gives it."""

    ridge: Ridge

    def values(self, x: FloatArray) -> FloatArray:
        return self.ridge(x, radii(x))[:, None]

    def slopes(self, x: FloatArray, columns: Indices) -> FloatArray:
        return self.ridge.gradients(x)


def fit(
    training: Training, last: Surrogate | None, rng: np.random.Generator
) -> RidgeSurrogate | None:
    """Start from the last fit's directions, and take most care near the level."""
    n = training.x.shape[1]
    if (
        len(training := training.at_most(max(ROOM, ROOM_PER_INPUT * n)))
        < LEAST_PER_INPUT * n + POINTS_PER_BUMP
    ):
        return None
    scores, weights = training.scores[:, 0], np.ones(len(training))
    axes: FloatArray = np.empty((n, 0))
    responses, ranks = normal_scores(scores), Ranks(training.scores.T)
    if isinstance(last, RidgeSurrogate) and (values := last.values(training.x)[:, 0]).std() > 1e-6:
        axes, responses = last.ridge.axes, match(scores, (values - values.mean()) / values.std())
        weights = nearness(ranks, responses[None], training.levels)[0] * len(training)
    ridge = _Search(training, responses, weights, rng).run(axes)
    if not (values := ridge(training.x, radii(training.x))[None]).std() > 1e-6:
        return None
    return RidgeSurrogate(*Ordered.calibrated(training, ranks, values), ridge)
