"""The one test of a distribution's quantiles: they must lead back to the scores that gave them.

Other libraries compute quantiles by searches with absolute tolerances, or within a range that
stops short. Their distribution functions are usually right where their quantiles are not.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import elementwise

from projis._checks import FloatArray, Mask

#: A quantile is right if the probability beyond it is right to this share.
TOLERANCE = 2e-3
#: A value stands for all those within so many of its last binary digits.
LAST_DIGITS = 4
#: A search for a quantile widens its bracket by this factor, at most so many times.
WIDENING, MOST_WIDENINGS = 4.0, 100

#: Maps values to the normal scores at which a variable leaves them behind.
ScoreFunction = Callable[[FloatArray], FloatArray]


def slack(z: FloatArray) -> FloatArray:
    """The change in a normal score that moves its tail probability by ``TOLERANCE``."""
    return TOLERANCE / (1 + abs(z))


def leads_back(
    x: FloatArray,
    z: FloatArray,
    score_after: ScoreFunction,
    is_discrete: bool,
    support: tuple[float, float] = (-np.inf, np.inf),
) -> Mask:
    """Which values are the quantiles at these scores: the variable passes the score at the value.

    A continuous distribution function that leaps to 0 or 1 within its support has been cut off.
    """
    finite = np.where(np.isfinite(x), x, 0)
    rounding = np.maximum(LAST_DIGITS * abs(np.spacing(finite)), np.finfo(float).tiny)
    # Many discrete families give nonsense between their values, so they are asked a step before.
    low, high = (finite - 1, finite) if is_discrete else (finite - rounding, finite + rounding)
    is_first, is_last = low <= support[0] - is_discrete, high >= support[1]
    before, after = score_after(low), score_after(high)
    is_whole = is_discrete | is_first | is_last | (np.isfinite(before) & np.isfinite(after))
    is_passed = (is_first | (before <= z + slack(z))) & (is_last | (after >= z - slack(z)))
    return np.isfinite(x) & is_whole & is_passed


def invert(score_after: ScoreFunction, z: FloatArray, start: FloatArray) -> FloatArray:
    """The values at which an increasing function reaches these scores; NaN where it does not."""

    def miss(x: FloatArray, score: FloatArray) -> FloatArray:
        return np.arctan(score_after(x) - score)  # which stays finite beyond the support

    low, high = start - (width := TOLERANCE * np.where(start, abs(start), 1)), start + width
    bracket = elementwise.bracket_root(
        miss, low, high, factor=WIDENING, maxiter=MOST_WIDENINGS, args=(z,)
    )
    found = elementwise.find_root(miss, bracket.bracket, args=(z,))
    return np.where(bracket.success, found.x, np.nan)
