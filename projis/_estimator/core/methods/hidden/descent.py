"""From a far-out point that fails to the design point of its mode, along gradients, as in FORM."""

from dataclasses import dataclass

import numpy as np

from projis._checks import FloatArray
from projis._estimator.core.limit_state import LimitState
from projis._estimator.core.proposals.frame import Frame
from projis._estimator.core.proposals.halfspace import HalfSpace, unit
from projis._estimator.core.proposals.projected import Projected
from projis._estimator.core.target import Event
from projis.densities import Mixture

#: The step of a finite difference: far above a solver's noise, and small beside a curvature.
STEP = 0.02
#: A discrete input is a staircase, whose slope shows only in a stride of this length each way.
STRIDE = 2.0
#: Its steps are counted at so many free points, within 1 each way.
STAIR_POINTS = 41
#: A descent has converged when the gradient turns by less than this many radians.
CONVERGED, MOST_STEPS = 0.12, 4
#: A boundary is flat if the gradient turned by less than this in the whole descent.
STRAIGHT = 0.02
#: The wings of a curved mode lie about as far out as its design point, 30° to either side.
WING_DEPTH, WING_SPAN = 0.9, 0.5
#: The weight of each wing beside the middle: in a pilot sample, and in the final one.
PILOT_WING, FINAL_WING = 0.4, 0.1
#: Beyond three times this many inputs, so many random directions test convergence.
SPOT_CHECKS = 4
#: A line is searched on a grid of this many points, twice over.
GRID = 5
#: Gradients are taken this far past the boundary, where the region's own margin is the output.
DEPTH = 0.15


@dataclass(frozen=True, eq=False)
class Mode:
    """One way to fail. ``sharp`` says that ``region`` touches it at its design point.

    ``bend`` is a unit vector along which its boundary was seen to curve. A mode without one
    is flat, or else nothing is known of its shape.
    """

    region: HalfSpace
    sharp: bool = False
    bend: FloatArray | None = None

    def proposal(self, final: bool) -> Projected:
        """That of the half-space; for a curved mode, with two wings that reach along the bend."""
        flat = self.region.proposal(sharp=final and self.sharp)
        if self.bend is None:
            return flat
        index, middle, wing = self.region.index, flat.mixture, FINAL_WING if final else PILOT_WING
        wings = [[WING_DEPTH * index, side * WING_SPAN * index] for side in (-1, 1)]
        mixture = Mixture(
            np.r_[middle.weights / middle.weights.sum(), wing, wing],
            np.r_[np.pad(middle.means, [(0, 0), (0, 1)]), wings],
            np.array([np.diag([v, 1]) for v in [*middle.covs.ravel(), 1, 1]]),
        )
        return Projected(Frame(np.column_stack([self.region.direction, self.bend])), mixture)


