"""An output that is a sum of a function of each input, such as a count, or nearly such a sum.

Tilted by that sum, f is still a product over the inputs, each with a histogram of its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, ndimage, optimize, special

from projis._checks import FloatArray, Indices
from projis._estimator.core.learned import Fit, Training
from projis._estimator.core.proposals.base import Blend, Proposal
from projis._estimator.core.proposals.frame import Frame
from projis._estimator.core.proposals.tilts import in_batches
from projis._estimator.ranks import match, nearness
from projis.weights import Weights

#: Each axis is cut into cells of this width, out to this distance. The outermost have no end.
WIDTH, REACH = 0.1, 5.0
CELLS = round(2 * REACH / WIDTH)
CENTRES = WIDTH * (np.arange(CELLS) + 0.5) - REACH
BORDERS = special.ndtr(np.r_[-np.inf, CENTRES[1:] - WIDTH / 2, np.inf])
MASSES = np.diff(BORDERS)
#: An input's function is a shape that it shares with others, which may change from cell to cell,
#: plus a broken line of its own with these knots.
KNOTS = np.array([-3.0, -1.5, -0.5, 0.5, 1.5, 3.0])
#: The most coefficients for the inputs' own lines, and the points needed for each.
MOST_TERMS, POINTS_PER_TERM = 400, 2
#: The penalties that are tried on those lines; and that on the steps of a shared shape.
PENALTIES, SMOOTHING = (0.3, 3, 30, 300, 1e5), 3.0
#: A penalty on a shared shape's own size, only to keep the equations solvable.
LEAST_PENALTY = 1e-2
#: A plane shows which inputs matter if its slopes are this many times their noise, in square.
#: Their scatter about the mean is believed only beyond the second multiple of the noise.
SIGNIFICANT, SHRINKAGE = 2, 1.5
#: The strongest tilt that is tried.
STRONGEST = 30
#: Responses and fit alternate this many times.
CYCLES = 3
#: A histogram of the hits is smoothed over this many cells, and each starts with this many hits.
BANDWIDTH, PRIOR_HITS = 1.0, 3.0
#: The tilt is used at these multiples of its strength, in these shares.
STAGE = (0.7, 1.1), np.array([0.4, 0.6])
FINAL = (0.7, 1.0), np.array([0.2, 0.8])


def _cells(x: FloatArray) -> Indices:
    return np.clip(x / WIDTH + CELLS / 2, 0, CELLS - 1).astype(np.int32)


def _lookup(table: FloatArray, x: FloatArray) -> FloatArray:
    """Σ over the inputs of ``table`` at that input's row and cell."""
    flat, starts = table.astype(np.float32).ravel(), CELLS * np.arange(len(table), dtype=np.int32)
    return in_batches(lambda x: flat.take(_cells(x) + starts).sum(axis=1), x, len(table))


def _tilted(logs: FloatArray) -> FloatArray:
    """The chance of each cell, when f is multiplied by exp(``logs``)."""
    return special.softmax(logs + np.log(MASSES), axis=1)


@dataclass(frozen=True, eq=False)
class Product(Proposal):
    """Independent inputs. Input i is in cell c with ``chances[i, c]``, and follows f within it."""

    chances: FloatArray

    @cached_property
    def frame(self) -> Frame:
        mean = self.chances @ CENTRES + 1e-9
        return Frame(mean[:, None] / np.linalg.norm(mean))

    def place(self, uniforms: FloatArray, rng: np.random.Generator) -> FloatArray:
        drawn = rng.random((len(self.chances), len(uniforms)))
        for row, chances in zip(drawn, self.chances, strict=True):
            row[:] = np.interp(row, np.r_[0, np.cumsum(chances)], BORDERS)
        return special.ndtri(drawn.clip(1e-16, 1 - 1e-16)).T

    def log_ratio(self, x: FloatArray) -> FloatArray:
        return _lookup(np.log(MASSES / self.chances), x)


@dataclass(frozen=True, eq=False)
class Sum(Fit):
    """``table`` holds each input's function, cell by cell; and ``tilt``, its log(g / f)."""

    table: FloatArray
    tilt: FloatArray

    @property
    def work(self) -> int:
        return 8 * len(self.table)

    def __call__(self, x: FloatArray) -> FloatArray:
        return _lookup(self.table, x)

    def proposal(self, final: bool, rng: np.random.Generator) -> Blend:
        strengths, shares = FINAL if final else STAGE
        return Blend(tuple(Product(_tilted(s * self.tilt) + 1e-30) for s in strengths), shares)


