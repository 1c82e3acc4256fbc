"""Looking for a failure region that the surrogate knows nothing of.

A process that fits one smooth mode well is sure of itself everywhere, so its own doubt leads
nowhere new. Scouts go out in all directions regardless. Where one fails against the prediction,
the gradient points to the nearest part of that region, as in FORM. A few points along it enter
the fit, and active learning does the rest.
"""

import numpy as np
from scipy import special

from projis._checks import FloatArray, Mask
from projis._estimator.blocks import sobol
from projis._estimator.core.evaluations import Batch
from projis._estimator.core.methods.process.stages import ProcessStages, Purpose
from projis._estimator.core.proposals.halfspace import unit

#: The scouts of one round.
SCOUTS = 8
#: Rounds are due after these numbers of calls. Once the surrogate's relative error is below the
#: last number, every other round is one of scouts.
DUE, SETTLED = np.array([28, 50, 110, 160]), 0.002
#: Those numbers grow in proportion to the inputs beyond this many.
USUAL_INPUTS = 10
#: Above the first relative error a surrogate is rough, and below the second it is precise. It then
#: also follows weaker hints, until it has followed so many leads.
ROUGH, PRECISE, MOST_IDLE = 0.3, 0.02, 2
#: No input of a scout goes further than this beyond the reliability index, or than the second.
BEYOND, LEAST_REACH = 1.5, 4.5
#: A scout's inputs are the reach times tanh of this times a normal: most lie near the reach.
WIDTH = 1.5
#: The index that is assumed before there is a surrogate; and the largest that is believed.
UNKNOWN_INDEX, MOST_INDEX = 4.0, 8.0
#: A failure is a surprise if it was predicted to be safe by so many standard deviations.
SURPRISING = 3.0
#: A scout is in other units if it lies this many times further beyond the threshold than the
#: plain points lie short of it.
OTHER_UNITS = 30
#: An error of this many standard deviations shows that the surrogate was sure and wrong.
GROSS = 10
#: The step of a finite difference; and the points along the gradient, as distances beyond the
#: reliability index.
STEP, LADDER = 0.05, np.array([-0.75, 0.25, 1.25, 2.5])


