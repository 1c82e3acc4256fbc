"""Further models, which were used while the estimator was tuned."""

import numpy as np
from scipy import integrate, stats

from benchmarks.models import exact
from benchmarks.models.model import FieldModel, by_name, lognormal
from projis import Inputs

CLAIM, PREMIUM, YEARS = lognormal(1, 1.5), 1.5, 40


def ruin(claims):
    """An insurer's accumulated loss after each year."""
    return np.cumsum(claims - PREMIUM, axis=1)


def _ruin_reference(field):
    def step(loss):
        return CLAIM.cdf(loss + PREMIUM)

    return exact.walk_exceeds(step, YEARS, field.threshold, floor=-PREMIUM * YEARS)


def _flow_factors(side):
    """The flow in each line of a square grid, for a unit injected at each bus."""
    buses = np.arange(side * side).reshape(side, side)
    starts, ends = (
        np.r_[buses[:, :-1].flat, buses[:-1].flat],
        np.r_[buses[:, 1:].flat, buses[1:].flat],
    )
    incidence = np.eye(side * side)[starts] - np.eye(side * side)[ends]
    return (incidence @ np.linalg.pinv(incidence.T @ incidence)).T


FLOW_FACTORS = _flow_factors(8)
SCHEDULED = 0.3 * np.sin(1.7 * np.arange(64))


def grid(injections):
    """The size of the flow in each of 112 lines, whichever way it goes."""
    return abs(injections @ FLOW_FACTORS)


def _grid_reference(field):
    both = np.hstack([FLOW_FACTORS, -FLOW_FACTORS])
    return exact.union_of_half_spaces(both, field.threshold - SCHEDULED @ both)


BRANCHES, COMBINED = 16, 4


def fading(powers):
    """Minus the power of a receiver that adds its strongest branches."""
    return -np.sort(powers, axis=1)[:, -COMBINED:].sum(axis=1)


def _fading_reference(field):
    """The gaps between ordered exponentials are independent exponentials (Rényi)."""
    ranks = np.arange(1, BRANCHES + 1)
    return exact.phases_last_at_most(ranks / np.minimum(ranks, COMBINED), -field.threshold)


STORM, LINE, LINES = stats.gumbel_r(40, 3), lognormal(110, 0.2), 12


def moorings(x):
    """The load over the strength of each mooring line, all in the same storm."""
    return x[:, :1] / x[:, 1:]


def _moorings_reference(field):
    def density(load):
        return STORM.pdf(load) * stats.binom.sf(field.needed - 1, LINES, LINE.cdf(load))

    return integrate.quad(density, 20, 200, epsabs=0, limit=200)[0], 0.0


TUNING = by_name(
    FieldModel(
        ruin, Inputs([CLAIM] * YEARS), 70,
        "an insurer's ruin within 40 years of lognormal claims",
        _ruin_reference,
    ),
    FieldModel(
        grid, Inputs([stats.norm(mean, 1) for mean in SCHEDULED]), 3.9,
        "an overload, either way, in one of 112 lines of a power grid",
        _grid_reference,
    ),
    FieldModel(
        fading, Inputs([stats.expon()] * BRANCHES), -2.8,
        "the outage of a receiver that adds the best 4 of 16 branches",
        _fading_reference,
    ),
    FieldModel(
        moorings, Inputs([STORM] + [LINE] * LINES), 1,
        "at least 3 of 12 mooring lines part in one storm",
        _moorings_reference, needed=3,
    ),
)  # fmt: skip
