"""A model's inputs, as a function of independent standard normals."""

import copy
from collections.abc import Hashable, Iterable, Mapping, Sized
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, stats

from projis._checks import FloatArray, Mask, count, points
from projis._estimator.inputs.correlation import as_matrix
from projis._estimator.inputs.marginals import Marginal, is_constant, sameness
from projis._estimator.inputs.nataf import copula_correlation
from projis._estimator.limits import MOST_INPUTS, require_few_inputs, require_memory

KINDS = ("pearson", "spearman", "copula")
#: The square matrices that are held while a correlation is set up, and the copies of a sample.
MATRICES, COPIES = 3, 2


class Inputs:
    """Marginal distributions, joined by a Gaussian copula.

    Parameters
    ----------
    marginals : int, list or dict
        SciPy distributions (frozen or new-style, continuous or discrete) and constants. With a
        list the model gets an array; with a dict, or a pandas Series of names, it gets keyword
        arguments. An integer stands for that many standard normals.
    correlation : array_like, dict or data frame, optional
        A matrix over all the inputs, or over the random ones alone, in their order. Or only the
        pairs that are correlated, as in ``{("R", "F"): 0.3}``. A data frame is read by its
        labels.
    kind : {"pearson", "spearman", "copula"}
        What is correlated: the physical values (the Nataf model), their ranks, or the normals
        of the copula.

    Attributes
    ----------
    dimension : int
        The number of random inputs.

    Examples
    --------
    >>> from scipy import stats
    >>> inputs = Inputs({"a": stats.uniform(), "b": stats.uniform()}, {("a", "b"): 0.5})
    >>> print(inputs.copula_correlation.round(3))
    [[1.    0.518]
     [0.518 1.   ]]
    """

    def __init__(self, marginals: Any, correlation: Any = None, *, kind: str = "pearson") -> None:
        if str(kind).lower() not in KINDS:
            raise ValueError(f"kind must be one of {', '.join(KINDS)}; got {kind!r}.")
        self._standard, self._from_series = is_constant(marginals), _has_labels(marginals)
        self._names, laws = _entries(marginals)
        self._keys: list[Any] = self._names or list(range(len(laws)))
        # Many inputs often share one object, which then needs only one look.
        places: dict[int, list[int]] = {}
        for i, law in enumerate(laws):
            places.setdefault(id(law), []).append(i)
        self._constants, is_random = np.zeros(len(laws)), np.ones(len(laws), bool)
        equal: dict[Hashable, list[int]] = {}
        for indices in places.values():
            if is_constant(law := laws[indices[0]]):
                self._constants[indices], is_random[indices] = float(law), False
            else:
                equal.setdefault(sameness(law), []).extend(indices)
        if np.isnan(self._constants).any():
            raise ValueError(f"Input {self._keys[np.argmax(self._constants)]!r} is NaN.")
        self._random: list[int] = np.flatnonzero(is_random).tolist()
        self.dimension = len(self._random)
        if not self.dimension:
            raise ValueError("At least one input must be a distribution.")
        column = np.cumsum(is_random) - 1
        self._groups = {
            Marginal(laws[indices[0]], repr(self._keys[indices[0]])): sorted(
                column[indices].tolist()
            )
            for indices in equal.values()
        }
        self._factor = None if correlation is None else self._couple(correlation, kind.lower())

    @property
    def _random_names(self) -> list[Any]:
        return [self._keys[i] for i in self._random]

    @property
    def _discrete(self) -> list[int]:
        """The places of the discrete inputs among the random ones."""
        return sorted(j for marginal, js in self._groups.items() if marginal.discrete for j in js)

    def _without_names(self) -> "Inputs":
        """The same inputs, for a model that takes an array."""
        other = copy.copy(self)
        other._names, other._keys = None, list(range(len(self._keys)))
        return other

    def _couple(self, correlation: Any, kind: str) -> FloatArray:
        require_memory(
            MATRICES * len(self._keys) ** 2,
            f"A correlation among {len(self._keys):,} inputs",
            "Give independent inputs, and correlate them inside the model.",
        )
        matrix = as_matrix(correlation, self._keys, self._random, numbered=self._from_series)
        factor = _cholesky(matrix, "correlation", "No variables can have these correlations.")
        if kind == "copula":
            return factor
        owners = {j: marginal for marginal, js in self._groups.items() for j in js}
        marginals, labels = [owners[j] for j in sorted(owners)], list(map(repr, self._random_names))
        return _cholesky(
            copula_correlation(matrix, marginals, labels, ranks=kind == "spearman"),
            "The copula's matrix for this correlation",
            'No Gaussian copula gives these marginals these correlations. Try kind="copula".',
        )

    @property
    def copula_correlation(self) -> FloatArray:
        """The correlation matrix of the normals behind the random inputs."""
        return np.eye(self.dimension) if self._factor is None else self._factor @ self._factor.T

    def transform(self, normals: ArrayLike) -> Any:
        """Physical inputs from independent standard normals of shape (points, dimension).

        The result is what a vectorised model gets: an array, or a dict of columns.
        """
        x = self._physical(points(normals, self.dimension))
        return x if self._names is None else dict(zip(self._names, x.T.copy(), strict=True))

    def sample(self, size: int, rng: Any = None) -> Any:
        """``size`` random points, in the form that :meth:`transform` gives."""
        shape = count(size, "size"), self.dimension
        require_memory(COPIES * shape[0] * len(self._keys), "This sample", "Draw it in parts.")
        return self.transform(np.random.default_rng(rng).standard_normal(shape))

    def _correlate(self, u: FloatArray) -> FloatArray:
        """The normal score of each random input."""
        return u if self._factor is None else u @ self._factor.T

    def _scores(self, u: FloatArray) -> list[FloatArray]:
        """The normal scores and, with a correlation, the part of each that the others leave."""
        return [u] if self._factor is None else [self._correlate(u), u @ self._residuals]

    @cached_property
    def _residuals(self) -> FloatArray:
        """Column i is the unit vector along which score i moves, and no other."""
        inverse = linalg.solve_triangular(self._factor, np.eye(self.dimension), lower=True)
        return inverse / np.linalg.norm(inverse, axis=0)

    def _physical(self, u: FloatArray) -> FloatArray:
        """A new array with a column for every input."""
        z = self._correlate(u)
        if self._standard:
            return z.copy()
        x, columns = np.tile(self._constants, (len(z), 1)), np.array(self._random)
        for marginal, js in self._groups.items():
            x[:, columns[js]] = marginal(z[:, js])
        return x

    def _normals(self, x: FloatArray) -> FloatArray:
        """The reverse of ``_physical``."""
        z = x[:, self._random]
        if not self._standard:
            for marginal, js in self._groups.items():
                z[:, js] = marginal.score_of(z[:, js])
        return (
            z if self._factor is None else linalg.solve_triangular(self._factor, z.T, lower=True).T
        )

    def _holds(self, x: FloatArray) -> Mask:
        """Which entries of these physical points their inputs can take."""
        possible, columns = np.isclose(x, self._constants, 1e-9, 0), np.array(self._random)
        for marginal, js in self._groups.items():
            possible[:, columns[js]] = marginal.holds(x[:, columns[js]])
        return possible

    def _quantiles(self, scores: FloatArray) -> FloatArray:
        """A row for each random input: its value at each of these normal scores."""
        table = np.empty((self.dimension, len(scores)))
        for marginal, js in self._groups.items():
            table[js] = marginal(scores)
        return table

    def _step_scores(self, u: FloatArray) -> FloatArray:
        """The normal scores, with those of a discrete input moved to the middle of their step."""
        z = self._correlate(u)
        for marginal, js in self._groups.items():
            if marginal.discrete:
                z = z.copy()
                z[:, js] = marginal.step_scores(z[:, js])
        return z

    def _pull_back(self, u: FloatArray, gradients: FloatArray) -> FloatArray:
        """Physical gradients, of shape (points, outputs, inputs), with respect to ``u``."""
        z, slopes = self._correlate(u), gradients[..., self._random]
        for marginal, js in self._groups.items():
            step = 1.0 if marginal.discrete else 1e-4  # a staircase has only an average slope
            rates = (marginal(z[:, js] + step) - marginal(z[:, js] - step)) / (2 * step)
            slopes[..., js] *= rates[:, None]
        if self._factor is None:
            return slopes
        return (slopes.reshape(-1, self.dimension) @ self._factor).reshape(slopes.shape)

    def __repr__(self) -> str:
        joined = "independent" if self._factor is None else "correlated"
        return f"<Inputs: {self.dimension} {joined}, {len(self._keys) - self.dimension} constant>"


