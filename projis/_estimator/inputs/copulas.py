"""Dependence, as a map from independent standard normals u to the inputs' normal scores z."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special, stats

from projis._checks import FloatArray, Mask
from projis._estimator.inputs import foreign, round_trip
from projis._estimator.inputs.correlation import NEGLIGIBLE_VARIANCE, factor_of
from projis._estimator.inputs.marginals import FAR, mass_beyond, probes, quietly

#: The least probability that is worked with, and the least that can be told from 1 less it.
LEAST, LEAST_SHORT_OF_ONE = special.ndtr(-FAR), 2e-16
#: The variance that rounding to four digits may add to a normal score.
ROUNDING_VARIANCE = 1e-7
#: A copula of another library is refused if its map cannot be confirmed as far as this normal
#: score, and so many Sobol points then miss its distribution function by more than the tolerance.
LEAST_DEPTH, BULK_POINTS, BULK_TOLERANCE = 2.0, 1024, 0.02
#: The number of those points at which the two distribution functions are compared.
CORNERS = 32
#: The step, in normal scores, over which that map's slope is compared with the density; and the
#: share by which they may differ.
SLOPE_STEP, SLOPE_TOLERANCE = 0.01, 0.02
#: The tested points are moved by this, off round values at which a copula's pieces may meet.
OFFSET = 0.00123


@dataclass(frozen=True, eq=False)
class Gaussian:
    """``factor`` is a square root of the correlation (see ``factor_of``), or None without one."""

    factor: FloatArray | None = None
    #: Whether the distance of u from the origin is the same in any order of the inputs.
    is_elliptical = True

    def scores(self, u: FloatArray) -> FloatArray:
        """z, from u."""
        return u if self.factor is None else u @ self.factor.T

    def normals(self, z: FloatArray) -> FloatArray:
        """u, from z."""
        if self.factor is None:
            return z
        if self.is_singular:
            return z @ self._damped_inverse
        return linalg.solve_triangular(self.factor, z.T, lower=True, check_finite=False).T

    @cached_property
    def is_singular(self) -> bool:
        """Whether some scores are determined by the others, so that they have no joint density."""
        return self.factor is not None and bool(np.triu(self.factor, 1).any())

    @cached_property
    def inverse(self) -> FloatArray:
        """That of the factor. If there is none, it gives the shortest u that leads to z."""
        assert self.factor is not None
        if self.is_singular:
            return linalg.pinv(self.factor, atol=np.sqrt(NEGLIGIBLE_VARIANCE) / 2)
        return linalg.solve_triangular(self.factor, np.eye(len(self.factor)), lower=True)

    @cached_property
    def _damped_inverse(self) -> FloatArray:
        """An inverse that does not magnify the rounding of z along axes of little variance."""
        assert self.factor is not None
        damping = ROUNDING_VARIANCE * np.eye(len(self.factor))
        return np.linalg.solve(self.factor @ self.factor.T + damping, self.factor)

    @cached_property
    def tied(self) -> Mask:
        """Which scores cannot move unless others do."""
        assert self.factor is not None
        return np.einsum("ij,ji->i", self.factor, self.inverse) < 1 - NEGLIGIBLE_VARIANCE

    def unconfirmed(self, depth: float) -> float:
        """The probability of the tails in which the map cannot be confirmed: ours has none."""
        return 0.0

    def _log_determinant(self) -> float:
        return 0.0 if self.factor is None else float(np.log(self.factor.diagonal()).sum())

    def log_density(self, z: FloatArray) -> FloatArray:
        """The copula's: the log of the joint density over the product of the marginal ones."""
        return (z**2 - self.normals(z) ** 2).sum(axis=1) / 2 - self._log_determinant()


def student_of(z: FloatArray, df: float) -> FloatArray:
    """The values of Student's law that have these normal scores."""
    tails = np.maximum(2 * special.ndtr(-abs(z)), LEAST)
    rest = np.maximum(special.betaincinv(df / 2, 1 / 2, tails), LEAST)
    part = special.betainccinv(1 / 2, df / 2, tails)  # which is 1 − rest, without cancellation
    return np.sign(z) * np.sqrt(df * part / rest)


