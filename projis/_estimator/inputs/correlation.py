"""Reading the user's correlation: a matrix, a dict of pairs, or a data frame."""

import numbers
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from projis._checks import FloatArray, symmetric

#: Entries may miss 1 by this much, which allows for rounding.
ROUNDING = 1e-8
#: A singular matrix has no variance along an eigenvector whose eigenvalue is below this.
NEGLIGIBLE_VARIANCE = 1e-10
#: A matrix with negative eigenvalues is mended if that moves no entry further than rounding to
#: two decimals does.
MOST_MENDING = 0.005


def as_matrix(correlation: Any, keys: list[Any], random: list[int], numbered: bool) -> FloatArray:
    """The checked matrix over the ``random`` ones among the inputs with these ``keys``.

    With ``numbered``, a pair may give inputs by their places although they have names.
    """
    size, place = len(keys), {key: i for i, key in enumerate(keys)}
    if isinstance(correlation, Mapping):
        numbers_too = {i: i for i in range(size)} if numbered else {}
        correlation = _from_pairs(correlation, place | numbers_too, size)
    elif hasattr(correlation, "columns"):
        correlation = _from_frame(correlation, place)
    elif max(shape := getattr(correlation, "shape", ()), default=0) > size:  # before any copy
        raise ValueError(f"correlation has shape {shape}, but there are {size} inputs.")
    matrix = symmetric(correlation, "correlation")
    if len(matrix) not in (size, len(random)):
        raise ValueError(f"correlation has shape {matrix.shape}, but there are {size} inputs.")
    if abs(np.diag(matrix) - 1).max() > ROUNDING or abs(matrix).max() > 1 + ROUNDING:
        raise ValueError("correlation must have ones on its diagonal, and entries in [-1, 1].")
    if len(matrix) > len(random):
        for i in sorted(set(range(size)) - set(random)):
            if np.count_nonzero(matrix[i]) > 1:
                raise ValueError(f"Input {keys[i]!r} is constant: it has no correlation.")
        matrix = matrix[np.ix_(random, random)]
    return matrix


def factor_of(matrix: FloatArray, name: str, advice: str) -> FloatArray:
    """A matrix F for which F Fᵀ is this correlation: Cholesky's triangle, if there is one.

    A smooth random field is singular to rounding, and so are inputs with a correlation of 1. They
    get the symmetric square root, which unlike the eigenvectors is the same on every machine.
    """
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(matrix)
    variances, axes = np.linalg.eigh(matrix)
    kept = variances > NEGLIGIBLE_VARIANCE
    root = (axes[:, kept] * np.sqrt(variances[kept])) @ axes[:, kept].T
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    if abs(root @ root.T - matrix).max() > MOST_MENDING:
        raise ValueError(
            f"{name} is not positive definite (smallest eigenvalue {variances[0]:.3g}). {advice}"
        )
    return root


def _from_pairs(pairs: Mapping[Any, float], place: dict[Any, int], size: int) -> FloatArray:
    matrix = np.eye(size)
    for pair, value in pairs.items():
        if not (isinstance(pair, tuple) and len(pair) == len(place.keys() & pair) == 2):
            raise ValueError(f"correlation names {pair!r}, which is not a pair of inputs.")
        if pairs.get(pair[::-1], value) != value:
            raise ValueError(f"correlation gives {pair!r} twice, with different values.")
        i, j = (place[key] for key in pair)
        matrix[i, j] = matrix[j, i] = value
    return matrix


def _is_numbering(labels: list[Any]) -> bool:
    """Whether the labels only count the rows or columns, from 0 or from 1."""
    return all(isinstance(label, numbers.Integral) for label in labels) and any(
        labels == list(range(first, first + len(labels))) for first in (0, 1)
    )


def _from_frame(frame: Any, place: dict[Any, int]) -> FloatArray:
    """A frame is read by its labels. Inputs that it leaves out are independent."""
    columns = list(frame.columns)
    rows = list(getattr(frame, "index", columns))
    has_names = isinstance(next(iter(place)), str)
    if not has_names and all(isinstance(label, str) for label in columns):
        place = {label: i for i, label in enumerate(columns)}  # there is nothing to match
        rows = columns if _is_numbering(rows) else rows
    elif _is_numbering(columns) and _is_numbering(rows):
        return np.asarray(frame, dtype=float)
    for axis, labels, others in ("column", columns, rows), ("row", rows, columns):
        if _is_numbering(labels) and has_names:
            raise ValueError(
                f"correlation has its {axis}s numbered ({labels[0]!r}, …), but its other axis "
                f"labelled ({others[0]!r}, …). Give the names of the inputs on both."
            )
        for label in labels:
            if label not in place:
                close = [key for key in place if str(key).lower() == str(label).strip().lower()]
                raise ValueError(
                    f"correlation has a {axis} labelled {label!r}, which is not an input."
                    + "".join(f" Should it be {key!r}?" for key in close[:1])
                )
        if len(set(labels)) < len(labels):
            twice = next(label for label in labels if labels.count(label) > 1)
            raise ValueError(f"correlation has two {axis}s labelled {twice!r}.")
    for label in set(rows) ^ set(columns):
        raise ValueError(f"correlation has {label!r} on one axis only.")
    matrix = np.eye(len(place))
    matrix[np.ix_([place[r] for r in rows], [place[c] for c in columns])] = np.asarray(frame, float)
    return matrix
