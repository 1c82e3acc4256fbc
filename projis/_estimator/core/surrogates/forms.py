"""The forms of function that are fitted to the order of the outputs.

A form gives starting values for its weights, their prior standard deviations, and its values
together with the function that takes derivatives back through it. All is in single precision.
A row of ``t`` is a coordinate and a row of the values is an output; the points are columns.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from projis._checks import FloatArray
from projis._estimator.core.surrogates.ranks import Ranks
from projis._estimator.ranks import normal_scores

Weights = list[FloatArray]
#: From derivatives by the values to those by the weights, and by the coordinates.
Backward = Callable[[FloatArray], tuple[Weights, FloatArray]]
#: A function of one coordinate is straight between knots that reach this far, and beyond them.
#: The shared one has the second number of pieces, and a coordinate's own has the third.
REACH, FINE, COARSE = 4.0, 16, 4
#: A maximum of terms is softened over one part in this of a unit.
SHARPNESS = 3.0
#: A fold is tried where a plane leaves this share of the variance, with so many points for each
#: coordinate, in so many steps. A plane with the last number as its offset is never folded.
FLAT, POINTS_TO_FOLD, FOLDING, UNFOLDED = 0.003, 3, 12, 100.0
#: The directions of most bending, from which the planes of a maximum start.
AXES = 11


class Form(Protocol):
    """A function of the coordinates, with weights to be fitted."""

    @property
    def points_per_input(self) -> float:
        """The points that it needs for each input."""

    @property
    def steps(self) -> int:
        """The most steps of L-BFGS in one fit."""

    def start(
        self, plane: FloatArray, t: FloatArray, scores: FloatArray, rng: np.random.Generator
    ) -> Weights:
        """From the best ``plane`` for each output, and the ``scores`` at the points ``t``."""

    def spreads(self, width: int) -> list[float]:
        """The prior standard deviation of each array of weights, for so many coordinates."""

    def __call__(self, weights: Weights, t: FloatArray) -> tuple[FloatArray, Backward]:
        """The values, and the function that takes derivatives back."""


def _folds(t: FloatArray, scores: FloatArray, plane: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For each output the best |plane + offset|, by alternating between signs and least squares.

    The signs start from the direction along which the output curves most, found by power iteration.
    """
    t = np.vstack([t, np.ones(t.shape[1])])
    solver = linalg.solve(t @ t.T + 1e-6 * np.eye(len(t)), t, assume_a="pos").T
    scores = scores / (scores.max(axis=1, keepdims=True) + 1e-300)
    values = plane @ t[:-1] + 1
    for _ in range(FOLDING):
        values = (values * scores**2) @ solver @ t
        values /= abs(values).max(axis=1, keepdims=True) + 1e-300
    for _ in range(FOLDING):
        values = (weights := np.copysign(scores, values) @ solver) @ t
    weights /= np.linalg.norm(weights[:, :-1], axis=1, keepdims=True) + 1e-300
    return weights[:, :-1], weights[:, -1:]


@dataclass(frozen=True)
class Planes:
    """A plane for each output; or its absolute value, as a deflection or a current often is."""

    points_per_input: float = 1.2
    steps: int = 30

    def start(
        self, plane: FloatArray, t: FloatArray, scores: FloatArray, rng: np.random.Generator
    ) -> Weights:
        offsets, disorders = np.full((len(plane), 1), UNFOLDED), Ranks(scores).disorder(plane @ t)
        rows = np.flatnonzero((disorders > FLAT) & ((scores >= 0) & (scores < np.inf)).all(axis=1))
        if len(rows) and t.shape[1] > POINTS_TO_FOLD * len(t):
            slopes, folds = _folds(t.astype(float), scores[rows], plane[rows])
            is_better = Ranks(scores[rows]).disorder(abs(slopes @ t + folds)) < disorders[rows] / 2
            plane[rows[is_better]], offsets[rows[is_better]] = slopes[is_better], folds[is_better]
        return [plane, offsets]

    def spreads(self, width: int) -> list[float]:
        return [2 / np.sqrt(width), UNFOLDED**2]

    def __call__(self, weights: Weights, t: FloatArray) -> tuple[FloatArray, Backward]:
        slopes, offsets = weights
        values = slopes @ t + offsets

        def backward(by: FloatArray) -> tuple[Weights, FloatArray]:
            by = by * np.sign(values)
            return [by @ t.T, by.sum(axis=1)], slopes.T @ by

        return abs(values), backward


def _bending_axes(t: FloatArray, responses: FloatArray) -> FloatArray:
    """The principal Hessian directions (Li, 1992) of what a plane leaves, as unit rows."""
    t = t.astype(float)
    gram = t @ t.T + np.eye(len(t))
    residuals = responses - linalg.solve(gram, t @ responses, assume_a="pos") @ t
    strengths, axes = linalg.eigh((t * (residuals - residuals.mean())) @ t.T, gram)
    axes = axes[:, np.argsort(-abs(strengths))[:AXES]].T
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


