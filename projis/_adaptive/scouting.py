"""Paid exploration across the known directions, for failure modes that the levels never met.

Scouts are far too wide to carry weight. They only suggest directions, which a probe then tests
with points that do.
"""

import numpy as np

from projis._adaptive.proposal import Frame, Proposal
from projis._checks import FloatArray
from projis.densities import Mixture


def scouts(known: FloatArray, index: float, size: int, rng: np.random.Generator) -> FloatArray:
    """Ordinary along ``known``; across it, wide enough to meet a region at distance ``index``.

    A half-space at that distance is hit by about one scout in twenty, in any dimension.
    """
    x = rng.standard_normal((size, len(known)))
    along = x @ known @ known.T
    x = along + max((index + 1) / 1.65, 1.8) * (x - along)
    reach = max(index + 1.5, 5)  # no single input goes far beyond where it could matter
    return np.clip(x, -reach, reach)


def leads(known: FloatArray, found: FloatArray) -> FloatArray:
    """Unit rows across ``known`` that point at the scouts ``found``: their mean and main axis."""
    across = found - found @ known @ known.T
    axis = np.linalg.svd(across, full_matrices=False)[2][0]
    mean = across.mean(axis=0)
    return np.array([mean / np.linalg.norm(mean), axis, -axis])


def probe(directions: FloatArray, index: float) -> Proposal:
    """A proposal that reaches along each of the three leads, to beyond distance ``index``."""
    left, values, _ = np.linalg.svd(directions.T, full_matrices=False)
    frame = Frame(left[:, values > 1e-6])
    units = frame.reduce(directions)
    covs = np.eye(frame.size) + (index / 3) ** 2 * np.einsum("ci,cj->cij", units, units)
    return Proposal(frame, Mixture(np.array([2.0, 1, 1]), 1.35 * index * units, covs))
