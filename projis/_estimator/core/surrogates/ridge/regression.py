"""A smooth function of a few directions and of the radius, fitted by variable projection."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import linalg, optimize

from projis._checks import FloatArray

#: A relative penalty on the polynomial, only to keep the equations solvable.
POLYNOMIAL_PENALTY = 1e-9
#: Beyond this dimension, whole curvature matrices cost too much.
DENSE = 250
#: The blocks of the Krylov space that stands in for them.
KRYLOV = 12
#: Two ridges that keep the whitening stable: for each point, and for the points' total size.
WHITENING_RIDGE, WHITENING_FLOOR = 0.003, 1e-5
#: Turning stops once a step gains less than this share, or a line search takes this many trials.
TOLERANCE, TRIALS = 1e-3 / 2, 5
#: Residuals count up to about this many times their root mean square.
OUTLYING = 3


@cache
def _pairs(k: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(k)


def _features(z: FloatArray, radius: FloatArray, centres: FloatArray) -> FloatArray:
    """Rows: 1, the radius, z, its products, and a multiquadric bump at each centre."""
    (i, j), k = _pairs(len(z)), len(z)
    features = np.empty((2 + k + len(i) + len(centres), z.shape[1]))
    features[0], features[1], features[2 : 2 + k] = 1, radius, z
    np.multiply(z[i], z[j], out=features[2 + k : 2 + k + len(i)])
    bumps = features[2 + k + len(i) :]
    np.dot(-2 * centres, z, out=bumps)
    bumps += np.einsum("kp,kp->p", z, z)
    bumps += 1 + np.einsum("ck,ck->c", centres, centres)[:, None]
    np.sqrt(bumps, out=bumps)
    return features


def radii(x: FloatArray) -> FloatArray:
    """Squared norms, standardised under f."""
    return (np.einsum("pi,pi->p", x, x) - x.shape[1]) / np.sqrt(2 * x.shape[1])


def _slopes(
    z: FloatArray, centres: FloatArray, coefficients: FloatArray, features: FloatArray
) -> FloatArray:
    """The gradients in z, as columns."""
    (i, j), k = _pairs(len(z)), len(z)
    first_bump, quadratic = 2 + k + len(i), np.zeros((k, k))
    quadratic[i, j] = coefficients[2 + k : first_bump]
    pulls = coefficients[first_bump:, None] / features[first_bump:]
    slopes = coefficients[2 : 2 + k, None] + (quadratic + quadratic.T) @ z
    return slopes + z * pulls.sum(axis=0) - centres.T @ pulls


@dataclass(frozen=True, eq=False)
class Ridge:
    """A quadratic plus bumps in z = ``axes``ᵀx, plus a multiple of the standardised ‖x‖²."""

    axes: FloatArray
    centres: FloatArray
    coefficients: FloatArray

    def __call__(self, x: FloatArray, radius: FloatArray) -> FloatArray:
        return self.coefficients @ _features(project(self.axes, x), radius, self.centres)

    def gradients(self, x: FloatArray) -> FloatArray:
        """A row for each point."""
        features = _features(z := project(self.axes, x), radii(x), self.centres)
        along = self.axes @ _slopes(z, self.centres, self.coefficients, features)
        return along.T + self.coefficients[1] * np.sqrt(2 / x.shape[1]) * x


def project(axes: FloatArray, x: FloatArray) -> FloatArray:
    """z for each row of ``x``, as columns. The product keeps the precision of ``x``."""
    with np.errstate(invalid="ignore"):  # OpenBLAS can raise this flag on finite single floats
        return (x @ axes.astype(x.dtype)).T.astype(float, order="C")


class Regression:
    """Weighted least squares on one set of points, for any axes and any targets."""

    def __init__(
        self, x: FloatArray, radius: FloatArray, weights: FloatArray, stiffness: float
    ) -> None:
        self.x, self.radius, self.weights = x, radius, weights
        self.roots = np.sqrt(weights)
        #: The penalty on the bumps. A large one leaves a quadratic.
        self.stiffness = stiffness

    @cached_property
    def whitener(self) -> FloatArray:
        """Multiplying by this makes the points white, which speeds up every search."""
        scaled = self.x * self.roots[:, None].astype(self.x.dtype)
        gram = scaled.T @ scaled
        gram[np.diag_indices_from(gram)] += (
            WHITENING_RIDGE * self.weights.sum()
            + WHITENING_FLOOR * np.trace(gram) / np.sqrt(len(gram))
        )
        root = linalg.cholesky(gram, check_finite=False)
        return linalg.get_lapack_funcs("trtri", (root,))(root)[0]

    def _whiten(self, v: FloatArray) -> FloatArray:
        return self.whitener @ v.astype(self.x.dtype)

    def solve(
        self, axes: FloatArray, centres: FloatArray, targets: FloatArray
    ) -> tuple[Ridge, FloatArray, FloatArray]:
        """The best coefficients for these axes, the residuals, and the slopes in z."""
        z = project(axes, self.x)
        features = _features(z, self.radius, centres)
        first_bump = len(features) - len(centres)
        scaled = features * self.roots
        gram = scaled @ scaled.T
        penalties = np.where(
            np.arange(len(gram)) < first_bump,
            POLYNOMIAL_PENALTY * np.diag(gram),
            self.stiffness * gram[0, 0],
        )
        gram += np.diag(penalties + 1e-12)
        coefficients = np.linalg.solve(gram, scaled @ (self.roots * targets))
        slopes = _slopes(z, centres, coefficients, features)
        return Ridge(axes, centres, coefficients), targets - coefficients @ features, slopes

    def refine(
        self, axes: FloatArray, centres: FloatArray, targets: FloatArray, steps: int
    ) -> Ridge:
        """Turn the axes to lower the residual, by L-BFGS scaled as Gauss–Newton would be."""
        start = self.solve(axes, centres, targets)
        best, residuals, slopes = start
        least = unit = float(self.weights @ residuals**2) + 1e-12
        if not axes.size or not steps:
            return best
        values, vectors = np.linalg.eigh((slopes * self.weights) @ slopes.T / self.weights.sum())
        mixer = vectors * np.sqrt(unit / (np.maximum(values, 0) + unit / self.weights.sum()))

        def loss(flat: FloatArray) -> tuple[float, FloatArray]:
            nonlocal best, least
            turned = axes + self._whiten(flat.reshape(axes.shape)) @ mixer.T
            ridge, residuals, slopes = self.solve(turned, centres, targets) if flat.any() else start
            if (value := float(self.weights @ residuals**2)) < least:
                best, least = ridge, value
            pull = ((slopes * (self.weights * residuals)).astype(self.x.dtype) @ self.x).T
            return value / unit / 2, -(self.whitener.T @ pull @ mixer).ravel() / unit

        options = {"maxiter": steps, "maxfun": steps + 2, "ftol": TOLERANCE, "maxls": TRIALS}
        optimize.minimize(loss, np.zeros(axes.size), jac=True, method="L-BFGS-B", options=options)
        return best

    def _tamed(self, residuals: FloatArray) -> FloatArray:
        """Residuals with their outliers bounded, centred and weighted."""
        scale = np.sqrt(self.weights @ residuals**2 / self.weights.sum() + 1e-30)
        pull = np.tanh(residuals / scale / OUTLYING)
        return (self.weights * (pull - np.average(pull, weights=self.weights))).astype(self.x.dtype)

    def suggestions(
        self, axes: FloatArray, residuals: FloatArray, rng: np.random.Generator
    ) -> list[FloatArray]:
        """Directions along which the residuals have a slope, an interaction or a curvature."""
        pull, z = self._tamed(residuals), project(axes, self.x)
        z = z - (z @ self.weights / self.weights.sum())[:, None]
        z = np.vstack([z, abs(z) - (abs(z) @ self.weights / self.weights.sum())[:, None]])
        z /= np.sqrt(z**2 @ self.weights)[:, None] + 1e-30
        moments = (np.vstack([pull, z * pull]).astype(self.x.dtype) @ self.x).T
        white = self.whitener.T @ moments
        found = [white[:, 0]]
        if len(z):
            found.append(np.linalg.svd(white[:, 1:], full_matrices=False)[0][:, 0])

        def curvature(v: FloatArray) -> FloatArray:
            along = self.x @ self._whiten(v)
            return self.whitener.T @ ((along * pull[:, None]).T @ self.x).T

        n = len(self.whitener)
        basis = np.eye(n)
        if n > DENSE:  # a Krylov space holds the extreme eigenvectors, without n × n products
            krylov = [rng.standard_normal((n, 2))]
            for _ in range(KRYLOV):
                krylov.append(np.linalg.qr(curvature(krylov[-1]))[0])
            basis = np.linalg.qr(np.hstack(krylov))[0]
        found += list((basis @ np.linalg.eigh(basis.T @ curvature(basis))[1][:, [0, -1]]).T)
        return [self._whiten(v).astype(float) for v in found]

    def spikes(self, axes: FloatArray, pull: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Columns across ``axes`` along which ``pull`` curves more than chance allows."""
        if len(self.whitener) > DENSE:
            return np.empty((len(axes), 0))
        x = self.x - self.x @ (axes @ axes.T).astype(self.x.dtype)
        pull = self._tamed(pull)
        flipped = pull * rng.choice(np.array([-1, 1], pull.dtype), len(pull))
        real, chance = ((x.T * p) @ x for p in (pull, flipped - flipped.mean()))
        values, vectors = np.linalg.eigh(real)
        values -= np.median(values)
        order, edge = np.argsort(-abs(values)), np.ptp(np.linalg.eigvalsh(chance)) / 2
        return vectors[:, order[abs(values[order]) > edge]].astype(float)