@dataclass(frozen=True)
class Pieces:
    """One output as the largest of several planes, each a failure mode that it does not show."""

    pieces: int = 24
    #: The maximum is softened over this distance, so that all the planes feel every point.
    softness: float = 0.25
    points_per_input: float = 4.0
    steps: int = 100

    def start(
        self, plane: FloatArray, t: FloatArray, scores: FloatArray, rng: np.random.Generator
    ) -> Weights:
        axes = _bending_axes(t, normal_scores(scores[0]))
        turns = rng.standard_normal((self.pieces // 2, len(axes))) @ axes / np.sqrt(len(axes))
        return [plane, 0.5 * np.vstack([turns, -turns]), np.zeros((self.pieces, 1))]

    def spreads(self, width: int) -> list[float]:
        return [1 / np.sqrt(width), 1 / np.sqrt(width), 2.0]

    def __call__(self, weights: Weights, t: FloatArray) -> tuple[FloatArray, Backward]:
        common, turns, offsets = weights
        slopes = common + turns
        shares = (slopes @ t + offsets) / self.softness
        top = shares.max(axis=0)
        np.exp(np.maximum(shares - top, -30), out=shares)
        total = shares.sum(axis=0)

        def backward(by: FloatArray) -> tuple[Weights, FloatArray]:
            by_pieces = shares * (by / total)
            by_slopes = by_pieces @ t.T
            by_weights = [by_slopes.sum(axis=0), by_slopes, by_pieces.sum(axis=1)]
            return by_weights, slopes.T @ by_pieces

        return self.softness * (top + np.log(total))[None], backward


@dataclass(frozen=True)
class Quadratic:
    """A plane plus a quadratic form in all the coordinates."""

    points_per_input: float = 12.0
    steps: int = 60

    def start(
        self, plane: FloatArray, t: FloatArray, scores: FloatArray, rng: np.random.Generator
    ) -> Weights:
        return [plane, np.zeros((plane.shape[1],) * 2)]

    def spreads(self, width: int) -> list[float]:
        return [1 / np.sqrt(width), 0.5 / width]

    def __call__(self, weights: Weights, t: FloatArray) -> tuple[FloatArray, Backward]:
        plane, matrix = weights
        turned = matrix @ t  # it stays symmetric, as all its derivatives are

        def backward(by: FloatArray) -> tuple[Weights, FloatArray]:
            return [by @ t.T, (t * by) @ t.T], (plane.T + 2 * turned) * by

        return plane @ t + np.einsum("ip,ip->p", t, turned), backward


@dataclass(frozen=True)
class Largest:
    """The softened maximum of a function of each coordinate.

    Each function is a multiple of a shape that all share, plus a coarser one of its own.
    """

    points_per_input: float = 4.0
    steps: int = 40

    def start(
        self, plane: FloatArray, t: FloatArray, scores: FloatArray, rng: np.random.Generator
    ) -> Weights:
        sizes, rise = np.full((len(t), 1), np.sign(plane.sum())), SHARPNESS * 2 * REACH / FINE
        return [sizes, np.full((1, FINE), rise), np.zeros((len(t), COARSE))]

    def spreads(self, width: int) -> list[float]:
        return [2.0, 2.0, 0.3]

    def __call__(self, weights: Weights, t: FloatArray) -> tuple[FloatArray, Backward]:
        sizes, shared, own = weights
        # The weights of a function are its rises from knot to knot.
        rises = sizes * shared + np.repeat(own, FINE // COARSE, axis=1) * (COARSE / FINE)
        heights = np.cumsum(rises, axis=1) - rises
        heights -= heights[:, FINE // 2, None]
        places = (t + REACH) * (FINE / 2 / REACH)
        cells = np.clip(places, 0, FINE - 1).astype(np.intp)
        places -= cells.astype(np.float32)
        cells += FINE * np.arange(len(t))[:, None]
        slopes = rises.take(cells)
        terms = heights.take(cells) + places * slopes
        shares = np.exp(np.maximum(terms - (top := terms.max(axis=0)), -30))
        values = (top + np.log(total := shares.sum(axis=0))) / SHARPNESS
        shares /= total * SHARPNESS

        def backward(by: FloatArray) -> tuple[Weights, FloatArray]:
            by_terms = shares * by
            by_heights, by_rises = (
                np.bincount(cells.ravel(), part.ravel(), rises.size).reshape(rises.shape)
                for part in (by_terms, by_terms * places)
            )
            by_heights[:, FINE // 2] -= by_heights.sum(axis=1)
            by_rises -= np.cumsum(by_heights, axis=1)
            by_own = by_rises.reshape(len(t), COARSE, -1).mean(axis=2)
            by_weights = [(by_rises * shared).sum(axis=1), (by_rises * sizes).sum(axis=0), by_own]
            return by_weights, by_terms * slopes * np.float32(FINE / 2 / REACH)

        return values[None], backward