class Scouts:
    """Their rounds, and the lead that they are following."""

    def __init__(self, stages: ProcessStages, first: int = SCOUTS) -> None:
        #: The size of each of the first two rounds.
        self.first = max(first, SCOUTS)
        self._stages, self.rounds, self._last = stages, 0, 0
        #: A surprise that is still to be followed; and its gradient's direction, once known.
        self.lead: Batch | None = None
        self._way: FloatArray | None = None
        #: Whether a ladder has met a failure region that matters, and that was not foreseen.
        self.has_found = False
        #: Whether the lead is a surprise, and not just unpredicted.
        self.is_urgent, self._followed = False, 0

    @property
    def are_due(self) -> bool:
        """Whether the next round is theirs."""
        stages, calls = self._stages, self._stages.model.calls
        if stages.is_flat or self.lead:
            return True
        due = DUE * max(stages.model.inputs.dimension / USUAL_INPUTS, 1)
        seen = calls + min(len(stages.model.evaluations.known), due[0])
        error, is_late = stages.boundary.relative_error, self.rounds < (seen >= due).sum()
        # To a rough surrogate everything is a surprise, so the first scouts wait for a better one.
        is_ready = error < ROUGH or calls >= due[-2]
        is_settled = error < SETTLED and stages.is_tested and calls > self._last
        return bool((is_late and is_ready) or is_settled)

    def _reach(self) -> float:
        index = self._stages.index if self._stages.is_fitted else UNKNOWN_INDEX
        return max(round(min(index, MOST_INDEX)) + BEYOND, LEAST_REACH)

    def next_points(self) -> FloatArray:
        """Scouts; or for a lead, first its neighbours and then the ladder along its gradient."""
        if self._way is not None:
            return np.outer(self._reach() - BEYOND + LADDER, self._way)
        if self.lead is not None:
            return self.lead.x + STEP * np.eye(self.lead.x.shape[1])
        return self._scouts()

    def _scouts(self) -> FloatArray:
        """Opposite pairs. The first rounds are wide enough to hit any half-space that matters.

        In every other later round, they lie about as far out as the event, to find an island.
        """
        n, reach, rng = (
            self._stages.model.inputs.dimension,
            self._reach(),
            self._stages.rng(Purpose.SCOUTS),
        )
        x = special.ndtri(sobol((self.first if self.rounds < 2 else SCOUTS) // 2, n, rng))
        x = np.stack([x, -x], axis=1).reshape(-1, n)
        if self.rounds < 2 or self.rounds % 2:
            return reach * np.tanh(WIDTH * x)
        radii = reach - 2 * BEYOND * rng.random((SCOUTS, 1))
        return radii * x / np.linalg.norm(x, axis=1, keepdims=True)

    def evaluate(self, x: FloatArray) -> None:
        """Evaluate the next points, which may have been cut short."""
        stages = self._stages
        stages.model.announce("looking for other modes")
        batch = stages.model.evaluate_any(x, far=True)
        if self._way is not None:  # they were the ladder
            self._way, self.lead, self.is_urgent = None, None, False
            near = batch[np.linalg.norm(batch.x, axis=1) <= self._reach()]
            self.has_found |= bool(self._surprising(near).any())
            stages.add(batch)
        elif self.lead is not None:
            self._way = self._uphill(self.lead, batch)
        else:
            self._take(batch)
        self._last = stages.model.calls

    def _uphill(self, lead: Batch, around: Batch) -> FloatArray:
        """The direction of the gradient; or where the output is flat, that of the lead itself."""
        scores = self._stages.event.scores
        with np.errstate(invalid="ignore"):
            rises = np.nan_to_num(scores(around.y) - scores(lead.y), posinf=0, neginf=0)
        slopes = np.linalg.lstsq(around.x - lead.x, rises)[0]
        return unit(slopes if slopes.any() else lead.x[0])

    def _surprising(self, batch: Batch) -> Mask:
        """Which points failed, although they were clearly predicted to be safe."""
        _, means, sds = self._stages.surrogate.predict(batch.x)
        failed = self._stages.event.inside(batch.y) & ~np.isnan(batch.y)
        return failed & (means < -SURPRISING * sds)

    def are_near(self, batch: Batch) -> Mask:
        """Which points lie little further out than a region that could matter."""
        return np.linalg.norm(batch.x, axis=1) <= self._reach() + BEYOND

    def are_in_other_units(self, batch: Batch) -> Mask:
        """Which outputs lie so far into the event that they may be another margin's."""
        return self._stages.event.excess(batch.y) > OTHER_UNITS * self._stages.gap

    def _take(self, scouts: Batch) -> None:
        stages, self.rounds = self._stages, self.rounds + 1
        if stages.is_flat:
            stages.add(scouts)
            return
        values, (_, means, sds) = stages.surrogate.compare(scouts)
        surprising, excesses = self._surprising(scouts), (values - means) / sds
        surprising |= self.are_in_other_units(scouts) & np.isfinite(scouts.y) & (means < 0)
        self.is_urgent, leads = bool(surprising.any()), surprising
        is_idle = stages.boundary.relative_error < PRECISE and self._followed < MOST_IDLE
        if is_idle and not self.is_urgent:  # there are calls to spare for weaker hints
            leads = ((values > 0) & (means < 0)) | (excesses > GROSS)
        if leads.any():
            self.lead = scouts[np.argmax(np.where(leads, excesses, -np.inf), keepdims=True)]
            self._followed += 1
        # Far-out points would distort the fit where it matters, so they need a reason to enter.
        is_near = self.are_near(scouts)
        is_near &= np.cumsum(is_near) <= SCOUTS  # more would only slow it down
        stages.add(scouts[is_near | surprising | np.isnan(scouts.y)])
