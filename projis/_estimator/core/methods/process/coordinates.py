"""The scales on which a process may measure each input.

A model is often simplest in its physical inputs, or in their logarithms, and seldom in their
normal scores. So a coordinate is a positive mixture of increasing functions of the input's score,
and the evidence chooses the weights.
"""

import numpy as np
from scipy import special

from projis._checks import FloatArray
from projis._estimator.inputs.inputs import Inputs

#: The functions are tabulated at these scores, and go on in a straight line beyond them.
REACH, CELLS = 10.0, 2000
SCORES = np.linspace(-REACH, REACH, CELLS + 1)
#: The quantiles of a normal, a uniform, and an exponential variable that faces either way.
SHAPES = np.array(
    [SCORES, special.ndtr(SCORES), -special.log_ndtr(-SCORES), special.log_ndtr(SCORES)]
)
#: Those, and the physical value.
SCALES = len(SHAPES) + 1
#: Each function rises as much as the score does, from this far below the median to as far above.
SPAN = 3.0
#: No function goes beyond this, however heavy the input's tail.
LARGEST = 1e3


class Coordinates:
    """``tables[k, i]`` is the k-th function of input i."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, n = inputs, inputs.dimension
        physical = inputs._quantiles(SCORES)
        tables = np.concatenate([np.repeat(SHAPES[:, None], n, axis=1), physical[None]])
        tables = tables - tables[..., CELLS // 2, None]
        low, high = np.searchsorted(SCORES, [-SPAN, SPAN])
        rises = tables[..., high] - tables[..., low]
        rises = np.where(rises > 0, rises, np.ptp(tables, axis=-1) + 1e-300)
        self.tables = np.clip(2 * SPAN * tables / rises[..., None], -LARGEST, LARGEST)

    def _places(self, x: FloatArray) -> tuple[np.ndarray, FloatArray]:
        places = (self.inputs._step_scores(x) + REACH) * (CELLS / 2 / REACH)
        cells = np.clip(places, 0, CELLS - 1).astype(np.intp)
        return cells + (CELLS + 1) * np.arange(x.shape[1]), places - cells

    def read(self, tables: FloatArray, x: FloatArray) -> FloatArray:
        """The values at the points ``x`` of a table with a row for each input, or of several."""
        (cells, parts), flat = self._places(x), tables.reshape(*tables.shape[:-2], -1)
        below = flat.take(cells, axis=-1)
        return below + parts * (flat.take(cells + 1, axis=-1) - below)
