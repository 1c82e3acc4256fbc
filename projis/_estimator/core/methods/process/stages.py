"""Active learning: fit the surrogate, find its boundary, and evaluate where that is least sure."""

from dataclasses import replace
from enum import IntEnum, auto

import numpy as np
from scipy import spatial, special

from projis._checks import FloatArray
from projis._estimator.core.evaluations import Batch
from projis._estimator.core.goal import ROOM
from projis._estimator.core.limit_state import LimitState
from projis._estimator.core.methods.process import particles, surrogate
from projis._estimator.core.methods.process.boundary import Boundary
from projis._estimator.core.methods.process.coordinates import Coordinates
from projis._estimator.core.methods.process.integral import proposal_for
from projis._estimator.core.methods.process.surrogate import Surrogate
from projis._estimator.core.proposals.projected import Projected
from projis._estimator.core.splitting import KEPT, MOST_LEVELS, quantile
from projis._estimator.core.target import Event

#: A batch has at least this many points, and else one for so many in the fit.
LEAST_BATCH, BATCH_PARTS = 4, 10
#: The free points that find the boundary, and their moves at a level on the way and at the last.
PARTICLES, MOVES = 400, (2, 4)
#: They first climb this many levels at most, and so many more each time that is too few.
FIRST_LEVELS, MORE_LEVELS = 9, 3
#: Of many free evaluations, this many enter the fit at first. It grows by this factor, up to the
#: third number, since its time grows as the cube.
FIRST_TAKEN, GROWTH, MOST_TAKEN = 50, 1.6, 200
#: Such a point is worth its error over its distance from the threshold plus this. The fit stops
#: growing when none is worth the second number.
NEAR, WORTHLESS = 0.1, 0.01
#: No more of them than this are looked at, and errors are measured on so many.
MOST_OFFERED, MEASURED = 3000, 30
#: The inflation is the root mean square of the newer half of the errors, or of this many. So many
#: errors of 1 are added to them, and none counts as larger than the third number.
RECENT, PRIOR_ERRORS, LARGEST_ERROR = 20, 4, 8.0
#: It means little with fewer errors than this.
LEAST_ERRORS = 12
#: It never shrinks the process's own standard deviations by more than this.
LEAST_INFLATION = 0.8
#: A quantile's threshold comes from chains of so many moves, and in the end from so many weighted
#: points. It goes at most this many ranges of the outputs beyond them.
AIMING_MOVES, AIMING_POINTS, STRIDE = 3, 16_384, 3.0
#: A relative error that is not worth reducing.
EXACT = 5e-4


class Purpose(IntEnum):
    """Each use of random numbers has a stream of its own."""

    KNOWN = auto()
    BOUNDARY = auto()
    SCOUTS = auto()
    DESIGN = auto()
    INTEGRAL = auto()
    DOUBT = auto()
    CORRECTION = auto()
    SUMMARY = auto()
    PROPOSAL = auto()
    PILOT = auto()
    CURVE = auto()
    AIMING = auto()


