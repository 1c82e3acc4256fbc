"""Dependence, as a map from independent standard normals u to the inputs' normal scores z."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special, stats

from projis._checks import FloatArray
from projis._estimator.inputs import foreign
from projis._estimator.inputs.marginals import FAR

#: The least probability that is worked with, and the least that can be told from 1 less it.
LEAST, LEAST_SHORT_OF_ONE = special.ndtr(-FAR), 2e-16


@dataclass(frozen=True, eq=False)
class Gaussian:
    """``factor`` is the Cholesky factor of the correlation, or None for independence."""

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
        return linalg.solve_triangular(self.factor, z.T, lower=True, check_finite=False).T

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
    is_elliptical = False

    def _marginals(self) -> list[foreign.OpenTurns]:
        size = self.joint.getDimension()
        return [foreign.OpenTurns(self.joint.getMarginal(i)) for i in range(size)]

    def _values(self, z: FloatArray) -> FloatArray:
        chances = _chances(z).T
        return np.column_stack([m.ppf(c) for m, c in zip(self._marginals(), chances, strict=True)])

    def scores(self, u: FloatArray) -> FloatArray:
        """z, from u."""
        values, chances, marginals = np.empty(u.shape), _chances(u), self._marginals()
        values[:, 0] = marginals[0].ppf(chances[:, 0])
        for i in range(1, u.shape[1] if len(u) else 0):
            given = values[:, :i].copy()
            values[:, i] = self.joint.computeConditionalQuantile(chances[:, i].copy(), given)
        columns = [m.cdf(column) for m, column in zip(marginals, values.T, strict=True)]
        return _scores(np.column_stack(columns))

    def normals(self, z: FloatArray) -> FloatArray:
        """u, from z."""
        values, u = self._values(z), z.copy()
        for i in range(1, z.shape[1] if len(z) else 0):
            chances = self.joint.computeConditionalCDF(values[:, i].copy(), values[:, :i].copy())
            u[:, i] = _scores(np.array(chances))
        return u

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
        return Rosenblatt(joint if name == "SklarCopula" else copula)
    parameters, matrix = list(copula.getParameter()), np.eye(n)
    matrix[np.tril_indices(n, -1)] = parameters[name == "StudentCopula" :]
    factor = np.linalg.cholesky(matrix + np.tril(matrix, -1).T)
    return Student(factor, parameters[0]) if name == "StudentCopula" else Gaussian(factor)