@dataclass(frozen=True, eq=False)
class Student(Gaussian):
    """A multivariate t has the directions of a Gaussian, and another law for its radius.

    So u is stretched along its own direction. With r that radius, r² / (df + r²) has a beta law.
    Each probability is taken from its own end, so that none is rounded to 1.
    """

    df: float = 4.0

    def scores(self, u: FloatArray) -> FloatArray:
        n, squares = u.shape[1], np.einsum("pi,pi->p", u, u)[:, None] + LEAST
        below, above = special.chdtr(n, squares), np.maximum(special.chdtrc(n, squares), LEAST)
        part = special.betaincinv(n / 2, self.df / 2, np.minimum(below, 1 / 2))
        rest = np.maximum(special.betaincinv(self.df / 2, n / 2, np.minimum(above, 1 / 2)), LEAST)
        odds = np.where(below < above, part / (1 - part), (1 - rest) / rest)
        t = super().scores(u) * np.sqrt(self.df * odds / squares)
        return -np.sign(t) * special.ndtri(np.maximum(special.stdtr(self.df, -abs(t)), LEAST))

    def normals(self, z: FloatArray) -> FloatArray:
        white = super().normals(student_of(z, self.df))
        n, squares = z.shape[1], np.einsum("pi,pi->p", white, white)[:, None] + LEAST
        below = special.betainc(n / 2, self.df / 2, squares / (self.df + squares))
        above = np.maximum(
            special.betainc(self.df / 2, n / 2, self.df / (self.df + squares)), LEAST
        )
        halves = np.where(
            below < above, special.gammaincinv(n / 2, below), special.gammainccinv(n / 2, above)
        )
        return white * np.sqrt(2 * halves / squares)

    def log_density(self, z: FloatArray) -> FloatArray:
        t, n, df = student_of(z, self.df), z.shape[1], self.df
        joint = special.gammaln((df + n) / 2) - special.gammaln(df / 2) - n / 2 * np.log(df * np.pi)
        joint -= (df + n) / 2 * np.log1p(np.square(super().normals(t)).sum(axis=1) / df)
        return joint - self._log_determinant() - stats.t.logpdf(t, df).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Rosenblatt:
    """Any joint distribution of OpenTURNS: each input from its law given those before it.

    OpenTURNS takes probabilities, so an upper tail ends at a normal score of about 8.
    """

    joint: Any
    factor = None
    is_elliptical = is_singular = False

    def _marginals(self) -> list[foreign.OpenTurns]:
        size = self.joint.getDimension()
        return [foreign.OpenTurns(self.joint.getMarginal(i)) for i in range(size)]

    def _values(self, z: FloatArray) -> FloatArray:
        chances = _chances(z).T
        return np.column_stack([m.ppf(c) for m, c in zip(self._marginals(), chances, strict=True)])

    def _quantiles(self, u: FloatArray, given: FloatArray) -> FloatArray:
        """The next variable at the scores ``u``, when those before it have the ``given`` values."""
        return np.array(self.joint.computeConditionalQuantile(_chances(u), given.copy()))

    def _score_after(self, values: FloatArray, given: FloatArray) -> FloatArray:
        """The reverse, which OpenTURNS computes by another formula."""
        return _scores(np.array(self.joint.computeConditionalCDF(values.copy(), given.copy())))

    def _chain(self, u: FloatArray) -> FloatArray:
        values = np.empty(u.shape)
        values[:, 0] = self._marginals()[0].ppf(_chances(u[:, 0]))
        for i in range(1, u.shape[1] if len(u) else 0):
            values[:, i] = self._quantiles(u[:, i], values[:, :i])
        return values

    def scores(self, u: FloatArray) -> FloatArray:
        """z, from u."""
        columns = zip(self._marginals(), self._chain(u).T, strict=True)
        return _scores(np.column_stack([marginal.cdf(column) for marginal, column in columns]))

    def normals(self, z: FloatArray) -> FloatArray:
        """u, from z. Where OpenTURNS's own reverse does not lead back, it is found by bisection."""
        values, u = self._values(z), z.copy()
        for i in range(1, z.shape[1] if len(z) else 0):
            wanted, given = values[:, i], values[:, :i]
            u[:, i] = self._score_after(wanted, given)
            low, high = (self._quantiles(u[:, i] + s * SLOPE_STEP, given) for s in (-1, 1))
            if (wrong := ~((low <= wanted) & (wanted <= high))).any():
                u[wrong, i] = self._by_bisection(wanted[wrong], given[wrong])
        return u

    def _by_bisection(self, wanted: FloatArray, given: FloatArray) -> FloatArray:
        u, step = np.zeros(len(wanted)), -special.ndtri(LEAST_SHORT_OF_ONE**2)
        while (step := step / 2) > SLOPE_STEP**2:
            u += np.where(self._quantiles(u, given) < wanted, step, -step)
        return u

    def _is_right(self, u: FloatArray) -> Mask:
        """At which points each quantile is confirmed: by the round trip, or else by the density."""
        values, is_right = self._chain(u), np.ones(len(u), bool)
        for i in range(1, u.shape[1]):
            score, value, given = u[:, i], values[:, i].copy(), values[:, :i].copy()
            leads_back = abs(self._score_after(value, given) - score) < round_trip.slack(score)
            low, high = (self._quantiles(score + s * SLOPE_STEP, given) for s in (-1, 1))
            mass = np.array(self.joint.computeConditionalPDF(value, given)) * (high - low)
            ratio = mass / (2 * SLOPE_STEP * stats.norm.pdf(score))
            is_right &= leads_back | (abs(ratio - 1) < SLOPE_TOLERANCE)
        return is_right

    def unconfirmed(self, depth: float) -> float:
        """The probability of the tails in which the map cannot be confirmed, as far as ``depth``.

        It is tested along each axis, and along the diagonal.
        """
        z, n = probes(depth), self.joint.getDimension()
        rays = np.vstack([np.eye(n), np.full(n, n**-0.5)])
        is_right = np.zeros(z.shape, bool)
        for side in range(len(z)):
            with quietly(), suppress(*foreign.FAILURES):
                for step, score in enumerate(z[side]):
                    if not self._is_right(score * rays + OFFSET).all():
                        break
                    is_right[side, step] = True
        return mass_beyond(z, is_right)

    def is_right_in_bulk(self) -> bool:
        """Whether the mapped points follow the joint distribution function."""
        u = _scores(stats.qmc.Sobol(self.joint.getDimension(), rng=0).random(BULK_POINTS))
        with quietly(), suppress(*foreign.FAILURES):
            values, corners = self._chain(u), self._values(u[:CORNERS])
            shares = (values[:, None] <= corners).all(axis=2).mean(axis=0)
            return np.allclose(shares, np.ravel(self.joint.computeCDF(corners)), 0, BULK_TOLERANCE)
        return False

    def log_density(self, z: FloatArray) -> FloatArray:
        """The copula's: the log of the joint density over the product of the marginal ones."""
        values = self._values(z)
        own = [m.logpdf(column) for m, column in zip(self._marginals(), values.T, strict=True)]
        return np.ravel(self.joint.computeLogPDF(values)) - np.sum(own, axis=0)