@dataclass(frozen=True)
class Descent:
    """The search for a design point. No input goes beyond ``reach``, nor the calls past ``end``."""

    model: LimitState
    event: Event
    reach: float
    end: int
    rng: np.random.Generator

    def affords_a_step(self) -> bool:
        """Whether the calls allow one gradient and one search along it."""
        inputs = self.model.inputs
        gradient = 0 if self.model.has_gradient else inputs.dimension + 2 * len(inputs._discrete)
        return self.model.calls + gradient + 4 * GRID + SPOT_CHECKS + 4 <= self.end

    def _slopes(self, x: FloatArray, directions: FloatArray | None = None) -> FloatArray:
        """Finite differences along the rows of ``directions``, or else along each input."""
        moves = np.eye(len(x)) if directions is None else directions
        points = np.clip(np.vstack([x, x + STEP * moves]), -self.reach - 1, self.reach + 1)
        scores = self.event.scores(self.model.explore(points))
        with np.errstate(invalid="ignore"):
            return scores[1:] - scores[0]

    def _uphill(self, x: FloatArray) -> FloatArray | None:
        if self.model.has_gradient:
            slopes = (1 if self.event.above else -1) * self.model.gradient(x[None], far=True)[0]
        else:
            slopes = self._slopes(x)
            if discrete := self.model.inputs._discrete:
                strides = STRIDE / STEP * np.eye(len(x))[discrete]
                up, down = np.split(self._slopes(x, np.vstack([strides, -strides])), 2)
                with np.errstate(invalid="ignore"):
                    slopes[discrete] = (up - down) * STEP / (2 * STRIDE)
        return unit(slopes) if np.isfinite(slopes).all() and slopes.any() else None

    def _faces(self, x: FloatArray, direction: FloatArray) -> bool:
        """Whether a few random directions across ``direction`` find no slope at ``x``."""
        across = self.rng.standard_normal((SPOT_CHECKS, len(x)))
        across -= np.outer(across @ direction, direction)
        along, *others = self._slopes(x, np.vstack([direction, across]))
        return bool(np.sqrt(np.mean(np.square(others))) < CONVERGED / 2 * along < np.inf)

    def _crossing(self, direction: FloatArray, length: float = 0) -> FloatArray | None:
        """A point just inside the event, on the way out along ``direction``."""
        low, high = 1.0, max(2 * self.reach, length)
        for first in True, False:
            lengths = np.linspace(low, high, GRID + 2 - first)[1 : GRID + 1]
            x = np.clip(np.outer(lengths, direction), -self.reach, self.reach)
            inside = self.event.inside(self.model.explore(x))
            if first and not inside.any():
                return None
            high = lengths[inside].min(initial=high)
            low = lengths[lengths < high].max(initial=low)
        return np.clip((high + DEPTH) * direction, -self.reach - DEPTH, self.reach + DEPTH)

    def _placed(self, x: FloatArray, direction: FloatArray) -> HalfSpace:
        """The half-space whose boundary crosses the last cell of the grid behind ``x``."""
        cell = (2 * self.reach - 1) / GRID / (GRID + 1)
        back = DEPTH + cell * np.arange(1, GRID + 1) / (GRID + 1)
        inside = self.event.inside(self.model.explore(x - np.outer(back, direction)))
        depth = back[inside].max(initial=DEPTH) + cell / (GRID + 1) / 2
        return HalfSpace(direction, float(x @ direction - depth - self._stair(x, direction)))

    def _stair(self, x: FloatArray, direction: FloatArray) -> float:
        """How far the corners of a staircase may stand before the point where a line met it.

        They hold most of its probability. The answer is one step of the discrete inputs.
        """
        inputs, steps = self.model.inputs, [0.0]
        for i in inputs._discrete:
            line = x + np.outer(np.linspace(-1, 1, STAIR_POINTS), np.arange(len(x)) == i)
            values = len(np.unique(inputs._physical(line)[:, inputs._random[i]]))
            steps.append(2 / values * abs(direction[i]))
        return max(steps)

    def _step(self, x: FloatArray, direction: FloatArray) -> tuple[FloatArray, FloatArray] | None:
        """The next point and its direction: along ``direction``, or else nearer to that of ``x``.

        A bounded input stops moving far out, and the gradient then misses that it is needed.
        """
        length = float(np.linalg.norm(x))
        for trial in direction, unit(direction + 2 * x / length), unit(x):
            if (crossing := self._crossing(trial, length * (trial is not direction))) is not None:
                return crossing, trial
        return None

    def run(self, x: FloatArray) -> Mode | None:
        """From a point in the event, find the half-space that touches its mode."""
        direction, gradients, sharp = None, [], False
        for step in range(MOST_STEPS):
            if sharp or not self.affords_a_step():
                break
            if (uphill := self._uphill(x)) is None:
                # An output that levels off deep inside may still have a slope at the boundary.
                inner = None if step else self._crossing(unit(x), float(np.linalg.norm(x)))
                if inner is None or not self._slopes(inner, unit(x)[None]).any():
                    break
                x = inner
                continue
            gradients.append(uphill)
            if direction is not None and uphill @ direction > np.cos(CONVERGED):
                direction, sharp = uphill, True
                break
            # Turning only part of the way keeps a curved boundary from making the steps swing.
            aim = uphill if direction is None else unit(2 * uphill + direction)
            if (found := self._step(x, aim)) is None:
                return Mode(HalfSpace(uphill, float(x @ uphill) - DEPTH))
            x, direction = found
            sharp = len(x) > 3 * SPOT_CHECKS and self._faces(x, direction)
        if direction is None:
            return None
        return Mode(self._placed(x, direction), sharp, self._bend(direction, gradients))

    def _bend(self, direction: FloatArray, gradients: list[FloatArray]) -> FloatArray | None:
        """The furthest that a gradient turned from ``direction``. A staircase is never flat."""
        stairs = np.zeros(len(direction))
        stairs[self.model.inputs._discrete] = np.sign(direction[self.model.inputs._discrete])
        turns = np.array([stairs, *gradients])
        turns -= np.outer(turns @ direction, direction)
        lengths = np.linalg.norm(turns, axis=1)
        return turns[lengths.argmax()] / lengths.max() if lengths.max() > STRAIGHT else None
