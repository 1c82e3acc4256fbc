"""A ridge function that orders the points as the model does: its directions matter."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from projis._checks import FloatArray
from projis._estimator.core.methods.ridge.regression import Regression, Ridge, radii
from projis._estimator.core.methods.ridge.search import Search, orthonormal
from projis._estimator.core.proposals.frame import Frame
from projis._estimator.ranks import match, nearness, normal_scores

#: A direction is one of the forced ones if their squared cosine exceeds this.
FORCED = 0.1
#: The radius is a coordinate if its slope is this share of the spread near the level, and this
#: many standard errors.
RADIAL_SHARE, RADIAL_ERRORS = 0.01, 3
#: A plane orders as well as a curved fit if its mean error in rank is within this factor and sum.
FLAT_FACTOR, FLAT_SLACK = 1.1, 0.1
#: A normal standard deviation, over the median and the mean of the absolute errors.
OVER_MEDIAN, OVER_MEAN = 1.5, 1.25
#: The factors by which the noise may be raised, and the chance that a point defies any noise.
RAISES, DEFIANT = np.geomspace(1, 30, 24), 1e-3


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A function that orders points nearly as the model does.

    ``responses`` is, for each point of the fit, the surrogate's value at that point's rank:
    the model's output, on the surrogate's scale. ``noise`` is the error on that scale.
    """

    ridge: Ridge
    frame: Frame
    responses: FloatArray
    noise: float

    @property
    def roughness(self) -> float:
        """The noise, as a share of the spread of the responses."""
        return self.noise / (self.responses.std() + 1e-12)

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
    responses = normal_scores(scores)
    axes = np.empty((n, 0)) if previous is None else previous.frame.directions
    weights: FloatArray = np.ones(len(x))
    if previous is not None and (values := _scale(previous, x, responses)).std() > 1e-6:
        responses = match(scores, (values - values.mean()) / values.std())
        weights = nearness(responses, responses[scores >= level].min())
    forced = [direction - axes @ (direction @ axes) for direction in forced]
    axes = np.column_stack([axes, *forced])
    if span is not None:
        x, axes, hints = x @ span, span.T @ axes, [span.T @ hint for hint in hints]

    def keep(direction: FloatArray) -> bool:
        direction = direction if span is None else span @ direction
        return needed(direction) or any((direction @ d) ** 2 > FORCED * (d @ d) for d in forced)

    work = Search(x.astype(np.float32), radius, scores, responses, weights, rng)
    ridge = work.run(axes, hints, keep, polish)

    values = ridge(work.x, radius)
    responses = match(scores, values)
    noise = _noise(
        values[work.held], responses[work.held], work.held_weights, responses[scores >= level].min()
    )
    ridge = Regression(work.x, radius, weights, work.regression.stiffness).solve(
        ridge.axes, ridge.centres, responses
    )[0]
    responses = match(scores, values := ridge(work.x, radius))
    axes = ridge.axes if span is None else span @ ridge.axes
    near = np.sqrt(np.cov(values, aweights=weights))
    radial = axes.shape[1] < n and abs(ridge.coefficients[1]) > max(
        RADIAL_SHARE * near, RADIAL_ERRORS * noise / np.sqrt(weights.sum())
    )
    frame = Frame(orthonormal(axes), bool(radial))
    return Surrogate(Ridge(axes, ridge.centres, ridge.coefficients), frame, responses, noise)


def _scale(previous: Surrogate, x: FloatArray, responses: FloatArray) -> FloatArray:
    """Values for the responses: the last surrogate's, or a plane's if that orders as well.

    A curved fit can flatten where it extrapolates, and would hand that on from stage to stage.
    """
    z = x @ previous.frame.directions
    z -= z.mean(axis=0)
    plane, curved, ranks = (
        z @ np.linalg.lstsq(z, responses)[0],
        previous(x),
        stats.rankdata(responses),
    )
    flat, bent = (abs(stats.rankdata(values) - ranks).mean() for values in (plane, curved))
    return plane if flat <= FLAT_FACTOR * bent + FLAT_SLACK else curved


def _noise(values: FloatArray, responses: FloatArray, weights: FloatArray, level: float) -> float:
    """The held-out error, raised if need be to explain which points passed the level.

    Tied outputs leave no residual, so for them only the second measure works.
    """
    errors = abs(responses - values)
    typical = OVER_MEDIAN * np.quantile(errors, 0.5, weights=weights, method="inverted_cdf")
    trials = (np.maximum(typical, OVER_MEAN * weights @ errors) + 1e-6) * RAISES
    margins = np.where(responses >= level, values - level, level - values)
    likelihoods = np.log(special.ndtr(margins / trials[:, None]) + DEFIANT).sum(axis=1)
    return float(trials[np.argmax(likelihoods)])
