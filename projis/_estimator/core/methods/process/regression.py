"""A Gaussian process for one output."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from projis._checks import FloatArray, PointFunction
from projis._estimator.core.methods.process.coordinates import SCALES, Coordinates
from projis._estimator.core.methods.process.evidence import JITTER, Evidence, Kernel

#: Steps of the search for a kernel: from the last one, and from a fresh start.
STEPS, FRESH_STEPS = 20, 40
#: Fresh starts are made whenever the points have grown by this factor. They lean to these scales:
#: the normal scores, and the physical values.
GROWTH, STARTS = 1.8, (0, SCALES - 1)
#: Kernels are computed this many entries at a time, which fit in a processor's cache.
PIECE = 16_000
#: An error of up to this many standard deviations is as expected.
EXPECTED = 6
#: Outputs are cut off at this multiple of their typical size.
LARGEST = 1e12
#: Outputs are rounded to this many binary digits. A model's last digits may depend on how its
#: batch is cut among the workers, and the search for a kernel would magnify them.
BITS = 26
#: Added to a spread, so that outputs which are all alike still have a process.
TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Process:
    """The warped output is positive beyond its threshold, and is given in units of its spread."""

    coordinates: Coordinates
    kernel: Kernel
    x: FloatArray
    #: The outputs less the threshold, over ``unit``.
    y: FloatArray
    unit: float
    #: The number of points at the last fresh start.
    started_at: int

    @cached_property
    def _table(self) -> FloatArray:
        return np.einsum("kig,ki->ig", self.coordinates.tables, self.kernel.weights)

    def _place(self, x: FloatArray) -> FloatArray:
        return self.kernel.extended(self.coordinates.read(self._table, x))

    @cached_property
    def _t(self) -> FloatArray:
        return self._place(self.x)

    @cached_property
    def _whitener(self) -> FloatArray:
        return self.kernel.whitener(self._t)

    @cached_property
    def _spread(self) -> float:
        values = self.kernel.warp(self.y)
        return float(values.std() + 2.0**-BITS * abs(values).max() + TINY)

    @cached_property
    def _solution(self) -> tuple[float, FloatArray, float]:
        """The prior mean, the weights of the points, and the prior's amplitude."""
        values = self.kernel.warp(self.y) / self._spread
        white = self._whitener @ (values - values.mean())
        return values.mean(), white @ self._whitener, white @ white / len(white) + TINY

    @property
    def noise(self) -> float:
        """The variance of the part of an output that no other point says anything about."""
        return float(self._solution[2] * self.kernel.shares[2])

    def warped(self, excess: FloatArray) -> FloatArray:
        """Outputs less the threshold, on the scale of the predictions."""
        known = np.where(
            np.isinf(excess), np.sign(excess) * abs(self.y).max(), _over(excess, self.unit)
        )
        return self.kernel.warp(known) / self._spread

    def moved(self, rise: float) -> "Process":
        """The same process, for a threshold that is higher by ``rise``."""
        kernel = replace(self.kernel, warp=self.kernel.warp.moved(rise / self.unit))
        return replace(self, kernel=kernel, y=self.y - rise / self.unit)

    def unwarped(self, values: FloatArray) -> FloatArray:
        """The reverse of ``warped``."""
        return self.unit * self.kernel.warp.inverse(values * self._spread)

    def _in_pieces(self, function: PointFunction, x: FloatArray) -> FloatArray:
        t, size = self._place(x), max(PIECE // len(self.x), 1)
        return np.concatenate([function(t[i : i + size]) for i in range(0, max(len(t), 1), size)])

    def mean(self, x: FloatArray) -> FloatArray:
        """The prediction at each point."""
        prior, weights, _ = self._solution
        return prior + self._in_pieces(lambda t: self.kernel(t, self._t) @ weights, x)

    def predict(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The prediction, and its standard deviation."""
        prior, weights, amplitude = self._solution

        def both(t: FloatArray) -> FloatArray:
            links = self.kernel(t, self._t)
            white = blas.dtrmm(1.0, self._whitener, links.T, lower=True)
            left = self.kernel.variances(t) - np.einsum("qp,qp->p", white, white)
            return np.column_stack([links @ weights, left])

        means, left = self._in_pieces(both, x).T
        return prior + means, np.sqrt(amplitude * np.maximum(left, JITTER) + self.noise)

    def interpolation(self, x: FloatArray) -> FloatArray:
        """A row for each point: the weights of the fitted points' values in its prediction."""
        weights = self.kernel(self._place(x), self._t) @ self._whitener.T @ self._whitener
        return weights + (1 - weights.sum(axis=1, keepdims=True)) / len(self.x)

    def covariance(self, x: FloatArray) -> FloatArray:
        """That of the errors of the predictions at these points, without the noise."""
        t = self._place(x)
        white = self.kernel(t, self._t) @ self._whitener.T
        return self._solution[2] * (self.kernel(t, t) - white @ white.T)


def _over(excess: FloatArray, unit: float) -> FloatArray:
    with np.errstate(over="ignore"):
        return np.clip(excess / unit, -LARGEST, LARGEST)


def _rounded(values: FloatArray) -> FloatArray:
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.round(mantissas * 2**BITS), exponents - BITS)


def fit(
    coordinates: Coordinates,
    x: FloatArray,
    excess: FloatArray,
    zero: float,
    last: Process | None,
    is_resting: bool = False,
) -> Process:
    """``excess`` is the output less its threshold, and ``zero`` that of an output of 0.

    An infinite output counts as the furthest seen.

    The points begin with those of the ``last`` process. If that ``is_resting``, it keeps its kernel
    while the new points are as expected, which saves time.
    """
    finite = excess[np.isfinite(excess)]
    excess = excess.clip(finite.min(initial=-1e-300), finite.max(initial=1e-300))
    unit = (
        last.unit
        if last
        else float(_rounded(np.array(np.median(abs(excess)) or abs(excess).max())))
    )
    y = _rounded(np.round(_over(excess, unit) * 2**BITS) / 2**BITS)
    if last and is_resting:
        means, sds = last.predict(x[len(last.x) :])
        if (abs(last.warped(excess[len(last.x) :]) - means) < EXPECTED * sds).all():
            return Process(coordinates, last.kernel, x, y, unit, last.started_at)
    evidence = Evidence(
        coordinates.read(coordinates.tables, x), y, float(_over(np.array(zero), unit))
    )
    found = [evidence.improve(evidence.best_warp(last.kernel), STEPS)] if last else []
    started_at = last.started_at if last else 0
    if len(x) >= GROWTH * started_at:
        started_at, starts = len(x), [Kernel.usual(x.shape[1], scale) for scale in STARTS]
        found += [evidence.improve(evidence.best_warp(start), FRESH_STEPS) for start in starts]
    return Process(coordinates, min(found, key=lambda pair: pair[0])[1], x, y, unit, started_at)
