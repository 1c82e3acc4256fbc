"""Telling an output that grows fast from one that hides a failure mode in other units.

Both give outputs that lie deep in the event. The first leads up to them, so a surrogate of the
other points expects those points to fail. The second gives no sign, and it finds them safe.
"""

import numpy as np

from projis._estimator.core.methods.process.scouting import SURPRISING, Scouts
from projis._estimator.core.methods.process.stages import ProcessStages
from projis._estimator.core.methods.process.surrogate import Surrogate

#: An output is deep if it lies this many times further beyond the threshold than the plain points
#: lie short of it.
DEEP = 2
#: The other points are fitted again when they have grown by this factor.
GROWTH = 1.4


class Depths:
    """It keeps the surrogate of the points that are not deep, from one round to the next."""

    def __init__(self, stages: ProcessStages, scouts: Scouts) -> None:
        self._stages, self._scouts, self._size = stages, scouts, 0
        self._shallow: Surrogate | None = None

    def hide_a_mode(self) -> bool:
        """Whether a deep point is clearly safe, as far as the others can tell."""
        stages, data = self._stages, self._stages.data
        is_deep = stages.event.excess(data.y) > DEEP * stages.gap
        # Far out, a model may do anything. Only a change of units there says something.
        is_telling = self._scouts.are_near(data) | self._scouts.are_in_other_units(data)
        deep, shallow = data[is_deep & is_telling & np.isfinite(data.y)], data[~is_deep]
        if stages.model.system or not len(deep) or len(np.unique(shallow.y)) < 2:
            return False
        if self._shallow is None or len(shallow) >= GROWTH * self._size:
            self._shallow, self._size = stages.fitted_to(shallow), len(shallow)
        _, means, sds = self._shallow.moved(stages.event).predict(deep.x)
        return bool((means < -SURPRISING * sds).any())