class ProcessStages:
    """Call ``offer`` with what is already known, and then ``refit`` and ``evaluate`` in turn."""

    surrogate: Surrogate
    boundary: Boundary

    def __init__(self, model: LimitState, event: Event, seed: int) -> None:
        self.model, self.event, self._seed = model, event, seed
        self._coordinates, self._resting = Coordinates(model.inputs), set[int]()
        #: The points in the fit; those that went wrong; and free ones that the fit did not take.
        self.data = self.faulty = self.spare = model.evaluations.plain[:0]
        #: The errors at points near the boundary, each predicted before it entered the fit.
        self.errors: list[float] = []
        #: That of the region where the event is possible.
        self.log_probability = 0.0
        self.is_fitted, self.has_arrived, self._levels = False, False, FIRST_LEVELS

    def rng(self, purpose: Purpose) -> np.random.Generator:
        """Numbers that depend on the calls so far, and not on what else was computed from them."""
        return np.random.default_rng([self._seed, self.model.calls, purpose])

    @property
    def is_flat(self) -> bool:
        """Whether the outputs so far are all alike, so that there is nothing to fit."""
        return len(np.unique(self.data.y)) < 2

    @property
    def failed(self) -> FloatArray:
        """The points of the fit that lie in the event."""
        return self.data.x[self.event.inside(self.data.y)]

    @property
    def recent_errors(self) -> FloatArray:
        """The sizes of the newer errors."""
        return np.abs(self.errors[-max(RECENT, len(self.errors) // 2) :])

    @property
    def gap(self) -> float:
        """How far the plain points typically lie from the threshold."""
        y = self.model.evaluations.plain.y
        return float(np.median(abs(self.event.excess(y[~np.isnan(y)]))))

    @property
    def is_tested(self) -> bool:
        """Whether there are enough errors to calibrate the surrogate on."""
        return len(self.errors) >= LEAST_ERRORS

    @property
    def index(self) -> float:
        """About how far out the event lies."""
        return float(-special.ndtri_exp(min(self.log_probability, -1)))

    def add(self, batch: Batch) -> None:
        """Let these points enter the next fit."""
        sound = ~np.isnan(batch.y)
        self.data = Batch.join(self.data, batch[sound])
        self.faulty = Batch.join(self.faulty, batch[~sound])

    def offer(self, free: Batch) -> None:
        """Take the most telling of some evaluations that cost nothing."""
        free = free[self.rng(Purpose.KNOWN).permutation(len(free))]
        free, unseen = free[:MOST_OFFERED], free[MOST_OFFERED:]
        distances = abs(free.y - self.event.threshold)
        # Half of the first lie nearest to the threshold, and the others are taken at random.
        distances[: FIRST_TAKEN // 2] = 0
        order = np.argsort(np.log1p(distances).astype(np.float32), kind="stable")
        size = len(free) if len(free) <= GROWTH * FIRST_TAKEN else FIRST_TAKEN
        while len(free):
            self.add(free[order[:size]])
            free = free[np.sort(order[size:])]
            if not len(free) or self.is_flat or len(self.data) >= MOST_TAKEN:
                break
            self._fit()
            values, (_, means, sds) = self.surrogate.compare(free)
            near = np.flatnonzero(abs(means) <= np.quantile(abs(means), 1 / 3))[:MEASURED]
            self.errors = list(((values - means) / sds * self.surrogate.inflation)[near])
            worth = abs(values - means) / (abs(values) + NEAR)
            if worth.max() < WORTHLESS:
                break
            order = np.argsort(-worth.astype(np.float32), kind="stable")
            size = min(int((GROWTH - 1) * len(self.data)), MOST_TAKEN - len(self.data))
        self.spare = Batch.join(self.spare, free, unseen)

    def _fit(self) -> None:
        last, system = self.surrogate if self.is_fitted else None, self.model.system
        fit = surrogate.fit(self._coordinates, self.data, self.event, system, last, self._resting)
        errors = np.minimum(self.recent_errors, LARGEST_ERROR)
        inflation = np.sqrt((errors @ errors + PRIOR_ERRORS) / (len(errors) + PRIOR_ERRORS))
        # Rounded, so that the rounding errors of the model move no point.
        inflation = max(round(float(inflation), 1), LEAST_INFLATION)
        self.surrogate, self.is_fitted = replace(fit, inflation=inflation), True

    def fitted_to(self, data: Batch) -> Surrogate:
        """A fresh surrogate of other points, which leaves this one as it is."""
        return surrogate.fit(self._coordinates, data, self.event, self.model.system, None, set())

    def refit(self) -> None:
        """Fit the surrogate to the data, and find its boundary."""
        self._fit()
        rng = self.rng(Purpose.BOUNDARY)
        if self.event.tail:
            plain = rng.standard_normal((PARTICLES, self.model.inputs.dimension))
            raw = self.surrogate.raw
            self._aim(quantile(lambda x: raw(x)[0], plain, self.event.tail, AIMING_MOVES, rng))
        levels = MOST_LEVELS if len(self.failed) else self._levels
        x, self.log_probability = particles.find(
            self.surrogate, self.failed, PARTICLES, MOVES, levels, rng
        )
        prediction = self.surrogate.predict(x)
        self.has_arrived = bool(prediction.is_possible.all())
        if not self.has_arrived:  # so aim at the level that was reached
            self._levels = min(self._levels + MORE_LEVELS, MOST_LEVELS)
            prediction = prediction._replace(mean=prediction.mean - np.median(prediction.mean))
        inside = max((prediction.mean > 0).sum(), KEPT * KEPT * PARTICLES)
        self.boundary = Boundary.of(self.surrogate, x, prediction, np.full(len(x), 1 / inside), rng)
        is_exact = self.boundary.relative_error < EXACT
        self._resting = set(self.surrogate.keys) if is_exact else self.surrogate.resting(x)

    def _aim(self, level: float) -> None:
        """Move the threshold of a quantile, but not far beyond the outputs so far."""
        scores = self.event.scores(self.data.y)
        if len(scores := scores[np.isfinite(scores)]):
            self.event = self.event.at(
                np.clip(level, scores.min(), scores.max() + STRIDE * np.ptp(scores))
            )
            self.surrogate = self.surrogate.moved(self.event)

    def proposal(self) -> Projected:
        """One that covers the event. For a quantile, its points also fix the threshold."""
        proposal = proposal_for(self.surrogate, self.failed, self.rng(Purpose.PROPOSAL))
        if tail := self.event.tail:
            x = proposal.block(AIMING_POINTS, self.rng(Purpose.AIMING))
            y = self.surrogate.raw(x)[0] * (1 if self.event.above else -1)
            log_weights = proposal.log_ratio(x) - np.log(len(x))
            if found := self.event.aimed(y, log_weights, min(ROOM * tail, 1), 1):
                self._aim(found.level)
        return proposal

    def next_points(self) -> FloatArray:
        """The next batch. It keeps away from where the model has gone wrong.

        A process can be sure and wrong. So the last point is the one furthest from all others.
        """
        nodes, evaluated = self.boundary.x, np.vstack([self.data.x, self.faulty.x])
        distances = spatial.distance.cdist(nodes, evaluated)
        allowed = distances.argmin(axis=1) < len(self.data)
        chosen = self.boundary.choose(max(LEAST_BATCH, len(self.data) // BATCH_PARTS) - 1, allowed)
        apart = np.minimum(distances.min(axis=1), spatial.distance.cdist(nodes, chosen).min(axis=1))
        return np.vstack([chosen, nodes[np.argmax(apart * allowed)]]) if apart.any() else chosen

    def evaluate(self, x: FloatArray) -> None:
        """Evaluate chosen points, and note how well they were predicted."""
        self.model.announce("learning the boundary")
        batch = self.model.evaluate_any(x, far=not self.has_arrived)
        values, (_, means, sds) = self.surrogate.compare(batch[~np.isnan(batch.y)])
        self.errors += list((values - means) / sds * self.surrogate.inflation)
        self.add(batch)
