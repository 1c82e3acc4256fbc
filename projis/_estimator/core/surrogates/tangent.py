"""A plane that was measured, and not fitted: the model's tangent at one point."""

from dataclasses import dataclass

import numpy as np

from projis._checks import FloatArray, Indices
from projis._estimator.core.surrogates.base import Link, Surrogate


@dataclass(frozen=True)
class Straight(Link):
    """The score is ``level`` at the latent value 0, and rises at this ``rate``."""

    level: float
    rate: float

    def latent(self, scores: FloatArray) -> FloatArray:
        return (scores - self.level) / self.rate

    def scores(self, latent: FloatArray) -> FloatArray:
        return self.level + self.rate * latent


@dataclass(frozen=True, eq=False)
class Tangent(Surrogate):
    """The latent value is the distance beyond a plane, which lies ``index`` from the origin."""

    links: list[Link]
    direction: FloatArray
    index: float
    sd: float

    def predict(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        return x @ self.direction[:, None] - self.index, np.full((len(x), 1), self.sd)

    def slopes(self, x: FloatArray, columns: Indices) -> FloatArray:
        return np.tile(self.direction, (len(x), 1))
