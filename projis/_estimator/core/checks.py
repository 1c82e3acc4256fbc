"""Testing the failure regions that a surrogate knows of, and takes to be too far out to matter.

Far-out failures show that such a region exists, but not where it begins. So the model is called
once in its direction, at a distance at which it would matter.
"""

import numpy as np
from scipy import special

from projis._checks import FloatArray
from projis._estimator.core.aiming import design_points
from projis._estimator.core.predictor import Predictor
from projis._estimator.core.table import Batch, Kind

#: A region matters if it begins within this distance beyond the reliability index.
MATTERS = 1.0
#: The most regions that are tested at once; and the cosine from which two directions count as one.
MOST_CHECKS, SAME = 6, 0.9


def check_batches(predictor: Predictor, failed: FloatArray, log_probability: float) -> list[Batch]:
    """A point towards the design point of each far-out point that ``failed``, if it seems safe."""
    if not len(failed):
        return []
    directions, indices = design_points(predictor, failed, predictor(failed).column)
    x = (MATTERS - special.ndtri_exp(min(log_probability, -1))) * directions
    is_safe, chosen = predictor.margin(x) < 0, list[int]()
    for i in np.argsort(indices):
        if is_safe[i] and (directions[chosen] @ directions[i] < SAME).all():
            chosen.append(int(i))
    return [Batch(Kind.CHECK, x[chosen[:MOST_CHECKS]])] if chosen else []
