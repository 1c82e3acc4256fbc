"""The kernel of a process, and the choice of its parameters by the probability of the data.

No library is used. scikit-learn learns neither a warp of the output nor scales for the inputs,
and GPyTorch and GPflow, which could, bring a framework many times the size of this package.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from projis._checks import FloatArray
from projis._estimator.core.methods.process.coordinates import SCALES
from projis._estimator.core.methods.process.warp import LIMITS, Warp, candidates

#: Normal priors on logarithms: the mean, and the standard deviation. They are for the shares of
#: the rough part, the plane and the noise beside the smooth part; and for the rough part's rate.
SHARES = np.array([[-4.0, 5.0], [0.0, 2.5], [-16.0, 6.0], [0.5, 1.0]])
#: The logarithm of a weight is a sum of four terms: one for all, one for its input, one for its
#: scale, and its own. The first has this mean, and they have these standard deviations.
USUAL_WEIGHT, FOR_ALL, FOR_INPUT, FOR_SCALE, FOR_ITSELF = -3.5, 1.5, 1.2, 2.5, 1.0
#: Some further coordinates run obliquely, since a resonance or a kink seldom follows an axis.
#: Their slopes have the second number as their prior standard deviation, and start at the third.
OBLIQUE, SLOPE_SPREAD, FIRST_SLOPE = 2, 0.15, 0.1
#: The noise is never below this share of the prior variance, which keeps the matrix definite.
JITTER = 1e-12
#: The parameters stay within so many standard deviations of their priors.
BOUND = 6.0


@dataclass(frozen=True, eq=False)
class Kernel:
    """exp(−d²/2) + ``rough`` (1 + r) exp(−r) + ``plane`` t·t′ + 1, with r = ``rate`` d.

    Here t and t′ are the coordinates of two points, and d is their distance. ``parameters`` are
    the terms of the weights and the other four numbers, in units in which their prior is N(0, I).
    """

    parameters: FloatArray
    warp: Warp

    @classmethod
    def usual(cls, n: int, scale: int | None = None) -> "Kernel":
        """The mode of the prior; or that, leaning to one ``scale`` for all the inputs."""
        parameters = np.zeros(len(SHARES) + (n + 1) * (SCALES + 1))
        if scale is not None:
            parameters[len(SHARES) : len(SHARES) + SCALES] = np.eye(SCALES)[scale] * 1.5 - 1
        slopes = FIRST_SLOPE * np.cos(np.arange(n * OBLIQUE) ** 2)  # any that are not alike
        return cls(np.r_[parameters, slopes], Warp(0, 0))

    @property
    def _dimension(self) -> int:
        return (len(self.parameters) - len(SHARES) - SCALES - 1) // (SCALES + 1 + OBLIQUE)

    @cached_property
    def shares(self) -> FloatArray:
        """``rough``, ``plane``, the noise, and ``rate``."""
        return np.exp(SHARES[:, 0] + SHARES[:, 1] * self.parameters[: len(SHARES)])

    @cached_property
    def weights(self) -> FloatArray:
        """The weight of each scale (row) in each input's coordinate (column)."""
        terms = self.parameters[len(SHARES) : -self._dimension * OBLIQUE].reshape(-1, SCALES + 1)
        logs = USUAL_WEIGHT + FOR_ALL * terms[0, -1] + FOR_SCALE * terms[0, :-1]
        logs = logs + FOR_INPUT * terms[1:, -1:] + FOR_ITSELF * terms[1:, :-1]
        return np.exp(np.minimum(logs, BOUND)).T

    @cached_property
    def slopes(self) -> FloatArray:
        """A column for each oblique coordinate: its slopes along the inputs' own coordinates."""
        slopes = self.parameters[-self._dimension * OBLIQUE :].reshape(-1, OBLIQUE)
        return SLOPE_SPREAD * slopes / self.weights.sum(axis=0)[:, None]

    def extended(self, own: FloatArray) -> FloatArray:
        """The inputs' own coordinates, followed by the oblique ones."""
        return np.hstack([own, own @ self.slopes])

    def variances(self, t: FloatArray) -> FloatArray:
        """The kernel of each point with itself, without the noise."""
        return 2 + self.shares[0] + self.shares[1] * np.einsum("pi,pi->p", t, t)

    def parts(self, first: FloatArray, second: FloatArray) -> tuple[FloatArray, ...]:
        """The products t·t′, the smooth part, r, and exp(−r)."""
        products = first @ second.T
        exponents = products - np.einsum("pi,pi->p", first, first)[:, None] / 2
        exponents -= np.einsum("pi,pi->p", second, second) / 2
        np.clip(exponents, -300, 0, out=exponents)
        r = np.sqrt(-2 * self.shares[3] ** 2 * exponents)
        return products, np.exp(exponents, out=exponents), r, np.exp(-r)

    def __call__(self, first: FloatArray, second: FloatArray) -> FloatArray:
        products, matrix, r, decay = self.parts(first, second)
        r += 1
        r *= decay
        r *= self.shares[0]
        products *= self.shares[1]
        matrix += r
        matrix += products
        matrix += 1
        return matrix

    def whitener(self, t: FloatArray, matrix: FloatArray | None = None) -> FloatArray:
        """The inverse of the Cholesky factor of the covariance of noisy outputs at ``t``."""
        matrix = self(t, t) if matrix is None else matrix
        jitter, diagonal = JITTER * matrix.diagonal(), matrix.diagonal() + self.shares[2]
        while True:
            np.fill_diagonal(matrix, diagonal + jitter)
            factor, failed = lapack.dpotrf(matrix, lower=True)
            if not failed and (factor.diagonal() ** 2 > jitter / 2).all():  # or rounding rules
                return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
            jitter = 100 * jitter