def _has_labels(marginals: Any) -> bool:
    """Whether this is a pandas Series with names in its index."""
    is_series = getattr(marginals, "ndim", None) == 1 and hasattr(marginals, "keys")
    return is_series and all(isinstance(key, str) for key in marginals.index[:MOST_INPUTS])


def _entries(marginals: Any) -> tuple[list[str] | None, list[Any]]:
    """The names, if there are any, and the distributions and constants."""
    if is_constant(marginals):
        require_few_inputs(number := count(marginals, "The number of inputs"))
        return None, [stats.norm()] * number
    if isinstance(marginals, str | set) or not isinstance(marginals, Iterable):
        raise TypeError(
            "inputs must be a number of standard normals, a list or dict of distributions, "
            f"or a projis.Inputs; got {marginals!r:.80}. Put a single distribution in a list."
        )
    require_few_inputs(len(marginals) if isinstance(marginals, Sized) else 0)
    if not (isinstance(marginals, Mapping) or _has_labels(marginals)):
        laws = list(islice(marginals, MOST_INPUTS + 1))  # an iterator may never end
        require_few_inputs(len(laws))
        return None, laws
    named: dict[str, Any] = {}
    for name, law in marginals.items():  # type: ignore[attr-defined]
        if not isinstance(name, str):
            raise TypeError(f"The names of the inputs must be strings, got {name!r}.")
        if name in named:
            raise ValueError(f"Two inputs are named {name!r}.")
        named[name] = law
    return list(named), list(named.values())


def _cholesky(matrix: FloatArray, name: str, advice: str) -> FloatArray:
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        least = np.linalg.eigvalsh(matrix)[0]
        if least > -1e-12:
            advice = "One input is determined by the others: compute it in the model instead."
        raise ValueError(
            f"{name} is not positive definite (smallest eigenvalue {least:.3g}). {advice}"
        ) from None
