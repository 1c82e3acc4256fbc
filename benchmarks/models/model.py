"""What a benchmark model consists of, and its two forms: all its outputs, or one."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import linalg, stats

import projis

REFERENCES = Path(__file__).parents[1] / "results" / "references.json"
LEAST_POSITIVE = 1e-12


@dataclass(frozen=True, eq=False)
class FieldModel:
    """The event is that at least ``needed`` of the outputs exceed ``threshold``.

    ``reference`` computes the probability and its relative standard error without projis's
    estimator. ``python -m benchmarks.references`` stores those.
    """

    outputs: Callable
    inputs: projis.Inputs
    threshold: float
    description: str
    reference: Callable
    needed: int = 1
    #: Whether the deciding output has no kink near the event. Only the small models say.
    is_smooth: bool = True
    #: Where the outputs span decades or mix units, the function that a practitioner would write
    #: for a surrogate. It is positive in the event.
    limit_state: Callable | None = None

    @property
    def name(self):
        return self.outputs.__name__

    @property
    def n(self):
        return self.inputs.dimension

    @property
    def is_system(self):
        return self.outputs(self.inputs.sample(2, rng=0)).ndim > 1

    @property
    def value(self):
        return json.loads(REFERENCES.read_text())[self.name]["value"]

    @property
    def relative_error(self):
        return json.loads(REFERENCES.read_text())[self.name]["relative error"]

    def one_output(self, x):
        """The single number that decides the event, as a user of other tools must write it."""
        y = self.outputs(x)
        if y.ndim == 1:
            return y
        return y.max(axis=1) if self.needed == 1 else np.sort(y, axis=1)[:, -self.needed]

    def model(self, normals):
        """That number as a function of standard normals, for the peers."""
        return self.one_output(self.inputs.transform(normals))


def by_name(*models):
    return {model.name: model for model in models}


def log_ratio(demand, capacity):
    """The log of a demand over its capacity. Far out, a normal input can make either negative."""
    return np.log(np.maximum(demand, LEAST_POSITIVE)) - np.log(np.maximum(capacity, LEAST_POSITIVE))


def lognormal(mean, cov):
    return projis.marginal("lognormal", mean=mean, cov=cov)


def gumbel(mean, std):
    return projis.marginal("gumbel", mean=mean, std=std)


def between(low, high):
    return stats.uniform(low, high - low)


def exponential_correlation(distances, length):
    return np.exp(-distances / length)


def lognormal_cells(mean, cov, distances, length):
    """The marginals and the correlation of a random field, with one value in each cell."""
    return [lognormal(mean, cov)] * len(distances), exponential_correlation(distances, length)


def joined(*blocks):
    """Inputs from independent blocks: lists of marginals, or pairs like ``lognormal_cells``'s."""
    blocks = [b if isinstance(b, tuple) else (b, np.eye(len(b))) for b in blocks]
    marginals = [law for laws, _ in blocks for law in laws]
    correlation = linalg.block_diag(*(matrix for _, matrix in blocks))
    return projis.Inputs(marginals, correlation, kind="copula")


def distances(*coordinates):
    """The matrix of distances between the points with these coordinates."""
    return np.sqrt(sum(np.subtract.outer(c, c) ** 2 for c in map(np.ravel, coordinates)))