def _chances(z: FloatArray) -> FloatArray:
    return np.clip(special.ndtr(z), LEAST_SHORT_OF_ONE**2, 1 - LEAST_SHORT_OF_ONE)


def _scores(chances: FloatArray) -> FloatArray:
    return special.ndtri(np.clip(chances, LEAST, 1 - LEAST_SHORT_OF_ONE))


Copula = Gaussian | Rosenblatt


def of_openturns(joint: Any) -> Copula:
    """The copula of a joint distribution. Ours stand in for the kinds that we have."""
    if (n := joint.getDimension()) == 1 or joint.hasIndependentCopula():
        return Gaussian()
    copula = joint.getCopula()
    if (name := foreign.class_of(copula)) not in ("NormalCopula", "StudentCopula"):
        if name == "SklarCopula" and not joint.isContinuous():
            raise ValueError("A joint distribution without a copula of its own must be continuous.")
        chain = Rosenblatt(joint if name == "SklarCopula" else copula)
        if chain.unconfirmed(LEAST_DEPTH) and not chain.is_right_in_bulk():
            raise ValueError(
                f"OpenTURNS gives no conditional quantiles for this {name} that agree with its "
                "distribution function or its density. A copula must have a density. For inputs "
                "that always move together, give a correlation of 1."
            )
        return chain
    parameters, matrix = list(copula.getParameter()), np.eye(n)
    matrix[np.tril_indices(n, -1)] = parameters[name == "StudentCopula" :]
    factor = factor_of(matrix + np.tril(matrix, -1).T, "The copula's matrix", "")
    return Student(factor, parameters[0]) if name == "StudentCopula" else Gaussian(factor)