def fit(training: Training, previous: Fit | None, rng: np.random.Generator) -> Sum | None:
    """An additive regression, and then the tilt by it that is closest to the hits."""
    if training.x.shape[0] < POINTS_PER_TERM * training.x.shape[1]:
        return None
    cells, weights = _cells(training.x), nearness(training.indices, training.edge)
    loadings = _loadings(training.x, training.indices, weights)
    table = _regress(training, cells, weights, loadings)

    hits = Weights(training.log_weights[training.hits])
    wanted = hits.normalised @ _lookup(table, training.x[training.hits])

    def excess(strength: float) -> float:
        return float((_tilted(strength * table) * table).sum() - wanted)

    if not excess(0) < 0 < excess(STRONGEST):
        return None
    tilt = optimize.brentq(excess, 0, STRONGEST, xtol=1e-3) * table
    # What the regression misses still shows in the histogram of the hits, pooled over inputs.
    for loading in loadings:
        if not loading.any():
            continue
        say = loading / np.average(loading, weights=loading)
        pooled = np.outer(hits.effective_size * hits.normalised, say).ravel()
        seen = np.bincount(cells[training.hits].ravel(), pooled, CELLS)
        expected = hits.effective_size * say @ _tilted(tilt)
        seen, expected = (
            ndimage.gaussian_filter1d(np.array([seen, expected]), BANDWIDTH) + PRIOR_HITS
        )
        tilt = tilt + np.outer(say, np.log(seen / expected))
    return Sum(table, tilt)


def _loadings(x: FloatArray, responses: FloatArray, weights: FloatArray) -> FloatArray:
    """The sizes with which the inputs take each shared shape: one for loads, one for resistances.

    They are the slopes of a plane, shrunk towards their mean as far as noise explains them.
    """
    features = np.column_stack([x, np.ones(len(x))]) * np.sqrt(weights)[:, None]
    inverse = np.linalg.inv(features.T @ features + np.eye(features.shape[1]))
    plane = inverse @ (np.sqrt(weights) * responses @ features)
    residuals = np.sqrt(weights) * responses - features @ plane
    slopes, noise = plane[:-1], residuals.var() * np.diag(inverse)[:-1].mean()
    if slopes @ slopes < SIGNIFICANT * noise * len(slopes):
        return np.ones((1, len(slopes)))
    loadings = np.maximum([slopes, -slopes], 0)
    for loading in loadings:
        if (mine := loading > 0).any():
            mean, kept = (
                loading[mine].mean(),
                max(1 - SHRINKAGE * noise / (loading[mine].var() + 1e-30), 0),
            )
            loading[mine] = mean + kept * (loading[mine] - mean)
    return loadings / loadings.max()


def _regress(
    training: Training, cells: Indices, weights: FloatArray, loadings: FloatArray
) -> FloatArray:
    size, n = cells.shape
    places = (cells + CELLS * np.arange(size)[:, None]).ravel()
    shared = [np.bincount(places, np.tile(row, size), size * CELLS) for row in loadings]
    lines = np.array([np.interp(CENTRES, KNOTS, unit) for unit in np.eye(len(KNOTS))]).T
    if lines.shape[1] * n > min(MOST_TERMS, size / POINTS_PER_TERM):
        lines = CENTRES[:, None] / 2
    own = lines.astype(np.float32)[cells].reshape(size, -1)
    features = np.hstack([*(part.reshape(size, -1) for part in shared), own], dtype=np.float32)
    features -= np.average(features, axis=0, weights=weights).astype(np.float32)
    roots = np.sqrt(weights).astype(np.float32)
    features *= roots[:, None]
    gram, common = (features.T @ features).astype(float), CELLS * len(loadings)
    steps, bends = np.diff(np.eye(CELLS), axis=0), np.diff(np.eye(CELLS), 2, axis=0)
    rough = SMOOTHING * (steps.T @ steps + bends.T @ bends) + LEAST_PENALTY * np.eye(CELLS)
    gram[:common, :common] += np.kron(np.eye(len(loadings)), rough)

    centred = roots * (training.indices - np.average(training.indices, weights=weights))
    first_pulls = centred.astype(np.float32) @ features

    # The penalty is the one under which the responses are most likely.
    def solved(penalty: float) -> tuple[float, tuple[FloatArray, bool]]:
        diagonal = np.r_[np.zeros(common), np.full(own.shape[1], penalty)]
        factor = linalg.cho_factor(gram + np.diag(diagonal), check_finite=False)
        explained = first_pulls @ linalg.cho_solve(factor, first_pulls, check_finite=False)
        unexplained = centred @ centred - explained
        complexity = 2 * np.log(np.diag(factor[0])).sum() - own.shape[1] * np.log(penalty)
        return size * np.log(max(unexplained, 1e-9)) + complexity, factor

    factor, responses = min(map(solved, PENALTIES), key=lambda pair: pair[0])[1], training.indices
    for _ in range(CYCLES):
        pulls = (roots * responses).astype(np.float32) @ features
        coefficients = linalg.cho_solve(factor, pulls, check_finite=False)
        responses = match(training.scores, features @ coefficients.astype(np.float32) / roots)
        responses *= training.indices.std() / (responses.std() + 1e-9)
    shapes = coefficients[:common].reshape(-1, CELLS)
    return loadings.T @ shapes + coefficients[common:].reshape(n, -1) @ lines.T
