"""A proposal for a system that fails only when several outputs pass together.

Subset simulation on the surrogate costs no calls. Its last points show where the system fails,
and the projection of the papers fits a density to them.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from projis._checks import FloatArray
from projis._estimator.core.proposals.base import Blend, Proposal
from projis._estimator.core.proposals.design import design
from projis._estimator.core.proposals.frame import Frame, informative
from projis._estimator.core.splitting import split
from projis.densities._fitting import allocate

#: The points of that simulation, and their moves at a level on the way and at the last.
PARTICLES, MOVES = 2000, (6, 18)
#: The surrogate's noise is taken as this much larger, to err on the wide side.
BLUR = 1.5
#: The least share of each part of the proposal.
LEAST_SHARE = 0.05


def proposal(
    margin: Callable[[FloatArray], FloatArray],
    slopes: FloatArray,
    singles: Proposal,
    final: bool,
    rng: np.random.Generator,
) -> Proposal:
    """``margin`` has unit noise. ``singles`` makes one output pass, which suits a few of many."""
    n = slopes.shape[1]
    plain = rng.standard_normal((PARTICLES, n + 1))  # the last coordinate is the noise
    failing, _ = split(lambda x: margin(x[:, :n]) + BLUR * x[:, n], plain, MOVES, rng)
    # Half the points shape the parts, and the other half share the sample among them.
    x, others = np.split(failing[:, :n], 2)
    span = linalg.orth(slopes.T @ slopes if len(slopes) > n else slopes.T, 1e-6)
    projected = informative(x, span)
    unit = projected.directions[:, 0]
    parts = [singles] + [
        design(frame, x, np.zeros(len(x)), None, "final" if final else "arrived", rng)
        for frame in (projected, Frame(unit[:, None], radial=n > 1))
    ]
    log_densities = -np.array([part.log_ratio(others) for part in parts])
    shares = allocate(log_densities, np.zeros(len(others)), np.full(len(parts), LEAST_SHARE))
    return Blend(tuple(parts), shares)