class Evidence:
    """Outputs ``y``, at points whose values on every scale are ``scaled[scale, point, input]``.

    ``zero`` is the y at which the model's own output is 0.
    """

    def __init__(self, scaled: FloatArray, y: FloatArray, zero: float = 0.0) -> None:
        self.scaled, self.y, self.zero = scaled, y, zero

    def _coordinates(self, kernel: Kernel) -> FloatArray:
        return kernel.extended(np.einsum("kpi,ki->pi", self.scaled, kernel.weights))

    def best_warp(self, kernel: Kernel) -> Kernel:
        """The kernel with the best of many warps, its own among them."""
        warps = [kernel.warp, *candidates(self.y, self.zero)]
        values = np.array([warp(self.y) for warp in warps])
        values -= values.mean(axis=1, keepdims=True)
        squares = np.square(values @ kernel.whitener(self._coordinates(kernel)).T).sum(axis=1)
        costs = len(self.y) / 2 * np.log(squares + 1e-300) + [warp.cost(self.y) for warp in warps]
        return replace(kernel, warp=warps[np.argmin(costs)])

    def loss(self, flat: FloatArray) -> tuple[float, FloatArray]:
        """Minus the log of evidence times prior, at the best amplitude; and its gradient."""
        kernel, size = Kernel(flat[2:], Warp(*flat[:2])), len(self.y)
        (rough, plane, noise, rate), t = kernel.shares, self._coordinates(kernel)
        products, smooth, r, decay = kernel.parts(t, t)
        matern = (1 + r) * decay
        whitener = kernel.whitener(t, smooth + rough * matern + plane * products + 1)
        values = kernel.warp(self.y)
        white = whitener @ (values - values.mean())
        variance, alpha = white @ white / size + 1e-300, white @ whitener
        loss = size / 2 * np.log(variance) - np.log(whitener.diagonal()).sum()
        loss += kernel.warp.cost(self.y) + kernel.parameters @ kernel.parameters / 2

        # The derivative of the loss by each entry of the matrix, and from that by all else.
        by_entry = (whitener.T @ whitener - np.outer(alpha, alpha / variance)) / 2
        decay *= by_entry
        links = by_entry * smooth + rough * rate**2 * decay
        by_t = 2 * ((links + plane * by_entry) @ t - links.sum(axis=1)[:, None] * t)
        by_own, by_oblique = np.hsplit(by_t, [-OBLIQUE])
        by_own = by_own + by_oblique @ kernel.slopes.T
        totals = kernel.weights.sum(axis=0)[:, None]
        by_slope = t[:, :-OBLIQUE].T @ by_oblique / totals
        by_weight = np.einsum("kpi,pi->ik", self.scaled, by_own)
        by_weight -= (by_slope * kernel.slopes).sum(axis=1, keepdims=True)
        by_weight *= kernel.weights.T
        by_share = [
            rough * np.vdot(by_entry, matern),
            plane * np.vdot(by_entry, products),
            noise * by_entry.trace(),
            -rough * np.vdot(decay, r * r),
        ]
        by_term = np.empty((len(by_weight) + 1, SCALES + 1))
        by_term[0] = *FOR_SCALE * by_weight.sum(axis=0), FOR_ALL * by_weight.sum()
        by_term[1:, :-1], by_term[1:, -1] = FOR_ITSELF * by_weight, FOR_INPUT * by_weight.sum(1)
        by_warp = kernel.warp.gradient(self.y, (alpha - alpha.mean()) / variance)
        by_kernel = np.r_[SHARES[:, 1] * by_share, by_term.ravel(), SLOPE_SPREAD * by_slope.ravel()]
        by_kernel += kernel.parameters
        return loss / size, np.r_[by_warp, by_kernel] / size

    def improve(self, kernel: Kernel, steps: int) -> tuple[float, Kernel]:
        """The loss after so many steps of L-BFGS from ``kernel``, and where they end."""
        flat = np.r_[kernel.warp.place, kernel.warp.log_width, kernel.parameters]
        limits = np.r_[LIMITS, np.full(len(kernel.parameters), BOUND)]
        found = optimize.minimize(
            self.loss, flat.clip(-limits, limits), jac=True, method="L-BFGS-B",
            bounds=optimize.Bounds(-limits, limits),
            options={"maxiter": steps, "maxfun": 3 * steps // 2, "maxcor": 20, "maxls": 8},
        )  # fmt: skip
        return found.fun, Kernel(found.x[2:], Warp(*found.x[:2]))
